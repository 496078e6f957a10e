"""The formulations by name, and the loading of a user's own."""

from __future__ import annotations

import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from seqmodels.errors import InputError, suggest
from seqmodels.io.guard import note_input
from seqmodels.methods.row import resolve

Builder: TypeAlias = Callable[[Any], Any]

DEFAULT = "strong"
VARIANTS = {
    "strong": "formulations.variants:strong",
    "textbook": "formulations.variants:textbook",
    "misocp": "formulations.variants:misocp",
}


def find_builder(formulation: str | Builder) -> Builder:
    """The function that a name, a `file.py:function` or a callable stands for."""
    if callable(formulation):
        return formulation
    if not isinstance(formulation, str):
        kind = type(formulation).__name__
        raise InputError(f"formulation: give a name or a function, not this {kind}")
    check_name(formulation)
    builder: Builder = (
        resolve(VARIANTS[formulation]) if formulation in VARIANTS else _load(formulation)
    )
    return builder


def name_of(formulation: Any) -> str:
    """How results and messages refer to a formulation."""
    if isinstance(formulation, str):
        return formulation
    if not callable(formulation):
        return str(formulation.name)
    name = getattr(formulation, "__name__", "own")
    return f"own {name}" if name in VARIANTS else name  # so that the name tells them apart


def check_name(formulation: Any) -> None:
    """Refuse what can be no formulation, without running or importing any."""
    if callable(formulation) or hasattr(formulation, "model"):
        return
    if isinstance(formulation, str) and formulation in VARIANTS:
        return
    file, _, function = str(formulation).rpartition(":")
    if not (isinstance(formulation, str) and file.endswith(".py") and function):
        raise InputError(
            f"unknown formulation {formulation!r} (your own is FILE.py:FUNCTION); "
            f"{suggest(formulation, VARIANTS)}"
        )
    if not Path(file).is_file():
        raise InputError(f"formulation {formulation}: there is no file {file}; correct the path")
    note_input(file, "formulation")


def _load(formulation: str) -> Any:
    file, _, function = formulation.rpartition(":")
    try:
        names = runpy.run_path(file, run_name=Path(file).stem + "_formulation")
    except Exception as error:
        raise failure(formulation, error) from error
    if not callable(names.get(function)):
        functions = [name for name, value in names.items() if callable(value)]
        raise InputError(f"{file} has no function {function!r}; {suggest(function, functions)}")
    return names[function]


def failure(name: str, error: Exception) -> InputError:
    """An error in a user's own code, with the last line of theirs that it passed through."""
    import traceback

    import formulations

    ours = (str(Path(formulations.__file__).parent), str(Path(__file__).parents[1]), "<")
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(ours) and "site-packages" not in frame.filename
    ]
    place = f" at {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
    return InputError(
        f"formulation {name} raised {type(error).__name__}{place}: {error}; correct its code"
    )
