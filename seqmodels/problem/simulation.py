"""Customers drawn one by one, as a check on the closed forms, of which it uses none."""

import numpy as np

from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats, Ints, Layout, Showings
from seqmodels.problem.market import Market
from seqmodels.problem.segment import MarketSegment

_CELLS_PER_BATCH = 2_000_000


def simulate_sales(
    market: Market, layout: Layout, prices: Floats | None, customers: int, seed: int
) -> Ints:
    """How many of the customers buy each showing, in display order."""
    if not market.has_customers:
        raise InputError(
            "simulate: a model of your own gives probabilities, and not the customers behind "
            "them; leave out the simulation"
        )
    rng = np.random.default_rng(seed)
    shown = market.showings([layout])
    sales = np.zeros(len(shown.product), np.int64)
    if not len(sales):
        return sales
    shares = np.array([segment.share for segment in market.segments])
    arrivals = rng.multinomial(customers, shares / shares.sum())
    batch = max(1, _CELLS_PER_BATCH // (len(sales) + len(layout)))
    attractions = market.attraction(prices)
    for segment, attraction, count in zip(market.segments, attractions, arrivals, strict=True):
        means = segment.log_weights(shown, attraction)
        for done in range(0, count, batch):
            bought = _purchases(segment, shown, means, rng, min(batch, count - done))
            sales += np.bincount(bought, minlength=len(sales))
    return sales


def _purchases(
    segment: MarketSegment, shown: Showings, means: Floats, rng: np.random.Generator, size: int
) -> Ints:
    """The showing bought by each customer who buys."""
    depth = segment.reach.draw_depth(shown, rng, size)
    outside = np.log(segment.outside[depth - 1]) + rng.gumbel(size=size)
    utility = means + rng.gumbel(size=(size, len(means)))
    good = (shown.stage < depth[:, None]) & (utility > outside[:, None])
    if segment.sequential:
        good &= shown.stage == shown.stage[good.argmax(axis=1)][:, None]
    return np.where(good, utility, -np.inf).argmax(axis=1)[good.any(axis=1)]
