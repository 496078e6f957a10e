"""The formulations by name, and the loading of a user's own."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeAlias

from formulations.strengthening import BLOCKS, STRONG
from seqmodels import loading
from seqmodels.errors import InputError, suggest
from seqmodels.io.code import check_reference, is_reference, load_reference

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
    own = formulation if callable(formulation) else load_reference(formulation, "formulation")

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
    if not is_reference(formulation):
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
    check_reference(formulation, "formulation")
