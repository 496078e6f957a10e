"""The one reader of tables, for products and logs."""

import logging
from collections.abc import Callable, Sequence

import pandas as pd

from seqmodels.errors import InputError, located
from seqmodels.io.columns import SAMPLE_ROWS, Marks, Roles, check_table_memory, evident_mark, typed
from seqmodels.io.decoding import to_utf8
from seqmodels.io.delimited import Delimited
from seqmodels.io.files import AnyPath, name_of, read_bytes
from seqmodels.io.headers import Wanted
from seqmodels.io.packing import ZIP_START, unpacked
from seqmodels.io.parquet import read_parquet
from seqmodels.io.rows import Notes, RawTable, data_rows
from seqmodels.io.table_options import TableOptions
from seqmodels.io.totals import without_totals
from seqmodels.io.workbooks import read_workbook
from seqmodels.problem.products import check_product_count
from seqmodels.problem.sizes import MAX_FILE_BYTES

PRODUCT_COLUMNS = ("revenue", "weight", "utility", "cost", "space", "effort", "continuation")

_LARGE_BYTES = 2**20  # above this, plain numbers are left to the parser's own fast reading

_log = logging.getLogger("seqmodels")


def read_table(
    path: AnyPath,
    text: Sequence[str] = ("id",),
    numbers: Sequence[str] = (),
    infer: Sequence[str] = PRODUCT_COLUMNS,
    *,
    only: bool = False,
    options: TableOptions | None = None,
) -> pd.DataFrame:
    """A CSV, TSV, xlsx or Parquet table as it was meant, indexed by line.

    The columns named are found whatever their case and spacing; one that is absent is no error.
    Rows that are left out or in doubt are logged as warnings, and listed in `attrs["notes"]`.

    Args:
        path: the file, or "-" for standard input.
        text: columns that stay text.
        numbers: columns that must be numbers, NaN where empty.
        infer: columns that are numbers unless they are mostly text.
        only: drop all other columns.
        options: how to read the file, where that is ambiguous.
    """
    return _read(path, Roles(text, numbers, infer), only, options, lambda rows: None)


def read_products(
    path: AnyPath,
    text: Sequence[str],
    numbers: Sequence[str],
    options: TableOptions | None,
    infer: Sequence[str] = (),
) -> pd.DataFrame:
    """As `read_table`, but more rows than a problem can have are refused before they are read."""
    return _read(path, Roles(text, numbers, infer), False, options, check_product_count)


def _read(
    path: AnyPath,
    roles: Roles,
    only: bool,
    options: TableOptions | None,
    check_rows: Callable[[int], None],
) -> pd.DataFrame:
    options, source, notes = options or TableOptions(), name_of(path), Notes()
    wanted = Wanted(roles.names, options.columns, only)
    with located(source):
        try:
            table, marks = _raw_table(path, wanted, roles, options, check_rows, notes)
            numeric = roles.numeric_among(table.cells.columns)
            frame, spellings = typed(data_rows(table, numeric, notes), roles, marks, notes)
            frame = without_totals(frame, numeric, notes)
        except MemoryError:  # the checks beforehand go by a sample
            raise InputError("the table does not fit in the memory available; split it") from None
    told = [f"{source}{',' if note.startswith('line') else ':'} {note}." for note in notes]
    for note in told:
        _log.warning("%s", note)
    frame.attrs = {
        "source": source,
        "columns": list(table.header),
        "notes": told,
        "spellings": spellings,
    }
    return frame


def _raw_table(
    path: AnyPath,
    wanted: Wanted,
    roles: Roles,
    options: TableOptions,
    check_rows: Callable[[int], None],
    notes: Notes,
) -> tuple[RawTable, Marks]:
    content = unpacked(read_bytes(path, MAX_FILE_BYTES), notes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel file; save it as xlsx or CSV")
    if content.startswith(b"PAR1") and content.endswith(b"PAR1"):
        _refuse(options, "a Parquet file", "encoding", "separator", "header_row", "sheet")
        return read_parquet(content, wanted, roles, check_rows), Marks(options.decimal)
    if content.startswith(ZIP_START):
        _refuse(options, "a workbook", "encoding", "separator")
        return read_workbook(content, wanted, options, notes), Marks(options.decimal)
    _refuse(options, "a text file", "sheet")
    content = to_utf8(content, options.encoding, notes)
    file = Delimited(content, wanted, options, notes)
    marks = Marks(options.decimal, commas_separate=file.separator == ",")
    if len(content) > _LARGE_BYTES:
        return _large_table(file, roles, marks, check_rows)
    return file.table(), marks


def _refuse(options: TableOptions, kind: str, *names: str) -> None:
    for name in names:
        if getattr(options, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply to {kind}; leave it out")


def _large_table(
    file: Delimited, roles: Roles, marks: Marks, check_rows: Callable[[int], None]
) -> tuple[RawTable, Marks]:
    """The first rows say whether the rest fits in memory, and may show the decimal mark."""
    start = file.sample(SAMPLE_ROWS)
    numeric = roles.numeric_among(start.cells.columns)
    sample = data_rows(start, numeric, Notes())
    check_rows(file.lines * len(sample) // max(1, file.lines_of(start)))
    check_table_memory(start.cells, file.lines, roles)
    marks = marks._replace(shown=evident_mark(sample, roles))
    mark = marks.given or marks.shown or ("." if marks.commas_separate else None)
    if mark is None or mark == file.separator:
        return file.table(), marks
    return file.table(numeric, mark), marks
