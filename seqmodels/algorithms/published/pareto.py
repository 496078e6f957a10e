"""Dominance and trimming, which stand in for the papers' full dynamic-programming tables."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from seqmodels.algorithms.common.jit import kernel
from seqmodels.problem.arrays import Floats, Ints

Poll = Callable[[], bool]  # whether to stop
States = TypeVar("States", bound=tuple[Any, ...])  # named arrays, each with an entry for each state

MOST_STATES = 4_000_000


class UnfinishedError(Exception):
    """A scheme gave up before its guarantee was earned; the message says why."""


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


def take(states: States, kept: Ints) -> States:
    return type(states)(*[field[kept] for field in states])


def joined(parts: Sequence[States]) -> States:
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def pareto(cost: Floats, weight: Floats, value: Floats) -> Ints:
    """The points that no other matches with no more cost, no more weight and no less value.

    Of equal points the first is kept.
    """
    order = np.lexsort((-value, weight, cost))
    levels, level = np.unique(weight, return_inverse=True)
    return _undominated(order, level, value, len(levels))


@kernel
def _undominated(order: Ints, level: Ints, value: Floats, levels: int) -> Ints:
    """Sweep by rising cost, with a Fenwick tree of the best value up to each weight."""
    best = np.full(levels + 1, np.nan)
    kept = np.empty(len(order), np.int64)
    size = 0
    for point in order:
        node = level[point] + 1
        while node > 0 and not best[node] >= value[point]:
            node -= node & -node
        if node > 0:
            continue
        kept[size] = point
        size += 1
        node = level[point] + 1
        while node <= levels:
            if not best[node] >= value[point]:
                best[node] = value[point]
            node += node & -node
    return kept[:size]


def hulls(cost: Floats, weight: Floats, value: Floats) -> Ints:
    """The Pareto points that lie on the upper (weight, value) hull of those of equal cost.

    For any convex falling f, one of them maximises value + f(weight) within each cost.
    """
    return _upper_hulls(pareto(cost, weight, value), cost, weight, value)


@kernel
def _upper_hulls(order: Ints, cost: Floats, weight: Floats, value: Floats) -> Ints:
    kept = np.empty(len(order), np.int64)
    size = 0
    for point in order:
        while size >= 2 and cost[kept[size - 2]] == cost[point]:
            left, middle = kept[size - 2], kept[size - 1]
            rise = (value[middle] - value[left]) * (weight[point] - weight[left])
            if rise > (value[point] - value[left]) * (weight[middle] - weight[left]):
                break
            size -= 1
        kept[size] = point
        size += 1
    return kept[:size]
