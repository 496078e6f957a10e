"""Good layouts to start a solver from, at fixed prices or under price levels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, wrightomega

from seqmodels.algorithms.common.simple_bounds import simple_bound
from seqmodels.algorithms.heuristics import descent, start
from seqmodels.algorithms.pricing.shop import Shop
from seqmodels.algorithms.pricing.start import clairvoyant_bound
from seqmodels.problem.arrays import Floats
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.problem.reach import ContinuationReach
from seqmodels.problem.rules import PriceRule
from seqmodels.search import Incumbent, Search

_LARGEST_LOG_WEIGHT = 100.0
_MOST_OFFERS = 20_000  # for a bound that treats each apart, and must not hold up the first layout


def good_layouts(problem: Problem, search: Search) -> Iterator[Incumbent]:
    """A quick layout, then a better one. They know nothing of rules added to a model."""
    aside = search.aside(problem.market)
    steps = [_alternate] if problem.pricing is not None else [start.run, _anneal]
    if problem.market.structure == "custom":
        steps = [descent.run_briefly]
    for step in steps:
        step(problem, aside)
        if aside.best is not None:
            yield aside.best


def _anneal(problem: Problem, search: Search) -> None:
    from seqmodels.algorithms.heuristics import local_search  # slow to load, so not at the top

    local_search.run_briefly(problem, search)


def run_levels(problem: Problem, search: Search) -> None:
    """A first layout, prices and bound under price levels, however large the MIP would be."""
    market, shop = problem.market, Shop(search)
    assert shop.pricing.levels is not None
    shop.offer_bound(clairvoyant_bound(shop))  # free prices earn no less
    if market.size * len(shop.pricing.levels) <= _MOST_OFFERS:
        search.offer_bound(_levels_bound(market))
    _alternate(problem, search)


def _alternate(problem: Problem, search: Search) -> None:
    """Lay the products out at some prices, move each price to its best level, and repeat."""
    pricing = problem.market.pricing
    assert pricing is not None and pricing.levels is not None
    if not pricing.uniform:
        return
    heaviest = np.sort(Shop(search).quality)[::-1][: max(1, problem.market.constraints.total)]
    markup = (1 + wrightomega(logsumexp(heaviest) - 1).real) / pricing.beta  # best for one stage
    midpoints = (pricing.levels[1:] + pricing.levels[:-1]) / 2
    prices = pricing.levels[np.searchsorted(midpoints, pricing.cost + markup)]
    for _ in range(3):
        if pricing.layout is not None:
            search.offer(pricing.layout, prices)
        else:
            for found in good_layouts(_at_prices(problem, prices), search):
                search.offer(found.layout, prices)
        if search.best is None or not _move_prices(search, pricing.levels):
            return
        assert search.best.prices is not None
        prices = search.best.prices


def _at_prices(problem: Problem, prices: Floats) -> Problem:
    market = problem.market
    (attraction,) = market.attraction(prices)
    assert attraction is not None
    excess = attraction.max() + np.log(market.segments[0].weight[0, 0]) - _LARGEST_LOG_WEIGHT
    weight = np.exp(attraction - max(0.0, excess))
    products = problem.products.assign(revenue=market.margins(prices), weight=weight)
    rules = [rule for rule in problem.rules if not isinstance(rule, PriceRule)]
    return problem.replace(products=products, pricing=None, volume_bonus=0.0, rules=rules)


def _move_prices(search: Search, levels: Floats) -> bool:
    """One pass of steps to a neighbouring level. Says whether any gained."""
    assert search.best is not None and search.best.prices is not None
    layout, prices, before = search.best.layout, search.best.prices.copy(), search.revenue
    for product in (product for stage in layout for product in stage):
        for step in (1, -1):
            at = int(np.searchsorted(levels, prices[product])) + step
            while 0 <= at < len(levels) and not search.should_stop():
                trial = prices.copy()
                trial[product] = levels[at]
                if not search.offer(layout, trial):
                    break
                prices, at = trial, at + step
    return search.revenue > before


def _levels_bound(market: Market) -> float:
    """The simple bound when each product at each level counts as a product of its own."""
    pricing, (segment,) = market.pricing, market.segments
    assert pricing is not None and pricing.levels is not None
    count = len(pricing.levels)
    margins = (market.revenue[:, None] + pricing.levels).ravel()
    logs = (pricing.utility[0, :, None] - pricing.beta * pricing.levels).ravel()
    logs += np.log(segment.weight[0, 0])
    if logs.max() > 600:
        return max(0.0, float(margins.max()))
    reach = segment.reach
    if isinstance(reach, ContinuationReach):
        reach = ContinuationReach(np.repeat(reach.continuation, count))
    segment = replace(segment, weight=np.exp(logs)[:, None], reach=reach)
    variants = Market(market.ids * count, margins, (segment,), market.shape)
    return simple_bound(variants, market.constraints)
