"""What the remaining slots can add, if products may repeat but pay a charge each time.

A state is the reach L of the next slot, the revenue R so far, and the weight D seen so far with
the outside option. A product raises R by d = v (r - R) / (D + v), and earns L d. So

    F_t(L, R, D) = max(0, max over products of L d - charge + F_{t+1}(L theta, R + d, D + v)).

Any one sequence earns L sum_k p_k (w_k - R v_k) / (D + v_k), less its charges, where p_k is the
chance of stopping after k products and w_k, v_k are their sums. That is linear in L and in R. In a
best sequence R only rises (rule 1 of `shelf`, for charges that are not negative), so each
w_k - R v_k is positive and it is convex in D. Hence F_t is convex in each of the three, rises in
L, and falls in R and D. Interpolating upper bounds on a grid therefore gives an upper bound, with
an error of second order, and so does moving a point up to the grid's least L or down to its
greatest R and D.
"""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import kernel, routine
from seqmodels.algorithms.exact.cascade.shelf import Shelf
from seqmodels.problem.arrays import Floats

REACH, REVENUE, WEIGHT = range(3)


class Table(NamedTuple):
    axes: Floats  # by slots filled, then REACH, REVENUE or WEIGHT: rising grid points
    worth: Floats  # by slots filled, and grid point of revenue, weight and reach
    charge: Floats  # by product of the shelf


def axes_around(shelf: Shelf, path: list[int], points: int) -> Floats:
    """Grids that cover every state, and are finest near those that a good list passes through."""
    filled = np.arange(shelf.slots + 1)
    steps = np.minimum(filled, len(path))
    seen = 1 + np.cumsum(np.append(0.0, shelf.weight[path]))[steps]
    earned = np.cumsum(np.append(0.0, (shelf.weight * shelf.revenue)[path]))[steps]
    reach = np.cumprod(np.append(1.0, shelf.continuation[path]))[steps]
    heaviest = 1 + np.cumsum(np.append(0.0, -np.sort(-shelf.weight)))[filled]

    farthest = shelf.continuation.max() ** filled
    unit = np.maximum(reach, 1e-6 * farthest) + 1e-300  # reach is spaced by its logarithm above it

    def graded(low: Floats | float, centre: Floats, high: Floats | float) -> Floats:
        spread = np.sinh(np.linspace(-3.0, 3.0, points))[:, None] / np.sinh(3.0)
        centre = np.clip(centre, low, high)
        grid = centre + spread * np.where(spread < 0, centre - low, high - centre)
        grid[0], grid[-1] = low, high
        return np.maximum.accumulate(grid).T

    axes = (
        unit[:, None] * np.sinh(graded(0.0, np.arcsinh(reach / unit), np.arcsinh(farthest / unit))),
        graded(min(0.0, shelf.revenue.min()), earned / seen, shelf.ceiling),
        np.exp(graded(0.0, np.log(seen), np.log(heaviest))),
    )
    return np.ascontiguousarray(np.stack(axes, axis=1))


@routine
def _locate(axis: Floats, point: float) -> tuple[int, float]:
    """The interval that holds the point, moved onto the axis if need be, and how far along."""
    low, high = 0, len(axis) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if axis[middle] <= point else (low, middle)
    if point >= axis[high]:
        return low, 1.0
    return low, 0.0 if point <= axis[low] else (point - axis[low]) / (axis[high] - axis[low])


@kernel
def fill(shelf: Shelf, table: Table, slot: int, first: int, last: int) -> None:
    """Work out a slot's worth from the next one's, for some grid points of revenue."""
    here, there, after = table.axes[slot], table.axes[slot + 1], table.worth[slot + 1]
    points = here.shape[1]
    cell, part = np.empty((2, points), np.int64), np.empty((3, points))
    blend = part[2]
    for i in shelf.core:
        weight, charge = shelf.weight[i], table.charge[i]
        for k in range(points):
            cell[0, k], part[0, k] = _locate(there[REACH], here[REACH, k] * shelf.continuation[i])
            cell[1, k], part[1, k] = _locate(there[WEIGHT], here[WEIGHT, k] + weight)
        for a in range(first, last):
            revenue = here[REVENUE, a]
            for b in range(points if shelf.revenue[i] > revenue else 0):
                rise = weight * (shelf.revenue[i] - revenue) / (here[WEIGHT, b] + weight)
                row, x = _locate(there[REVENUE], revenue + rise)
                column, y = cell[1, b], part[1, b]
                for k in range(points):
                    low = (1 - y) * after[row, column, k] + y * after[row, column + 1, k]
                    high = (1 - y) * after[row + 1, column, k] + y * after[row + 1, column + 1, k]
                    blend[k] = (1 - x) * low + x * high
                for k in range(points):
                    later = (1 - part[0, k]) * blend[cell[0, k]] + part[0, k] * blend[
                        cell[0, k] + 1
                    ]
                    worth = here[REACH, k] * rise - charge + later
                    table.worth[slot, a, b, k] = max(table.worth[slot, a, b, k], worth)


@kernel
def look_up(table: Table, slot: int, states: Floats, worth: Floats) -> None:
    """For each state (a row of reach, revenue and weight), a bound on F at that slot."""
    axes, grid = table.axes[slot], table.worth[slot]
    for s in range(len(worth)):
        k, z = _locate(axes[REACH], states[s, REACH])
        a, x = _locate(axes[REVENUE], states[s, REVENUE])
        b, y = _locate(axes[WEIGHT], states[s, WEIGHT])
        total = 0.0
        for corner in range(4):
            i, j = corner // 2, corner % 2
            along = (1 - z) * grid[a + i, b + j, k] + z * grid[a + i, b + j, k + 1]
            total += (x if i else 1 - x) * (y if j else 1 - y) * along
        worth[s] = total


def advance(shelf: Shelf, states: Floats, products: np.ndarray) -> tuple[Floats, Floats]:
    """The states after showing one product in each, and what those products earn."""
    reach, revenue, seen = states.T
    weight = shelf.weight[products]
    rise = weight * (shelf.revenue[products] - revenue) / (seen + weight)
    after = np.empty((len(products), 3))
    after[:, REACH] = reach * shelf.continuation[products]
    after[:, REVENUE], after[:, WEIGHT] = revenue + rise, seen + weight
    return after, reach * rise


def start() -> Floats:
    """The one state before any slot is filled."""
    return np.array([[1.0, 0.0, 1.0]])
