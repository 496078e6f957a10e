"""A uniform pricing problem in units where the sensitivity and the first outside weight are 1.

    quality     utility - beta * cost, less the logarithm of the outside weight
    margin      beta * (price - cost), so that a product weighs exp(quality - margin)
    attraction  the sum of exp(quality) over a stage, kept as its logarithm; -inf when empty
    value       beta * expected revenue

In all three models the products of a stage share one margin at the optimum, so a layout matters
only through its attractions, and raising an attraction never lowers the best value.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.special import wrightomega

from seqmodels.algorithms.common.best_first import BestFirst, Child, Node, explore
from seqmodels.algorithms.pricing.record import fixed_layout, offer_bound, shown_in
from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.search import Search
from seqmodels.tolerances import SAME_REVENUE

_DIVE_SHARE = 0.3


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


def by_quality(quality: Floats, products: Ints) -> Ints:
    """The products from the best down; ties keep their order."""
    return products[np.argsort(-quality[products], kind="stable")]


class Scaled:
    """What the pricing methods read from a search, and how they write to it."""

    def __init__(self, search: Search) -> None:
        market = search.market
        self.search, self.constraints = search, market.constraints
        self.pricing, self.beta = market.priced, market.priced.beta
        self.segment = market.segments[0]
        self.quality = self.pricing.utility[0] - self.beta * self.pricing.cost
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
        return self.segment.reach.by_stage(self.constraints.stages).copy()  # writable, for kernels

    @property
    def continuation(self) -> Floats:
        return self.segment.reach.continuations(len(self.quality))

    def reach(self, layout: Layout) -> Floats:
        if not self.constraints.no_holes:
            return self.given_reach
        goes_on = [self.continuation[stage[0]] if stage else 1.0 for stage in layout[:-1]]
        return np.cumprod([1.0, *goes_on])

    def positions(self) -> tuple[Ints, Floats]:
        """The page of each position in display order, and the logarithm of its factor."""
        assert self.log_factors is not None
        page, place = np.nonzero(
            np.arange(self.log_factors.shape[1]) < self.constraints.capacity[:, None]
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
            prices[list(stage)] += its_margin / self.beta
        return prices

    def fixed_layout(self) -> Layout | None:
        return fixed_layout(self.search)

    # The record

    @property
    def value(self) -> float:
        """The best value so far; minus infinity without a layout."""
        return self.search.revenue * self.beta

    @property
    def tolerance(self) -> float:
        """The relative gap that searches aim for: half of that asked, to leave room."""
        return max(self.search.gap, SAME_REVENUE) / 2

    @property
    def cutoff(self) -> float:
        """What has a bound no higher than this need not be searched."""
        return self.search.cutoff() * self.beta

    def is_done(self) -> bool:
        return self.search.should_stop() or self.search.is_solved()

    def offer(self, layout: Layout, margin: Floats) -> bool:
        return self.search.offer(layout, self.prices(layout, margin))

    def offer_bound(self, value: float) -> None:
        offer_bound(self.search, value / self.beta)

    def explore(
        self, bound: float, root: Node, branches: Callable[[Node], Iterable[Child[Node]]]
    ) -> None:
        """Branch and bound over layouts. A leaf is priced and offered when its bound is given."""
        search = self.search

        def expand(inherited: float, node: Node) -> Iterator[Child[Node]]:
            if inherited <= search.revenue * (1 + self.tolerance):  # closing this costs too much
                yield inherited, None
                return
            for own, child in branches(node):
                yield own / self.beta, child
                if search.should_stop():  # the parent's bound stands for the rest
                    yield inherited, None
                    return

        tree = BestFirst(bound / self.beta, root, expand, search.cutoff, dive_share=_DIVE_SHARE)
        explore(search, tree)
        search.stats["nodes"] = tree.nodes
