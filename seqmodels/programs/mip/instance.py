"""From a problem's arrays to the plain data that formulations take."""

import math
from collections.abc import Callable, Iterator
from itertools import product as combinations
from typing import Any

import numpy as np

from formulations import data as plain
from formulations import reach as kinds
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats
from seqmodels.problem.market import Market
from seqmodels.problem.segment import MarketSegment
from seqmodels.programs.mip.limits import limits_of
from seqmodels.programs.mip.size import check_fits

# A weight that is exp(40) times another leaves it nothing that a float can hold.
_WIDEST_STEP = 40.0
# Keeps 1 / weight^2 from underflowing.
_LARGEST_LOG_WEIGHT = 330.0


def instance_of(market: Market) -> plain.Instance:
    """The offers, segments and limits of a problem with fixed prices or price levels."""
    if market.pricing is not None and market.pricing.levels is None:
        raise InputError(
            "a MIP needs fixed prices or a list of them; add price_levels, or use the method auto"
        )
    check_fits(market)
    listed = list(_offers(market))
    offers = {name: offer for name, _, offer in listed}
    return plain.Instance(
        products=market.ids,
        stages=range(1, market.stages + 1),
        offers=offers,
        segments=tuple(
            _segment(market, segment, dict(zip(offers, weights.tolist(), strict=True)))
            for number, segment in enumerate(market.segments)
            if market.structure != "custom"
            for weights in [_weights(market, number, listed)]
        ),
        limits=limits_of(market, offers),
    )


def _offers(market: Market) -> Iterator[tuple[str, int, plain.Offer]]:
    """Each offer's name, product index and terms. Names are like A, A@#2, A@1.3 and A@$2.5."""
    rules, pricing = market.constraints, market.pricing
    showings = range(1, rules.max_showings + 1)
    for index, product in enumerate(market.ids):
        places, prices = _places(market, index), [None]
        if pricing is not None and pricing.levels is not None:
            prices = pricing.levels[pricing.allowed_levels[index]].tolist()
        for (stages, position), showing, price in combinations(places, showings, prices):
            tag = f"#{showing}" if len(showings) > 1 else ""
            tag += "" if position is None else f"{stages.start}.{position}"
            tag += "" if price is None else f"${price!r}"
            revenue = float(market.revenue[index]) + (price or 0.0)
            offer = plain.Offer(product, revenue, stages[showing - 1 :], showing, position, price)
            yield f"{product}@{tag}" if tag else product, index, offer


def _places(market: Market, product: int) -> list[tuple[range, int | None]]:
    """The stages that a product may take: as one range, or singly with each of their positions."""
    rules, stages = market.constraints, range(1, market.stages + 1)
    if market.pricing is not None and market.pricing.layout is not None:
        return [
            (range(k, k + 1), shown.index(product) + 1 if rules.ordered else None)
            for k, shown in enumerate(market.pricing.layout, 1)
            if product in shown
        ]
    if product in rules.pins and rules.max_showings == 1:
        stages = stages[rules.pins[product] :][:1]
    if not rules.ordered:
        return [(stages, None)]
    return [(range(k, k + 1), p + 1) for k in stages for p in range(rules.capacity[k - 1])]


def _weights(market: Market, number: int, offers: list[tuple[str, int, plain.Offer]]) -> Floats:
    """Each offer's weight in the segment of this number."""
    segment, pricing = market.segments[number], market.pricing
    products = np.array([index for _, index, _ in offers], dtype=np.int64)
    terms = [offer for _, _, offer in offers]
    weights: Floats = segment.weight[products, [offer.showing - 1 for offer in terms]]
    if segment.position_factors is not None:
        factors = segment.position_factors
        weights = weights * [factors[o.stages.start - 1, (o.position or 1) - 1] for o in terms]
    if pricing is None:
        return weights
    prices = np.array([offer.price for offer in terms], dtype=np.float64)
    with np.errstate(divide="ignore"):
        logs = np.log(weights) + pricing.utility[number, products]
    logs -= pricing.sensitivity[number, products] * prices
    return np.exp(_compressed(logs, floor=math.log(segment.outside.max())))


def _compressed(logs: Floats, floor: float) -> Floats:
    """Log weights above `floor`, with every wide step between neighbours narrowed.

    No probability changes by more than a float's rounding, and a utility of 700 fits.
    """
    levels, rank = np.unique(np.append(floor, np.maximum(logs, floor)), return_inverse=True)
    excess = np.cumsum(np.maximum(0.0, np.diff(levels, prepend=floor) - _WIDEST_STEP))
    narrowed: Floats = logs - excess[rank[1:]]
    if narrowed.max(initial=0.0) > _LARGEST_LOG_WEIGHT:
        raise InputError(
            f"price_levels: the weights spread over a factor of exp({narrowed.max():.0f}), more "
            "than a MIP can hold; drop the levels that lie far below the utilities"
        )
    return narrowed


def _segment(market: Market, segment: MarketSegment, weight: dict[str, float]) -> plain.Segment:
    # With one stage in reach the two ways to choose are the same MNL, and this one is smaller.
    one_stage = not segment.reach.by_stage(market.stages)[1:].any()
    sequential = segment.sequential and not (one_stage and segment.reach.kind == "given")
    outside = dict(enumerate(segment.outside.tolist(), 1))
    reach = _REACH[segment.reach.kind](market, segment.reach)
    return plain.Segment(segment.share, sequential, weight, outside, reach)


def _by_id(market: Market, values: Floats) -> dict[str, float]:
    return dict(zip(market.ids, values.tolist(), strict=True))


# The block of formulations/reach.py for each kind of reach, and for each kind of patience.
_REACH: dict[str, Callable[[Market, Any], plain.Reach]] = {
    "given": lambda _, reach: kinds.GivenReach(dict(enumerate(reach.values.tolist(), 1))),
    "continuation": lambda market, r: kinds.ContinuationReach(_by_id(market, r.continuation)),
    "effort": lambda market, r: _BUDGET[r.patience.distribution](
        _by_id(market, r.effort), r.patience
    ),
}
_BUDGET: dict[str, Callable[[dict[str, float], Any], plain.Reach]] = {
    "exponential": lambda effort, patience: kinds.ExponentialBudget(effort, patience.mean),
    "uniform": lambda effort, patience: kinds.UniformBudget(effort, patience.max),
    "discrete": lambda effort, patience: kinds.DiscreteBudget(
        effort, *(tuple(part.tolist()) for part in patience.steps())
    ),
}
