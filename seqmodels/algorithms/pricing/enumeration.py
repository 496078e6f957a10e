"""Every allowed layout at its best prices, or at every choice of price levels.

No theorem about layouts is used here, so this is the check on those that the other methods use.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np

from seqmodels.algorithms.exact.enumeration import batches, count_exceeds
from seqmodels.algorithms.pricing.ceilings import Ceilings
from seqmodels.algorithms.pricing.markups import Pricer
from seqmodels.algorithms.pricing.record import fixed_layout, offer_bound, shown_in
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

MAX_LAYOUTS = 1e8
MAX_CHOICES = 1e10  # layouts times choices of levels
_BATCH = 20_000
_FIRST_NODES = 3  # for each layout, before any gets more: the best usually settles the rest


def run(problem: Problem, search: Search) -> None:
    pricer, bound, unsettled = Pricer(search), -math.inf, []
    for layout in _layouts(search, MAX_LAYOUTS):
        if search.should_stop():
            return
        if layout is not None:
            own = pricer.offer_best(layout, _FIRST_NODES)
            if own > pricer.enough():
                unsettled.append((own, layout))
            else:
                bound = max(bound, own)
    for own, layout in sorted(unsettled, reverse=True):
        if own > pricer.enough() and not search.should_stop():
            own = min(own, pricer.offer_best(layout))
        bound = max(bound, own)
    offer_bound(search, max(bound, search.revenue))


def run_levels(problem: Problem, search: Search) -> None:
    market, pricing = search.market, search.market.priced
    first, last = pricing.level_ranges
    counts = last - first if pricing.layout is None else (last - first)[shown_in(pricing.layout)]
    most = MAX_CHOICES * math.exp(-np.log(np.sort(counts)[::-1][: market.constraints.total]).sum())
    for layout in _layouts(search, min(most, MAX_LAYOUTS)):
        if search.should_stop() or (layout is not None and not _try_levels(search, layout)):
            return
    search.prove_optimal()


def _layouts(search: Search, most: float) -> Iterator[Layout | None]:
    """The allowed layouts, and None now and then."""
    market, stats = search.market, search.stats
    is_fixed = market.priced.layout is not None
    if most < 1 or (not is_fixed and count_exceeds(market, most)):
        raise InputError("there are too many layouts and prices to enumerate; use the method auto")
    stats["layouts"] = 0
    stream = (layout for batch in batches(market) for layout in [*batch, None])
    for layout in [fixed_layout(search)] if is_fixed else stream:
        if layout is not None:
            if not stats["layouts"] and search.bound() is None:
                search.offer_bound(Ceilings(market).bound)
            stats["layouts"] += 1
        yield layout


def _try_levels(search: Search, layout: Layout) -> bool:
    """Offer the layout at its best allowed levels. False if time ran out first."""
    market, pricing, shown = search.market, search.market.priced, shown_in(layout)
    assert pricing.levels is not None
    choices = product(*(pricing.levels[own].tolist() for own in pricing.allowed_levels[shown]))
    prices = np.zeros(market.size)
    while batch := list(islice(choices, _BATCH // len(market.segments) + 1)):
        revenues = _revenues(market, layout, np.array(batch))
        for choice in np.argsort(-revenues)[: np.count_nonzero(revenues > search.revenue)]:
            prices[shown] = batch[choice]
            if search.offer(layout, prices) or revenues[choice] <= search.revenue:
                break
            if search.should_stop():
                return False
        if search.should_stop() and next(choices, None) is not None:
            return False
    return True


def _revenues(market: Market, layout: Layout, prices: Floats) -> Floats:
    """What the layout earns at each row of prices, which are by showing."""
    pricing, one, (count, size) = market.priced, market.showings([layout]), prices.shape
    product = np.tile(one.product, count)
    batch = replace(
        one,
        shape=(count, len(layout)),
        product=np.arange(count * size),  # each showing is a product of its own
        cell=(one.cell + len(layout) * np.arange(count)[:, None]).ravel(),
        position=np.tile(one.position, count),
        repeat=np.zeros(count * size, np.int64),
    )
    sales = np.zeros(count * size)
    for segment, utility, slope in zip(
        market.segments, pricing.utility, pricing.sensitivity, strict=True
    ):
        reach = segment.reach.take(product)
        own = replace(segment, weight=segment.weight[product], reach=reach)
        attraction = utility[product] - slope[product] * prices.ravel()
        sales += segment.share * own.probabilities(batch, attraction)
    return np.asarray(
        (sales.reshape(count, size) * (prices - pricing.cost[one.product])).sum(axis=1)
    )
