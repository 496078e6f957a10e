"""Numbers as people write them: either decimal mark, digit groups, currency and percent signs.

Every cell is read both ways, with a decimal point and with a decimal comma. Cells that make sense
only one way say which mark is in use; a column that never says so is ambiguous.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.products import comparable_text
from seqmodels.problem.spec import as_id

MARKS = (".", ",")
MISSING = frozenset(["", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"])

_TRUTH = {"true": 1.0, "false": 0.0}
_TRUTH_UNIT = "true or false"
_CODES = "USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|KRW|SGD|HKD"
CURRENCY = rf"(?:[A-Z]{{0,2}}[$£¥\u20a0-\u20c0]|{_CODES}|kr\.?|zł|Kč|Fr\.)"
_CELL = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{CURRENCY})? ?(?P<inner>[-+]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*[\d.,])?)(?:[eE](?P<power>[-+]?\d{1,4}))?"
    rf"(?P<trailing>-?) ?(?P<after>{CURRENCY}|%)?",
    re.ASCII,
)
_ACCOUNTING_ZERO = re.compile(rf"{CURRENCY} *-|- *{CURRENCY}")
_LOOKALIKES = str.maketrans(
    "\u00a0\u202f\u2009\u2212\u2013\u2019", "   --'", "\u200b\u200e\u200f\ufeff"
)


def _digits_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{other}' ])\d{{3}}(?:(?P=by)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if other == "," else ""
    return re.compile(rf"(?P<whole>\d*|{grouped}{lakhs})(?:[{mark}](?P<fraction>\d*))?")


_DIGITS = (_digits_pattern(".", ","), _digits_pattern(",", "."))


class Reading(NamedTuple):
    """A cell's value under each of MARKS: NaN if it is empty, None if it is no number that way."""

    point: float | None
    comma: float | None
    unit: str = ""


def read_cell(cell: Any) -> Reading:
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return Reading(float(cell), float(cell))
    text = _in_plain_digits(str(cell)).strip().removeprefix("'")
    if text.lower() in MISSING:
        return Reading(math.nan, math.nan)
    if text.lower() in _TRUTH:
        return Reading(_TRUTH[text.lower()], _TRUTH[text.lower()], _TRUTH_UNIT)
    if _ACCOUNTING_ZERO.fullmatch(text):
        return Reading(0.0, 0.0)
    bracketed = text.startswith("(") and text.endswith(")")
    found = _CELL.fullmatch(text[1:-1].strip() if bracketed else text)
    if not found or (found["before"] and found["after"]):
        return Reading(None, None)
    signs = "-" * bracketed + found["sign"] + found["inner"] + found["trailing"]
    unit = found["before"] or found["after"] or ""
    power = int(found["power"] or 0) - 2 * (unit == "%")
    values: list[float | None] = []
    for pattern in _DIGITS:
        parts = pattern.fullmatch(found["digits"])
        # Nobody groups the digits in front of an exponent.
        if not parts or len(signs) > 1 or (found["power"] and parts["by"]):
            values.append(None)
        else:
            whole = re.sub(r"\D", "", parts["whole"])
            values.append(float(f"{signs}0{whole}.{parts['fraction'] or 0}e{power}"))
    return Reading(values[0], values[1], unit)


def is_number(cell: Any) -> bool:
    return any(value is not None and not math.isnan(value) for value in read_cell(cell)[:2])


def _in_plain_digits(text: str) -> str:
    """With the digits of any script, and the variants of signs and spaces, as in ASCII."""
    if text.isascii():
        return text
    text = comparable_text(text).translate(_LOOKALIKES)
    return re.sub(r"\d", lambda digit: str(unicodedata.decimal(digit[0])), text)


@dataclass(frozen=True)
class ColumnReading:
    """The readings of a column's distinct cells."""

    cells: list[Any]
    readings: list[Reading]
    codes: Ints  # by row: an index into `cells`, or -1 where the row has none

    @classmethod
    def of(cls, column: pd.Series) -> "ColumnReading | Any":
        """The reading, or the first cell that is a number neither way."""
        codes, cells = pd.factorize(column)
        readings = []
        for cell in cells:
            readings.append(read_cell(cell))
            if readings[-1][:2] == (None, None):
                return cell
        return cls(list(cells), readings, codes)

    def needing(self, mark: str) -> Any | None:
        """The first cell that is a number only with this decimal mark."""
        other = 1 - MARKS.index(mark)
        pairs = zip(self.cells, self.readings, strict=True)
        return next((cell for cell, reading in pairs if reading[other] is None), None)

    def ambiguous(self) -> list[Any]:
        """The cells that are different numbers under the two marks."""
        return [
            cell
            for cell, (point, comma, _) in zip(self.cells, self.readings, strict=True)
            if point is not None and comma is not None and abs(point - comma) > 0
        ]

    def odd_unit(self) -> Any | None:
        """A cell whose currency differs from the others', or a bare 40 among fractions of 1."""
        first = next((reading.unit for reading in self.readings if reading.unit), "")
        fractions = first in ("%", _TRUTH_UNIT)
        for cell, (point, comma, unit) in zip(self.cells, self.readings, strict=True):
            if unit != first and (unit or (fractions and abs(point or comma or 0) > 1)):
                return cell
        return None

    def spellings(self, mark: str) -> dict[float, Any] | None:
        """The cell that each number comes from, or None if two different cells give one number."""
        way, found = MARKS.index(mark), dict[float, Any]()
        for cell, reading in zip(self.cells, self.readings, strict=True):
            value = (reading.point, reading.comma)[way]
            if value is not None and not math.isnan(value):
                text = str(as_id(cell)).strip()
                if found.setdefault(value, text) != text:
                    return None
        return found

    def values(self, mark: str) -> Floats:
        way = MARKS.index(mark)
        return np.array([*(reading[way] for reading in self.readings), np.nan], float)[self.codes]
