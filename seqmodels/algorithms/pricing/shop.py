"""A pricing problem in scaled units, and the way back to layouts, prices and revenues."""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import wrightomega

from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.problem.reach import ContinuationReach, GivenReach
from seqmodels.search import Search

# Bounds are raised by this share to cover rounding, and no finer gap is searched for.
ROUNDING = 1e-12
FINEST_GAP = 1e-10


class Priced(NamedTuple):
    """Margins by stage for one layout, their value, and a bound on that of any others."""

    value: float
    bound: float
    margin: Floats


def logit_value(log_attraction: Floats | float) -> Floats:
    """The best value of one multinomial logit, W(attraction / e). The margin is 1 more."""
    return np.asarray(wrightomega(np.asarray(log_attraction, float) - 1.0))


def log_sum(logs: Floats) -> float:
    return float(np.logaddexp.reduce(logs, initial=-np.inf))


def increments(seen: Floats) -> Floats:
    """The attractions of stages with these running totals, all in logarithms."""
    seen = np.maximum.accumulate(seen)
    with np.errstate(divide="ignore", invalid="ignore"):
        own = seen + np.log(-np.expm1(np.append(-np.inf, seen[:-1]) - seen))
    return np.where(seen > -np.inf, own, -np.inf)


def stops(reach: Floats) -> Floats:
    """The share of customers who view exactly each number of stages."""
    shares = reach.copy()
    shares[:-1] -= reach[1:]
    return shares


def shown_in(layout: Layout) -> Ints:
    return np.fromiter(chain.from_iterable(layout), np.int64)


def by_quality(quality: Floats, products: Ints) -> Ints:
    """The products from the best down; ties keep their order."""
    return products[np.argsort(-quality[products], kind="stable")]


class Shop:
    """What the pricing methods read from a search, and how they write to it."""

    def __init__(self, search: Search) -> None:
        market = search.market
        assert market.pricing is not None, "the table of methods sends only pricing problems"
        self.search = search
        self.rules = market.constraints
        self.pricing = market.pricing
        self.segment = market.segments[0]
        self.quality = self.pricing.utility[0] - self.pricing.beta * self.pricing.cost
        self.quality += np.log(self.segment.weight[:, 0])
        self.log_outside: Floats = np.log(self.segment.outside)
        factors = self.segment.position_factors
        with np.errstate(divide="ignore"):
            self.log_factors: Floats | None = None if factors is None else np.log(factors)

    @property
    def outside_rises(self) -> bool:
        return bool((np.diff(self.log_outside) > 0).any())

    @property
    def given_reach(self) -> Floats:
        return self.segment.given_reach.copy()  # kernels are compiled for writable arrays

    @property
    def continuation(self) -> Floats:
        assert isinstance(self.segment.reach, ContinuationReach)
        return self.segment.reach.continuation

    def reach(self, layout: Layout) -> Floats:
        if isinstance(self.segment.reach, GivenReach):
            return self.given_reach
        goes_on = [self.continuation[stage[0]] if stage else 1.0 for stage in layout[:-1]]
        return np.cumprod([1.0, *goes_on])

    def positions(self) -> tuple[Ints, Floats]:
        """The page of each position in display order, and the logarithm of its factor."""
        assert self.log_factors is not None
        page, place = np.nonzero(
            np.arange(self.log_factors.shape[1]) < self.rules.capacity[:, None]
        )
        return page, self.log_factors[page, place]

    def attraction(self, layout: Layout) -> Floats:
        sizes = np.array([len(stage) for stage in layout])
        shown, starts = self.quality[shown_in(layout)], np.cumsum(sizes) - sizes
        if self.log_factors is not None:
            shown += self.log_factors[np.arange(self.log_factors.shape[1]) < sizes[:, None]]
        logs = np.full(len(layout), -np.inf)
        logs[sizes > 0] = np.logaddexp.reduceat(shown, starts[sizes > 0])
        return logs

    def arranged(self, layout: Layout) -> Layout:
        """Each stage in its most attractive order: the best product on the largest factor."""
        stages = []
        for k, stage in enumerate(layout):
            if len(stage) < 2:
                stages.append(stage)
                continue
            ranked = by_quality(self.quality, np.array(stage, np.int64))
            if self.log_factors is not None:
                ranked[np.argsort(-self.log_factors[k, : len(stage)], kind="stable")] = (
                    ranked.copy()
                )
            stages.append(tuple(ranked.tolist()))
        return tuple(stages)

    def prices(self, layout: Layout, margin: Floats) -> Floats:
        prices = self.pricing.cost.copy()
        for stage, its_margin in zip(layout, margin, strict=True):
            prices[list(stage)] += its_margin / self.pricing.beta
        return prices

    def fixed_layout(self) -> Layout | None:
        """The problem's own layout, or None after recording that it breaks a limit."""
        layout = self.pricing.layout
        assert layout is not None, "the table of methods sends only fixed layouts"
        if fault := self.search.market.violation(layout):
            self.search.prove_infeasible(f"the layout is fixed, and {fault}")
            return None
        return layout

    # The record

    @property
    def value(self) -> float:
        """The best value so far; minus infinity without a layout."""
        return self.search.revenue * self.pricing.beta

    @property
    def tolerance(self) -> float:
        """The relative gap that searches aim for: half of that asked, to leave room."""
        return max(self.search.gap, FINEST_GAP) / 2

    @property
    def cutoff(self) -> float:
        """What has a bound no higher than this need not be searched."""
        return self.value * (1 + self.tolerance)

    def is_done(self) -> bool:
        return self.search.should_stop() or self.search.is_solved()

    def offer(self, layout: Layout, margin: Floats) -> bool:
        return self.search.offer(layout, self.prices(layout, margin))

    def offer_bound(self, value: float) -> None:
        bound = value * (1 + ROUNDING) / self.pricing.beta
        revenue = self.search.revenue
        if self.search.gap < FINEST_GAP and math.isclose(bound, revenue, rel_tol=FINEST_GAP):
            bound = revenue  # so that a gap of 0 can be met, as far as floating point can tell
        self.search.offer_bound(bound)
