"""A log or product table, from a file or a DataFrame, that can say where each cell came from."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from seqmodels.errors import InputError, suggest
from seqmodels.io.headers import name_key
from seqmodels.io.table_options import TableOptions
from seqmodels.io.tables import read_table
from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.problem.products import as_pandas, comparable_text
from seqmodels.problem.sizes import MAX_MAGNITUDE

TableSource: TypeAlias = pd.DataFrame | list[Mapping[str, Any]] | str | os.PathLike[str]
_WHOLE = re.compile(r"(-?\d+)\.0")
_ZERO_DECIMALS = re.compile(r"[.,]00?$")
_ANSWERS = dict.fromkeys(("0", "false", "f", "no", "n"), 0)
_ANSWERS |= dict.fromkeys(("1", "true", "t", "yes", "y"), 1)


@dataclass(frozen=True)
class Labels:
    """A column of categories: for each row its place in `names`, or -1 if the cell is empty."""

    codes: Ints
    names: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """A frame whose columns are found whatever their case, and whose errors name a row."""

    frame: pd.DataFrame
    name: str
    numbering: pd.Index  # of the rows: a file's lines, or a DataFrame's rows from 1

    @staticmethod
    def open(
        source: TableSource,
        role: str,
        *,
        text: Sequence[str] = (),
        numbers: Sequence[str] = (),
        infer: Sequence[str] = (),
        only: bool = False,
        options: TableOptions | None = None,
    ) -> "Table":
        source = as_pandas(source, role)
        if isinstance(source, list) and all(isinstance(row, Mapping) for row in source):
            source = pd.DataFrame(source, dtype=object).infer_objects()
        if isinstance(source, pd.DataFrame):
            if options not in (None, TableOptions()):
                raise InputError(f"{role}: table options apply to files; drop them, or give a path")
            levels = [name for name in source.index.names if name not in (None, "line", *source)]
            frame = source.reset_index(levels) if levels else source
        elif isinstance(source, str | os.PathLike):
            options = options or TableOptions()
            options.check_columns([*text, *numbers, *infer])
            frame = read_table(source, text, numbers, infer, only=only, options=options)
        else:
            wanted = "a DataFrame or a path; any frame with to_pandas() will do"
            raise InputError(f"{role}: got a {type(source).__name__}; give {wanted}")
        name, rows = frame.attrs.get("source", role), pd.RangeIndex(1, len(frame) + 1, name="row")
        if len(frame) == 0:
            raise InputError(f"{name}: the table has no rows; give one for each product shown")
        return Table(frame, name, frame.index if frame.index.name == "line" else rows)

    def where(self, kept: Bools) -> "Table":
        return Table(self.frame[kept], self.name, self.numbering[kept])

    def row(self, row: int | np.int64) -> str:
        return f"{self.numbering.name} {self.numbering[row]}"

    def place(self, row: int | np.int64) -> str:
        return f"{self.name}, {self.row(row)}"

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def column(self, name: str, flag: str | None = None) -> pd.Series:
        """The column, or an error that names the `flag` for choosing another."""
        matches = self._matches(name)
        if len(matches) > 1:
            raise InputError(
                f"{self.name}: several columns are called '{name}'; rename all but one"
            )
        if not matches:
            hint = suggest(name, self.frame.attrs.get("columns", self.frame.columns))
            hint = f"name it with {flag}: {hint}" if flag else hint
            raise InputError(f"{self.name}: the column {name!r} is missing; {hint}")
        return self.frame.iloc[:, matches[0]]

    def numbers(self, name: str) -> Floats:
        """A column as numbers, with NaN for its empty cells."""
        column = self.column(name)
        if not pd.api.types.is_numeric_dtype(column):
            labels = self.labels(name)
            values = np.append(as_numbers(labels.names), np.nan)[labels.codes]
            self.refuse(np.isnan(values) & (labels.codes >= 0), name, "give a number")
        else:
            values = column.to_numpy(np.float64, na_value=np.nan)
        self.refuse(abs(values) > MAX_MAGNITUDE, name, "give a finite number of ordinary size")
        return values

    def filled(self, name: str) -> Floats:
        """A column of numbers that has no empty cell."""
        values = self.numbers(name)
        self.refuse(np.isnan(values), name, "give a number")
        return values

    def distinct(self, name: str) -> tuple[Ints, pd.Index]:
        """For each row its place among the column's values, or -1; and those values."""
        try:
            return pd.factorize(self.column(name))
        except TypeError:
            raise InputError(
                f"{self.name}: column {name!r} holds lists or the like; give one value a cell"
            ) from None

    def labels(self, name: str) -> Labels:
        """A column as categories, in alphabetical order."""
        codes, found = self.distinct(name)
        spelled = [spell(value) for value in found]
        names = sorted(set(spelled) - {""})
        number = {label: code for code, label in enumerate(names)}
        renumber = np.array([*(number.get(label, -1) for label in spelled), -1], np.int64)
        return Labels(renumber[codes], tuple(names))

    def yes_or_no(self, name: str, fix: str, may_be_empty: Bools | bool = False) -> Bools:
        """A column of 1 and 0, true and false, or yes and no. An empty cell, if allowed, is no."""
        labels = self.labels(name)
        known = [_ANSWERS.get(_ZERO_DECIMALS.sub("", label.lower()), -1) for label in labels.names]
        answer = np.array([*known, -1], np.int8)[labels.codes]
        self.refuse((answer < 0) & ~((labels.codes < 0) & may_be_empty), name, fix)
        return answer > 0

    def refuse(self, wrong: Bools, name: str, fix: str) -> None:
        """Raise for the first wrong cell of a column, if there is one."""
        if wrong.any():
            row = int(wrong.argmax())
            value = spell(self.column(name).iloc[row])
            found = f"holds '{value}'" if value else "is empty"
            raise InputError(f"{self.place(row)}: column '{name}' {found}; {fix}")

    def _matches(self, name: str) -> list[int]:
        """The columns of that name or, failing that, of that name but for case and spaces."""
        columns = [str(column) for column in self.frame.columns]
        exact = [at for at, column in enumerate(columns) if column == name]
        return exact or [at for at, c in enumerate(columns) if name_key(c) == name_key(name)]


def as_numbers(labels: Sequence[str]) -> Floats:
    """Each label as a number, or NaN."""
    return pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").to_numpy(np.float64)


def spell(value: object) -> str:
    """A cell as a label. The number 3.0 and the texts '3.0' and '3' are the same category."""
    text = "" if pd.isna(value) is True else comparable_text(str(value)).strip()
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text
