"""The Lagrangian relaxation: multipliers make repeats, and breaking a row, not worth their while.

Showing a product once at most is a row like the others. A showing's penalty is its share of the
rows at their multipliers, and

    best revenue <= F_0(1, 0, 1) + sum over rows of multiplier x limit.

The same holds for what can follow any list, with what it has left of each limit. Steps on the
multipliers lower the bounds of the lists that crowd a sweep, which the best for the root do not.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.multipliers import Subgradient
from seqmodels.algorithms.common.threads import Mapper
from seqmodels.algorithms.exact.cascade import table as tables
from seqmodels.algorithms.exact.cascade.lists import Lists
from seqmodels.algorithms.exact.cascade.presolve import Limits, Products
from seqmodels.algorithms.exact.cascade.table import Table
from seqmodels.problem.arrays import Floats
from seqmodels.search import Search

_NEGLIGIBLE = 0.1  # of the gap
_SAMPLE = 16  # lists whose mean bound the steps lower
_THREADED_WORK = 1e6  # grid points x products in a slot


class Dual(NamedTuple):
    """A table, and the multipliers that it was made at."""

    products: Products
    table: Table
    once: Floats  # by product
    rows: Floats


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Its multipliers are one array: by product, and then by row.

    If `products` are rising, only the rows that are `caps` count.
    """

    products: Products
    limits: Limits
    search: Search
    mapper: Mapper = map
    tracked: tuple[int, ...] = ()  # products that every list must show

    @property
    def layers(self) -> int:
        return 1 << len(self.tracked)

    def zeros(self) -> Floats:
        return np.zeros(len(self.products.weight) + len(self.limits.columns.limit))

    def blank(self, multipliers: Floats, axes: Floats) -> Dual:
        """With a table that is still to be filled."""
        once, rows = np.split(multipliers, [len(self.products.weight)])
        rows = rows * self.limits.caps if self.products.rising else rows
        penalty = once + self.limits.columns.penalties(rows).reshape(self.products.slots, -1)
        table = tables.blank(self.products, axes, penalty, self.tracked)
        return Dual(self.products, table, once, rows)

    def dual(self, multipliers: Floats, axes: Floats) -> Dual | None:
        """None if time runs out."""
        dual, points = self.blank(multipliers, axes), axes.shape[2]
        products, table = dual.products, dual.table
        parts = int(
            np.clip(self.layers * points**3 * table.usable[-1].sum() / _THREADED_WORK, 1, 4)
        )
        shares = [
            (np.arange(part, points, parts), tables.Landings.of(points)) for part in range(parts)
        ]
        owing = np.array([layer.bit_count() for layer in range(self.layers)])
        for slot in range(products.slots - 1, 0, -1):
            if self.search.should_stop():
                return None
            layers = np.flatnonzero((owing <= products.slots - slot) & (owing[::-1] <= slot))
            jobs = [(products, table, slot, layers, *share) for share in shares]
            list((self.mapper if parts > 1 else map)(lambda job: tables.fill(*job), jobs))
        return dual

    def bound(self, dual: Dual, lists: Lists, negligible: float = 0.0) -> tuple[float, Floats]:
        """The lists' mean bound, and the mean excess of the sequences that the table leads to."""
        columns, (count, filled) = self.limits.columns, lists.paths.shape
        usage, path = np.zeros(dual.table.penalty.shape), np.zeros(self.products.slots, np.int64)
        total = lists.earned.sum() - dual.table.penalty[np.arange(filled), lists.paths].sum()
        for path[:filled], state in zip(lists.paths, lists.states.copy(), strict=True):
            worth, length = tables.follow(
                self.products, dual.table, state, path, filled, negligible
            )
            usage[np.arange(length), path[:length]] += 1 / count
            total += worth
        bound = total / count + dual.once.sum() + dual.rows @ columns.limit
        return float(bound), np.append(usage.sum(axis=0) - 1, columns.excess(usage.ravel()))

    def improve(self, multipliers: Floats, axes: Floats, steps: int, lists: Lists) -> Floats:
        search, descent = self.search, Subgradient(multipliers, momentum=0.6, step_size=0.6)
        lists, gap, least = lists.take(slice(0, None, -(-len(lists.bound) // _SAMPLE))), 0.0, 0.0
        for _ in range(steps):
            if (dual := self.dual(descent.multipliers, axes)) is None:
                break
            bound, excess = self.bound(dual, lists, _NEGLIGIBLE * gap)
            descent.record(bound)
            gap = min(bound - search.cutoff(), max(abs(bound), self.products.ceiling))
            # The mean may pass the cutoff while some of the lists are still above it.
            least = least or _NEGLIGIBLE * abs(gap)
            gap = max(gap, 0.0) + least
            # Multipliers fall with the reach of a product's slot, so each moves by its own size.
            metric = descent.multipliers + gap / self.products.slots
            if not np.isfinite(bound) or not descent.step(excess, gap, metric, 2 * metric):
                break
        return descent.best
