"""A problem as index-based arrays: the form that every method works on."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from seqmodels.problem.arrays import Floats, Layout, Showings
from seqmodels.problem.pricing import PriceResponse
from seqmodels.problem.rules import Rules
from seqmodels.problem.segment import MarketSegment


@dataclass(frozen=True, eq=False)
class Market:
    """Products, customers and rules.

    `prices`, here and in every method, is an array with one price for each product, of which
    only those shown are read; it is None where prices are fixed. With pricing, `revenue` is the
    margin at a price of 0 and each segment's `weight` is 1 / outside weight, so work from
    `pricing` instead.
    """

    ids: tuple[str, ...]
    revenue: Floats  # by product, volume bonus included
    segments: tuple[MarketSegment, ...]
    rules: Rules
    pricing: PriceResponse | None = None

    @property
    def size(self) -> int:
        return len(self.ids)

    @property
    def stages(self) -> int:
        return self.rules.stages

    def showings(self, layouts: Sequence[Layout]) -> Showings:
        return Showings.of(layouts, may_repeat=self.rules.max_showings > 1)

    def attraction(self, prices: Floats | None) -> Floats | None:
        """What each product's utility and price add to the logarithm of its weight."""
        if self.pricing is None:
            return None
        assert prices is not None, "a pricing problem is evaluated at prices"
        return self.pricing.utility - self.pricing.beta * prices

    def margins(self, prices: Floats | None) -> Floats:
        """What a sale of each product earns."""
        return self.revenue if prices is None else self.revenue + prices

    def probabilities(self, shown: Showings, prices: Floats | None = None) -> Floats:
        """The probability that each showing sells."""
        attraction = self.attraction(prices)
        total = np.zeros(len(shown.product))
        for segment in self.segments:
            total += segment.share * segment.probabilities(shown, attraction)
        return total

    def values(self, layouts: Sequence[Layout], prices: Floats | None = None) -> Floats:
        """Expected revenue per customer of each layout. Batches cost far less than single calls."""
        shown = self.showings(layouts)
        earned = self.probabilities(shown, prices) * self.margins(prices)[shown.product]
        return shown.stage_sums(earned).sum(axis=1)

    def value(self, layout: Layout, prices: Floats | None = None) -> float:
        return float(self.values([layout], prices)[0])

    def violation(self, layout: Layout, prices: Floats | None = None) -> str | None:
        """The first rule, fixed stage or price level that the decision breaks, or None."""
        if (fault := self.rules.violation(layout)) or self.pricing is None:
            return fault
        arrange = tuple if self.rules.ordered else frozenset
        fixed = self.pricing.layout
        if fixed is not None and list(map(arrange, layout)) != list(map(arrange, fixed)):
            return "its stages differ from the problem's fixed layout"
        if self.pricing.levels is not None and prices is not None:
            for product in chain.from_iterable(layout):
                if not np.isclose(self.pricing.levels, prices[product], 1e-12, 0).any():
                    return f"the price of {self.ids[product]!r} is not one of price_levels"
        return None

    def named(self, layout: Layout) -> list[list[str]]:
        return [[self.ids[product] for product in stage] for stage in layout]
