"""The Lagrangian relaxation: multipliers make repeats, and breaking a row, not worth their while.

Showing a product once at most is a row like the others. A showing's penalty is its share of the
rows at their multipliers, and

    best revenue <= F_0(1, 0, 1) + sum over rows of multiplier x limit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.multipliers import Subgradient
from seqmodels.algorithms.common.threads import Mapper
from seqmodels.algorithms.exact.cascade import table as tables
from seqmodels.algorithms.exact.cascade.presolve import Limits, Products
from seqmodels.algorithms.exact.cascade.table import Table
from seqmodels.problem.arrays import Floats
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING

_NEGLIGIBLE = 0.1  # of the gap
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

    If `products` are rising, only the rows that are `caps` may have any.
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

    def blank(self, multipliers: Floats, axes: Floats) -> Table:
        once, rows = np.split(multipliers, [len(self.products.weight)])
        penalty = once + self.limits.columns.penalties(rows).reshape(self.products.slots, -1)
        return tables.blank(self.products, axes, penalty, self.tracked)

    def dual(self, multipliers: Floats, axes: Floats) -> Dual | None:
        """None if time runs out."""
        products, points = self.products, axes.shape[2]
        once, rows = np.split(multipliers, [len(products.weight)])
        table = self.blank(multipliers, axes)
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
        return Dual(products, table, once, rows)

    def bound(self, dual: Dual, negligible: float = 0.0) -> tuple[float, Floats]:
        """The bound, and the excess of the sequence that following the table leads to."""
        columns, size = self.limits.columns, len(dual.once)
        path = np.zeros(self.products.slots, np.int64)
        worth, length = tables.follow(
            dual.products, dual.table, tables.start()[0], path, negligible
        )
        usage = np.zeros((len(path), size))
        usage[np.arange(length), path[:length]] = 1.0
        magnitude = worth + dual.once.sum() + dual.rows @ np.abs(columns.limit)
        bound = worth + dual.once.sum() + dual.rows @ columns.limit + BOUND_ROUNDING * magnitude
        return float(bound), np.append(usage.sum(axis=0) - 1, columns.excess(usage.ravel()))

    def improve(self, multipliers: Floats, axes: Floats, steps: int) -> Floats:
        search, descent = self.search, Subgradient(multipliers, momentum=0.6, step_size=0.6)
        gap = 0.2 * abs(search.cutoff()) if search.best else 0.0
        for _ in range(steps):
            if (dual := self.dual(descent.multipliers, axes)) is None:
                break
            bound, excess = self.bound(dual, _NEGLIGIBLE * gap)
            search.offer_bound(max(bound, search.cutoff()))
            descent.record(bound)
            if self.products.rising:
                excess[len(dual.once) :] *= self.limits.caps
            gap = min(bound - search.cutoff(), max(abs(bound), self.products.ceiling))
            # Multipliers fall with the reach of a product's slot, so each moves by its own size.
            metric = descent.multipliers + gap / self.products.slots
            if search.is_solved() or not descent.step(excess, gap, metric, 2 * metric):
                break
        return descent.best
