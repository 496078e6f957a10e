"""The values in a rule's `where`, and the cells that they stand for.

Cells are compared as text, so the codes 1.1 and 1.10 differ. But a number or a truth value has no
spelling of its own: true is also a file's TRUE, and 2 its 2.0, unless a cell reads just so.
"""

import re
from collections.abc import Iterable
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import BeforeValidator

from seqmodels.errors import InputError, suggest
from seqmodels.problem.products import Products, comparable_text

_NUMERAL = re.compile(r"[-+]?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)([eE][-+]?\d+)?")  # 007 is a code


def _listed(given: Any) -> tuple[Any, ...]:
    given = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(given, set | frozenset):
        given = sorted(given, key=str)
    values = given if isinstance(given, list | tuple | range) else [given]
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    if isinstance(given, dict):
        raise ValueError(
            "values are matched, not compared; list them, or add a column of yes and no"
        )
    if not values or not all(isinstance(value, str | int | float | None) for value in values):
        raise ValueError("give a value of that column, or a list of at least one")
    return tuple("" if value is None or value != value else value for value in values)


Values: TypeAlias = Annotated[tuple[Any, ...], BeforeValidator(_listed)]


def spellings(table: Products, column: str, values: Iterable[Any]) -> tuple[str, ...]:
    """The values as the column has them, "" for an empty cell. One that it lacks is refused."""
    if column in ("stage", "stages") and column not in table:
        raise InputError(f'{column!r} is no column; choose stages beside it, as "stages": [1]')
    texts = table.texts(column)
    cells = dict(zip(texts, table.frame[column], strict=True))
    found = []
    for value in values:
        text = comparable_text(value)
        if text in cells and not isinstance(value, bool):
            found.append(text)
        elif same := [t for t, cell in cells.items() if column != "id" and _alike(value, cell)]:
            found += same
        else:
            hint = suggest(text, list(filter(None, cells))[:10_000])
            lacked = f"the {column} {text!r}" if text else f"an empty {column}"
            raise InputError(f"no product has {lacked}; {hint}")
    return tuple(dict.fromkeys(found))


def _alike(value: Any, cell: Any) -> bool:
    if isinstance(value, str) and isinstance(cell, str):
        return False
    one, other = (comparable_text(each).casefold() for each in (value, cell))
    if _NUMERAL.fullmatch(one) and _NUMERAL.fullmatch(other):
        return float(one) == float(other)
    return one == other and one in ("true", "false")
