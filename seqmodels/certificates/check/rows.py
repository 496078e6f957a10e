"""Linear rows on a layout, and the bounds that multipliers on them give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seqmodels.certificates.check.interval import Flags, Floats, Interval, Ints, exact, sum_up, up

# Rows, offers, the slots from a start to below a stop, and coefficients, broadcast together.
Term = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike, ArrayLike]
Extra = tuple[ArrayLike, ArrayLike, ArrayLike]  # rows, variables and coefficients


@dataclass(frozen=True)
class Family:
    """In each row, the sum of `coefficient * [start <= slot of the offer < stop]` and of
    `coefficient * variable` is at most `limit + tolerance`. Rows count from 0 in each family.
    """

    name: str
    limit: ArrayLike
    terms: Sequence[Term]
    tolerance: ArrayLike = 0.0
    extras: Sequence[Extra] = ()


@dataclass(frozen=True)
class Variables:
    """What rows count beside showings: the user's own variables, and sales.

    Variable j is the sales of `product[j]` in the slots from `start[j]` to below `stop[j]`, or the
    user's own where that product is -1.
    """

    ranges: Interval
    is_whole: Flags
    product: Ints
    start: Ints
    stop: Ints

    def __len__(self) -> int:
        return len(self.product)


class Rows:
    """Families of rows as flat arrays with one entry for each term."""

    def __init__(self, families: Sequence[Family], variables: Variables) -> None:
        self.variables, self._names = variables, [family.name for family in families]
        sizes = np.array([np.size(family.limit) for family in families], np.int64)
        self._ends = sizes.cumsum()
        placed = list(zip(families, self._ends - sizes, strict=True))
        self.stated, self.tolerance = _flat([(f.limit, f.tolerance) for f in families], 2)
        self.limit = np.where(self.tolerance > 0, up(self.stated + self.tolerance), self.stated)
        terms = _flat([(np.add(t[0], at), *t[1:]) for f, at in placed for t in f.terms], 5)
        self.row, self.offer, self.start, self.stop = (part.astype(np.int64) for part in terms[:4])
        extras = _flat([(np.add(t[0], at), *t[1:]) for f, at in placed for t in f.extras], 3)
        self.extra_row, self.extra_variable = (part.astype(np.int64) for part in extras[:2])
        self.coefficient, self.extra_coefficient = terms[4], extras[2]

    def __len__(self) -> int:
        return len(self.limit)

    @cached_property
    def need_exact_check(self) -> bool:
        """Whether rounding, or the variables of the user, may decide if a layout is allowed."""
        sizes = np.abs(np.append(self.coefficient, self.extra_coefficient))
        is_wide = sizes.max(initial=0.0) > 1e6 * sizes[sizes > 0].min(initial=np.inf)
        return bool(is_wide or (self.variables.product < 0).any())

    def name(self, row: int) -> str:
        return self._names[np.searchsorted(self._ends, row, side="right")]

    def are_broken(self, first: Ints, last: Ints, values: Interval) -> Flags:
        """For each node, whether some row fails even with every term and variable at its least."""
        first, last = first[:, self.offer], last[:, self.offer]
        surely = (self.start <= first) & (last < self.stop)
        possibly = np.maximum(self.start, first) < np.minimum(self.stop, last + 1)
        least = np.where(self.coefficient > 0, surely, possibly) * self.coefficient
        extras = (values[:, self.extra_variable] * self.extra_coefficient).lo
        total = exact(self._least(self.row, least)) + self._least(self.extra_row, extras)
        return np.asarray((total.lo > self.limit).any(axis=1))

    def _least(self, row: Ints, terms: Floats) -> Floats:
        """By node and row, a lower bound on the sum of its terms."""
        node, term = np.nonzero(terms)
        sums = exact(terms[node, term]).sum_by(node * len(self) + row[term], len(terms) * len(self))
        return sums.lo.reshape(len(terms), len(self))

    def charges(
        self, multiplier: Floats, offers: int, hidden: int, *, sales_pay: bool = False
    ) -> tuple[Interval, float]:
        """Lagrangian relaxation by multipliers of at least 0.

        Returns a charge for each offer and slot, and a number that the charges of no layout
        within the rows add up to more than. With `sales_pay`, the caller charges for sales too.
        """
        used = multiplier[self.row] > 0
        amount = exact(self.coefficient[used]) * multiplier[self.row[used]]
        spans = self.offer[used], self.start[used], self.stop[used]
        is_free = (self.variables.product < 0) | (not sales_pay)
        freed = -self.on_variables(multiplier) * self.variables.ranges.where(is_free)
        budget = (exact(self.limit) * multiplier).sum() + freed.sum()
        return spread(amount, *spans, (offers, hidden + 1)), float(budget.hi)

    def on_variables(self, multiplier: Floats) -> Interval:
        """The coefficient of each variable in the sum of the rows times their multipliers."""
        extras = exact(self.extra_coefficient) * multiplier[self.extra_row]
        return extras.sum_by(self.extra_variable, len(self.variables))

    def best_total(
        self, gain: Floats, multiplier: Floats, first: Ints, last: Ints, *, sales_pay: bool = False
    ) -> Floats:
        """For each node, a bound on the sum over offers of `gain[offer, its slot]`."""
        offers, slots = gain.shape
        charge, budget = self.charges(multiplier, offers, slots - 1, sales_pay=sales_pay)
        allowed = (first[..., None] <= np.arange(slots)) & (np.arange(slots) <= last[..., None])
        return up(sum_up(np.where(allowed, up(gain - charge.lo), -np.inf).max(axis=2)) + budget)


def spread(amount: Interval, at: Ints, start: Ints, stop: Ints, shape: tuple[int, int]) -> Interval:
    """A table that sums the amounts, each over its line `at` from `start` to below `stop`."""
    cell, cells = at * shape[1], shape[0] * shape[1]
    steps = amount.sum_by(cell + start, cells) - amount.sum_by(cell + stop, cells)
    return steps.reshape(*shape).running_sum()


def _flat(entries: Sequence[tuple[Any, ...]], width: int) -> list[Floats]:
    """Each entry's parts broadcast together, and all the entries end to end."""
    parts = [np.broadcast_arrays(*entry) for entry in entries]
    return [np.concatenate([np.zeros(0), *(p[k].ravel() for p in parts)]) for k in range(width)]
