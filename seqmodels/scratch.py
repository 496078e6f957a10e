"""Temporary folders, and programs run in them, that do not outlive this process.

A process that a signal kills runs no `finally`. So on POSIX each folder has a watchdog: a shell
that waits for its standard input to close, which happens however this process ends, and then kills
the program and removes the folder.
"""

import contextlib
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any, Self

# Each line of input is the id of the process that now runs in the folder, or is empty for none.
_WATCHDOG = """
trap '' INT TERM HUP
while read -r line; do running=$line; done
[ -z "$running" ] || kill -KILL "$running"
rm -rf -- "$1"
"""


class ScratchFolder:
    """A temporary folder for the span of a `with` block."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="seqmodels-"))
        self._program: subprocess.Popen[bytes] | None = None
        self._watchdog: subprocess.Popen[bytes] | None = None
        _open_folders[self.path] = self

    def __enter__(self) -> Self:
        with contextlib.suppress(OSError):  # a system without the shell does without
            self._watchdog = subprocess.Popen(
                ["/bin/sh", "-c", _WATCHDOG, "seqmodels-watchdog", self.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )
        return self

    def __exit__(self, *_: object) -> None:
        self.remove()

    @contextlib.contextmanager
    def running(self, command: Sequence[str], output: IO[Any]) -> Iterator[subprocess.Popen[bytes]]:
        """Start a program here. It is killed when the block ends, if it has not ended by then."""
        self._program = subprocess.Popen(
            command, cwd=self.path, stdin=subprocess.DEVNULL, stdout=output, stderr=output
        )
        try:
            self._tell_watchdog(str(self._program.pid))
            yield self._program
        finally:
            _kill(self._program)
            self._tell_watchdog("")

    def remove(self) -> None:
        """Kill the program and remove the folder. Any thread may call this, and more than once."""
        _kill(self._program)
        shutil.rmtree(self.path, ignore_errors=True)
        _kill(self._watchdog)
        _open_folders.pop(self.path, None)

    def _tell_watchdog(self, line: str) -> None:
        if self._watchdog is not None and self._watchdog.stdin is not None:
            with contextlib.suppress(OSError, ValueError):  # it has been killed
                self._watchdog.stdin.write(f"{line}\n".encode())


_open_folders: dict[Path, ScratchFolder] = {}


def scratch_folder_at(path: Path) -> ScratchFolder:
    return _open_folders[path]


def remove_scratch_folders() -> None:
    """Clean up after the threads that are still at work, before exiting without them."""
    for folder in list(_open_folders.values()):
        folder.remove()


def _kill(process: subprocess.Popen[bytes] | None) -> None:
    if process is not None:
        process.kill()
        process.wait()
        if process.stdin is not None:
            process.stdin.close()
