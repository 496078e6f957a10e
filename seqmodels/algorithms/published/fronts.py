"""Dominance and trimming, which stand in for the papers' full dynamic-programming tables."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from seqmodels.algorithms.common.jit import kernel
from seqmodels.problem.arrays import Floats, Ints

Poll = Callable[[], bool]

MOST_STATES = 4_000_000


class UnfinishedError(Exception):
    """A scheme gave up before its guarantee was earned; the message says why."""


def never() -> bool:
    """The poll of a caller that sets no time limit."""
    return False


def check_progress(should_stop: Poll, states: int) -> None:
    """Give up when asked to, or before the states outgrow the memory."""
    if should_stop():
        raise UnfinishedError("stopped early")
    if states > MOST_STATES:
        raise UnfinishedError(f"more than {MOST_STATES:,} states; try a larger epsilon")


def log_loss(epsilon: float) -> float:
    """The total rounding, in logarithms, that still leaves 1 - epsilon of the optimum."""
    return -math.log1p(-epsilon)


def cells(values: Floats, width: float) -> Floats:
    """Cells of a geometric grid: two values in one cell differ by a factor below exp(width).

    The grid is fixed, so trimming a state again without changing it loses nothing more.
    """
    with np.errstate(divide="ignore"):
        return np.floor(np.log(values) / width)


def most_that_fit(sizes: Floats, capacity: float) -> int:
    """The largest number of items whose sizes sum to at most the capacity."""
    return int(np.searchsorted(np.cumsum(np.sort(sizes)), capacity, side="right"))


def pareto(cost: Floats, burden: Floats, merit: Floats) -> Ints:
    """The points that no other matches with no more cost, no more burden and no less merit.

    Of equal points the first is kept.
    """
    order = np.lexsort((-merit, burden, cost))
    levels, level = np.unique(burden, return_inverse=True)
    return _undominated(order, level, merit, len(levels))


@kernel
def _undominated(order: Ints, level: Ints, merit: Floats, levels: int) -> Ints:
    """Sweep by rising cost, with a Fenwick tree of the best merit up to each burden."""
    best = np.full(levels + 1, np.nan)
    kept = np.empty(len(order), np.int64)
    size = 0
    for point in order:
        node = level[point] + 1
        while node > 0 and not best[node] >= merit[point]:
            node -= node & -node
        if node > 0:
            continue
        kept[size] = point
        size += 1
        node = level[point] + 1
        while node <= levels:
            if not best[node] >= merit[point]:
                best[node] = merit[point]
            node += node & -node
    return kept[:size]


def hulls(cost: Floats, burden: Floats, merit: Floats) -> Ints:
    """The Pareto points that lie on the upper (burden, merit) hull of those of equal cost.

    For any convex falling f, one of them maximises merit + f(burden) within each cost.
    """
    return _upper_hulls(pareto(cost, burden, merit), cost, burden, merit)


@kernel
def _upper_hulls(order: Ints, cost: Floats, burden: Floats, merit: Floats) -> Ints:
    kept = np.empty(len(order), np.int64)
    size = 0
    for point in order:
        while size >= 2 and cost[kept[size - 2]] == cost[point]:
            left, middle = kept[size - 2], kept[size - 1]
            rise = (merit[middle] - merit[left]) * (burden[point] - burden[left])
            if rise > (merit[point] - merit[left]) * (burden[middle] - burden[left]):
                break
            size -= 1
        kept[size] = point
        size += 1
    return kept[:size]
