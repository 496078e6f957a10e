"""How likely a cascade customer can be made to see a given attraction: a knapsack for every level.

Whatever the list, she sees attraction x only by going on past a set of products that, with one
more, adds up to x. The highest such probability for each x describes one browsing pattern that is
at least as good as that of every list. Near ties are merged upwards, which keeps it so.
"""

import numpy as np

from seqmodels.algorithms.common.jit import routine
from seqmodels.algorithms.common.light_kernels import light_kernel
from seqmodels.problem.arrays import Floats

_CELLS = 1000


def best_reach(quality: Floats, continuation: Floats, slots: int) -> tuple[Floats, Floats]:
    """Rising logarithms of the attraction seen, and the probability of seeing at least that."""
    order, unit = np.argsort(-continuation, kind="stable"), quality.max()
    weight = np.exp(quality[order] - unit) + 1e-300
    cell = np.sort(weight)[-slots:].sum() / _CELLS
    points = _build(weight, continuation[order], np.zeros((slots + 2, _CELLS + 2, 2)), cell)[::-1]
    return np.log(points[:, 0]) + unit, points[:, 1].copy()


@routine
def _merge(
    lists: Floats, sizes: Floats, into: int, source: int, gain: float, kept: float, cell: float
) -> None:
    """Add to one list the points of another with one more product. Both fall in attraction."""
    spare, size, i, j = len(lists) - 1, 0, 0, 0
    while i < sizes[into] or j < sizes[source]:
        if j == sizes[source] or (
            i < sizes[into] and lists[into, i, 0] >= lists[source, j, 0] + gain
        ):
            seen, reach = lists[into, i, 0], lists[into, i, 1]
            i += 1
        else:
            seen, reach = lists[source, j, 0] + gain, lists[source, j, 1] * kept
            j += 1
        if size and reach <= lists[spare, size - 1, 1]:
            continue
        # Merging can push points past the last cell; they all count as in it.
        if not size or int(seen / cell) < min(int(lists[spare, size - 1, 0] / cell), _CELLS):
            lists[spare, size, 0] = seen
            size += 1
        lists[spare, size - 1, 1] = reach
    sizes[into] = size
    for i in range(size):
        lists[into, i, 0], lists[into, i, 1] = lists[spare, i, 0], lists[spare, i, 1]


@light_kernel
def _build(weight: Floats, continuation: Floats, lists: Floats, cell: float) -> Floats:
    """List c holds the sets of at most c products that she goes on past; list `slots` the answer.

    Products come by falling continuation, so the last of a set is the one she need not go past.
    """
    slots = len(lists) - 2
    sizes = np.empty(slots + 1)
    for count in range(slots + 1):
        lists[count, 0, 1], sizes[count] = 1.0, count < slots
    for i in range(len(weight)):
        for count in range(slots, 0, -1):
            kept = continuation[i] if count < slots else 1.0
            _merge(lists, sizes, count, count - 1, weight[i], kept, cell)
    return lists[slots, : int(sizes[slots])]
