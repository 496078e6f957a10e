"""A first layout, prices and bound for a uniform problem, with nothing to compile."""

import math

import numpy as np

from seqmodels.algorithms.heuristics.feasibility import first_layout
from seqmodels.algorithms.pricing.record import shown_in
from seqmodels.algorithms.pricing.uniform.placement import (
    Usage,
    by_density,
    candidates,
    fill_from_front,
    groups_repay_a_bound,
    pinned_layout,
    sorted_fill,
)
from seqmodels.algorithms.pricing.uniform.scaled import Scaled, log_sum, logit_value, stops
from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.problem.problem import Problem
from seqmodels.search import Search


def run(problem: Problem, search: Search) -> None:
    begin(Scaled(search))


def begin(scaled: Scaled) -> bool:
    """Offer greedy layouts and a bound. False if the rules are seen to allow no layout."""
    if scaled.pricing.layout is not None:
        if (fixed := scaled.fixed_layout()) is None:
            return False
        layouts = [fixed]
    else:
        least = first_layout(scaled.search)
        if scaled.search.infeasible:
            return False
        layouts = [scaled.arranged(layout) for layout in _greedy_layouts(scaled, least)]
    for layout in layouts:
        seen = np.logaddexp.accumulate(scaled.attraction(layout))
        scaled.offer(layout, 1 + logit_value(seen - scaled.log_outside))
    scaled.offer_bound(clairvoyant_bound(scaled))
    return True


def clairvoyant_bound(scaled: Scaled) -> float:
    """As if layout and prices were chosen knowing how far each customer will go: E[U(X)]."""
    if (layout := scaled.pricing.layout) is not None:
        seen, reach = np.logaddexp.accumulate(scaled.attraction(layout)), scaled.reach(layout)
    else:
        seen = most_seen(scaled, pinned_layout(scaled.constraints), candidates(scaled))
        reach = scaled.segment.reach.highest(scaled.constraints.stages)
    if scaled.segment.sequential:
        return float(stops(reach) @ [patient_bound(total) for total in seen])
    return float(stops(reach) @ logit_value(seen - scaled.log_outside))


def patient_bound(log_attraction: float) -> float:
    """The most that a customer of endless patience can be made to pay, over any number of stages.

    It is 2 log G + 1 / G - 1 with G (G - 1) = attraction / e (Gao et al., equation 24).
    """
    if log_attraction > 1400:  # G = sqrt(attraction / e) to every digit
        return log_attraction - 2.0
    root = math.exp((log_attraction - 1) / 2)
    excess = root * (root / (0.5 + math.hypot(0.5, root)))  # G - 1
    return 2 * math.log1p(excess) - excess / (1 + excess)


def most_seen(scaled: Scaled, layout: Layout, products: Ints) -> Floats:
    """For each k, the most attraction that stages 1..k can have once `products` are added.

    With position factors, the products in place that beat all those to come take the largest
    factors of their page. Any others are matched to the remaining factors along with the rest.
    """
    usage = Usage(scaled.constraints, layout)
    rest = usage.best_addition(scaled.quality, products)
    if scaled.log_factors is None:
        added = np.logaddexp.accumulate(np.append(-np.inf, rest))
        added = added[np.minimum(np.cumsum(usage.places()), len(rest))]
        if groups_repay_a_bound(scaled.constraints):
            added = np.minimum(added, usage.best_by_groups(scaled.quality, products))
        return np.logaddexp(np.logaddexp.accumulate(scaled.attraction(layout)), added)
    rival = scaled.quality[products].max(initial=-np.inf)
    seen, settled = np.empty(len(layout)), -np.inf
    pool, places, room, free = np.empty(0), np.empty(0), 0, usage.places()
    for k, stage in enumerate(layout):
        own = -np.sort(-scaled.quality[shown_in((stage,))])
        factors = -np.sort(-scaled.log_factors[k, : scaled.constraints.capacity[k]])
        ahead = int(np.count_nonzero(own >= rival))
        settled = np.logaddexp(settled, log_sum(own[:ahead] + factors[:ahead]))
        pool, room = np.append(pool, own[ahead:]), room + int(free[k])
        places = -np.sort(-np.append(places, factors[ahead:]))
        best = -np.sort(-np.append(pool, rest[:room]))
        seen[k] = np.logaddexp(settled, log_sum(best + places[: len(best)]))
    return seen


def _greedy_layouts(scaled: Scaled, least: Layout | None) -> list[Layout]:
    """The sorted layout, and fillings of the `least` that the rules demand."""
    constraints, layouts = scaled.constraints, [sorted_fill(scaled)]
    if least is not None and (constraints.knapsacks or scaled.search.market.violation(layouts[0])):
        others = np.setdiff1d(candidates(scaled), shown_in(least))
        use = sum(
            (use / max(cap, 1e-300) for use, cap in constraints.knapsacks), 0 * scaled.quality
        )
        order = others[by_density(scaled.quality[others], use[others])]
        layouts += [least, fill_from_front(constraints, least, order, scaled.search.should_stop)]
    return layouts
