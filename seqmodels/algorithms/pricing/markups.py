"""The best margins for a given layout, under any of the three models."""

import heapq
import math
from collections.abc import Callable

import numpy as np

from seqmodels.algorithms.pricing import browsing, impatient
from seqmodels.algorithms.pricing.shop import FINEST_GAP, Priced, Shop, logit_value, stops
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

_MOST_BOXES = 200_000
_MOST_STARTS = 8
_ACCURACY = 1e-11  # of margins


class Pages:
    """The pricing problem of given pages, for customers who look and then choose."""

    def __init__(self, log_attraction: Floats, reach: Floats, log_outside: Floats) -> None:
        self._stages = len(reach)
        viewed = int(np.count_nonzero(reach))
        self.table = np.array([log_attraction, stops(reach), log_outside])[:, :viewed].copy()
        seen = np.logaddexp.accumulate(log_attraction[:viewed])
        self.ceiling = logit_value(seen - log_outside[:viewed])

    def clairvoyant_bound(self) -> float:
        """E[U(X)]: as if each customer's prices were set knowing how many pages she views."""
        return float(self.table[browsing.SHARE] @ self.ceiling)

    def climb(self) -> Priced:
        """A local optimum, from the best of the starts that suit one number of pages each."""
        pages = np.arange(len(self.ceiling))
        starts = 1 + self.ceiling[np.maximum(pages[:: 1 + len(pages) // _MOST_STARTS, None], pages)]
        scratch = np.empty_like(self.ceiling)
        margin = max(starts, key=lambda start: browsing.evaluate(self.table, start, scratch))
        value = browsing.climb(self.table, margin, _ACCURACY)
        return Priced(value, self.clairvoyant_bound(), self._padded(margin))

    def estimate(self, cutoff: float) -> float:
        """Nearly the value of a local optimum, or a bound on it if that is below `cutoff`."""
        if (clairvoyant := self.clairvoyant_bound()) <= cutoff:
            return clairvoyant
        return browsing.climb(self.table, 1 + self.ceiling, 1e-5)

    def bound(self, cutoff: float) -> float:
        """What shrinking the first box proves, with no splitting. Rough unless near `cutoff`."""
        if (clairvoyant := self.clairvoyant_bound()) <= cutoff:
            return clairvoyant
        margin = 1 + self.ceiling
        value = browsing.climb(self.table, margin, 1e-3)
        enough = max(cutoff, value + 0.01 * (value - max(cutoff, 0.99 * value)))
        bound, _ = browsing.tighten(self.table, self._first_box(), self.ceiling, enough, margin)
        return min(max(bound, value), clairvoyant)

    def solve(
        self, tolerance: float, cutoff: float = -math.inf, stop: Callable[[], bool] = bool
    ) -> Priced:
        """The global optimum by branch and bound, unless it is no higher than `cutoff`."""
        value, bound, margin = self.climb()
        boxes, closed, centre = [(-bound, 0, self._first_box())], value, self.ceiling.copy()
        for number in range(1, _MOST_BOXES):
            enough = max(cutoff, value * (1 + tolerance))
            if not boxes or -boxes[0][0] <= enough or stop():
                break
            inherited, _, box = heapq.heappop(boxes)
            bound, page = browsing.tighten(self.table, box, self.ceiling, enough, centre)
            bound = min(bound, -inherited)
            if bound <= enough:
                closed = max(closed, bound)
                continue
            if browsing.evaluate(self.table, centre, centre.copy()) > value:
                value, margin = browsing.climb(self.table, centre, _ACCURACY), self._padded(centre)
            for side in range(2):
                half = box.copy()
                half[side, page] = box[:, page].mean()
                heapq.heappush(boxes, (-bound, 2 * number + side, half))
        return Priced(value, max(value, closed, -boxes[0][0] if boxes else 0.0), margin)

    def _first_box(self) -> Floats:
        """Each optimal margin is 1 plus an average of later R_k, which lie in [0, ceiling]."""
        highest = np.maximum.accumulate(self.ceiling[::-1])[::-1]
        return np.array([np.ones_like(highest), (1 + highest) * (1 + FINEST_GAP)])

    def _padded(self, margin: Floats) -> Floats:
        """Pages that nobody views take the margin of the last one viewed."""
        return np.append(margin, np.full(self._stages - len(margin), margin[-1]))


def pages_of(shop: Shop, layout: Layout) -> Pages:
    return Pages(shop.attraction(layout), shop.reach(layout), shop.log_outside)


def quick_margins(shop: Shop, layout: Layout) -> Priced:
    """Margins that no small change improves, and a bound that costs nothing more."""
    if shop.segment.sequential:
        return Priced(*impatient.best_margins(shop.attraction(layout), shop.reach(layout))[:3])
    return pages_of(shop, layout).climb()


def promises_gain(shop: Shop, layout: Layout) -> bool:
    """A quick test of whether the layout, well priced, would beat the record."""
    wanted = shop.value * (1 + FINEST_GAP)
    if shop.segment.sequential:
        return quick_margins(shop, layout).value > wanted
    return pages_of(shop, layout).estimate(wanted) > wanted


def offer_best_margins(shop: Shop, layout: Layout) -> float:
    """Offer the layout at its best prices, if they beat the record. Returns a bound on them."""
    if shop.segment.sequential:
        priced = quick_margins(shop, layout)
    else:
        pages = pages_of(shop, layout)
        if pages.clairvoyant_bound() <= shop.value:
            return pages.clairvoyant_bound()
        if shop.search.best is None:
            shop.offer(layout, pages.climb().margin)
        priced = pages.solve(shop.tolerance, shop.cutoff, shop.search.should_stop)
    if priced.value > shop.value:
        shop.offer(layout, priced.margin)
    return priced.bound


def run(problem: Problem, search: Search) -> None:
    shop = Shop(search)
    if (layout := shop.fixed_layout()) is not None:
        shop.offer_bound(offer_best_margins(shop, layout))
