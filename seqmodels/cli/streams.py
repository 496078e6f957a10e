"""Standard output and standard error on a full disk, a closed pipe or a terminal that has gone."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

from seqmodels.errors import InputError


class OutputLost(InputError):
    """Standard output takes no more. It is no OSError, for which Typer would exit with 1."""

    def __init__(self, error: OSError) -> None:
        super().__init__(f"standard output: {error.strerror}; send it to another place")
        self.reader_left = isinstance(error, BrokenPipeError)


class _Stream:
    """A stream whose errors become `OutputLost` if it is `needed`, and are dropped if not."""

    def __init__(self, stream: TextIO | None, *, needed: bool) -> None:
        self._stream, self._needed = stream or io.StringIO(), needed

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def __iter__(self) -> Iterator[str]:  # pandas asks this of a file
        return iter(self._stream)

    def write(self, text: str) -> int:
        self._try(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._try(self._stream.flush)

    def _try(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            if self._needed:
                raise OutputLost(error) from None


@contextmanager
def guarded() -> Iterator[None]:
    """Report a failure to print the answer, and let a failure to print a message stop nothing."""
    output: Any = _Stream(sys.stdout, needed=True)
    messages: Any = _Stream(sys.stderr, needed=False)
    with redirect_stdout(output), redirect_stderr(messages):
        yield


def flush() -> bool:
    """Flush both streams. Says whether all was written; if not, Python's exit would try again."""
    written = True
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            written = False
    return written
