"""Upper bounds that take milliseconds and hold under every fixed-price model and limit.

Each segment is bounded alone, as if the layout were made for it. Its revenue is a mixture, over
the number j of stages that a customer is willing to view, of what the first j stages earn. Those
hold at most c_j showings. A customer who looks and then chooses pays at most the best MNL
revenue of c_j products. One who buys as soon as she is satisfied pays at most the highest revenue
among the showings that beat her outside option, and the c_j heaviest showings above each revenue
level bound the chance that there is one.
"""

import heapq
import math

import numpy as np

from seqmodels.algorithms.common.mnl import best_assortment
from seqmodels.problem.arrays import Floats
from seqmodels.problem.constraints import Constraints
from seqmodels.problem.market import Market
from seqmodels.problem.segment import MarketSegment
from seqmodels.tolerances import BOUND_ROUNDING

_MOST_DEPTHS = 64  # distinct counts c_j worked out; the others are rounded up to one of these
_MOST_HEAP_STEPS = 500_000


def simple_bound(market: Market, constraints: Constraints | None = None) -> float:
    """`constraints` stand in for the market's own; only their counts are read."""
    if market.structure == "custom":
        return math.inf
    constraints = constraints or market.constraints
    counts = np.minimum(np.cumsum(constraints.capacity), constraints.most_showings())
    kept = np.unique(counts)[::-1][:: 1 + len(np.unique(counts)) // _MOST_DEPTHS][::-1]
    counts = kept[np.searchsorted(kept, counts)]
    total = 0.0
    for segment in market.segments:
        reach = segment.reach.highest(market.stages)
        worth = _worth_by_depth(market.revenue, segment, counts.tolist())
        # Where reach is only bounded, worth rises with depth, so more reach means more revenue.
        total += segment.share * float(-np.diff(reach, append=0.0) @ worth)
    return total * (1 + BOUND_ROUNDING)


def _worth_by_depth(revenue: Floats, segment: MarketSegment, counts: list[int]) -> Floats:
    weight = segment.weight.ravel()
    revenue = np.repeat(revenue, segment.weight.shape[1])
    if segment.position_factors is not None:
        # The best MNL set holds only products that earn more than it does, so it gains from
        # more weight on each.
        weight = weight * segment.position_factors.max()
    if segment.sequential:
        worth = _satisficing(revenue, weight, sorted(set(counts)))
        return np.array([worth[count] for count in counts])
    cases = list(zip(counts, segment.outside.tolist(), strict=True))
    by_case = {case: best_assortment(revenue, weight, *case)[1] for case in set(cases)}
    return np.array([by_case[case] for case in cases])


def _satisficing(revenue: Floats, weight: Floats, counts: list[int]) -> dict[int, float]:
    order = np.argsort(-revenue)[: np.count_nonzero(revenue > 0)]
    drops = -np.diff(revenue[order], append=0.0)
    weight = weight[order]
    worth = {}
    for count in counts:
        if len(weight) * len(counts) > _MOST_HEAP_STEPS or count >= len(weight):
            heaviest = np.minimum(np.cumsum(weight), count * np.maximum.accumulate(weight))
        else:
            heaviest = _running_top_sum(weight, count)
        worth[count] = float(drops @ (heaviest / (1 + heaviest)))
    return worth


def _running_top_sum(values: Floats, count: int) -> Floats:
    """For each prefix, the sum of its `count` largest values."""
    heap = [0.0] * count
    return np.cumsum([value - heapq.heappushpop(heap, value) for value in values.tolist()])
