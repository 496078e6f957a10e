"""Pages for MNL customers who look and then choose: the subproblems of every framing method."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqmodels.algorithms.common.jit import kernel
from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.reach import GivenReach

Pages = list[Ints]

_FEW = 64
_MOST_REMOVALS = 2_000


@dataclass(frozen=True)
class Shelf:
    """A framing problem. `factors` has each page's position factors, one for each place on it.

    A `viewer` is a number of pages viewed, less one. `index` is each product's place in the market.
    """

    index: Ints
    revenue: Floats
    weight: Floats
    reach: Floats
    outside: Floats
    factors: list[Floats]
    total: int

    @classmethod
    def of(cls, market: Market) -> Shelf:
        """The market's one segment, without the products that earn nothing."""
        (segment,), rules = market.segments, market.constraints
        assert isinstance(segment.reach, GivenReach)
        index = np.flatnonzero((market.revenue > 0) & (segment.weight[:, 0] > 0))
        rows = segment.position_factors
        # No page can hold more than the total, whatever its capacity.
        factors = [
            np.ones(room) if rows is None else rows[page, :room].copy()
            for page, room in enumerate(np.minimum(rules.capacity, rules.total))
        ]
        revenue, weight = market.revenue[index], segment.weight[index, 0]
        reach, outside = segment.reach.values, segment.outside
        return cls(index, revenue, weight, reach, outside, factors, rules.total)

    def layout(self, pages: Pages) -> Layout:
        blank = len(self.factors) - len(pages)
        return (*(tuple(self.index[products].tolist()) for products in pages), *((),) * blank)

    @cached_property
    def shares(self) -> Floats:
        """The chance of viewing exactly so many pages."""
        return -np.diff(self.reach, append=0.0)

    @cached_property
    def ends(self) -> list[int]:
        """The number of places on each page and those before it."""
        return [int(end) for end in np.cumsum([len(row) for row in self.factors])]

    @cached_property
    def _in_reading_order(self) -> Floats:
        return np.concatenate(self.factors)

    @cached_property
    def has_types(self) -> bool:
        """Whether the outside weight depends on the pages viewed."""
        return bool(np.any(self.outside != self.outside[0]))

    @cached_property
    def is_level(self) -> bool:
        """Whether all places are alike."""
        return bool(np.all(np.diff(self._in_reading_order) == 0))

    @cached_property
    def is_sloping(self) -> bool:
        """Whether no place is better than one before it."""
        return bool(np.all(np.diff(self._in_reading_order) <= 0))

    @cached_property
    def _best_factors(self) -> list[Floats]:
        best = [np.zeros(0)]
        for row in self.factors:
            best.append(-np.sort(-np.concatenate([best[-1], row]))[: self.total])
        return best[1:]

    @cached_property
    def _best_on_page(self) -> list[Floats]:
        return [-np.sort(-row) for row in self.factors]

    @cached_property
    def optima(self) -> list[tuple[Ints, float]]:
        """For each viewer, the best products, most deserving first, and their revenue U."""
        return [self.best_set(viewer, viewer) for viewer in range(len(self.reach))]

    @cached_property
    def bound(self) -> float:
        """E[U(X)]: the revenue if each customer's depth were known (Theorem 2)."""
        return float(self.shares @ [value for _, value in self.optima])

    def best_set(self, page: int, viewer: int) -> tuple[Ints, float]:
        """The best products that fit up to a page, for a viewer's outside weight."""
        pool, factors = np.arange(len(self.revenue)), self._best_factors[page]
        return best_placed(
            self.revenue, self.weight, pool, factors, 0.0, self.outside[viewer], False
        )

    def best_subset(self, pool: Ints, page: int, viewer: int) -> Ints:
        """As many of the pool as fit up to a page, chosen for a viewer's outside weight."""
        factors = self._best_factors[page][: len(pool)]
        outside = self.outside[viewer]
        return best_placed(self.revenue, self.weight, pool, factors, 0.0, outside, True)[0]

    def by_removal(self, products: Ints, viewer: int) -> Ints:
        """On level pages: the reverse of the order in which the viewer would miss them least.

        That takes quadratic time, so a long tail goes by contribution, which Lemma 1 allows too.
        """
        weight = self.weight * self._in_reading_order.max(initial=0)
        gain = self.revenue * weight
        order = products[np.argsort(-gain[products], kind="stable")]
        _send_back(order[:_MOST_REMOVALS], gain, weight, self.outside[viewer])
        return order

    def extended(self, pages: Pages, viewer: int | None) -> Pages:
        """Fill the later pages in turn, each for those who stop at it.

        They are given one viewer's outside weight, or else their own.
        """
        free = np.ones(len(self.revenue), bool)
        gain, weight, room = 0.0, 0.0, self.total
        pages = list(pages)
        for page in range(len(self.factors)):
            if page == len(pages):
                outside = self.outside[page if viewer is None else viewer]
                factors, pool = self._best_on_page[page][:room], free.nonzero()[0]
                chosen, _ = best_placed(
                    self.revenue, self.weight, pool, factors, gain, outside + weight, False
                )
                pages.append(self.on_page(chosen, page))
            more_gain, more_weight = _sums(
                self.revenue, self.weight, pages[page], self.factors[page]
            )
            gain, weight, room = gain + more_gain, weight + more_weight, room - len(pages[page])
            free[pages[page]] = False
        return pages

    def on_page(self, ranked: Ints, page: int) -> Ints:
        """Give the most deserving product the best of the places that the products will fill."""
        return ranked if self.is_sloping else _matched(ranked, self.factors[page])

    def in_order(self, products: Ints, pages: int) -> Pages:
        """Fill that many pages from the front."""
        ends = self.ends[:pages]
        return [products[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    def placed(self, ranked: Ints, pages: int) -> Pages:
        """Fill that many pages from the front, the most deserving product in the best place."""
        order = ranked if self.is_sloping else _matched(ranked, self._in_reading_order)
        return self.in_order(order, pages)

    def value(self, pages: Pages) -> float:
        """Expected revenue, with any further pages blank."""
        sums = np.zeros((len(self.reach), 2))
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
    for place, product in enumerate(products):
        gain += factors[place] * weight[product] * revenue[product]
        total += factors[place] * weight[product]
    return gain, total


@kernel
def _send_back(order: Ints, gain: Floats, weight: Floats, outside: float) -> None:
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


@kernel
def _lowest(score: Floats, most: int) -> Ints:
    """The places of the lowest scores, in order. A few are found faster by insertion."""
    if most > _FEW:
        return np.argsort(score)[:most]
    kept = np.empty(most + 1, np.int64)
    size = 0
    for new in range(len(score)):
        place = size
        while place > 0 and score[new] < score[kept[place - 1]]:
            kept[place] = kept[place - 1]
            place -= 1
        kept[place] = new
        size = min(size + 1, most)
    return kept[:size]


@kernel
def best_placed(
    revenue: Floats,
    weight: Floats,
    pool: Ints,
    factors: Floats,
    gain: float,
    outside: float,
    fill: bool,
) -> tuple[Ints, float]:
    """The products for places with falling factors that earn most, and what they earn.

    `gain` and `outside` include what is already shown; with `fill`, every place is used. This is
    the assignment problem (7) of Gallego et al. Weights are products of two numbers, so for a
    target R it is solved by sorting on weight * (revenue - R), and R follows by Newton's method.
    """
    best, target = pool[:0].copy(), gain / outside
    if len(factors) == 0:
        return best, target
    must_accept = fill
    score = np.empty(len(pool))
    chosen = np.empty(len(pool), np.int64)
    while True:
        # A hair more drops a huge weight whose revenue equals the target after rounding.
        size, asked = 0, target * (1 + 4e-15)
        for product in pool:
            if fill or revenue[product] > asked:
                score[size], chosen[size] = weight[product] * (asked - revenue[product]), product
                size += 1
        ranked = chosen[_lowest(score[:size], len(factors))]
        more_gain, more_weight = _sums(revenue, weight, ranked, factors)
        value = (gain + more_gain) / (outside + more_weight)
        if value <= target and not must_accept:
            # The same set again is now ranked by the optimal R, as NEST's ratio needs.
            same = len(ranked) == len(best) and value >= target * (1 - 1e-14)
            return (ranked if same else best), target
        best, target, must_accept = ranked, value, False
