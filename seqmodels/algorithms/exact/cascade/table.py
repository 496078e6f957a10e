"""What the remaining slots can add, if products may repeat but pay a penalty each time.

A state is the reach L of the next slot, the revenue R so far, and the weight D seen so far with
the outside option. A product raises R by d = v (r - R) / (D + v), and earns L d. So

    F_t(L, R, D) = max(0, max over products of L d - penalty + F_{t+1}(L theta, R + d, D + v)).

Any one sequence earns L sum_k p_k (w_k - R v_k) / (D + v_k), less its penalties, where p_k is the
chance of stopping after k products and w_k, v_k are their sums. That is linear in L and in R, and
falls in R. Call a slot *rising* if from there on the penalties are at least 0, and they and the
products allowed are the same in every slot. In a best sequence from it each w_k - R v_k is positive
(rule 1 of `presolve`), so it is convex and falling in D. Interpolating upper bounds on a grid
therefore gives an upper bound, with an error of second order, and so does moving a point down to
the grid's greatest R and D.

In other slots w_k - R v_k >= -(R - lowest) v_k, and v / (D + v)^3 <= 4 / (27 D^2). So between
grid points D_0 and D_1 the earnings lie at most

    L max(0, R - lowest) 4 (D - D_0) (D_1 - D) / (27 D_0^2)

above their chord. That is added, and the grid of D covers every sequence.

Multipliers are a poor way to force in a product that lowers R: a sequence loses less by each
repeat, so it takes many or none. A table may instead track a few products that every list must
show. It has a layer for each set of them that is still owed, whose sequences show each of those
once and the others never. Only a layer that owes nothing may stop, or be rising.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import in_place_kernel, routine
from seqmodels.algorithms.exact.cascade.lists import REACH, REVENUE, WEIGHT
from seqmodels.algorithms.exact.cascade.presolve import Products
from seqmodels.problem.arrays import Bools, Floats, Ints


class Table(NamedTuple):
    axes: Floats  # by slots filled, then REACH, REVENUE or WEIGHT: rising grid points
    worth: Floats  # by slots filled, set owed, and grid point of revenue, weight and reach
    penalty: Floats  # by slot and product
    usable: Bools  # by slot and product: allowed, and not dominated
    bit: Ints  # by product: its part in the number of a set owed, or 0 if it is not tracked
    rising: int  # the first rising slot
    lowest: float  # revenue of a usable product


class Landings(NamedTuple):
    """Scratch space by grid point: the interval of the next grid where a product takes it."""

    interval: Ints  # by axis
    along: Floats  # by axis
    blend: Floats

    @classmethod
    def of(cls, points: int) -> "Landings":
        return cls(np.zeros((3, points), np.uint32), np.zeros((3, points)), np.zeros(points))


def axes_around(products: Products, path: list[int], points: int) -> Floats:
    """Grids that cover every state, and are finest near those that a good list passes through."""
    filled, weight = np.arange(products.slots + 1), products.weight
    steps = np.minimum(filled, len(path))
    seen = 1 + np.cumsum(np.append(0.0, weight[path]))[steps]
    earned = np.cumsum(np.append(0.0, (weight * products.revenue)[path]))[steps]
    reach = np.cumprod(np.append(1.0, products.continuation[path]))[steps]
    heaviest = 1 + filled * weight.max()
    if products.rising:
        heaviest = 1 + np.cumsum(np.append(0.0, -np.sort(-weight)))[filled]
    farthest = products.continuation.max() ** filled
    unit = np.maximum(reach, 1e-6 * farthest) + 1e-300  # reach is spaced by its logarithm above it

    def graded(low: Floats | float, centre: Floats, high: Floats | float) -> Floats:
        spread = np.sinh(np.linspace(-3.0, 3.0, points))[:, None] / np.sinh(3.0)
        centre = np.clip(centre, low, high)
        grid = centre + spread * np.where(spread < 0, centre - low, high - centre)
        grid[0], grid[-1] = low, high
        return np.maximum.accumulate(grid).T

    axes = (
        unit[:, None] * np.sinh(graded(0.0, np.arcsinh(reach / unit), np.arcsinh(farthest / unit))),
        graded(min(0.0, products.lowest), earned / seen, products.ceiling),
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


@routine
def _is_rising(table: Table, slot: int, owed: int) -> bool:
    return slot >= table.rising and owed == 0


@routine
def _bulge(weights: Floats, low: int, along: float) -> float:
    """The most that earnings lie above their chord in D, for each unit of L (R - lowest)."""
    width = weights[low + 1] / weights[low] - 1
    return 4 / 27 * (along * width) * ((1 - along) * width)


def blank(products: Products, axes: Floats, penalty: Floats, tracked: Sequence[int]) -> Table:
    """A table that is still to be filled."""
    bit = np.zeros(len(products.weight), np.int64)
    bit[list(tracked)] = 1 << np.arange(len(tracked))
    cost = np.where(products.allowed & (bit == 0), penalty, np.inf)
    pays = (cost >= 0).all(axis=1)
    rising = np.flatnonzero(~(pays & (cost == cost[-1]).all(axis=1))).max(initial=-1) + 1
    rising = 0 if products.rising else rising
    last_reward = products.slots if tracked else np.flatnonzero(~pays).max(initial=0)
    usable = np.zeros_like(products.allowed)
    _mark_undominated(products, cost[: rising + 1], last_reward, usable, np.arange(len(bit)))
    usable[rising:] = usable[rising : rising + 1]
    usable |= products.allowed & (bit > 0)
    lowest = products.revenue[usable[1:].any(axis=0)].min(initial=products.ceiling)
    worth = np.zeros((len(axes), 1 << len(tracked), *[axes.shape[2]] * 3))
    if tracked:  # where no sequence pays what is owed, any number is a bound
        worth[:, 1:] = -4 * np.abs(products.revenue).max() - np.abs(penalty).max(axis=1).sum()
    return Table(axes, worth, penalty, usable, bit, int(rising), float(lowest))


@in_place_kernel
def _mark_undominated(
    products: Products, cost: Floats, last_reward: int, usable: Bools, front: Ints
) -> None:
    """Mark enough products in each slot for their sequences to match the rest of any true list.

    As products may repeat, one can give way to any that pays no more and scores as much for every
    R of a true list: each later R is then no lower. Earnings are linear in each continuation, so
    of two such rivals, one that loses no more customers and one that loses no fewer, one does as
    well. The first does from `last_reward` on, where a tail that loses money can be cut off.
    """
    weight, revenue, size = products.weight, products.revenue, len(products.weight)
    for slot in range(len(cost)):
        for backwards in range(1 + (slot < last_reward)):
            count = 0
            for rank in range(size):  # which is by falling continuation
                j = size - 1 - rank if backwards else rank
                beaten, k = cost[slot, j] == np.inf, count
                while k and not beaten:
                    i, k = front[k - 1], k - 1
                    beaten = cost[slot, i] <= cost[slot, j]
                    for end in (min(0.0, products.lowest), products.ceiling):
                        beaten &= weight[i] * (revenue[i] - end) >= weight[j] * (revenue[j] - end)
                if not beaten:
                    usable[slot, j], front[count], count = True, j, count + 1


@in_place_kernel
def fill(
    products: Products, table: Table, slot: int, layers: Ints, revenues: Ints, landings: Landings
) -> None:
    """Work out a slot's worth from the next one's, for some layers and grid points of revenue."""
    here, there = table.axes[slot], table.axes[slot + 1]
    interval, along, blend = landings
    reaches, near, z, points = here[REACH], interval[REACH], along[REACH], len(blend)
    for i in range(len(products.weight)):
        if not table.usable[slot, i]:
            continue
        weight, goes_on, bit = products.weight[i], products.continuation[i], table.bit[i]
        penalty = table.penalty[slot, i]
        for k in range(points):
            near[k], z[k] = _locate(there[REACH], reaches[k] * goes_on)
            interval[WEIGHT, k], along[WEIGHT, k] = _locate(there[WEIGHT], here[WEIGHT, k] + weight)
        for owed in layers:
            if bit & ~owed:
                continue
            after, is_convex = (
                table.worth[slot + 1, owed - bit],
                _is_rising(table, slot + 1, owed - bit),
            )
            for a in revenues:
                revenue = here[REVENUE, a]
                if _is_rising(table, slot, owed) and products.revenue[i] <= revenue:
                    continue
                for b in range(points):
                    gain = weight * (products.revenue[i] - revenue) / (here[WEIGHT, b] + weight)
                    row, x = _locate(there[REVENUE], revenue + gain)
                    column, y = interval[WEIGHT, b], along[WEIGHT, b]
                    if not is_convex:
                        fall = max(0.0, revenue + gain - table.lowest)
                        gain += goes_on * fall * _bulge(there[WEIGHT], column, y)
                    for k in range(points):
                        low = (1 - y) * after[row, column, k] + y * after[row, column + 1, k]
                        high = (1 - y) * after[row + 1, column, k] + y * after[
                            row + 1, column + 1, k
                        ]
                        blend[k] = (1 - x) * low + x * high
                    worth = table.worth[slot, owed, a, b]
                    for k in range(points):
                        later = (1 - z[k]) * blend[near[k]] + z[k] * blend[near[k] + np.uint32(1)]
                        worth[k] = max(worth[k], reaches[k] * gain - penalty + later)


@routine
def worth_after(
    products: Products, table: Table, slot: int, state: Floats, owed: int, i: int
) -> float:
    """A bound on what product i earns in this slot, before its penalty, and the slots after it."""
    seen, owed = state[WEIGHT] + products.weight[i], owed & ~table.bit[i]
    rise = products.weight[i] * (products.revenue[i] - state[REVENUE]) / seen
    total = state[REACH] * rise
    if slot + 1 == len(products.allowed):
        return total + table.worth[slot + 1, owed, 0, 0, 0]
    reach, revenue = state[REACH] * products.continuation[i], state[REVENUE] + rise
    axes, grid = table.axes[slot + 1], table.worth[slot + 1, owed]
    k, z = _locate(axes[REACH], reach)
    a, x = _locate(axes[REVENUE], revenue)
    b, y = _locate(axes[WEIGHT], seen)
    for row, share in ((a, 1 - x), (a + 1, x)):
        for column, part in ((b, 1 - y), (b + 1, y)):
            total += share * part * ((1 - z) * grid[row, column, k] + z * grid[row, column, k + 1])
    if _is_rising(table, slot + 1, owed):
        return total
    return total + reach * max(0.0, revenue - table.lowest) * _bulge(axes[WEIGHT], b, y)


@in_place_kernel
def follow(
    products: Products, table: Table, state: Floats, path: Ints, filled: int, negligible: float
) -> tuple[float, int]:
    """A bound on F after the slots `filled` of `path`, and the length that it then gets.

    It ends once the rest is `negligible`: the repeats of a long tail would drown the others.
    """
    first, owed = 0.0, table.worth.shape[1] - 1
    for slot in range(filled):
        owed -= table.bit[path[slot]]
    for slot in range(filled, len(path)):
        best, path[slot] = -np.inf if owed else 0.0, -1
        for i in range(len(products.weight)):
            barred = _is_rising(table, slot, owed) and products.revenue[i] <= state[REVENUE]
            if table.usable[slot, i] and not barred and not table.bit[i] & ~owed:
                worth = worth_after(products, table, slot, state, owed, i) - table.penalty[slot, i]
                if worth > best:
                    best, path[slot] = worth, i
        first, i = first if slot > filled else best, path[slot]
        if i < 0 or (best <= negligible and not owed):
            return first, slot
        owed -= table.bit[i]
        state[REACH] *= products.continuation[i]
        state[WEIGHT] += products.weight[i]
        state[REVENUE] += (
            products.weight[i] * (products.revenue[i] - state[REVENUE]) / state[WEIGHT]
        )
    return first, len(path)
