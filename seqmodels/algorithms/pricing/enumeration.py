"""Every allowed layout at its best prices, or at every choice of price levels.

No theorem about layouts is used here, so this is the check on those that the other methods use.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seqmodels.algorithms.exact.enumeration import batches, count_exceeds
from seqmodels.algorithms.pricing.markups import offer_best_margins
from seqmodels.algorithms.pricing.shop import Shop, shown_in
from seqmodels.algorithms.pricing.start import clairvoyant_bound
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Layout
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.problem.reach import ContinuationReach
from seqmodels.search import Search

MAX_LAYOUTS = 1e8
MAX_CHOICES = 1e10  # layouts times choices of levels
_BATCH = 20_000


def run(problem: Problem, search: Search) -> None:
    shop, bound = Shop(search), -math.inf
    for layout in _layouts(shop, MAX_LAYOUTS):
        if search.should_stop():
            return
        if layout is not None:
            bound = max(bound, offer_best_margins(shop, layout))
    if search.best is None:
        search.prove_infeasible()
    shop.offer_bound(bound)


def run_levels(problem: Problem, search: Search) -> None:
    shop = Shop(search)
    assert shop.pricing.levels is not None
    fixed = shop.pricing.layout
    shown = shop.rules.total if fixed is None else len(shown_in(fixed))
    most = MAX_CHOICES * math.exp(-shown * math.log(len(shop.pricing.levels)))
    variants = _one_product_for_each_level(search.market)
    for layout in _layouts(shop, min(most, MAX_LAYOUTS)):
        if search.should_stop() or (layout is not None and not _try_levels(shop, variants, layout)):
            return
    search.prove_optimal()


def _layouts(shop: Shop, most: float) -> Iterator[Layout | None]:
    """The allowed layouts, and None at each dead end."""
    fixed, stats = shop.pricing.layout is not None, shop.search.stats
    if most < 1 or (not fixed and count_exceeds(shop.search.market, most)):
        raise InputError("there are too many layouts and prices to enumerate; use the method auto")
    stats["layouts"] = 0
    stream = (layout for batch in batches(shop.search.market) for layout in [*batch, None])
    for layout in [shop.fixed_layout()] if fixed else stream:
        if layout is not None:
            if not stats["layouts"]:
                shop.offer_bound(clairvoyant_bound(shop))
            stats["layouts"] += 1
        yield layout


def _one_product_for_each_level(market: Market) -> Market:
    """Enough of a market to value showings of product * number of levels + level."""
    pricing, segment = market.pricing, market.segments[0]
    assert pricing is not None and pricing.levels is not None
    count, reach = len(pricing.levels), segment.reach
    if isinstance(reach, ContinuationReach):
        reach = ContinuationReach(np.repeat(reach.continuation, count))
    return replace(
        market,
        revenue=np.repeat(market.revenue, count),
        segments=(replace(segment, weight=np.repeat(segment.weight, count, 0), reach=reach),),
        pricing=replace(
            pricing,
            utility=np.repeat(pricing.utility, count, 1),
            sensitivity=np.repeat(pricing.sensitivity, count, 1),
        ),
    )


def _try_levels(shop: Shop, variants: Market, layout: Layout) -> bool:
    """Offer the layout at its best levels. False if time ran out first."""
    levels, one = shop.pricing.levels, variants.showings([layout])
    assert levels is not None
    size, all_prices = len(one.product), np.tile(levels, len(shop.quality))
    choices = len(levels) ** size
    for first in range(0, choices, _BATCH):
        if first and shop.search.should_stop():
            return False
        numbers = np.arange(first, min(first + _BATCH, choices))[:, None]
        chosen = numbers // len(levels) ** np.arange(size) % len(levels)
        batch = replace(
            one,
            shape=(len(chosen), len(layout)),
            product=(one.product * len(levels) + chosen).ravel(),
            cell=(one.cell + (numbers - first) * len(layout)).ravel(),
            position=np.tile(one.position, len(chosen)),
            repeat=np.zeros(chosen.size, np.int64),
        )
        earned = (
            variants.probabilities(batch, all_prices) * variants.margins(all_prices)[batch.product]
        )
        revenues = earned.reshape(chosen.shape).sum(axis=1)
        if revenues.max() > shop.search.revenue:
            prices = np.full(len(shop.quality), levels[0])
            prices[one.product] = levels[chosen[revenues.argmax()]]
            shop.search.offer(layout, prices)
    return True
