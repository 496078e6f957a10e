"""From a problem's arrays to the plain data that formulations take."""

import math
from collections.abc import Iterator
from itertools import product as combinations

import numpy as np

from formulations import data as plain
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats
from seqmodels.problem.market import Market
from seqmodels.problem.patience import DiscretePatience, ExponentialPatience, UniformPatience
from seqmodels.problem.reach import ContinuationReach, EffortReach, GivenReach
from seqmodels.problem.segment import MarketSegment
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
    if market.pricing is not None and market.pricing.differences:
        raise InputError(f"the MIP cannot price with {market.pricing.differences[0]}; use auto")
    check_fits(market)
    listed = list(_offers(market))
    offers = {name: offer for name, _, offer in listed}
    return plain.Instance(
        products=market.ids,
        stages=range(1, market.stages + 1),
        offers=offers,
        segments=tuple(
            _segment(market, segment, dict(zip(offers, weights.tolist(), strict=True)))
            for segment in market.segments
            for weights in [_weights(market, segment, listed)]
        ),
        limits=_limits(market),
    )


def _offers(market: Market) -> Iterator[tuple[str, int, plain.Offer]]:
    """Each offer's name, product index and terms. Names are like A, A@#2, A@1.3 and A@$2.5."""
    rules, pricing = market.constraints, market.pricing
    prices = [None] if pricing is None or pricing.levels is None else pricing.levels.tolist()
    showings = range(1, rules.max_showings + 1)
    for index, product in enumerate(market.ids):
        places = _places(market, index)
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


def _weights(
    market: Market, segment: MarketSegment, offers: list[tuple[str, int, plain.Offer]]
) -> Floats:
    products = np.array([index for _, index, _ in offers], dtype=np.int64)
    terms = [offer for _, _, offer in offers]
    weights: Floats = segment.weight[products, [offer.showing - 1 for offer in terms]]
    if segment.position_factors is not None:
        factors = segment.position_factors
        weights = weights * [factors[o.stages.start - 1, (o.position or 1) - 1] for o in terms]
    if market.pricing is None:
        return weights
    prices = np.array([offer.price for offer in terms], dtype=np.float64)
    with np.errstate(divide="ignore"):
        logs = np.log(weights) + market.pricing.utility[0, products] - market.pricing.beta * prices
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
    reach = _reach(market, segment)
    # With one stage in reach the two ways to choose are the same MNL, and this one is smaller.
    one_stage = isinstance(segment.reach, GivenReach) and not segment.reach.values[1:].any()
    outside = dict(enumerate(segment.outside.tolist(), 1))
    return plain.Segment(
        segment.share, segment.sequential and not one_stage, weight, outside, reach
    )


def _reach(market: Market, segment: MarketSegment) -> plain.Reach:
    reach = segment.reach
    if isinstance(reach, GivenReach):
        return plain.GivenReach(dict(enumerate(reach.values.tolist(), 1)))
    if isinstance(reach, ContinuationReach):
        return plain.ContinuationReach(_by_id(market, reach.continuation))
    assert isinstance(reach, EffortReach)
    effort, patience = _by_id(market, reach.effort), reach.patience
    if isinstance(patience, ExponentialPatience):
        return plain.ExponentialBudget(effort, patience.mean)
    if isinstance(patience, UniformPatience):
        return plain.UniformBudget(effort, patience.max)
    assert isinstance(patience, DiscretePatience)
    budgets, mass = patience.steps()
    return plain.DiscreteBudget(effort, tuple(budgets.tolist()), tuple(mass.tolist()))


def _limits(market: Market) -> plain.Limits:
    rules, ids = market.constraints, market.ids
    pins = {ids[product]: stage + 1 for product, stage in rules.pins.items()}
    required = [ids[product] for product in rules.required if product not in rules.pins]
    if market.pricing is not None and market.pricing.layout is not None:
        # A pin that disagrees stays, and no offer can meet it.
        fixed = enumerate(market.pricing.layout, 1)
        pins = {ids[product]: k for k, shown in fixed for product in shown} | pins
    has_space = "space" in rules.kinds
    return plain.Limits(
        capacity=dict(enumerate(rules.capacity.tolist(), 1)),
        total=rules.total if "total" in rules.kinds else None,
        space=_by_id(market, rules.space) if has_space else {},
        space_cap=rules.space_cap if has_space else None,
        groups=tuple(_groups(market)),
        required=tuple(required),
        pins=pins,
        no_holes=rules.no_holes,
    )


def _groups(market: Market) -> Iterator[plain.Group]:
    """A group for each value of a column, with those of its caps that can bind."""
    rules, names = market.constraints, set()
    for number, rule in enumerate(rules.groups, 1):
        members: list[list[str]] = [[] for _ in rule.labels]
        for product, code in zip(market.ids, rule.codes.tolist(), strict=True):
            members[code].append(product)
        for label, products in zip(rule.labels, members, strict=True):
            per_stage = rule.per_stage if rule.per_stage < min(len(products), rules.total) else None
            most = min(len(products) * rules.max_showings, rules.total)
            total = rule.total if rule.total < most else None
            name = f"{rule.by}={label}"
            while name in names:
                name += f"#{number}"
            if per_stage is not None or total is not None:
                names.add(name)
                yield plain.Group(name, frozenset(products), per_stage, total)


def _by_id(market: Market, values: Floats) -> dict[str, float]:
    return dict(zip(market.ids, values.tolist(), strict=True))
