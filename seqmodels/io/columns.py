"""From a table's raw cells to columns of text and of numbers."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqmodels.errors import InputError
from seqmodels.io.numerals import MARKS, ColumnReading, read_cell
from seqmodels.io.rows import Notes
from seqmodels.problem.sizes import check_memory
from seqmodels.problem.spec import as_id

SAMPLE_ROWS = 5000

_MARK_NAMES = {".": "point", ",": "comma"}
_MOST_SPELLINGS = 500  # a column with more values than this is no list of categories
_BYTES_PER_CELL = 24
_BYTES_PER_TEXT = 180  # for each distinct one, beside its characters


@dataclass(frozen=True)
class Roles:
    """The type that a caller expects of each column that it names."""

    text: Sequence[str]
    numbers: Sequence[str]
    infer: Sequence[str]  # numbers unless mostly text

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.text, *self.numbers, *self.infer]))

    def is_numeric(self, name: str) -> bool:
        return name not in self.text and (name in self.numbers or name in self.infer)

    def numeric_among(self, columns: Iterable[str]) -> list[str]:
        """With those that must be numbers first."""
        return sorted(filter(self.is_numeric, columns), key=lambda name: name not in self.numbers)


class Marks(NamedTuple):
    """What is known of a file's decimal mark."""

    given: str | None  # by the user
    shown: str | None = None  # by the numeric columns
    commas_separate: bool = False


def typed(
    frame: pd.DataFrame, roles: Roles, marks: Marks, notes: Notes
) -> tuple[pd.DataFrame, dict[str, dict[str, str]]]:
    """Columns of floats, with NaN for empty cells, and of trimmed text; and some spellings.

    A column that the caller did not name becomes numbers only if that keeps its values apart.
    It may hold codes, so its spellings give the cell of each number that prints otherwise.
    """
    readings = _readings(frame, roles)
    marks = marks._replace(shown=marks.shown or _common_mark(readings, roles))
    columns, spellings = {}, {}
    for name, cells in frame.items():
        reading, mark = readings.get(name), None
        if reading and roles.is_numeric(name):
            mark = _column_mark(cells, reading, marks, notes)
        elif reading and (plain := _as_plain_numbers(cells, reading, marks)):
            mark, spellings[name] = plain
        if reading and mark:
            columns[name] = pd.Series(reading.values(mark), frame.index)
        else:
            keep = name not in roles.text and cells.dtype.kind in "iufb"
            columns[name] = cells if keep else _text(cells)
    table = pd.DataFrame(columns, index=frame.index, copy=False)
    return table, {name: found for name, found in spellings.items() if found}


def evident_mark(frame: pd.DataFrame, roles: Roles) -> str | None:
    """The decimal mark that the numeric columns agree on, if they show one."""
    return _common_mark(_readings(frame[roles.numeric_among(frame.columns)], roles), roles)


def check_table_memory(sample: pd.DataFrame, rows: int, roles: Roles, held: int = 0) -> None:
    """Refuse a table of that many rows like the sample's, if they would not fit in memory.

    `held` is the bytes that a library holds for the sample, beside the frame.
    """
    size = held + _BYTES_PER_CELL * sample.size
    for name, cells in sample.items():
        numbers = roles.is_numeric(name) and _mostly_numbers(cells)
        if name in roles.text or not (numbers or cells.dtype.kind in "iufb"):
            size += sum(_BYTES_PER_TEXT + 2 * len(text) for text in set(map(str, cells)))
    check_memory(f"a table of {rows:,} rows", size * rows / max(1, len(sample)), "split the table")


def _readings(frame: pd.DataFrame, roles: Roles) -> dict[str, ColumnReading]:
    readings = {}
    for name, cells in frame.items():
        if name in roles.text or cells.dtype.kind in "iufb":
            continue
        if cells.dtype.kind != "O" or not all(map(pd.api.types.is_scalar, cells.dropna()[:1])):
            cells = cells.astype(str)  # dates and lists
        reading = ColumnReading.of(cells)
        if isinstance(reading, ColumnReading):
            if roles.is_numeric(name) or not any(map(_looks_like_a_code, reading.cells)):
                readings[name] = reading
        elif name in roles.numbers or (name in roles.infer and _mostly_numbers(cells)):
            raise _at(cells, reading, "which is not a number; correct it")
    return readings


def _looks_like_a_code(cell: Any) -> bool:
    return isinstance(cell, str) and bool(re.match(r"0\d|\d{16}|true|false", cell, re.IGNORECASE))


def _mostly_numbers(cells: pd.Series) -> bool:
    sample = cells.dropna()[:1000]
    return sum(read_cell(cell)[:2] != (None, None) for cell in sample) > 0.8 * len(sample)


def _common_mark(readings: dict[str, ColumnReading], roles: Roles) -> str | None:
    """Other columns have no say: their 38,40 may be a list of sizes."""
    numeric = [reading for name, reading in readings.items() if roles.is_numeric(name)]
    shown = [mark for mark in MARKS if any(r.needing(mark) is not None for r in numeric)]
    return shown[0] if len(shown) == 1 else None


def _as_plain_numbers(
    cells: pd.Series, reading: ColumnReading, marks: Marks
) -> tuple[str, dict[str, str]] | None:
    """The decimal mark and the spellings of an unnamed column, or None if it is to stay text."""
    try:
        mark = _column_mark(
            cells, reading, marks._replace(given=marks.given or marks.shown), Notes()
        )
    except InputError:
        return None
    spellings = reading.spellings(mark)
    if spellings is None or (reading.cells and not spellings):  # the latter is all 'NA' or 'None'
        return None
    if len(spellings) > _MOST_SPELLINGS:
        return mark, {}
    return mark, {as_id(value): cell for value, cell in spellings.items() if as_id(value) != cell}


def _column_mark(cells: pd.Series, reading: ColumnReading, marks: Marks, notes: Notes) -> str:
    if (odd := reading.odd_unit()) is not None:
        raise _at(cells, odd, "in another unit than the rest of the column; use one unit")
    needed = {mark: cell for mark in MARKS if (cell := reading.needing(mark)) is not None}
    mark = marks.given or next(iter(needed), marks.shown)
    for other in needed.keys() - {mark}:
        why = f"--decimal is '{mark}'" if marks.given else f"{needed[str(mark)]!r} in it has not"
        raise _at(cells, needed[other], f"with a decimal {_MARK_NAMES[other]}, but {why}; use one")
    if mark is not None and (marks.given or needed):
        return mark
    # Where commas separate the cells, a point is a decimal point.
    usual = mark or ("." if marks.commas_separate else None)
    for cell in (cell for cell in reading.ambiguous() if usual is None or usual not in cell):
        point, comma, _ = read_cell(cell)
        choice = f"give --decimal . for {point:g} or --decimal , for {comma:g}"
        if mark is None:
            raise _at(cells, cell, f"which can be read two ways; {choice}")
        value = f"read as {point if mark == '.' else comma:g}"
        why = f"since other columns have a decimal {_MARK_NAMES[mark]}; --decimal settles it"
        notes.append(str(_at(cells, cell, f"{value} {why}")))
        break
    return mark or "."


def _at(cells: pd.Series, cell: Any, complaint: str) -> InputError:
    line = cells.index[(cells == cell).to_numpy(bool, na_value=False).argmax()]
    return InputError(f"line {line}: {cells.name} is {str(cell)[:60]!r}, {complaint}")


def _text(cells: pd.Series) -> pd.Series:
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:  # lists, in a Parquet file
        return cells
    spelled = [_trimmed(str(as_id(cell))) or None for cell in distinct]
    return pd.Series(np.array([*spelled, None], object)[codes], cells.index, dtype=object)


def _trimmed(text: str) -> str:
    """Without the spaces around it, or the ="007" in which spreadsheets keep leading zeros."""
    text = text.strip().strip("\u200b\ufeff")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text
