"""The best margins by stage for a layout of a uniform problem."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from seqmodels.algorithms.pricing.demand import Demand, climb
from seqmodels.algorithms.pricing.intervals import tighten
from seqmodels.algorithms.pricing.spatial import ACCURACY, Priced, best_prices
from seqmodels.algorithms.pricing.uniform import impatient
from seqmodels.algorithms.pricing.uniform.scaled import Scaled, logit_value, stops
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.tolerances import SAME_REVENUE

_MOST_BOXES = 200_000
_MOST_STARTS = 8


class Pages:
    """Given pages for customers who look and then choose. Each page acts as one product."""

    def __init__(self, log_attraction: Floats, reach: Floats, log_outside: Floats) -> None:
        self._stages, viewed = len(reach), int(np.count_nonzero(reach))
        self._table = np.array([log_attraction, reach, log_outside])[:, :viewed].copy()
        seen = np.logaddexp.accumulate(log_attraction[:viewed])
        self.ceiling = logit_value(seen - log_outside[:viewed])
        # E[U(X)]: as if each customer's prices were set knowing how many pages she views.
        self.clairvoyant_bound = float(stops(reach[:viewed]) @ self.ceiling)

    @cached_property
    def demand(self) -> Demand:
        count, (attraction, reach, outside) = len(self.ceiling), self._table[:, None]
        pages, ones = np.arange(count + 1), np.ones((1, count))
        segment = (np.ones(1), np.zeros(1, bool), reach, outside, pages, pages[:-1])
        endless = math.inf * ones[0]
        return Demand(*segment, attraction, ones, 0 * ones[0], -endless, endless)

    def climb(self) -> Priced:
        """A local optimum, from the best of the starts that suit one number of pages each."""
        pages = np.arange(len(self.ceiling))
        starts = 1 + self.ceiling[np.maximum(pages[:: 1 + len(pages) // _MOST_STARTS, None], pages)]
        margin = max(starts, key=self.demand.earns)
        value = climb(self.demand, margin, ACCURACY)
        return Priced(value, self.clairvoyant_bound, self._padded(margin))

    def estimate(self, cutoff: float) -> float:
        """Nearly the value of a local optimum, or a bound on it if that is below `cutoff`."""
        if self.clairvoyant_bound <= cutoff:
            return self.clairvoyant_bound
        return climb(self.demand, 1 + self.ceiling, 1e-5)

    def bound(self, cutoff: float) -> float:
        """What shrinking the first box proves, with no splitting. Rough unless near `cutoff`."""
        if self.clairvoyant_bound <= cutoff:
            return self.clairvoyant_bound
        value = climb(self.demand, 1 + self.ceiling, 1e-3)
        enough = max(cutoff, value + 0.01 * (value - max(cutoff, 0.99 * value)))
        # Each optimal margin is 1 plus an average of later revenues, which lie under the ceilings.
        ceiling, none = self.ceiling * (1 + SAME_REVENUE), 0 * self.ceiling
        highest = 1 + np.maximum.accumulate(ceiling[::-1])[::-1]
        box = np.array([[1 + none, none - math.inf, none], [highest, none + math.inf, ceiling]])
        bound = tighten(self.demand, box.reshape(2, -1), enough).bound
        return min(max(bound, enough), self.clairvoyant_bound)

    def solve(
        self, gap: float, cutoff: float = -math.inf, stop: Callable[[], bool] = bool
    ) -> Priced:
        """The global optimum, unless it is no higher than `cutoff`."""
        start = self.climb().price[: len(self.ceiling)]
        value, bound, margin = best_prices(self.demand, start, cutoff, gap, stop, _MOST_BOXES)
        return Priced(value, max(value, min(bound, self.clairvoyant_bound)), self._padded(margin))

    def _padded(self, margin: Floats) -> Floats:
        """Pages that nobody views take the margin of the last one viewed."""
        return np.append(margin, np.full(self._stages - len(margin), margin[-1]))


def pages_of(scaled: Scaled, layout: Layout) -> Pages:
    return Pages(scaled.attraction(layout), scaled.reach(layout), scaled.log_outside)


def quick_margins(scaled: Scaled, layout: Layout) -> Priced:
    """Margins that no small change improves, and a bound that costs nothing more."""
    if scaled.segment.sequential:
        return Priced(*impatient.best_margins(scaled.attraction(layout), scaled.reach(layout))[:3])
    return pages_of(scaled, layout).climb()


def promises_gain(scaled: Scaled, layout: Layout) -> bool:
    """A quick test of whether the layout, well priced, would beat the record."""
    wanted = scaled.value * (1 + SAME_REVENUE)
    if scaled.segment.sequential:
        return quick_margins(scaled, layout).value > wanted
    return pages_of(scaled, layout).estimate(wanted) > wanted


def offer_best_margins(scaled: Scaled, layout: Layout) -> float:
    """Offer the layout at its best prices, if they beat the record. Returns a bound on them."""
    if scaled.segment.sequential:
        priced = quick_margins(scaled, layout)
    else:
        pages = pages_of(scaled, layout)
        if pages.clairvoyant_bound <= scaled.value:
            return pages.clairvoyant_bound
        if scaled.search.best is None:
            scaled.offer(layout, pages.climb().price)
        priced = pages.solve(scaled.search.gap, scaled.cutoff, scaled.search.should_stop)
    if priced.value > scaled.value:
        scaled.offer(layout, priced.price)
    return priced.bound
