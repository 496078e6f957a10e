"""Layouts near a given one, drawn in batches as rows of an array."""

import numpy as np

from seqmodels.problem.arrays import Bools, Ints, Layout, Showings
from seqmodels.problem.market import Market

EMPTY = -1


class Neighbourhood:
    """A layout as a row of cells in display order, with a spare cell in each stage that has room.

    A move may put a new product, or nothing, in one cell. It may then swap that cell with another,
    or take it there and shift the cells between.
    """

    def __init__(self, market: Market, layout: Layout, ranked: Ints) -> None:
        """`ranked` has the products, the most promising first."""
        self._market, shape = market, market.shape
        cells: list[int] = []
        widths = []
        for stage, room in zip(layout, market.constraints.capacity.tolist(), strict=True):
            # In falling revenue, a shift moves the products at the border between two stages.
            cells += stage if shape.ordered else sorted(stage, key=market.revenue.item)[::-1]
            cells += [EMPTY] * (len(stage) < room)
            widths.append(len(stage) + (len(stage) < room))
        self.centre = np.array(cells, np.int64)
        self._stage = np.repeat(np.arange(market.stages), widths)
        times = np.bincount(self.centre[self.centre != EMPTY], minlength=market.size)
        self._hidden = np.append(ranked[times[ranked] < shape.max_showings], EMPTY)

    @property
    def size(self) -> int:
        """About how many replacements and swaps there are."""
        return len(self.centre) * (len(self._hidden) + len(self.centre) // 2)

    def draw(self, rng: np.random.Generator, count: int) -> Ints:
        width, column = len(self.centre), np.arange(len(self.centre))
        kind, shifts, removes, which, source, step, side = rng.random((7, count))
        cell = (source * width).astype(np.int64)
        distance = 1 + (step**2 * (width - 1)).astype(np.int64)
        other = (cell + np.where(side < 0.5, distance, -distance)) % width
        other = np.where(kind < 0.3, cell, other)
        newcomer = self._hidden[(which**2 * len(self._hidden)).astype(np.int64)]
        moved = np.where(kind < 0.65, np.where(removes < 0.08, EMPTY, newcomer), self.centre[cell])

        low, high = np.minimum(cell, other)[:, None], np.maximum(cell, other)[:, None]
        between = (low <= column) & (column <= high) & (shifts < 0.3)[:, None]
        origin = column + between * np.sign(other - cell)[:, None]
        each = np.arange(count)
        origin[each, cell] = np.where(shifts < 0.3, origin[each, cell], other)
        origin[each, other] = cell
        rows = self.centre[origin]
        rows[each, other] = moved
        return rows

    def combined(self, rows: Ints) -> Ints:
        """The first move, then with each later one added that touches other cells and products."""
        sums, touched, newcomers = [self.centre], set[int](), set[int]()
        for row in rows:
            cells = np.flatnonzero(row != self.centre)
            products = set(row[cells].tolist()) - {EMPTY}
            if touched.isdisjoint(cells.tolist()) and newcomers.isdisjoint(products):
                touched.update(cells.tolist())
                newcomers |= products
                sums.append(sums[-1].copy())
                sums[-1][cells] = row[cells]
        return np.array(sums)[1:]

    def showings(self, rows: Ints) -> Showings:
        """Empty cells close up, and so do empty stages where the model allows no holes."""
        stages, filled = self._market.stages, rows != EMPTY
        layout, column = np.nonzero(filled)
        cell = layout * stages + self._stage[column]
        if self._market.shape.no_holes:
            used = np.bincount(cell, minlength=len(rows) * stages).reshape(-1, stages) > 0
            cell = layout * stages + used.cumsum(axis=1).ravel()[cell] - 1
        may_repeat = self._market.shape.max_showings > 1
        return Showings.in_cells((len(rows), stages), rows[filled], cell, may_repeat)

    def fit(self, rows: Ints) -> Bools:
        """Which rows keep to the shape, the room in each stage and the total."""
        shape, constraints = self._market.shape, self._market.constraints
        fits = (rows != EMPTY).sum(axis=1) <= constraints.total
        if shape.no_holes or shape.max_showings > 1:
            shown = self.showings(rows)
            wrong = shown.position >= constraints.capacity[shown.stage]
            fits[shown.layout[wrong | (shown.repeat >= shape.max_showings)]] = False
            keys = np.sort(shown.cell * self._market.size + shown.product)
            twice = keys[1:][np.diff(keys) == 0]
            fits[twice // (self._market.size * shape.stages)] = False
        return fits

    def layout(self, row: Ints) -> Layout:
        stages: list[list[int]] = [[] for _ in range(self._market.stages)]
        shown = self.showings(row[None])
        for product, stage in zip(shown.product.tolist(), shown.cell.tolist(), strict=True):
            stages[stage].append(product)
        return tuple(map(tuple, stages))
