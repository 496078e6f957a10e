"""A node's restrictions on showings, and the ways to split it. The parts always cover the node."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from itertools import product as combinations
from typing import NamedTuple, TypeAlias

import numpy as np

from seqmodels.algorithms.common.sales_rows import SalesRows
from seqmodels.algorithms.exact.sales.master import Column, Mixture
from seqmodels.problem.arrays import Bools, Floats, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.rows import Rows, Terms

_MOST_PRODUCTS = 5  # whose splits are put forward

Path: TypeAlias = tuple["Decision", ...]


class Decision(NamedTuple):
    """A product is shown, or is not, somewhere from one stage to another."""

    product: int
    first: int
    last: int
    shown: bool = True

    def holds(self, column: Column) -> bool:
        stages = column.layout[self.first : self.last + 1]
        return any(self.product in stage for stage in stages) == self.shown

    def parts(self, path: Path) -> list[Path]:
        return [(*path, self._replace(shown=shown)) for shown in (False, True)]

    def rows(self) -> Rows:
        terms = Terms.of(0, self.product, self.first, self.last, -1 if self.shown else 1)
        return Rows.at_most("branch", terms, np.array([-float(self.shown)]))


@dataclass(frozen=True, eq=False)
class Region:
    """The layouts that keep some decisions, and what the rows on sales are at least on them.

    A row is at least `coefficient` . sales by product + `constant`, and equal to that unless it
    cares for stages or counts showings too.
    """

    whole: Market  # without the rows on sales
    rows: SalesRows
    decisions: Path

    @cached_property
    def market(self) -> Market:
        return self.whole.with_rows(decision.rows() for decision in self.decisions)

    @cached_property
    def showings(self) -> tuple[Bools, Bools]:
        """By product and stage: whether it may be shown, and whether it must."""
        constraints = self.whole.constraints
        may = np.tile(constraints.capacity > 0, (self.whole.size, 1))
        must, stages = np.zeros_like(may), np.arange(self.whole.stages)
        for product, first, last, shown in self.decisions:
            inside = (first <= stages) & (stages <= last)
            if not shown or constraints.max_showings == 1:
                may[product] &= inside == shown
        for product, first, last, shown in self.decisions:
            if shown and (first == last or may[product, first : last + 1].sum() == 1):
                must[product, first + may[product, first : last + 1].argmax()] = True
        for product, stage in constraints.pins.items():
            must[product, stage] = True
        may[:, must.sum(axis=0) >= constraints.capacity] = False
        may[(must.sum(axis=1) >= constraints.max_showings) | (must.sum() >= constraints.total)] = (
            False
        )
        return may | must, must

    @cached_property
    def coefficient(self) -> Floats:
        """By product and row."""
        may = self.showings[0]
        least = np.where(may[:, :, None], self.rows.sales, np.inf).min(axis=1)
        return np.where(least < np.inf, least, 0.0)

    @cached_property
    def constant(self) -> Floats:
        may, must = self.showings
        least = np.minimum(self.rows.shown[may & ~must], 0.0).sum(axis=0)
        return self.rows.shown[must].sum(axis=0) + least - self.rows.limit

    def excess(self, column: Column) -> Floats:
        return column.sales @ self.coefficient[column.product] + self.constant

    def last_layouts(self) -> Iterator[Layout] | None:
        """If every showing is settled, the layouts left: one, or each order of it."""
        may, must = self.showings
        if (may & ~must).any():
            return None
        stages = [tuple(np.flatnonzero(stage).tolist()) for stage in must.T]
        if not self.whole.shape.ordered:
            return iter([tuple(stages)])
        return combinations(*map(permutations, stages))

    def splits(
        self, columns: Sequence[Column], mixture: Mixture, by_prefix: bool = False
    ) -> list[Decision]:
        """Decisions on which the mixed layouts differ, the likeliest first, or else one on an open
        showing. Those `by_prefix` start at the first stage, and there may be none."""
        (may, must), (_, shares, multipliers) = self.showings, mixture
        is_open, mixed = may & ~must, np.flatnonzero(shares > 1e-9)
        shown, sales = np.zeros((len(mixed), *may.shape)), np.zeros((len(mixed), len(may)))
        for number, column in enumerate(columns[each] for each in mixed.tolist()):
            shown[number, column.product, column.stage] = 1.0
            np.add.at(sales[number], column.product, column.sales)
        weights = shares[mixed]
        seen = np.tensordot(weights, np.maximum.accumulate(shown, axis=2), 1)
        placed = np.tensordot(weights, shown, 1)
        # One product's sales can be mended by the others', unless few others are in the row.
        size = np.abs(self.coefficient)
        stake = size @ (multipliers / np.sqrt(1 + np.count_nonzero(size, axis=0)))
        spread = weights @ np.abs(sales - weights @ sales) + 1e-9
        stake = (stake + 1e-3 * stake.max() + 1e-300) * spread
        if (score := _doubt(seen, is_open) * stake[:, None]).any():
            products = np.argsort(-score.max(axis=1), kind="stable")[:_MOST_PRODUCTS].tolist()
            return [Decision(p, 0, last) for p in products for last in _ends(score[p])]
        if not by_prefix and (score := _doubt(placed, is_open) * stake[:, None]).any():
            product, stage = map(int, np.unravel_index(score.argmax(), score.shape))
            return [Decision(product, stage, stage)]
        # What is left is the slack of a row that cares for stages or counts showings too.
        slack = np.ptp(self.rows.sales, axis=1).sum(axis=1)[:, None] + np.abs(self.rows.shown).sum(
            axis=2
        )
        if by_prefix:  # each product's first open stage, unless it is shown by then in any case
            is_open &= may.cumsum(axis=1) == 1
            for product, _, last, _ in self.decisions:
                is_open[product, last] = False
        score = np.where(is_open, (1e-3 + slack) * (1e-2 + placed), -1.0)
        product, stage = map(int, np.unravel_index(score.argmax(), score.shape))
        return [Decision(product, 0 if by_prefix else stage, stage)] if is_open.any() else []


def _doubt(share: Floats, is_open: Bools) -> Floats:
    least = np.minimum(share, 1 - share)
    return np.where(is_open & (least > 1e-7), 0.5 + least, 0.0)


def _ends(score: Floats) -> list[int]:
    """Of the stages with a score: the middle one of the best, then the last and the first."""
    best, stages = np.flatnonzero(score >= (1 - 1e-9) * score.max()), np.flatnonzero(score)
    ends = [best[(len(best) - 1) // 2], stages[-1], stages[0]] if len(stages) else []
    return list(dict.fromkeys(map(int, ends)))
