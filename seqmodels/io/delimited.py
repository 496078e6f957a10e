"""CSV and its relatives: the separator, the header, and the cells."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from seqmodels.errors import InputError
from seqmodels.io.headers import SEARCHED_ROWS, HeaderGuess, Wanted
from seqmodels.io.rows import Notes, RawTable, first_cells, reads_as_comment
from seqmodels.io.table_options import TableOptions
from seqmodels.problem.arrays import Ints

_SEPARATORS = (",", ";", "\t", "|", " ")
_SAMPLE_BYTES = 2**22
_CELLS_PER_CHUNK = 2_000_000
# From pandas 3.1 the parser rounds correctly without being asked.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_FIX_RAGGED = "name every column, quote cells that hold the separator, or give --separator"
_DECLARED_SEPARATOR = re.compile(r'"?sep=([!#-~\t])"?\s*')


class Delimited:
    """UTF-8 text whose separator and header row are known."""

    def __init__(self, content: bytes, wanted: Wanted, options: TableOptions, notes: Notes) -> None:
        self._content, self._notes = content, notes
        first = (options.header_row or 1) - 1
        sample = content[:_SAMPLE_BYTES].decode(errors="ignore").split("\n")
        lines = [f"{line}\n" for line in sample[: first + SEARCHED_ROWS]]
        if not "".join(lines[first:]).strip():
            raise InputError("there is no table here; give column names and at least one row")
        searched = lines[first : first + 1] if options.header_row else lines
        guesses = {
            separator: _guess(searched, separator, wanted)
            for separator in _candidates(lines[0], options.separator)
        }
        self.separator = max(guesses, key=lambda separator: guesses[separator][:3])
        header_line = first + guesses[self.separator].row
        found = list(_rows(lines[header_line:], self.separator))
        if not found:
            raise InputError("the first row is too long to be column names; save the table as CSV")
        (header_lines, header), *rows = found
        self._lines_before = header_line + header_lines
        self._start = len("".join(lines[: self._lines_before]).encode())
        self.lines = content.count(b"\n", self._start) + (
            self._start < len(content) and not content.endswith(b"\n")
        )
        if options.header_row is None:
            above = enumerate(lines[:header_line], start=1)
            notes.above_header([line for line, text in above if self._says_something(text)])
        names = wanted.column_names(header)
        self._header = {name: cell for name, cell in zip(names, header, strict=True) if name}
        self._kept = {number: name for number, name in enumerate(names) if wanted.keeps(name)}
        self._named = max((n + 1 for n, name in enumerate(names) if name), default=0)
        self._header_cells = len(header)
        # A spare column catches rows that are too long.
        self._width = 1 + max(len(header), *(len(row) for _, row in rows), 0)

    def sample(self, rows: int) -> RawTable:
        """The first rows, as text."""
        cells, first = self._parse(self._kept, most_rows=rows)
        return self._by_line(cells, first, self._shapes(len(cells))[0])

    def lines_of(self, sample: RawTable) -> int:
        """How many lines a sample takes."""
        return int(max(sample.cells.index, default=self._lines_before)) - self._lines_before

    def table(self, native: Collection[str] = (), mark: str = ".") -> RawTable:
        """Every row, as text; but a column in `native` as numbers, if all its cells are plain."""
        cells, first = self._parse(self._kept, native, mark)
        if mixed := [name for name in native if cells[name].dtype.kind not in "iuf"]:
            cells[mixed] = self._parse({n: c for n, c in self._kept.items() if c in mixed})[0]
        table = self._by_line(cells, first, None)
        if self._is_regular(len(cells)):
            return table
        starts, widths = self._shapes(len(cells))
        spans = np.diff(starts, append=self._lines_before + self.lines + 1)
        self._notes.on_lines(
            starts[spans > 1].tolist(),
            "a quote opens here and closes on a later line, so those lines are one row; "
            "if they are several, remove the quote",
        )
        short = (widths > 1) & (widths < self._named) & cells.notna().any(axis=1).to_numpy()
        short[first.index] = False
        self._notes.on_lines(
            starts[short].tolist(), "too short, so the last columns count as empty; check its cells"
        )
        return self._by_line(cells, first, starts)

    def _says_something(self, line: str) -> bool:
        return bool(line.strip(f'{self.separator}" \t\n')) and not _DECLARED_SEPARATOR.match(line)

    def _parse(
        self,
        kept: dict[int, str],
        native: Collection[str] = (),
        mark: str = ".",
        most_rows: int | None = None,
    ) -> tuple[pd.DataFrame, pd.Series]:
        """The columns kept and `first_cells`, by row from 0."""
        parts: dict[int, list[pd.Series]] = {number: [] for number in kept}
        rows, firsts = 0, [pd.Series([], pd.Index([], dtype=int), object)]
        try:
            for chunk in pd.read_csv(
                self._body(),
                sep=self.separator,
                header=None,
                names=range(self._width),
                index_col=False,
                dtype={number: object for number, name in kept.items() if name not in native},
                decimal=mark,
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                chunksize=max(1, _CELLS_PER_CHUNK // self._width),
                nrows=most_rows,
                **_EXACT_FLOATS,
            ):
                rows += len(chunk)
                firsts.append(first_cells(chunk, list(kept)))
                comments = self._long_comments(chunk)
                for number, column in parts.items():
                    column.append(chunk[number].mask(chunk.index.isin(comments)))
        except pd.errors.ParserError as error:
            raise self._explained(str(error)) from None
        # Joining one column at a time keeps a second copy of the whole table out of memory.
        joined = {name: pd.concat(parts.pop(n) or [pd.Series()]) for n, name in kept.items()}
        return pd.DataFrame(joined, pd.RangeIndex(rows), copy=False), pd.concat(firsts)

    def _by_line(self, cells: pd.DataFrame, first: pd.Series, starts: Ints | None) -> RawTable:
        top = self._lines_before + 1
        lines = pd.Index(range(top, top + len(cells)) if starts is None else starts, name="line")
        return RawTable(cells.set_axis(lines), self._header, first.set_axis(lines[first.index]))

    def _long_comments(self, chunk: pd.DataFrame) -> list[int]:
        """The rows with more cells than there are columns, which only a comment may have."""
        beyond = chunk.iloc[:, self._named :].dropna(how="all")
        rows = [row for row, c in beyond.iterrows() if "".join(map(str, c.dropna())).strip()]
        for row in rows:
            if not reads_as_comment(chunk.at[row, 0]):
                raise self._too_long(row)
        return rows

    def _too_long(self, row: int) -> InputError:
        line = self._shapes(row + 1)[0][-1]
        return InputError(f"line {line} has more cells than there are columns; {_FIX_RAGGED}")

    def _explained(self, message: str) -> Exception:
        if "out of memory" in message:
            return MemoryError()
        if found := re.search(r"fields in line (\d+)", message):
            return self._too_long(int(found[1]) - 1)
        if found := re.search(r"inside string starting at row (\d+)", message):
            line = self._shapes(int(found[1]) + 1)[0][-1]
            return InputError(f"line {line} opens a quote that is never closed; close it")
        return InputError(f"this does not read as a table ({message.strip()}); save it as CSV")

    def _is_regular(self, rows: int) -> bool:
        """Whether counting alone shows that each row is one line with a cell for every column."""
        separators = self._content.count(self.separator.encode(), self._start)
        return rows == self.lines and separators == rows * (self._header_cells - 1)

    def _shapes(self, rows: int) -> tuple[Ints, Ints]:
        """For each of the first rows, the line on which it starts and its number of cells."""
        found = islice(_rows(io.TextIOWrapper(self._body(), "utf-8"), self.separator), rows)
        shapes = np.fromiter(((end, len(row)) for end, row in found), np.dtype((np.int64, 2)))
        # After a cell too large to follow, lines are counted back from the end of the file.
        unread = rows - len(shapes)
        ends = np.r_[0, shapes[:, 0], self.lines - np.arange(unread)[::-1]]
        widths = np.r_[shapes[:, 1], np.full(unread, self._named)]
        return self._lines_before + 1 + ends[:-1], widths

    def _body(self) -> io.BytesIO:
        stream = io.BytesIO(self._content)
        stream.seek(self._start)
        return stream


def _candidates(first_line: str, given: str | None) -> tuple[str, ...]:
    if given is not None:
        separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
        if len(separator) != 1 or not separator.isascii() or separator in '"\n\r':
            raise InputError(f"--separator {given}: give one character, 'tab' or 'space'")
        return (separator,)
    declared = _DECLARED_SEPARATOR.fullmatch(first_line)
    return (declared[1],) if declared else _SEPARATORS


def _guess(lines: list[str], separator: str, wanted: Wanted) -> HeaderGuess:
    """The best header under this separator, with its row given as a line from 0."""
    found = list(_rows(lines, separator))
    guess = wanted.find_header([row for _, row in found])
    if separator == " ":  # it separates words more often than cells, so it must win outright
        guess = HeaderGuess(guess.matches * (guess.matches > 1), 0, 0, guess.row)
    return guess._replace(row=found[guess.row - 1][0] if guess.row else 0)


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the number of lines read by its end."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):  # an enormous cell; the sample just ends there
        for row in reader:
            yield reader.line_num, row
