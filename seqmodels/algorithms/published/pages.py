"""Pages for MNL customers who look and then choose: the subproblems of every framing method.

A `view` is the customers who look at the pages up to that one, counted from 0. The `gain` of some
products is the sum of their revenue times weight, and a position's factor multiplies a weight.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from seqmodels.algorithms.common.jit import kernel, routine
from seqmodels.algorithms.common.mnl import dinkelbach
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.published.instance import OneSegment
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.market import Market
from seqmodels.tolerances import SUM_ROUNDING

Pages = list[Ints]

_FEW = 64
_MOST_REMOVALS = 2_000


class FramingInstance(OneSegment):
    """The products that earn something, under the limits on counts alone."""

    @classmethod
    def of(cls, market: Market) -> Self:
        useful = (market.revenue > 0) & (market.segments[0].weight[:, 0] > 0)
        return cls(**Presolved.of(market.only_on_showings()).take(useful).parts())

    @cached_property
    def outside(self) -> Floats:
        """The outside weight of each view."""
        return self.market.segments[0].outside

    @cached_property
    def shares(self) -> Floats:
        """The probability of each view."""
        return -np.diff(self.market.segments[0].given_reach, append=0.0)

    @cached_property
    def factors(self) -> list[Floats]:
        """By page, the factor of each position. No page holds more than the total."""
        rooms = np.minimum(self.constraints.capacity, self.constraints.total)
        rows = self.market.segments[0].position_factors
        return [np.ones(n) if rows is None else rows[k, :n].copy() for k, n in enumerate(rooms)]

    @cached_property
    def ends(self) -> list[int]:
        """The number of positions on each page and those before it."""
        return [int(end) for end in np.cumsum([len(row) for row in self.factors])]

    @cached_property
    def _in_reading_order(self) -> Floats:
        return np.concatenate(self.factors)

    @cached_property
    def has_equal_factors(self) -> bool:
        return bool(np.all(np.diff(self._in_reading_order) == 0))

    @cached_property
    def has_falling_factors(self) -> bool:
        """Whether no position is better than one before it."""
        return bool(np.all(np.diff(self._in_reading_order) <= 0))

    @cached_property
    def _best_up_to(self) -> list[Floats]:
        best = [np.zeros(0)]
        for row in self.factors:
            best.append(-np.sort(-np.concatenate([best[-1], row]))[: self.constraints.total])
        return best[1:]

    @cached_property
    def _best_on(self) -> list[Floats]:
        return [-np.sort(-row) for row in self.factors]

    @cached_property
    def optima(self) -> list[tuple[Ints, float]]:
        """For each view, the best products, ranked, and their revenue U."""
        return [self.best_set(view, view) for view in range(self.market.stages)]

    @cached_property
    def bound(self) -> float:
        """E[U(X)], the revenue if each customer's view were known (Theorem 2), under any limits."""
        return float(self.shares @ [value for _, value in self.optima])

    def best_set(self, page: int, view: int, among: Ints | None = None) -> tuple[Ints, float]:
        """The best products that fit up to a page, ranked, for a view's outside weight.

        Of those `among` which it is to choose, it keeps as many as fit.
        """
        pool, fill = np.arange(self.size) if among is None else among, among is not None
        factors, outside = self._best_up_to[page], self.outside[view]
        return _best_assignment(self.revenue, self.weight, pool, factors, 0.0, outside, fill)

    def by_removal(self, products: Ints, view: int) -> Ints:
        """With equal factors: the reverse of the order in which the view would miss them least.

        That takes quadratic time, so a long tail goes by gain, which Lemma 1 allows too.
        """
        weight = self.weight * self._in_reading_order.max(initial=0)
        gain = self.revenue * weight
        order = products[np.argsort(-gain[products], kind="stable")]
        _sort_by_removal(order[:_MOST_REMOVALS], gain, weight, self.outside[view])
        return order

    def extended(self, pages: Pages, view: int | None) -> Pages:
        """Fill the later pages in turn, each for those who stop at it.

        They are given one view's outside weight, or else their own.
        """
        revenue, weight, free = self.revenue, self.weight, np.ones(self.size, bool)
        gain, shown, room = 0.0, 0.0, self.constraints.total
        pages = list(pages)
        for page, factors in enumerate(self.factors):
            if page == len(pages):
                outside = self.outside[page if view is None else view] + shown
                best, pool = self._best_on[page][:room], free.nonzero()[0]
                chosen, _ = _best_assignment(revenue, weight, pool, best, gain, outside, False)
                pages.append(self.on_page(chosen, page))
            more_gain, more_weight = _sums(revenue, weight, pages[page], factors)
            gain, shown, room = gain + more_gain, shown + more_weight, room - len(pages[page])
            free[pages[page]] = False
        return pages

    def on_page(self, ranked: Ints, page: int) -> Ints:
        """Give the first product the best of the positions that the products will fill."""
        return ranked if self.has_falling_factors else _matched(ranked, self.factors[page])

    def in_order(self, products: Ints) -> Pages:
        """Fill the pages from the front."""
        return [products[start:end] for start, end in zip([0, *self.ends], self.ends, strict=False)]

    def placed(self, ranked: Ints, view: int) -> Pages:
        """Fill a view's pages from the front, the first product in the best position."""
        order = ranked if self.has_falling_factors else _matched(ranked, self._in_reading_order)
        return self.in_order(order)[: view + 1]

    def value(self, pages: Pages) -> float:
        """Expected revenue, with any further pages blank."""
        sums = np.zeros((len(self.shares), 2))
        for page, products in enumerate(pages):
            sums[page] = _sums(self.revenue, self.weight, products, self.factors[page])
        gain, weight = sums.cumsum(axis=0).T
        return float(self.shares @ (gain / (self.outside + weight)))


def _matched(ranked: Ints, factors: Floats) -> Ints:
    order = np.empty_like(ranked)
    order[np.argsort(-factors[: len(ranked)], kind="stable")] = ranked
    return order


@kernel
def _sums(revenue: Floats, weight: Floats, products: Ints, factors: Floats) -> tuple[float, float]:
    gain, total = 0.0, 0.0
    for position, product in enumerate(products):
        gain += factors[position] * weight[product] * revenue[product]
        total += factors[position] * weight[product]
    return gain, total


@kernel
def _sort_by_removal(order: Ints, gain: Floats, weight: Floats, outside: float) -> None:
    for size in range(len(order), 1, -1):
        all_gain, all_weight = 0.0, outside
        for product in order[:size]:
            all_gain, all_weight = all_gain + gain[product], all_weight + weight[product]
        worst, most_left = 0, -np.inf
        for place, product in enumerate(order[:size]):
            left = (all_gain - gain[product]) / max(all_weight - weight[product], outside)
            if left >= most_left:
                worst, most_left = place, left
        order[worst], order[size - 1] = order[size - 1], order[worst]


class _Assignment(NamedTuple):
    """Problem (7) of Gallego et al.: products of the pool, for positions with falling factors."""

    revenue: Floats
    weight: Floats
    pool: Ints
    factors: Floats
    gain: float  # of what is already shown
    outside: float  # with the weight of what is already shown
    fill: bool  # whether to use a position even at a loss


@routine
def _assigned(problem: _Assignment, target: float) -> tuple[Ints, float]:
    """For a target revenue R, the best assignment ranks the products by weight (revenue - R)."""
    revenue, weight, pool, factors, gain, outside, fill = problem
    size, score, chosen = 0, np.empty(len(pool)), np.empty(len(pool), np.int64)
    for product in pool:
        if fill or revenue[product] > target:
            score[size], chosen[size] = weight[product] * (target - revenue[product]), product
            size += 1
    ranked = chosen[_lowest(score[:size], len(factors))]
    more_gain, more_weight = _sums(revenue, weight, ranked, factors)
    return ranked, (gain + more_gain) / (outside + more_weight)


@routine
def _lowest(score: Floats, most: int) -> Ints:
    """The places of the lowest scores, in order. A few are found faster by insertion."""
    if most > _FEW:
        return np.argsort(score)[:most]
    size, kept = 0, np.empty(most + 1, np.int64)
    for new in range(len(score)):
        place = size
        while place > 0 and score[new] < score[kept[place - 1]]:
            kept[place] = kept[place - 1]
            place -= 1
        kept[place] = new
        size = min(size + 1, most)
    return kept[:size]


routine(dinkelbach)  # so that a kernel may call it


@kernel
def _best_assignment(
    revenue: Floats,
    weight: Floats,
    pool: Ints,
    factors: Floats,
    gain: float,
    outside: float,
    fill: bool,
) -> tuple[Ints, float]:
    problem = _Assignment(revenue, weight, pool, factors, gain, outside, fill)
    start = _assigned(problem, 0.0) if fill else (pool[:0].copy(), gain / outside)
    best, value, last, earned = dinkelbach(_assigned, problem, start)
    # The same set again is ranked by the optimal R, as NEST's ratio needs.
    is_same = len(last) == len(best) and earned >= value * (1 - SUM_ROUNDING)
    return (last if is_same else best), value
