"""How a column becomes the terms of a utility, the same way in a log and in a product table."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from seqmodels.errors import InputError
from seqmodels.estimation.table import Labels, Table, as_numbers, spell
from seqmodels.problem.arrays import Floats

Missing = Literal["mean", "indicator", "drop", "error"]
MISSING_POLICIES: tuple[Missing, ...] = get_args(Missing)
MOST_CATEGORIES = 200
CONSTANT = "constant"
_NARROWEST = 1e-50


@dataclass(frozen=True)
class Feature:
    """A numeric column is one term. A text column is a 0/1 term for each category but the first.

    A numeric column with a coefficient for each category of another, `by`, is a term for each.
    """

    name: str
    categories: tuple[str, ...]  # none for a number
    fill: tuple[float, ...]  # what an empty cell gives each term: its mean in the log
    flag_empty: bool  # whether one more term is 1 where the cell is empty
    lowest: float
    highest: float
    by: "Feature | None" = None

    def __post_init__(self) -> None:
        if len(self.fill) != (len(self.categories) - 1 if self.categories else 1):
            raise ValueError(f"'fill' of '{self.name}' does not match its categories; fit again")
        if self.by is not None and (
            self.categories or not self.by.categories or self.by.flag_empty
        ):
            raise ValueError(f"'by' of '{self.name}' does not suit it; fit again")

    @property
    def slopes(self) -> list[str]:
        """The terms of a numeric column, as "price" or as "price|brand=A", "price|brand=B"."""
        if self.by is None:
            return [self.name]
        return [f"{self.name}|{self.by.name}={category}" for category in self.by.categories]

    @property
    def terms(self) -> list[str]:
        own = [f"{self.name}={category}" for category in self.categories[1:]] or self.slopes
        return own + [self.indicator] * self.flag_empty

    @property
    def indicator(self) -> str:
        """The name of the term that is 1 where the cell is empty."""
        return f"{self.name}=(empty)"

    def read(self, table: Table) -> Floats:
        """The column as numbers or category numbers, with NaN for its empty cells."""
        if not self.categories:
            return table.numbers(self.name)
        labels = table.labels(self.name)
        number = {spell(category): code for code, category in enumerate(self.categories)}
        values = np.array([*(number.get(name, -1) for name in labels.names), np.nan])[labels.codes]
        known = ", ".join(self.categories[:12]) + ", ..." * (len(self.categories) > 12)
        fix = f"use a category that the log had ({known}), or fit again"
        table.refuse(values == -1, self.name, fix)
        return values

    def encode(self, values: Floats, groups: Floats | None = None) -> Floats:
        """What `read` gave, as rows x terms. `groups` is what it gave for `by`."""
        empty, own = np.isnan(values), values[:, None]
        if self.categories:
            own = (own == np.arange(1, len(self.categories))).astype(float)
        if empty.any():
            own = np.where(empty[:, None], self.fill, own)
        if self.by is not None and groups is not None:
            own = own * self.by.shares(groups)
        return np.column_stack([own, empty]) if self.flag_empty else own

    def shares(self, values: Floats) -> Floats:
        """Rows x categories: 1 for the row's own, or the log's shares where it is empty."""
        others = self.encode(values)
        return np.column_stack([1 - others.sum(axis=1), others])


def read_column(table: Table, name: str, *, categorical: bool) -> tuple[Floats, tuple[str, ...]]:
    """A log's column as `Feature.read` would give it, and its categories if it is text."""
    column = table.column(name)
    if not categorical and column.dtype.kind in "biuf":
        return table.numbers(name), ()
    labels = table.labels(name)
    if not categorical and column.dtype != "category" and _mostly_numbers(labels):
        stray = np.append(np.isnan(as_numbers(labels.names)), False)[labels.codes]
        fix = (
            "the rest is mostly numbers, so correct or empty this cell, "
            f"or read the column as categories with --categorical {name}"
        )
        table.refuse(stray, name, fix)
        return table.numbers(name), ()
    if len(labels.names) > MOST_CATEGORIES:
        raise InputError(
            f"{table.name}: column '{name}' has {len(labels.names):,} categories, and the most is "
            f"{MOST_CATEGORIES}; merge the rare ones, or leave it out of the features"
        )
    return np.where(labels.codes < 0, np.nan, labels.codes), labels.names


def describe(
    name: str, values: Floats, categories: tuple[str, ...], *, flag_empty: bool, source: str
) -> tuple[Feature, Floats]:
    """The feature that a log's rows define, and the values without the categories none has."""
    empty = np.isnan(values)
    present = values[~empty] if empty.any() else values
    if not len(present):
        raise InputError(f"{source}: column '{name}' is empty; leave it out of the features")
    lowest, highest = float(present.min()), float(present.max())
    if lowest == highest:
        raise InputError(
            f"{source}: column '{name}' has one value throughout, so it is collinear with the "
            "constant; leave it out of the features"
        )
    if highest - lowest < _NARROWEST:
        raise InputError(f"{source}: column '{name}' is too close to 0 throughout; scale it up")
    flag = flag_empty and bool(empty.any())
    if not categories:
        return Feature(name, (), (float(present.mean()),), flag, lowest, highest), values
    counts = np.bincount(present.astype(np.int64), minlength=len(categories))
    kept = tuple(category for category, count in zip(categories, counts, strict=True) if count)
    shares = (counts[counts > 0] / len(present))[1:]
    renumbered = values.copy()
    renumbered[~empty] = (np.cumsum(counts > 0) - 1)[present.astype(np.int64)]
    return Feature(name, kept, tuple(shares.tolist()), flag, 0, 1), renumbered


def _mostly_numbers(labels: Labels) -> bool:
    counts = np.bincount(labels.codes + 1, minlength=len(labels.names) + 1)[1:]
    return bool(2 * counts[~np.isnan(as_numbers(labels.names))].sum() > counts.sum())
