"""A problem as index-based arrays: the form that every method works on."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from seqmodels.problem.arrays import Bools, Floats, Layout, Showings
from seqmodels.problem.constraints import Constraints
from seqmodels.problem.patience import DISTRIBUTIONS
from seqmodels.problem.pricing import PriceResponse
from seqmodels.problem.reach import ContinuationReach, EffortReach, GivenReach
from seqmodels.problem.rows import Rows
from seqmodels.problem.segment import MarketSegment
from seqmodels.problem.shape import Shape
from seqmodels.problem.tally import Batch, Condition
from seqmodels.tolerances import SHARE_TOLERANCE


@dataclass(frozen=True, eq=False)
class Market:
    """Products, customers, and the conditions that a layout must meet.

    `prices`, here and in every method, is an array with one price for each product, of which
    only those shown are read; it is None where prices are fixed. With pricing, `revenue` is the
    margin at a price of 0 and each segment's `weight` is 1 / outside weight, so work from
    `pricing` instead.
    """

    ids: tuple[str, ...]
    revenue: Floats  # by product, volume bonus included
    segments: tuple[MarketSegment, ...]
    shape: Shape
    conditions: tuple[Condition, ...] = ()
    pricing: PriceResponse | None = None
    black_box: Callable[[Showings], Floats] | None = None  # `probabilities`, without segments

    @property
    def size(self) -> int:
        return len(self.ids)

    @property
    def stages(self) -> int:
        return self.shape.stages

    @property
    def priced(self) -> PriceResponse:
        """`pricing`, for a method that is only given pricing problems."""
        assert self.pricing is not None, "the table of methods sends only pricing problems"
        return self.pricing

    @cached_property
    def constraints(self) -> Constraints:
        families = [rows for _, rows in self.conditions if rows is not None]
        return Constraints.of(self.size, self.shape, families)

    @cached_property
    def structure(self) -> str:
        """The model whose mathematics these arrays have, whichever class made them.

        It is "composite" for another combination of the same parts, and "custom" if only
        `probabilities` can be relied on. Methods ask this, so none misreads a subclass.
        """
        shares = [segment.share for segment in self.segments]
        if self.black_box is not None or min(shares) < 0 or abs(sum(shares) - 1) > SHARE_TOLERANCE:
            return "custom"
        if self.pricing is not None and any(np.ptp(each.weight) for each in self.segments):
            return "custom"
        found = {_structure(segment, self.shape) for segment in self.segments}
        if len(self.segments) == 1:
            return found.pop() if self.segments[0].share == 1 else _mixed(found, self.shape)
        return _mixed(found, self.shape)

    @property
    def has_customers(self) -> bool:
        """Whether the probabilities are those of the segments' weights and reach."""
        return {type(each).probabilities for each in self.segments} == {MarketSegment.probabilities}

    def with_rows(self, families: Iterable[Rows]) -> "Market":
        return replace(self, conditions=(*self.conditions, *map(Condition.of, families)))

    def without(self, names: Collection[str]) -> "Market":
        """The market without the limits and rules of these names."""
        return replace(self, conditions=tuple(c for c in self.conditions if c.name not in names))

    def only_on_showings(self) -> "Market":
        """The market without its rows on sales."""
        kept = tuple(c for c in self.conditions if c.rows is None or not c.rows.on_sales)
        return self if len(kept) == len(self.conditions) else replace(self, conditions=kept)

    def with_revenue(self, revenue: Floats) -> "Market":
        market = replace(self, revenue=revenue)
        vars(market).update(constraints=self.constraints, structure=self.structure)
        return market

    def showings(self, layouts: Sequence[Layout]) -> Showings:
        return Showings.of(layouts, may_repeat=self.shape.max_showings > 1)

    def attraction(self, prices: Floats | None) -> Sequence[Floats | None]:
        """By segment: what each product's utility and price add to the logarithm of its weight."""
        if self.pricing is None:
            return [None] * len(self.segments)
        assert prices is not None, "a pricing problem is evaluated at prices"
        return list(self.pricing.utility - self.pricing.sensitivity * prices)

    def margins(self, prices: Floats | None) -> Floats:
        """What a sale of each product earns."""
        return self.revenue if prices is None else self.revenue + prices

    def probabilities(self, shown: Showings, prices: Floats | None = None) -> Floats:
        """The probability that each showing sells."""
        if self.black_box is not None:
            return self.black_box(shown)
        total = np.zeros(len(shown.product))
        for segment, attraction in zip(self.segments, self.attraction(prices), strict=True):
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
        """The first limit, rule, fixed stage or price range that the decision breaks, or None.

        In a pricing problem without `prices`, the rules that need them are passed over.
        """
        if fault := self.shape.violation(layout, self.ids):
            return fault
        if conditions := self._checkable(prices):
            batch = self.batch([layout], prices)
            for condition in conditions:
                if fault := condition.tally.violation(batch):
                    return fault
        if self.pricing is None:
            return None
        arrange = tuple if self.shape.ordered else frozenset
        fixed = self.pricing.layout
        if fixed is not None and list(map(arrange, layout)) != list(map(arrange, fixed)):
            return "its stages differ from the problem's fixed layout"
        if prices is None:
            return None
        shown = np.fromiter(chain.from_iterable(layout), np.int64)
        return self.pricing.violation(shown, prices, self.ids)

    def allows(self, layouts: Sequence[Layout], prices: Floats | None = None) -> Bools:
        """Which of these layouts, all of the right shape, meet the limits and rules."""
        allowed, batch = np.ones(len(layouts), bool), self.batch(layouts, prices)
        for condition in self._checkable(prices):
            allowed &= ~condition.tally.measure(batch)[1].any(axis=1)
        return allowed

    def batch(self, layouts: Sequence[Layout], prices: Floats | None = None) -> Batch:
        shown = self.showings(layouts)
        wanted = any(c.tally.needs == "sales" for c in self._checkable(prices))
        return Batch(shown, self.probabilities(shown, prices) if wanted else np.zeros(0), prices)

    def _checkable(self, prices: Floats | None) -> Sequence[Condition]:
        unpriced = self.pricing is not None and prices is None
        return [c for c in self.conditions if not c.tally.needs] if unpriced else self.conditions

    def named(self, layout: Layout) -> list[list[str]]:
        return [[self.ids[product] for product in stage] for stage in layout]


def _mixed(found: set[str], shape: Shape) -> str:
    return "mixture" if found <= {"impatient", "framing"} and not shape.ordered else "custom"


def _structure(segment: MarketSegment, shape: Shape) -> str:
    reach, given = type(segment.reach), segment.given_reach
    plain = not shape.ordered and not segment.has_types
    if (
        type(segment) is not MarketSegment
        or reach not in (GivenReach, ContinuationReach, EffortReach)
        or not _is_in_range(segment)
        or segment.weight.shape[1] != shape.max_showings
        or (shape.no_holes and shape.positions != (1,) * shape.stages)
        or (segment.position_factors is not None) != shape.ordered
        or (given[0] != 1 or (np.diff(given) > 0).any())
        or (not plain and (segment.sequential or reach is not GivenReach))
        or (reach is ContinuationReach and not shape.no_holes)
    ):
        return "custom"
    once = shape.max_showings == 1
    if reach is GivenReach and once and not shape.no_holes:
        return "impatient" if segment.sequential else "framing"
    if reach is EffortReach and segment.sequential and not shape.no_holes:
        return "exposure"
    is_cascade = reach is ContinuationReach and once and shape.no_holes and not segment.sequential
    return "cascade" if is_cascade else "composite"


def _is_in_range(segment: MarketSegment) -> bool:
    """Whether its numbers are such as a declared model could have."""
    reach, size, factors = segment.reach, len(segment.weight), segment.position_factors
    if isinstance(reach, EffortReach) and type(reach.patience) not in DISTRIBUTIONS.values():
        return False
    goes_on = reach.continuations(size)
    parts = [segment.weight, segment.outside, segment.given_reach, reach.efforts(size)]
    parts += [goes_on, 1 - goes_on, *([] if factors is None else [factors])]
    return all((part >= 0).all() for part in parts)
