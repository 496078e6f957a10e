"""Charges that make repeats, and breaking a limit, not worth their while.

Showing a product once at most is a limit like space or a group's total. Each has a price that is
not negative, a product's charge is the price of what it uses, and

    best revenue <= F_0(1, 0, 1) + sum over limits of price x cap.
"""

from dataclasses import dataclass

import numpy as np

from seqmodels.algorithms.common.threads import Mapper
from seqmodels.algorithms.exact.cascade import table as tables
from seqmodels.algorithms.exact.cascade.shelf import Shelf
from seqmodels.algorithms.exact.cascade.table import Table
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.constraints import Constraints
from seqmodels.search import Search

ROUNDING = 1 + 1e-12
_THREADED_WORK = 1e6  # grid points x products in a slot


@dataclass(frozen=True, eq=False)
class Caps:
    """The limits as rows. The first rows are the products themselves, with a cap of 1."""

    row: Ints  # by product and rule
    amount: Floats  # by product and rule
    cap: Floats  # by row

    @classmethod
    def of(cls, rules: Constraints, shelf: Shelf) -> "Caps":
        size = len(shelf.product)
        amounts: list[Floats] = [np.ones(size)]
        rows, caps = [np.arange(size)], [1.0] * size
        if rules.space_cap < np.inf and shelf.space.any():
            unit = float(shelf.space.mean())
            rows.append(np.full(size, len(caps)))
            amounts.append(shelf.space / unit)
            caps.append(rules.space_cap / unit * ROUNDING)
        if rules.required:  # the other products must leave slots for these
            rows.append(np.full(size, len(caps)))
            amounts.append(np.where(np.isin(shelf.product, rules.required), 0.0, 1.0))
            caps.append(float(max(0, shelf.slots - len(rules.required))))
        for group in rules.groups:
            if (most := group.total if group.per_stage else 0) < shelf.slots:
                codes = np.unique(group.codes[shelf.product], return_inverse=True)[1]
                rows.append(len(caps) + codes)
                amounts.append(np.ones(size))
                caps += [float(most)] * (codes.max() + 1)
        return cls(np.column_stack(rows), np.column_stack(amounts), np.array(caps))

    def used(self, paths: Ints) -> Floats:
        """By list and row, how much the list uses."""
        cells = self.row[paths] + len(self.cap) * np.arange(len(paths))[:, None, None]
        sums = np.bincount(cells.ravel(), self.amount[paths].ravel(), len(paths) * len(self.cap))
        return np.asarray(sums, np.float64).reshape(len(paths), -1)


@dataclass(frozen=True, eq=False)
class Priced:
    table: Table
    price: Floats  # by row of the caps

    def worth(self, slot: int, states: Floats) -> Floats:
        worth = np.empty(len(states))
        tables.look_up(self.table, slot, states, worth)
        return worth

    def bound(self, caps: Caps) -> float:
        return float(self.worth(0, tables.start())[0] + self.price @ caps.cap) * ROUNDING


def priced(
    shelf: Shelf, caps: Caps, price: Floats, axes: Floats, search: Search, mapper: Mapper = map
) -> Priced | None:
    """The table at these prices, or None if time runs out."""
    points = axes.shape[2]
    charge = (price[caps.row] * caps.amount).sum(axis=1)
    table = Table(axes, np.zeros((shelf.slots + 1, points, points, points)), charge)
    parts = int(np.clip(points**3 * len(shelf.core) / _THREADED_WORK, 1, 4))
    ends = [points * part // parts for part in range(parts + 1)]
    for slot in range(shelf.slots - 1, -1, -1):
        if search.should_stop():
            return None
        jobs = [(shelf, table, slot, *ends[part : part + 2]) for part in range(parts)]
        list((mapper if parts > 1 else map)(lambda job: tables.fill(*job), jobs))
    return Priced(table, price)


def best_sequence(shelf: Shelf, at: Priced) -> list[int]:
    """The products, repeats and all, that following the table leads to."""
    state, path, charge = tables.start(), [], at.table.charge[shelf.core]
    for slot in range(shelf.slots):
        after, earned = tables.advance(shelf, state, shelf.core)
        worth = np.where(earned > 0, earned - charge + at.worth(slot + 1, after), 0.0)
        if worth.max(initial=0.0) <= 0:
            break
        best = int(worth.argmax())
        path.append(int(shelf.core[best]))
        state = after[best : best + 1]
    return path


def improve(
    shelf: Shelf,
    caps: Caps,
    price: Floats,
    path: list[int],
    points: int,
    steps: int,
    search: Search,
    mapper: Mapper = map,
) -> Floats:
    """Better prices, by deflected subgradient steps. `path` is a good list to centre grids on."""
    axes, direction = tables.axes_around(shelf, path, points), np.zeros_like(price)
    least, best, stride, idle = np.inf, price, 0.6, 0
    for _ in range(steps):
        if (at := priced(shelf, caps, price, axes, search, mapper)) is None:
            break
        search.offer_bound(bound := at.bound(caps))
        idle += 1
        if bound < least:
            least, best, idle = bound, price, 0
        elif idle % 5 == 0:
            stride *= 0.7
        excess = caps.used(np.array([best_sequence(shelf, at)], np.int64))[0] - caps.cap
        direction = 0.6 * direction + np.where((price > 0) | (excess > 0), excess, 0.0)
        gap = min(bound - search.revenue, bound)
        if not direction.any() or gap <= 0 or search.is_solved():
            break
        # Prices fall with the reach of a product's slot, so each moves in proportion to its size.
        scale = price + gap / shelf.slots
        length = max(float(scale.min()), float(scale @ direction**2))
        price = np.maximum(0.0, price + stride * gap * scale * direction / length)
    return best
