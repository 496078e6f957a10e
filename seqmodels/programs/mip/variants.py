"""The formulations by name, and the loading of a user's own."""

from __future__ import annotations

import re
import runpy
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import Any, TypeAlias

from formulations.strengthening import BLOCKS, STRONG
from seqmodels import loading
from seqmodels.errors import InputError, suggest
from seqmodels.io.guard import note_input

Builder: TypeAlias = Callable[[Any], Any]

DEFAULT = "strong"
VARIANTS = {"strong": STRONG, "textbook": (), "misocp": BLOCKS}  # their strengthening blocks


def blocks_of(name: str) -> frozenset[str] | None:
    """The blocks of a built-in name, such as "strong" or "textbook+rlt"; None for any other."""
    base, *switches = re.split(r"(?=[+-])", name)
    if base not in VARIANTS or any(switch[1:] not in BLOCKS for switch in switches):
        return None
    blocks = frozenset(VARIANTS[base])
    for switch in switches:
        blocks = blocks | {switch[1:]} if switch[0] == "+" else blocks - {switch[1:]}
    return blocks


def is_built_in(name: str) -> bool:
    return blocks_of(name) is not None


def has_cones(name: str) -> bool:
    return "cones" in (blocks_of(name) or ())


def find_builder(formulation: str | Builder) -> Builder:
    """The function that a name, a `file.py:function` or a callable stands for."""
    if not (isinstance(formulation, str) or callable(formulation)):
        kind = type(formulation).__name__
        raise InputError(f"formulation: give a name or a function, not this {kind}")
    check_name(formulation)
    with loading.importing():
        from formulations.sales import add_sales_rows
        from formulations.variants import textbook

    if isinstance(formulation, str) and (blocks := blocks_of(formulation)) is not None:
        return partial(textbook, plus=blocks)
    own = formulation if callable(formulation) else _load(formulation)

    @wraps(own)
    def with_sales_rows(data: Any) -> Any:
        model = own(data)
        if hasattr(model, "show"):  # or it is no layout model, which the caller reports
            add_sales_rows(model, data)
        return model

    return with_sales_rows


def name_of(formulation: Any) -> str:
    """How results and messages refer to a formulation."""
    if isinstance(formulation, str):
        return formulation
    if not callable(formulation):
        return str(formulation.name)
    name = getattr(formulation, "__name__", "own")
    return f"own {name}" if is_built_in(name) else name  # so that the name tells them apart


def check_name(formulation: Any) -> None:
    """Refuse what can be no formulation, without running or importing any."""
    if callable(formulation) or hasattr(formulation, "model"):
        return
    if isinstance(formulation, str) and is_built_in(formulation):
        return
    file, _, function = str(formulation).rpartition(":")
    if not (isinstance(formulation, str) and file.endswith(".py") and function):
        base, *switches = re.split("[+-]", str(formulation))
        if base in VARIANTS and (unknown := [name for name in switches if name not in BLOCKS]):
            raise InputError(
                f"formulation {formulation}: unknown block {unknown[0]!r}; "
                f"{suggest(unknown[0], BLOCKS)}"
            )
        raise InputError(
            f"unknown formulation {formulation!r} (your own is FILE.py:FUNCTION); "
            f"{suggest(base, VARIANTS)}"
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
