"""Price levels through other problems: exactly as one with fixed prices, or roughly as one with
free prices. `solve` runs the methods that suit the other problem."""

from dataclasses import replace
from functools import partial

import numpy as np

from seqmodels.algorithms.pricing import start
from seqmodels.algorithms.pricing.record import offer_bound
from seqmodels.algorithms.pricing.variants import Relay, Solve, Variants
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats, Layout, ranges
from seqmodels.problem.problem import Problem
from seqmodels.problem.sizes import check_memory
from seqmodels.search import Search

_FREE_SHARE = 0.4  # of the time, for the problem with free prices
_FREE_SECONDS = 1.0
_FREE_GAP = 1e-4  # finer would be lost in the gap between free prices and levels


def exact(problem: Problem, search: Search, solve: Solve) -> None:
    market, pricing = search.market, search.market.priced
    if (ceilings := start.begin(problem, search)) is None:
        return
    assert pricing.levels is not None
    first, last = pricing.level_ranges
    if not any(condition.tally.needs for condition in market.conditions):
        last = np.minimum(last, np.searchsorted(pricing.levels, ceilings.highest_prices()) + 1)
    needed = int((last - first).sum()) * (500 + 8 * len(market.segments))
    check_memory("a product for each level", needed, "list fewer price_levels")
    product, level = ranges(first, last)
    variants = Variants(problem, product, pricing.levels[level])
    if not variants.is_exact:
        raise InputError("at some levels the weights are too large for the fixed-price methods")

    def found(layout: Layout, _: Floats | None) -> None:
        search.offer(*variants.decision(layout))

    side = Relay(search, variants.market, found, partial(offer_bound, search))
    if search.best is not None:
        side.offer(variants.nearest(search.best.layout, np.asarray(search.best.prices)))
    if variants.market.size:
        solve(variants.problem, side)
    else:
        side.offer(((),) * market.stages)
        side.prove_optimal()


def rounded(problem: Problem, search: Search, solve: Solve) -> None:
    """Free prices allow the same layouts and earn no less, so their bound holds here too."""
    market, pricing = search.market, search.market.priced
    if (ceilings := start.begin(problem, search)) is None:
        return
    # Without limits, a uniform problem has the faster methods.
    endless = np.full(market.size, np.inf)
    low, high = (-endless, endless) if pricing.uniform else (ceilings.low, ceilings.high)
    free = market.without([c.name for c in market.conditions if c.tally.needs == "prices"])
    free = replace(free, pricing=replace(pricing, levels=None, low=low, high=high))

    def found(layout: Layout, prices: Floats | None) -> None:
        search.offer(layout, start.on_levels(search, np.asarray(prices)))

    seconds = min(_FREE_SHARE * search.remaining(), _FREE_SECONDS)
    solve(
        problem.restated(free),
        Relay(search, free, found, partial(offer_bound, search), seconds, _FREE_GAP),
    )
    start.improve(problem, search, ceilings)
