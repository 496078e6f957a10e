"""The best revenue-ordered layout for impatient customers.

Without limits, some optimal layout shows the products in falling order of revenue, so only the
cuts between stages are to be chosen (Gao et al., Theorem 3.1). With V and W the running sums of
v and r v, a stage that holds products j+1..p earns L_k (W_p - W_j) / ((1 + V_j) (1 + V_p)).
That reward is Monge in (j, p): the best p never falls as j rises. Each stage therefore takes
O(n log n), by solving the middle j first and splitting the range of p there.
"""

from itertools import pairwise

import numpy as np

from seqmodels.algorithms.common.jit import kernel
from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.problem.problem import Problem
from seqmodels.problem.sizes import check_size
from seqmodels.search import Search

_MOST_CELLS = 1e9
# Up to this many cells, interpreting the kernel is quicker than loading it, let alone compiling.
_INTERPRETED_CELLS = 3000


def run(problem: Problem, search: Search) -> None:
    market = problem.market
    segment = market.segments[0]
    weight = segment.weight[:, 0]
    order = revenue_order(market.revenue, weight)
    # One stage with the best prefix earns half the optimum: something to return if time is short.
    prefixes = np.cumsum(market.revenue[order] * weight[order]) / (1 + np.cumsum(weight[order]))
    first = order[: prefixes.argmax() + 1] if len(order) else order
    search.offer((tuple(first.tolist()), *[()] * (market.stages - 1)))
    search.offer_bound(2 * max(search.revenue, 0.0))
    cuts = best_cuts(market.revenue[order], weight[order], segment.given_reach, search)
    if cuts is not None:
        search.offer(cut(order, cuts))
        search.guarantee = "optimal"
        search.prove_optimal()


def revenue_order(revenue: Floats, weight: Floats) -> Ints:
    """The products that can add revenue, highest revenue first."""
    useful = np.flatnonzero((revenue > 0) & (weight > 0))
    return useful[np.argsort(-revenue[useful], kind="stable")]


def cut(order: Ints, cuts: list[int]) -> Layout:
    return tuple(tuple(order[start:end].tolist()) for start, end in pairwise(cuts))


def best_layout(revenue: Floats, weight: Floats, reach: Floats) -> Layout:
    """The optimal layout without limits, for weights scaled to an outside weight of 1."""
    order = revenue_order(revenue, weight)
    cuts = best_cuts(revenue[order], weight[order], reach)
    assert cuts is not None
    return cut(order, cuts)


def best_cuts(
    revenue: Floats, weight: Floats, reach: Floats, search: Search | None = None
) -> list[int] | None:
    """How many of the sorted products are shown before each stage, and in all. None if stopped."""
    size = len(revenue)
    stages = min(int(np.count_nonzero(reach)), size)  # empty stages are best left to the end
    check_size("cells in the DP's table", stages * size, _MOST_CELLS, "use fewer stages")
    earned = np.append(0.0, np.cumsum(revenue * weight))
    unsold = 1 / (1 + np.append(0.0, np.cumsum(weight)))
    small = stages * size <= _INTERPRETED_CELLS
    step = getattr(stage_step, "py_func", stage_step) if small else stage_step
    value = np.zeros(size + 1)
    choice = np.empty((stages, size + 1), np.int32)
    for k in reversed(range(stages)):
        if search is not None and not small and search.should_stop():
            return None
        later, value = value, np.empty(size + 1)
        step(earned, unsold, float(reach[k]), later, value, choice[k])
    cuts = [0]
    for k in range(len(reach)):
        cuts.append(int(choice[k, cuts[-1]]) if k < stages else cuts[-1])
    return cuts


@kernel
def stage_step(
    earned: Floats, unsold: Floats, reach: float, later: Floats, value: Floats, choice: Ints
) -> None:
    """Fill value[j] = max over p >= j of the reward of j+1..p plus later[p], and its best p."""
    last = len(earned) - 1
    stride = 1
    while 2 * stride <= last + 1:
        stride *= 2
    # Rows are solved from the coarsest stride to the finest, each between two solved neighbours.
    while stride:
        for j in range(stride - 1, last + 1, 2 * stride):
            low = max(j, choice[j - stride]) if j >= stride else j
            high = choice[j + stride] if j + stride <= last else last
            scale = reach * unsold[j]
            best, best_p = -1.0, low
            for p in range(low, max(low, high) + 1):
                total = scale * (earned[p] - earned[j]) * unsold[p] + later[p]
                if total > best:
                    best, best_p = total, p
            value[j], choice[j] = best, best_p
        stride //= 2
