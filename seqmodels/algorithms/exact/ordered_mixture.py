"""The best revenue-ordered layout for a mixture, and the conditions under which none is better.

In such a layout every segment's revenue from a stage depends only on the two cuts around it, so
the cuts are a longest path (Chen, Gallego, Gao and Li, Algorithm 1 and Lemmas 5 to 7).
"""

from functools import partial

import numpy as np

from seqmodels.algorithms.common.simple_bounds import simple_bound
from seqmodels.algorithms.exact.revenue_ordered import cut, revenue_order
from seqmodels.algorithms.heuristics.start import mean_weight
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.problem.sizes import check_size
from seqmodels.search import Search
from seqmodels.tolerances import SUM_ROUNDING

_MOST_STEPS = 1e11


def run(problem: Problem, search: Search) -> None:
    market = problem.market
    order = revenue_order(market.revenue, mean_weight(market))
    steps = len(order) ** 2 * (market.stages - 1) * len(market.segments)
    check_size("steps", steps, _MOST_STEPS, "use the method local-search")
    search.offer_bound(simple_bound(market))
    cuts = _best_cuts(market, order, search)
    if cuts is None:
        return
    search.offer(cut(order, cuts))
    if reason := why_exact(market, order):
        search.guarantee = f"optimal, because {reason}"
        search.prove_optimal()
    elif not search.ran:
        search.note("This is a heuristic here: none of Lemmas 5 to 7 applies.")


def why_exact(market: Market, order: Ints) -> str | None:
    """The condition under which some optimal layout shows a prefix of `order`, if one holds."""
    segments = [segment for segment in market.segments if segment.share > 0]
    weights = np.array([segment.weight[order, 0] for segment in segments])
    # Swapping a product with a later one of more revenue then lowers every running weight and
    # brings earnings forward, which suits every segment and leaves the counts as they were.
    earnings = weights * market.revenue[order]
    if (np.diff(weights) >= 0).all() and (
        np.diff(earnings) <= SUM_ROUNDING * earnings[:, 1:]
    ).all():
        return "in every segment more revenue comes with no more weight and no less r v (Lemma 6)"
    if market.constraints.kinds or any(segment.has_types for segment in segments):
        return None
    same = partial(np.allclose, rtol=SUM_ROUNDING, atol=0)
    if same(weights, weights[0]):
        return "the segments have the same weights (Lemma 7)"
    sums = weights.sum(axis=1, keepdims=True)
    alike = {(segment.sequential, tuple(segment.given_reach)) for segment in segments}
    if len(alike) == 1 and same(weights * sums[0], weights[0] * sums):
        return "the segments differ in their outside weight alone (Lemma 5)"
    return None


def _best_cuts(market: Market, order: Ints, search: Search) -> list[int] | None:
    segments = market.segments
    order = order[: market.constraints.total]
    weights = np.array([segment.weight[order, 0] for segment in segments])
    seen, earned = _running(weights), _running(weights * market.revenue[order])
    unsold = 1 / (1 + seen)
    reach = np.array([segment.share * segment.given_reach for segment in segments])
    sequential = np.array([[segment.sequential] for segment in segments])
    buys, stops = reach * sequential, -np.diff(reach, append=0.0) * ~sequential
    outside = np.array([segment.outside for segment in segments])
    value, choices = np.zeros(len(order) + 1), []
    for k in reversed(range(market.stages)):
        later = value + stops[:, k] @ (earned / (outside[:, [k]] + seen))
        choice = np.zeros(len(value), np.int64)
        for j in range(len(value) if k else 1):
            if search.should_stop():
                return None
            ends = slice(j, j + market.constraints.capacity[k] + 1)
            sold = (earned[:, ends] - earned[:, [j]]) * unsold[:, ends]
            total = (buys[:, k] * unsold[:, j]) @ sold + later[ends]
            value[j], choice[j] = total.max(), j + total.argmax()
        choices.append(choice)
    cuts = [0]
    for choice in reversed(choices):
        cuts.append(int(choice[cuts[-1]]))
    return cuts


def _running(values: Floats) -> Floats:
    return np.cumsum(np.pad(values, ((0, 0), (1, 0))), axis=1)
