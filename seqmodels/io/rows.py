"""Which rows of a file are data.

One rule holds for every kind of file: only an empty row is left out in silence. Any other row that
is left out, and any that is kept though it may not be data, gets a note that names its line.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqmodels.errors import InputError
from seqmodels.io.headers import name_key
from seqmodels.io.numerals import is_number

Mask: TypeAlias = NDArray[np.bool_]

_COMMENT_SIGNS = ("#", "//", "--", ";")
_LINES_NAMED = 8


class Notes(list[str]):
    """What the user is to be told about one file."""

    def on_lines(self, lines: Collection[int], text: str) -> None:
        if len(lines):
            named = ", ".join(map(str, sorted(lines)[:_LINES_NAMED]))
            more = f" and {len(lines) - _LINES_NAMED:,} more" * (len(lines) > _LINES_NAMED)
            self.append(f"line{'s' * (len(lines) > 1)} {named}{more}: {text}")

    def above_header(self, lines: Collection[int]) -> None:
        self.on_lines(lines, "left out, being above the column names; --header-row moves those")


@dataclass(frozen=True)
class RawTable:
    """The rows below a file's header, indexed by line, before their cells have types."""

    cells: pd.DataFrame  # the columns asked for
    header: Mapping[str, Any]  # every column's name, to its cell in the header
    first_cells: pd.Series  # see `first_cells`


def is_marked(cell: Any) -> bool:
    """Whether a cell starts with a comment sign, as names such as '#1 seller' do too."""
    return isinstance(cell, str) and cell.lstrip().startswith(_COMMENT_SIGNS)


def reads_as_comment(cell: Any) -> bool:
    """Whether a cell starts with a comment sign that is not attached to a word."""
    return is_marked(cell) and not cell.lstrip()[1:2].isalnum()


def first_cells(rows: pd.DataFrame, kept: Sequence[int]) -> pd.Series:
    """The first cell of each row that starts with a comment sign or fills only columns not kept.

    `rows` has all of a file's columns, by number.
    """
    unread = rows[_blank_rows(rows[list(kept)])]
    unread = unread[~_blank_rows(unread)]
    first = next((cells for _, cells in rows.items() if cells.notna().any()), rows[0])
    return first[_where(first, is_marked) | rows.index.isin(unread.index)].astype(object)


def data_rows(table: RawTable, numeric: Sequence[str], notes: Notes) -> pd.DataFrame:
    """Without empty rows, comments and repeated headers. `numeric` names the numeric columns."""
    cells = table.cells
    if cells.empty:
        return cells
    blank, headers = cells.index[_blank_rows(cells)], _repeated_headers(table, numeric)
    first = table.first_cells.drop(headers, errors="ignore")
    marked = first[_where(first, is_marked)]
    comments = marked.index[_are_comments(cells.loc[marked.index], marked, numeric)].union(
        marked.index.intersection(blank)
    )
    notes.on_lines(headers, "left out, as the column names again")
    notes.on_lines(comments, "left out as a comment; if it is data, fill in its numbers")
    unread = first.index.difference(marked.index)
    notes.on_lines(unread, "left out, having nothing in the columns that are read")
    left_out = blank.union(comments).union(headers)
    data = cells.drop(left_out) if len(left_out) else cells
    doubtful = marked.drop(comments)
    if len(doubtful) == len(data):  # every row is named like #1001
        doubtful = doubtful[_where(doubtful, reads_as_comment)]
    notes.on_lines(
        doubtful.index,
        "read as data, though starting like a comment; delete rows that are not meant",
    )
    return data


def _are_comments(rows: pd.DataFrame, first: pd.Series, numeric: Sequence[str]) -> Mask:
    """Of rows that start with a comment sign, those that lack the numbers of a row of data."""
    if not numeric:
        return _blank_rows(rows.iloc[:, 1:])
    has_number = np.array([_where(rows[name], is_number) for name in numeric])
    return ~has_number.any(axis=0) | (~has_number.all(axis=0) & _where(first, reads_as_comment))


def _repeated_headers(table: RawTable, numeric: Sequence[str]) -> pd.Index:
    """The lines where joined files repeat the header. One that differs from it is refused."""
    cells = table.cells
    keys = {name: {name_key(name), name_key(cell)} for name, cell in table.header.items()}
    known = set().union(*keys.values())
    probe = cells[numeric[0] if numeric else cells.columns[0]]
    if probe.dtype.kind != "O":
        return cells.index[:0]
    lines = []
    for line, row in cells[_where(probe, lambda cell: name_key(cell) in known)].iterrows():
        found = {name: name_key(cell) for name, cell in row.dropna().items() if str(cell).strip()}
        if len(known.intersection(found.values())) < 2:
            continue
        for name in (name for name, key in found.items() if key not in keys[name]):
            raise InputError(
                f"line {line} is a second header, with {row[name]!r} where the first has "
                f"{table.header[name]!r}; give every part the same columns in the same order"
            )
        lines.append(line)
    return pd.Index(lines, dtype=int)


def _blank_rows(rows: pd.DataFrame) -> Mask:
    blank = np.ones(len(rows), bool)
    for _, column in sorted(rows.items(), key=lambda named: named[1].dtype.kind == "O"):
        blank[blank] = ~_where(column[blank], lambda cell: bool(str(cell).strip()))
    return blank


def _where(column: pd.Series, test: Callable[[Any], bool]) -> Mask:
    """The filled cells that pass a test. Numbers all pass it or all fail it."""
    if column.dtype.kind != "O":
        return column.notna().to_numpy(bool) & test(1)
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # lists, in a Parquet file
        return _where(column.dropna().map(str).reindex(column.index), test)
    return np.array([*map(test, distinct.tolist()), False], bool)[codes]
