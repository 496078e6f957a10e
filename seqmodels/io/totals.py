"""Rows of totals and averages, which a spreadsheet's user does not think of as data.

They are found by their numbers, so the language of their labels does not matter. Numbers can agree
by chance, so such a row is kept, with a note. Only a label that confirms it takes it out.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from seqmodels.errors import InputError
from seqmodels.io.rows import Mask, Notes
from seqmodels.problem.arrays import Floats, Ints

_TOTAL = re.compile(r"\b(?:grand |sub-?)?(?:totals?|sum|summe|gesamt|totale|totaal)\b:?", re.I)
_AVERAGE = re.compile(r"(?:average|mean):?", re.I)
_SUMMARY_NAME = re.compile(f"{_TOTAL.pattern}|{_AVERAGE.pattern}", re.I)
_DISPLAY_ROUNDING = 1e-2  # relative; a sheet adds up exact values and shows rounded ones
_MOST_ROWS = 2**20  # of a sheet
_MOST_GROUPS = 200
_GROUP_ROWS = (1000, 100_000)  # the usual size is tried first
_MOST_LEVELS = 3  # subtotals, their total, and an average


class _Summary(NamedTuple):
    row: int
    kind: Literal["sum", "mean"]
    whole: bool  # most of its numbers agree, and not just one
    telling: bool  # too much agrees to pass over, even without a label


def without_totals(frame: pd.DataFrame, numeric: Sequence[str], notes: Notes) -> pd.DataFrame:
    """Without a last row that is a total by its numbers and by its label.

    Any other row that is a summary by both is refused.
    """
    numbers = frame[list(numeric) or frame.columns].select_dtypes("number")
    numbers = numbers[[name for name, cells in numbers.items() if not _is_flag(cells)]]
    if numbers.empty:
        return frame
    rows, last, left_out = np.arange(len(frame)), len(frame) - 1, False
    values = numbers.to_numpy(float, na_value=np.nan)
    noted: dict[str, list[int]] = {"sum": [], "mean": []}
    for _ in range(_MOST_LEVELS):
        found: set[int] = set()
        for summary in _summaries(values):
            row = int(rows[summary.row])
            label = _label(frame.iloc[row], summary)
            if summary.row in found or not (label or summary.telling):
                continue
            if label and _TOTAL.fullmatch(label) and row == last:
                left_out = True
            elif label and summary.whole:
                raise InputError(
                    f"line {frame.index[row]}: {label!r} is the {summary.kind} of other rows; "
                    "remove the rows of totals and averages"
                )
            else:
                noted[summary.kind].append(frame.index[row])
            found.add(summary.row)
        if not found:
            break
        rows, values = np.delete(rows, list(found)), np.delete(values, list(found), axis=0)
    for kind, what in (("sum", "a total"), ("mean", "an average")):
        text = f"read as data, though it holds the {kind} of other rows; delete it if it is {what}"
        notes.on_lines(noted[kind], text)
    notes.on_lines(
        _named_as_summaries(frame, rows),
        "read as data, though named like a total or an average; delete it if it is one",
    )
    if left_out:
        notes.on_lines(frame.index[-1:], "left out as a row of totals")
    return frame[:-1] if left_out else frame


def _is_flag(cells: pd.Series) -> bool:
    """A column of 0 and 1, which agrees with its own sums too easily."""
    return bool((cells.min(), cells.max()) == (0, 1) and cells.dropna().isin([0, 1]).all())


def _named_as_summaries(frame: pd.DataFrame, rows: Ints) -> list[int]:
    """Of these rows, the lines with such a name: a total that is out of date no longer adds up."""
    texts = frame[["id"]] if "id" in frame else frame.select_dtypes(exclude="number")
    if texts.empty:
        return []
    names = texts.iloc[rows[-_MOST_ROWS:], 0]
    short = {name for name in names.tolist() if isinstance(name, str) and 2 < len(name) < 13}
    return list(names.index[names.isin(list(filter(_SUMMARY_NAME.fullmatch, short)))])


def _label(row: pd.Series, summary: _Summary) -> str | None:
    """The text that calls the row a summary. Beside an id, such a word may be a brand."""
    texts = [cell for cell in row if isinstance(cell, str)]
    if isinstance(own := row.get("id"), str):
        texts = [own]
    if summary.kind == "mean":
        return next(filter(_AVERAGE.fullmatch, texts[:1]), None)
    return next(filter(_TOTAL.search if summary.whole else _TOTAL.fullmatch, texts), None)


def _summaries(values: Floats) -> Iterator[_Summary]:
    """Rows that sum up the rows above them, the rows below them, or all the others."""
    last = len(values) - 1
    if last < 1:
        return
    with np.errstate(all="ignore"):
        found = list(_of_rows_above(values))
        found += [s._replace(row=last - s.row) for s in _of_rows_above(values[::-1])]
        if 2 < last < _MOST_ROWS and values.shape[1] > 1:  # as in a sheet that was sorted
            inside = _mostly(values, np.nansum(values, axis=0) - values)
            found += [_Summary(int(row), "sum", True, True) for row in np.flatnonzero(inside)[:1]]
    yield from found


def _of_rows_above(values: Floats) -> Iterator[_Summary]:
    yield from _subtotals(values)
    above, own = values[:-1], values[-1:]
    total = np.nansum(above, axis=0)
    if (agree := _agree(own, total)[0]).any():
        terms = (np.abs(above[:, agree]) > 0).sum(axis=0).max()
        whole = bool(_mostly(own, total)[0])
        yield _Summary(len(above), "sum", whole, bool(terms > (1 if whole else 2)))
    if len(values) <= _MOST_ROWS:
        yield from _averages(values)


def _subtotals(values: Floats) -> Iterator[_Summary]:
    """A third row that happens to be the sum of two is common, as in 1, 2, 3, 4.

    So the groups must fill the table, or in several columns be longer or end in the largest row.
    """
    ends, last = np.fromiter(_group_ends(values), int), len(values) - 1
    if not len(ends):
        return
    sizes = np.diff(ends, prepend=-1) - 1
    fills_table = ends[-1] >= last - (len(ends) > 1) or len(ends) == _MOST_GROUPS
    largest = (values[ends] == np.fmax.reduce(values)).all(axis=1)
    stands_out = values.shape[1] > 1 and ((sizes > 2) | (largest & (sizes > 1))).any()
    telling = bool((fills_table and (sizes > 1).mean() >= 0.5) or stands_out)
    for row in ends[telling | (sizes > 1) | (ends == last)]:
        yield _Summary(int(row), "sum", True, telling)


def _group_ends(values: Floats) -> Iterator[int]:
    """Each row that is the sum of those since the previous such row, or since the top."""
    start = 0
    for _ in range(_MOST_GROUPS):
        for length in _GROUP_ROWS:
            rows = values[start : start + length]
            sums = np.nancumsum(rows[:-1], axis=0)
            means = sums / np.arange(1, len(rows))[:, None]
            # A row of totals may average a column. One that is constant is no evidence of that.
            averaged = _agree(rows[1:], means) & np.logical_or.accumulate(rows[:-1] != rows[:1])
            is_sum = _mostly(rows[1:], np.where(averaged, means, sums))
            is_sum &= _agree(rows[1:], sums).any(axis=1)
            if is_sum.any():
                break
        else:
            return
        end = start + 1 + int(is_sum.argmax())
        yield end
        start = end + 1


def _averages(values: Floats) -> Iterator[_Summary]:
    """Either of the last two rows, as a total may follow the average."""
    for row in range(max(2, len(values) - 2), len(values)):
        above, own = values[:row], values[row]
        filled = (~np.isnan(above)).sum(axis=0)
        mean = np.nansum(above, axis=0) / filled
        spread = np.sqrt(np.nansum((above - mean) ** 2, axis=0) / filled)
        varied = (spread > 1e-9 * np.abs(mean)) & ~np.isnan(own)
        if varied.any() and _agree(own, mean)[varied].all():
            close = (np.abs(own - mean) < spread / 10)[varied]
            yield _Summary(row, "mean", True, bool(row > 2 and len(close) > 1 and close.all()))


def _agree(found: Floats, expected: Floats) -> Mask:
    """By cell. Zeros agree with each other too easily to count."""
    return np.abs(found - expected) < _DISPLAY_ROUNDING * np.abs(found)


def _mostly(found: Floats, expected: Floats) -> Mask:
    """By row: whether most of its numbers agree."""
    counted = ~np.isnan(found) & ((found != 0) | (expected != 0))
    return 2 * _agree(found, expected).sum(axis=1) > counted.sum(axis=1)
