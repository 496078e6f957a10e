"""The linear oracle: put each product in one bin, under counts that nest like a tree.

Bins are numbered children first and the root last. The products in and below bin b must number
from low[b] to high[b]. For any prices with price[root] = 0 and step[b] = price[b] -
price[parent[b]], no placement is worth more than

    sum over products of max (value - price[bin])  +  sum over bins of max(step high, step low).

`place` finds the prices that make this least, by successive shortest paths. What it returns is
always this sum, so a bound never rests on the paths having been found without rounding.
"""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import kernel, routine
from seqmodels.problem.arrays import Floats, Ints

ROUNDING = 1e-13  # of the magnitudes summed, added to every bound
_SWEEPS = 2
_UP, _DOWN = -1, -2  # a path entered a bin from its child, or from its parent


class Menu(NamedTuple):
    """The options of the products still to place: those of the i-th are start[i]:start[i + 1]."""

    start: Ints
    bin: Ints
    parent: Ints
    low: Ints
    high: Ints


@kernel
def place(menu: Menu, value: Floats, price: Floats, pick: Ints) -> float:
    """The most that a placement is worth, or -inf if none exists. Fills `pick`, updates `price`."""
    start, bins, parent, low, high = menu
    root = len(parent) - 1
    for b in range(root):
        if low[b] > high[b]:
            return -np.inf
    work, scratch = (
        np.empty((6, max(root + 1, len(pick))), np.int64),
        np.empty((2, len(value) + root + 1)),
    )
    excess, flow = work[0], work[1]
    for sweep in range(_SWEEPS + 1):
        if _respond(menu, value, price, pick, excess, flow) <= 2 * root or sweep == _SWEEPS:
            break
        _reprice(menu, value, price, work[2], scratch[0])
    source = 0
    while source <= root:
        if excess[source] <= 0:
            source += 1
        elif not _augment(menu, value, price, pick, source, work, scratch):
            return -np.inf
    for b in range(root + 1):
        price[b] -= price[root]
    total = 0.0
    for i in range(len(pick)):
        most = -np.inf
        for option in range(start[i], start[i + 1]):
            most = max(most, value[option] - price[bins[option]])
        total += most + ROUNDING * (abs(most) + abs(price[bins[pick[i]]]))
    for b in range(root):
        step = price[b] - price[parent[b]]
        worth = max(step * high[b], step * low[b])
        total += worth + ROUNDING * abs(worth)
    return total


@routine
def _respond(menu: Menu, value: Floats, price: Floats, pick: Ints, excess: Ints, flow: Ints) -> int:
    """Let products and bins do what suits them at these prices. Returns how many are left over."""
    start, bins, parent, low, high = menu
    root, left_over = len(parent) - 1, 0
    for b in range(root + 1):
        excess[b] = 0
    for i in range(len(pick)):
        best = start[i]
        for option in range(best + 1, start[i + 1]):
            if value[option] - price[bins[option]] > value[best] - price[bins[best]]:
                best = option
        pick[i] = best
        excess[bins[best]] += 1
    for b in range(root):
        step = price[b] - price[parent[b]]
        flow[b] = min(max(excess[b], low[b]), high[b])
        if abs(step) > ROUNDING * abs(price[b]):
            flow[b] = high[b] if step > 0 else low[b]
        excess[b] -= flow[b]
        excess[parent[b]] += flow[b]
        left_over += max(0, excess[b])
    excess[root] -= len(pick)
    return left_over + max(0, excess[root])


@routine
def _reprice(menu: Menu, value: Floats, price: Floats, below: Ints, margin: Floats) -> None:
    """Move each bin's step to where about the right number want in: a short cut past many paths."""
    start, bins, parent, low, high = menu
    root, size = len(parent) - 1, len(start) - 1
    for top in range(root):
        below[root] = 0
        for b in range(root - 1, -1, -1):
            below[b] = b == top or below[parent[b]]
        step, wanting, least, most = price[top] - price[parent[top]], 0, 0.0, 0.0
        for i in range(size):
            inside = outside = -np.inf
            for option in range(start[i], start[i + 1]):
                if below[bins[option]]:
                    inside = max(inside, value[option] - price[bins[option]] + step)
                else:
                    outside = max(outside, value[option] - price[bins[option]])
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
            price[b] += level - step if below[b] else 0.0


@routine
def _augment(
    menu: Menu, value: Floats, price: Floats, pick: Ints, source: int, work: Ints, scratch: Floats
) -> bool:
    """Move one product's worth from a bin with too many to the nearest with too few (Dijkstra)."""
    start, bins, parent, low, high = menu
    excess, flow, came_from, came_by = work[0], work[1], work[2], work[3]
    first, following, tentative, final = work[4], work[5], scratch[0], scratch[1]
    for b in range(len(parent)):
        first[b], tentative[b], final[b] = -1, np.inf, -1.0
    for i in range(len(pick)):
        following[i], first[bins[pick[i]]] = first[bins[pick[i]]], i
    here, reached = source, 0.0
    while excess[here] >= 0:
        final[here] = reached
        i = first[here]
        while i >= 0:
            base = reached + value[pick[i]] - price[here]
            for option in range(start[i], start[i + 1]):
                b = bins[option]
                length = base - value[option] + price[b]
                if length < tentative[b] and final[b] < 0:
                    tentative[b], came_from[b], came_by[b] = length, i, option
            i = following[i]
        nearest = -1
        for b in range(len(parent)):
            if final[b] >= 0:
                continue
            up = b == parent[here] and flow[here] < high[here]
            length = reached + price[b] - price[here]
            if (up or (parent[b] == here and flow[b] > low[b])) and length < tentative[b]:
                tentative[b], came_from[b], came_by[b] = length, here, _UP if up else _DOWN
            if tentative[b] < (np.inf if nearest < 0 else tentative[nearest]):
                nearest = b
        if nearest < 0:
            return False
        here, reached = nearest, max(reached, tentative[nearest])
    for b in range(len(parent)):
        if final[b] >= 0:
            price[b] += reached - final[b]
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
