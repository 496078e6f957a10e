"""A first layout, prices and bound for any pricing problem, with nothing to compile."""

import math

import numpy as np

from seqmodels.algorithms.heuristics.feasibility import first_layout
from seqmodels.algorithms.pricing.placement import (
    Usage,
    by_density,
    candidates,
    fill_from_front,
    groups_repay_a_bound,
    pinned_layout,
    sorted_fill,
)
from seqmodels.algorithms.pricing.shop import Shop, log_sum, logit_value, shown_in, stops
from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.problem.problem import Problem
from seqmodels.problem.reach import ContinuationReach
from seqmodels.search import Search


def run(problem: Problem, search: Search) -> None:
    begin(Shop(search))


def begin(shop: Shop) -> bool:
    """Offer greedy layouts and a bound. False if the rules are seen to allow no layout."""
    if shop.pricing.layout is not None:
        if (fixed := shop.fixed_layout()) is None:
            return False
        layouts = [fixed]
    else:
        least = first_layout(shop.search)
        if shop.search.infeasible:
            return False
        layouts = [shop.arranged(layout) for layout in _greedy_layouts(shop, least)]
    for layout in layouts:
        seen = np.logaddexp.accumulate(shop.attraction(layout))
        shop.offer(layout, 1 + logit_value(seen - shop.log_outside))
    shop.offer_bound(clairvoyant_bound(shop))
    return True


def clairvoyant_bound(shop: Shop) -> float:
    """As if layout and prices were chosen knowing how far each customer will go: E[U(X)]."""
    if (layout := shop.pricing.layout) is not None:
        seen, reach = np.logaddexp.accumulate(shop.attraction(layout)), shop.reach(layout)
    else:
        seen = most_seen(shop, pinned_layout(shop.rules), candidates(shop))
        reach = _highest_reach(shop)
    if shop.segment.sequential:
        return float(stops(reach) @ [patient_bound(total) for total in seen])
    return float(stops(reach) @ logit_value(seen - shop.log_outside))


def patient_bound(log_attraction: float) -> float:
    """The most that a customer of endless patience can be made to pay, over any number of stages.

    It is 2 log G + 1 / G - 1 with G (G - 1) = attraction / e (Gao et al., equation 24).
    """
    if log_attraction > 1400:  # G = sqrt(attraction / e) to every digit
        return log_attraction - 2.0
    root = math.exp((log_attraction - 1) / 2)
    excess = root * (root / (0.5 + math.hypot(0.5, root)))  # G - 1
    return 2 * math.log1p(excess) - excess / (1 + excess)


def most_seen(shop: Shop, layout: Layout, products: Ints) -> Floats:
    """For each k, the most attraction that stages 1..k can have once `products` are added.

    With position factors, the products in place that beat all those to come take the largest
    factors of their page. Any others are matched to the remaining factors along with the rest.
    """
    usage = Usage(shop.rules, layout)
    rest = usage.best_addition(shop.quality, products)
    if shop.log_factors is None:
        added = np.logaddexp.accumulate(np.append(-np.inf, rest))
        added = added[np.minimum(np.cumsum(usage.places()), len(rest))]
        if groups_repay_a_bound(shop.rules):
            added = np.minimum(added, usage.best_by_groups(shop.quality, products))
        return np.logaddexp(np.logaddexp.accumulate(shop.attraction(layout)), added)
    rival = shop.quality[products].max(initial=-np.inf)
    seen, settled = np.empty(len(layout)), -np.inf
    pool, places, room, free = np.empty(0), np.empty(0), 0, usage.places()
    for k, stage in enumerate(layout):
        own = -np.sort(-shop.quality[shown_in((stage,))])
        factors = -np.sort(-shop.log_factors[k, : shop.rules.capacity[k]])
        ahead = int(np.count_nonzero(own >= rival))
        settled = np.logaddexp(settled, log_sum(own[:ahead] + factors[:ahead]))
        pool, room = np.append(pool, own[ahead:]), room + int(free[k])
        places = -np.sort(-np.append(places, factors[ahead:]))
        best = -np.sort(-np.append(pool, rest[:room]))
        seen[k] = np.logaddexp(settled, log_sum(best + places[: len(best)]))
    return seen


def _highest_reach(shop: Shop) -> Floats:
    if not isinstance(shop.segment.reach, ContinuationReach):
        return shop.given_reach
    best = np.append(1.0, -np.sort(-shop.continuation))[: shop.rules.stages]
    return np.pad(np.cumprod(best), (0, shop.rules.stages - len(best)))


def _greedy_layouts(shop: Shop, least: Layout | None) -> list[Layout]:
    """The sorted layout, and fillings of the `least` that the rules demand."""
    rules, layouts = shop.rules, [sorted_fill(shop)]
    if least is not None and (
        rules.space_cap < math.inf or shop.search.market.violation(layouts[0])
    ):
        others = np.setdiff1d(candidates(shop), shown_in(least))
        order = others[by_density(shop.quality[others], rules.space[others])]
        layouts += [least, fill_from_front(rules, least, order, shop.search.should_stop)]
    return layouts
