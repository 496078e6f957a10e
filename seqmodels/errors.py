"""The one exception that bad input raises, and helpers for its messages."""

import errno
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from functools import partial
from pathlib import Path


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the fix."""


class CodeError(InputError):
    """A user's own function raised an error or gave an impossible answer. No step may skip it."""


class NotCovered(InputError):
    """A formulation, or a user's own method, says that it is not for this problem."""


def function_name(function: object) -> str:
    """How messages and tables refer to a user's function."""
    if isinstance(function, partial):
        given = ", ".join(f"{key}={value!r:.20}" for key, value in function.keywords.items())
        return f"{function_name(function.func)}({given})"
    return str(getattr(function, "__name__", type(function).__name__))


def failure(culprit: str, error: Exception, when: str = "") -> CodeError:
    """An error in a user's own code, with the last line of theirs that it passed through."""
    package = Path(__file__).parent
    ours = (str(package), str(package.with_name("formulations")), "<")
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(ours)
        and "site-packages" not in frame.filename
        and not frame.filename.endswith((".pyx", ".pxi"))
    ]
    place = f" at {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
    return CodeError(
        f"{culprit} raised {type(error).__name__}{place}{when}: {error}; correct its code"
    )


def suggest(word: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else the choices."""
    names = {str(name).lower(): str(name) for name in known}
    nearest = get_close_matches(str(word).lower(), names, n=1)
    if nearest:
        return f"did you mean {names[nearest[0]]!r}?"
    choices = list(names.values())
    return f"choose from {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}"


def shortage(error: BaseException) -> str | None:
    """What ran out, "memory" or "disk space", if that is the cause of the error."""
    code = error.errno if isinstance(error, OSError) else None
    if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or "No usable temporary" in str(error):
        return "disk space"
    # Under a limit on address space, a thread's stack or a library may be what does not fit.
    signs = ("can't start new thread", "failed to map segment", "cannot map zero-fill")
    unmapped = isinstance(error, RuntimeError | ImportError | OSError) and any(
        sign in str(error) for sign in signs
    )
    return "memory" if isinstance(error, MemoryError) or code == errno.ENOMEM or unmapped else None


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a place, such as a file name, in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{place}"):
            raise
        raise InputError(f"{place}: {error}") from None
