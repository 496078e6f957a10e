"""Excel workbooks: the sheet that is meant, its cells, and what Excel does not show of them."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple
from xml.etree import ElementTree

import pandas as pd

from seqmodels.errors import InputError, suggest
from seqmodels.io.files import read_with
from seqmodels.io.headers import SEARCHED_ROWS, Wanted
from seqmodels.io.rows import Notes, RawTable, first_cells
from seqmodels.io.table_options import TableOptions
from seqmodels.problem.sizes import MAX_FILE_BYTES, MAX_TABLE_CELLS, check_memory, check_size

_MEMORY_PER_BYTE = 4  # of unpacked XML
_MOST_CELLS = MAX_TABLE_CELLS // 10
_FIX_SIZE = "save the sheet as CSV or Parquet"
_FIX_FORMULA = "open the workbook in a spreadsheet program and save it"


class _Unseen(NamedTuple):
    """What a sheet's values do not show."""

    hidden_lines: list[int]
    unsaved_formulas: list[tuple[int, int]]  # the line and the column, both from 1


def read_workbook(content: bytes, wanted: Wanted, options: TableOptions, notes: Notes) -> RawTable:
    """The table on the sheet named, or else on the visible one that has the wanted columns."""
    with read_with("xlsx", "openpyxl"), warnings.catch_warnings():
        import openpyxl

        warnings.simplefilter("ignore")  # about styles and extensions that hold no data
        archive = zipfile.ZipFile(io.BytesIO(content))
        unpacked = sum(part.file_size for part in archive.infolist())
        check_size("bytes of unpacked workbook", unpacked, MAX_FILE_BYTES // 4, _FIX_SIZE)
        check_memory("reading the workbook", _MEMORY_PER_BYTE * unpacked, _FIX_SIZE)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheet = _sheet(book, wanted, options.sheet, notes)
        rows, unseen = list(_rows(sheet)), _unseen(archive, sheet)
    at = (options.header_row or 1 + wanted.find_header(rows[:SEARCHED_ROWS]).row) - 1
    if at >= len(rows) or not rows[at]:
        raise InputError("there is no table here; give column names and at least one row")
    filled = {line for line, row in enumerate(rows, 1) if any(c not in (None, "") for c in row)}
    if options.header_row is None:
        notes.above_header([line for line in range(1, at + 1) if line in filled])
    names = wanted.column_names(rows[at])
    notes.on_lines(
        [line for line in unseen.hidden_lines if line > at + 1 and line in filled],
        "read as data, though hidden or filtered out; delete the rows that are not meant",
    )
    _check_formulas(
        [cell for cell in unseen.unsaved_formulas if cell[0] > at], names, wanted, notes
    )

    width = max(map(len, rows[at:]))
    check_memory("reading the workbook", 24 * width * len(rows), _FIX_SIZE)
    lines = pd.RangeIndex(at + 1, len(rows) + 1, name="line")
    padded = [row + [None] * (width - len(row)) for row in rows[at:]]
    body = pd.DataFrame(padded, lines, dtype=object).iloc[1:]
    kept = {number: name for number, name in enumerate(names) if wanted.keeps(name)}
    header = {name: cell for name, cell in zip(names, rows[at], strict=True) if name}
    return RawTable(body[list(kept)].rename(columns=kept), header, first_cells(body, list(kept)))


def _sheet(book: Any, wanted: Wanted, name: str | None, notes: Notes) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        if name not in sheets:
            raise InputError(f"--sheet {name}: there is no such sheet; {suggest(name, sheets)}")
        return sheets[name]
    guesses = {
        title: wanted.find_header(list(islice(_rows(sheet), SEARCHED_ROWS)))
        for title, sheet in sheets.items()
    }
    fit = {title: (guess.matches, guess.agreeing_rows > 0) for title, guess in guesses.items()}
    visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    if not visible:
        raise InputError(f"every sheet is hidden; name one with --sheet: {', '.join(sheets)}")
    best = [title for title in visible if fit[title] == max(map(fit.__getitem__, visible))]
    if len(best) > 1:
        raise InputError(f"the sheets {', '.join(best)} could each be meant; name one with --sheet")
    others = [
        repr(title) + " (hidden)" * (title not in visible)
        for title in sheets
        if title != best[0] and any(fit[title])
    ]
    if others:
        notes.append(
            f"the sheet {best[0]!r} is read, and not {', '.join(others)}; --sheet names another"
        )
    return sheets[best[0]]


def _rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # some writers understate them, which would cut the table short
    cells = 0
    for row in sheet.iter_rows():
        cells += len(row)
        check_size("cells", cells, _MOST_CELLS, _FIX_SIZE)
        yield [_as_displayed(cell) for cell in row]


def _as_displayed(cell: Any) -> Any:
    """A cell's value; a whole number shown with leading zeros, such as 007, keeps them."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _unseen(archive: zipfile.ZipFile, sheet: Any) -> _Unseen:
    """From the sheet's XML, as openpyxl's streaming reader passes neither on."""
    from openpyxl.utils.cell import coordinate_to_tuple

    found, xml = _Unseen([], []), archive.read(sheet._worksheet_path)
    if not re.search(rb"hidden=|ht=.0|[<:]f[ >/]", xml):
        return found
    # Programs that cannot calculate save no value or 0, and ask for a calculation on opening.
    settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
    placeholder = "0" if re.search(rb"fullCalcOnLoad=.(1|true)", settings) else None
    line = 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if not row.tag.endswith("}row"):
            continue
        line, column = int(float(row.get("r", line + 1))), 0
        if row.get("hidden") in ("1", "true") or float(row.get("ht", 1)) == 0:
            found.hidden_lines.append(line)
        for cell in row:
            column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
            value = cell.findtext("{*}v")
            unsaved = value in (None, placeholder) or (not value and cell.get("t") != "str")
            if unsaved and cell.find("{*}f") is not None:
                found.unsaved_formulas.append((line, column))
        row.clear()
    return found


def _check_formulas(
    cells: list[tuple[int, int]], names: list[str], wanted: Wanted, notes: Notes
) -> None:
    for line, column in cells:
        if column <= len(names) and names[column - 1] in wanted.names:
            raise InputError(
                f"line {line}: {names[column - 1]} is a formula whose value was never saved; "
                + _FIX_FORMULA
            )
    lines = {line for line, _ in cells}
    notes.on_lines(lines, f"a formula's value was never saved, so it is not read; {_FIX_FORMULA}")
