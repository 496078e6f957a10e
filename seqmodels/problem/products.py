"""The product table, and checked access to its columns."""

import logging
import os
import re
import shlex
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqmodels.errors import InputError, suggest
from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.problem.sizes import MAX_MAGNITUDE, MAX_PRODUCTS, check_memory, check_size
from seqmodels.problem.spec import as_id

_WIDE_OR_NARROW = re.compile("[\u3000\uff01-\uffee]+")
# Accents, invisible characters, spaces, apostrophes, and hyphens between words.
_EASILY_MISTYPED = re.compile(
    "[\u0300-\u036f\u00ad\u200b-\u200f\u2060\ufeff\\s'\u2019]|(?<=[^\\W\\d])\\s*[-_\u2010-\u2014]"
)
_MOST_LOOKALIKES = 10
_BYTES_PER_PRODUCT = 300
_FIX_SIZE = "split the catalogue by category"
_SETTINGS_BY_PRODUCT = ("price_sensitivity", "min_price", "max_price")

_log = logging.getLogger("seqmodels")


class Products:
    """A private copy of the user's table with unique text ids."""

    def __init__(self, table: Any, defaults: Mapping[str, Any]) -> None:
        """`defaults` fills in for rows, given as a list, that leave out a key that others have."""
        frame = _as_frame(table, defaults)
        self._source = frame.attrs.get("source", "products")
        from_file = "source" in frame.attrs and os.path.exists(str(self._source))
        self.path = Path(str(self._source)) if from_file else None
        # A table read from a file is indexed by line, which is where its user will look.
        self._lines = frame.index if frame.index.name == "line" else None
        if len(frame) == 0:
            raise InputError(f"{self._source}: the table has no rows; add at least one product")
        check_size("products", len(frame), MAX_PRODUCTS, _FIX_SIZE)
        if frame.columns.has_duplicates:
            name = frame.columns[frame.columns.duplicated()][0]
            raise InputError(f"{self._source}: two columns are named {name!r}; rename one")
        if "id" in frame.index.names and "id" not in frame.columns:
            self.frame = frame.reset_index("id").reset_index(drop=True).copy()
        else:
            self.frame = frame.reset_index(drop=True).copy()
        self._spellings: Mapping[str, Mapping[str, str]] = frame.attrs.get("spellings", {})
        # What has been said of a table travels with it, so a problem derived from it is silent.
        self.frame.attrs = {"said": frame.attrs["said"]} if "said" in frame.attrs else {}
        self._columns_read = {"id"}
        self.frame["id"] = self._text_ids()
        self.ids: tuple[str, ...] = tuple(self.frame["id"].tolist())
        self._check_unique()

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    @cached_property
    def _index_of(self) -> dict[str, int]:
        return dict(zip(self.ids, range(len(self)), strict=True))

    def index(self, product: Any, place: str) -> int:
        """The row of the product that `place` names."""
        name = as_id(product)
        if not isinstance(name, str) or name not in self._index_of:
            raise InputError(f"{place}: no product has the id {name!r}; {self._hint(str(name))}")
        return self._index_of[name]

    def _hint(self, name: str) -> str:
        for known in self.ids:
            if "," in known and name in map(str.strip, known.split(",")):
                return (
                    f"if {known!r} is meant, a flag splits it at the comma unless it is in "
                    f"double quotes, as --require '\"{known}\"'"
                )
            if comparable_text(known) == comparable_text(name):
                return f"the table has it in another Unicode form, {known!a}; copy it from there"
        return suggest(name, self.ids[:10_000])

    def numbers(
        self,
        name: str,
        low: float = -MAX_MAGNITUDE,
        high: float = MAX_MAGNITUDE,
        among: Bools | bool = True,
    ) -> Floats:
        """A column that has finite numbers from `low` to `high`, at least for the rows `among`.

        If it has them throughout, the table keeps it in that form.
        """
        cells = self._column(name)
        values = cells.to_numpy(float, na_value=np.nan) if cells.dtype.kind in "iuf" else None
        if values is None:
            values = np.array([_to_number(cell) for cell in cells])
        for row in np.flatnonzero(~((values >= low) & (values <= high)) & among)[:1]:
            cell = cells.iloc[row]
            if not np.isfinite(values[row]):
                found = "empty or NaN" if _is_empty(cell) else repr(str(cell)[:60])
                raise self.error(row, f"{name} is {found}; give a finite number")
            wanted = f"at least {low:g}" if values[row] < low else f"at most {high:g}"
            raise self.error(row, f"{name} is {values[row]:g}; give a number that is {wanted}")
        if np.all(among):
            self.frame[name] = values
        return values

    def texts(self, name: str) -> pd.Series:
        """A column as the text by which its cells are compared. An empty cell is ""."""
        cells = self._column(name).astype(object)
        return cells.map(lambda cell: "" if _is_empty(cell) else comparable_text(cell))

    def categories(self, name: str, among: Bools | bool = True) -> tuple[Ints, tuple[str, ...]]:
        """A code for each product's value in a column, and the values in order of code.

        Products that are not `among` those wanted get 0.
        """
        cells, wanted = self.texts(name), np.broadcast_to(among, len(self))
        for row in np.flatnonzero((cells == "").to_numpy() & wanted)[:1]:
            raise self.error(row, f"{name} is empty; give every product a value")
        codes = np.zeros(len(self), np.int64)
        codes[wanted], labels = pd.factorize(cells[wanted])
        for note in lookalike_notes(labels, name):
            if self._is_news(note):
                _log.warning("%s If they are one, spell them alike.", note)
        return codes, tuple(labels)

    def parts(self, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        """Each value of a column, spelled as in the user's file, and the rows that have it."""
        spellings = self._spellings.get(name, {})
        for _, rows in self.frame.groupby(self.categories(name)[0]):
            label = str(as_id(rows[name].iloc[0]))
            yield spellings.get(label, label), rows

    def note_unread(self, settings: Iterable[str]) -> None:
        """Warn of each column that is named like one of these settings and that nothing read."""
        known = {
            setting.replace("_", ""): setting for setting in (*settings, *_SETTINGS_BY_PRODUCT)
        }
        for column in self.frame.columns:
            key = re.sub(r"\(.*\)|[\W_]", "", str(column)).casefold()
            for setting in map(known.__getitem__, get_close_matches(key, known, 1, cutoff=0.92)):
                fix = f"{setting} is a setting of the problem, so give it beside the table"
                if setting in _SETTINGS_BY_PRODUCT:
                    flag = f"--{setting.replace('_', '-')} {shlex.quote(str(column))}"
                    fix = f"to use it, give its name as {setting} ({flag})"
                if self._is_news(f"column {column}") and column not in self._columns_read:
                    _log.warning("%s: the column %r is not used; %s.", self._source, column, fix)

    def _is_news(self, topic: str) -> bool:
        said = self.frame.attrs.get("said", [])
        if topic not in said:
            self.frame.attrs["said"] = [*said, topic]
        return topic not in said

    def _column(self, name: str) -> pd.Series:
        if name not in self:
            found = ", ".join(map(str, self.frame.columns[:20]))
            fix = "rename one" if self._lines is None else f"give --column {name}=NAME"
            raise InputError(
                f"{self._source}: the column {name!r} is missing (found {found}); add it or {fix}"
            )
        self._columns_read.add(name)
        return self.frame[name]

    def _text_ids(self) -> pd.Series:
        cells = self._column("id")
        if cells.dtype.kind in "iu" and not cells.hasnans:
            return cells.astype(str)
        if pd.api.types.infer_dtype(cells, skipna=True) != "string":
            cells = cells.astype(object).map(lambda c: None if _is_empty(c) else str(as_id(c)))
        blank = cells.fillna("").astype(str).str.strip() == ""
        for row in np.flatnonzero(blank)[:1]:
            raise InputError(f"{self._place(row)}: the id is empty; give every product an id")
        return cells

    def _check_unique(self) -> None:
        for row in np.flatnonzero(self.frame["id"].duplicated())[:1]:
            first = self._row(self.ids.index(self.ids[row]))
            raise self.error(row, f"this id is repeated from {first}; give each its own id")
        if not all(map(str.isascii, self.ids)):
            forms = pd.Series(map(comparable_text, self.ids))
            for row in np.flatnonzero(forms.duplicated())[:1]:
                first = self._row(forms.tolist().index(forms[row]))
                fault = f"the id on {first} differs from this one only in its Unicode form"
                if self._is_news("ids"):
                    _log.warning("%s", self.error(row, f"{fault}; they count as two products."))

    def _row(self, row: int) -> str:
        return f"row {row + 1}" if self._lines is None else f"line {self._lines[row]}"

    def _place(self, row: int) -> str:
        return f"{self._source}, {self._row(row)}"

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self._place(row)} (id {self.ids[row]!r}): {message}")


def check_product_count(count: int) -> None:
    """Refuse a table that is still to be read, if it has too many products."""
    check_size("products", count, MAX_PRODUCTS, _FIX_SIZE)
    check_memory(f"a table of {count:,} products", _BYTES_PER_PRODUCT * count, _FIX_SIZE)


def as_pandas(table: Any, place: str) -> Any:
    """A frame of another library, such as Polars or Arrow, in pandas; anything else as it is."""
    if isinstance(table, pd.DataFrame) or not callable(getattr(table, "to_pandas", None)):
        return table
    try:
        return table.to_pandas()
    except ImportError as error:
        raise InputError(f"{place}: its to_pandas() failed ({error}); install that") from None


def comparable_text(cell: Any) -> str:
    """A cell as text in which accents are composed and full-width characters are ordinary ones."""
    text = str(as_id(cell))
    if text.isascii():
        return text
    text = _WIDE_OR_NARROW.sub(lambda run: unicodedata.normalize("NFKC", run[0]), text)
    return unicodedata.normalize("NFC", text)


def lookalike_notes(labels: Iterable[str], column: str) -> list[str]:
    """A sentence for each label that is probably another one, typed differently."""
    spellings: dict[str, str] = {}
    notes = []
    for label in labels:
        key = _EASILY_MISTYPED.sub("", unicodedata.normalize("NFKD", label)).casefold().rstrip(".")
        if (other := spellings.setdefault(key, label)) != label:
            notes.append(f"{other!r} and {label!r} count as different values of {column}.")
    return notes[:_MOST_LOOKALIKES]


def _as_frame(table: Any, defaults: Mapping[str, Any]) -> pd.DataFrame:
    table = as_pandas(table, "products")
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, list | tuple):
        for number, row in enumerate(table, start=1):
            if not isinstance(row, Mapping):
                raise InputError(f"products, row {number}: give an object with an id and columns")
        if absent := {k: v for k, v in defaults.items() if any(k in row for row in table)}:
            table = [{**row, **{k: row.get(k, v) for k, v in absent.items()}} for row in table]
        # Object cells keep a long integer id exact where another row holds a float.
        return pd.DataFrame(list(table), dtype=object).infer_objects()
    if isinstance(table, Mapping):
        try:
            return pd.DataFrame(table)
        except ValueError as error:
            raise InputError(f"products: {error}; give a list of rows") from None
    raise InputError(
        f"products: got a {type(table).__name__}; give a DataFrame, a frame with to_pandas() "
        "or a list of rows; read_table reads a file"
    )


def _is_empty(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return bool(pd.api.types.is_scalar(cell) and pd.isna(cell))


def _to_number(cell: Any) -> float:
    try:
        return np.nan if isinstance(cell, bool | np.bool_) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan
