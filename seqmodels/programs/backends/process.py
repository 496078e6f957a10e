"""Running a solver that is a command."""

import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from seqmodels.programs.backends.program import Monitor, Program, Settings
from seqmodels.programs.backends.writers import mps_lines, numbered
from seqmodels.scratch import ScratchFolder, scratch_folder_at

MODEL = "model.mps"
_GRACE = 0.25  # seconds from asking a solver to stop until it is killed


@contextmanager
def workspace(program: Program) -> Iterator[Path]:
    """A temporary folder with `program` in MODEL, to be minimised and without its offset."""
    with ScratchFolder() as folder:
        lines = mps_lines(replace(program, offset=0.0), numbered(program), minimise=True)
        with (folder.path / MODEL).open("w") as file:
            file.writelines(f"{line}\n" for line in lines)
        yield folder.path


def execute(command: Sequence[str], folder: Path, settings: Settings, monitor: Monitor) -> str:
    """Run `command` in `folder` until it ends or must stop, and return what it printed."""
    path, pieces = folder / "output.log", []
    deadline = time.monotonic() + settings.time_limit
    with (
        path.open("w") as output,
        path.open(errors="replace") as log,
        scratch_folder_at(folder).running(command, output) as process,
    ):
        ended = False
        while not ended:
            ended = _ends_within(process, 0.05)
            if not ended and (monitor.should_stop() or time.monotonic() > deadline):
                process.send_signal(signal.SIGTERM if sys.platform == "win32" else signal.SIGINT)
                _ends_within(process, _GRACE)
                ended = True
            pieces.append(log.read())
            if settings.log:
                sys.stderr.write(pieces[-1])
    return "".join(pieces)


def _ends_within(process: "subprocess.Popen[bytes]", seconds: float) -> bool:
    try:
        process.wait(seconds)
    except subprocess.TimeoutExpired:
        return False
    return True


def rounded_up(printed: str) -> float:
    """The negation of a number in a log, plus what its printing may have taken off."""
    digits, _, exponent = printed.lower().partition("e")
    value = -float(printed)
    last_place = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    # Trailing zeros are left out, but both solvers print at least six digits.
    return value + min(last_place, 1e-5 * abs(value))
