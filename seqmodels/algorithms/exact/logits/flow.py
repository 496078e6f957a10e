"""Minimum-cost flow: put each item in one bin, under counts that nest like a tree.

Bins are numbered children first and the root last. The items in and below bin b must number from
low[b] to high[b]. For any potentials with potential[root] = 0, and the multiplier y[b] =
potential[b] - potential[parent[b]] of each bin's count, no assignment is worth more than

    sum over items of max (value - potential[bin])  +  sum over bins of max(y high, y low).

`assign` finds the potentials that make this least, by successive shortest paths. What it returns
is always this sum, so a bound never rests on the paths having been found without rounding.
"""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import kernel, routine
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.tolerances import SUM_ROUNDING

_SWEEPS = 2
_UP, _DOWN = -1, -2  # a path entered a bin from its child, or from its parent


class Arcs(NamedTuple):
    start: Ints  # the options of item i are start[i]:start[i + 1]
    bin: Ints  # by option
    parent: Ints  # by bin
    low: Ints
    high: Ints


class _State(NamedTuple):
    pick: Ints  # by item: its option
    potential: Floats  # by bin
    flow: Ints  # to its parent
    excess: Ints  # what comes in, less that


@kernel
def assign(arcs: Arcs, value: Floats, potential: Floats, pick: Ints) -> float:
    """The most that an assignment is worth, or -inf if none exists.

    Fills `pick` with each item's option, and updates `potential`, which may start anywhere.
    """
    start, bins, parent, low, high = arcs
    root = len(parent) - 1
    for b in range(root):
        if low[b] > high[b]:
            return -np.inf
    state = _State(pick, potential, np.empty(root + 1, np.int64), np.empty(root + 1, np.int64))
    for sweep in range(_SWEEPS + 1):
        if _respond(arcs, value, state) <= 2 * root or sweep == _SWEEPS:
            break
        _reprice(arcs, value, potential)
    source = 0
    while source <= root:
        if state.excess[source] <= 0:
            source += 1
        elif not _augment(arcs, value, state, source):
            return -np.inf
    for b in range(root + 1):
        potential[b] -= potential[root]
    total = 0.0
    for i in range(len(pick)):
        most = -np.inf
        for option in range(start[i], start[i + 1]):
            most = max(most, value[option] - potential[bins[option]])
        total += most + SUM_ROUNDING * (abs(most) + abs(potential[bins[pick[i]]]))
    for b in range(root):
        multiplier = potential[b] - potential[parent[b]]
        worth = max(multiplier * high[b], multiplier * low[b])
        total += worth + SUM_ROUNDING * abs(worth)
    return total


@routine
def _respond(arcs: Arcs, value: Floats, state: _State) -> int:
    """Let items and bins do what suits them at these potentials. Returns how many are left over."""
    start, bins, parent, low, high = arcs
    pick, potential, flow, excess = state
    root, left_over = len(parent) - 1, 0
    for b in range(root + 1):
        excess[b] = 0
    for i in range(len(pick)):
        best = start[i]
        for option in range(best + 1, start[i + 1]):
            if value[option] - potential[bins[option]] > value[best] - potential[bins[best]]:
                best = option
        pick[i] = best
        excess[bins[best]] += 1
    for b in range(root):
        multiplier = potential[b] - potential[parent[b]]
        flow[b] = min(max(excess[b], low[b]), high[b])
        if abs(multiplier) > SUM_ROUNDING * abs(potential[b]):
            flow[b] = high[b] if multiplier > 0 else low[b]
        excess[b] -= flow[b]
        excess[parent[b]] += flow[b]
        left_over += max(0, excess[b])
    excess[root] -= len(pick)
    return left_over + max(0, excess[root])


@routine
def _reprice(arcs: Arcs, value: Floats, potential: Floats) -> None:
    """Move each bin's multiplier to where about the right number want in, which saves paths."""
    start, bins, parent, low, high = arcs
    root, size = len(parent) - 1, len(start) - 1
    below, margin = np.empty(root + 1, np.int64), np.empty(size)
    for top in range(root):
        below[root] = 0
        for b in range(root - 1, -1, -1):
            below[b] = b == top or below[parent[b]]
        multiplier, wanting, least, most = potential[top] - potential[parent[top]], 0, 0.0, 0.0
        for i in range(size):
            inside = outside = -np.inf
            for option in range(start[i], start[i + 1]):
                if below[bins[option]]:
                    inside = max(inside, value[option] - potential[bins[option]] + multiplier)
                else:
                    outside = max(outside, value[option] - potential[bins[option]])
            margin[i] = inside - outside
            wanting += margin[i] > 0
            if abs(margin[i]) < np.inf:
                least, most = min(least, margin[i]), max(most, margin[i])
        goal, level = min(max(wanting, low[top]), high[top]), 0.0
        for _ in range(20):  # bisection
            if wanting == goal:
                break
            least, most = (level, most) if wanting > goal else (least, level)
            level, wanting = (least + most) / 2, 0
            for i in range(size):
                wanting += margin[i] > level
        for b in range(top + 1):
            potential[b] += level - multiplier if below[b] else 0.0


@routine
def _augment(arcs: Arcs, value: Floats, state: _State, source: int) -> bool:
    """Move one item's worth from a bin with too many to the nearest with too few (Dijkstra)."""
    start, bins, parent, low, high = arcs
    pick, potential, flow, excess = state
    came_from, came_by = np.empty(len(parent), np.int64), np.empty(len(parent), np.int64)
    first, following = (
        np.empty(len(parent), np.int64),
        np.empty(len(pick), np.int64),
    )  # lists by bin
    tentative, final = np.empty(len(parent)), np.empty(len(parent))
    for b in range(len(parent)):
        first[b], tentative[b], final[b] = -1, np.inf, -1.0
    for i in range(len(pick)):
        following[i], first[bins[pick[i]]] = first[bins[pick[i]]], i
    here, reached = source, 0.0
    while excess[here] >= 0:
        final[here] = reached
        i = first[here]
        while i >= 0:
            base = reached + value[pick[i]] - potential[here]
            for option in range(start[i], start[i + 1]):
                b = bins[option]
                length = base - value[option] + potential[b]
                if length < tentative[b] and final[b] < 0:
                    tentative[b], came_from[b], came_by[b] = length, i, option
            i = following[i]
        nearest = -1
        for b in range(len(parent)):
            if final[b] >= 0:
                continue
            up = b == parent[here] and flow[here] < high[here]
            length = reached + potential[b] - potential[here]
            if (up or (parent[b] == here and flow[b] > low[b])) and length < tentative[b]:
                tentative[b], came_from[b], came_by[b] = length, here, _UP if up else _DOWN
            if tentative[b] < (np.inf if nearest < 0 else tentative[nearest]):
                nearest = b
        if nearest < 0:
            return False
        here, reached = nearest, max(reached, tentative[nearest])
    for b in range(len(parent)):
        if final[b] >= 0:
            potential[b] += reached - final[b]
    excess[source] -= 1
    excess[here] += 1
    while here != source:
        origin, option = came_from[here], came_by[here]
        if option == _UP:
            flow[origin] += 1
        elif option == _DOWN:
            flow[here] -= 1
        else:
            pick[origin], origin = option, bins[pick[origin]]
        here = origin
    return True
