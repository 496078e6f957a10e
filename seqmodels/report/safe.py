"""Users' text stays text: in the terminal, in CSV files and in spreadsheets."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seqmodels.errors import InputError
from seqmodels.io.files import AnyPath, as_path, check_json_path, replacing, write_json

if TYPE_CHECKING:
    import pandas as pd

# Control characters, line separators, direction overrides, and what XML or UTF-8 cannot hold.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
# Where a formula could begin: also after a semicolon, on which some spreadsheets split.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')
_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_CELLS_AT_ONCE = 500_000
_SHEET_ROWS = 1_048_575
_TABLE_SUFFIXES = (*_SEPARATORS, ".xlsx")


def printable(text: object) -> str:
    """Spell out the characters that would move the cursor, recolour or reorder a line."""
    return _UNPRINTABLE.sub(lambda found: ascii(found.group())[1:-1], str(text))


def csv_lines(rows: Iterable[Iterable[object]], separator: str = ",") -> str:
    """One line for each row. An apostrophe guards text that looks like a formula."""
    return "".join(separator.join(map(_csv_cell, row)) + "\n" for row in rows)


def csv_text(frame: pd.DataFrame, suffix: str = ".csv") -> Iterator[str]:
    """The text of a table's .csv or .tsv file, in pieces of bounded size."""
    return (csv_lines(rows, _SEPARATORS[suffix]) for rows in _row_batches(frame))


def is_table_path(path: AnyPath) -> bool:
    return as_path(path).suffix.lower() in _TABLE_SUFFIXES


def check_answer_path(path: AnyPath) -> None:
    """Refuse, before the work is done, a name that `write_answer` would."""
    if is_table_path(path):
        return check_table_path(path)
    try:
        check_json_path(path)
    except InputError as error:
        raise InputError(f"{error}, or in .csv or .xlsx for a table") from None


def write_answer(answer: Any, path: AnyPath) -> None:
    """Write an answer's `to_frame()` under a table's name, and else its `to_dict()` as JSON."""
    check_answer_path(path)
    if is_table_path(path):
        write_table(answer.to_frame(), path)
    else:
        write_json(path, answer.to_dict())


def check_table_path(path: AnyPath) -> None:
    """Refuse, before the work is done, a kind of table that cannot be written."""
    if not is_table_path(path):
        raise InputError(f"{path}: not a kind of table we write; end the name in .csv or .xlsx")
    if Path(path).suffix.lower() == ".xlsx" and find_spec("openpyxl") is None:
        raise InputError(f"{path}: writing xlsx needs openpyxl; run `pip install openpyxl`")


def write_table(frame: pd.DataFrame, path: AnyPath) -> None:
    """Write a table atomically, as CSV, TSV or xlsx by the ending of its name."""
    check_table_path(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx" and len(frame) > _SHEET_ROWS:
        raise InputError(f"{path}: a sheet holds {_SHEET_ROWS:,} rows; write a .csv file instead")
    with replacing(path) as scratch, scratch.open("wb") as file:
        if suffix == ".xlsx":
            file.write(_workbook(frame))
        else:
            file.writelines(piece.encode() for piece in csv_text(frame, suffix))


def _row_batches(frame: pd.DataFrame) -> Iterator[Iterable[Iterable[object]]]:
    """The header, and then the rows as Python values, of which only a batch is held at a time."""
    yield [frame.columns]
    size = _CELLS_AT_ONCE // (len(frame.columns) + 1) + 1
    for start in range(0, len(frame), size):
        part = frame.iloc[start : start + size]
        yield part.astype(object).where(part.notna(), None).itertuples(index=False, name=None)


def _csv_cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, (int, float, Real)):  # the first two are quick to test
        return str(value)
    text = _FORMULA.sub(r"\1'", printable(value))
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"]', text) else text


def _workbook(frame: pd.DataFrame) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: object) -> object:
        if value is None or (isinstance(value, Real) and math.isfinite(value)):
            return value
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"  # left alone, openpyxl stores "=..." as a formula
        return text

    for row in chain.from_iterable(_row_batches(frame)):
        sheet.append([cell(value) for value in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
