"""Kernels that bound every way to make some lists one product longer."""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import in_place_kernel, routine
from seqmodels.algorithms.exact.cascade.lists import REACH, REVENUE, WEIGHT, Lists
from seqmodels.algorithms.exact.cascade.presolve import Limits, Products
from seqmodels.algorithms.exact.cascade.relaxation import Dual
from seqmodels.algorithms.exact.cascade.table import worth_after
from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.tolerances import BOUND_ROUNDING


class Children(NamedTuple):
    """By list and product, the list with that product next; and scratch space."""

    bound: Floats  # minus infinity if the product may not come next
    complete: Bools
    left: Floats  # by list and row: its limit less what the list uses
    rivals: Ints
    lapsed: Floats


@in_place_kernel
def admit(products: Products, limits: Limits, lists: Lists, children: Children) -> None:
    """Give each child that the rows, `presolve` and `order` allow its parent's bound."""
    columns, size, slot = limits.columns, len(products.weight), lists.paths.shape[1]
    for number in range(len(lists.bound)):
        bound, left = children.bound[number], children.left[number]
        for i in range(size):
            bound[i] = lists.bound[number] if products.allowed[slot, i] else -np.inf
        for row in range(len(left)):
            left[row] = columns.limit[row]
        for k in range(slot):
            bound[lists.paths[number, k]], option = -np.inf, k * size + lists.paths[number, k]
            for entry in range(columns.start[option], columns.start[option + 1]):
                left[columns.row[entry]] -= columns.coefficient[entry]
        unmet = lost = 0  # rows that are broken now, and that later slots cannot mend
        for row in range(len(left)):
            unmet += left[row] < 0
            lost += left[row] < limits.least_later[slot, row]
        for i in range(size):
            still_unmet, still_lost, option = unmet, lost, slot * size + i
            for entry in range(columns.start[option], columns.start[option + 1]):
                row = columns.row[entry]
                after, least = left[row] - columns.coefficient[entry], limits.least_later[slot, row]
                still_unmet += int(after < 0) - int(left[row] < 0)
                still_lost += int(after < least) - int(left[row] < least)
            children.complete[number, i] = still_unmet == 0
            if still_lost:
                bound[i] = -np.inf
        if products.rising:
            _drop_dominated(products, lists.states[number, REVENUE], bound, children.rivals)
        if products.order.applies and slot:
            _drop_swapped(products, lists.states[number], lists.paths[number, slot - 1], bound)


@routine
def _rounding(products: Products) -> float:
    """Covers the error in an R, and that in choosing the best order of a set at every slot."""
    return BOUND_ROUNDING * len(products.allowed) * (products.ceiling - min(0.0, products.lowest))


@routine
def _drop_swapped(products: Products, state: Floats, last: int, bound: Floats) -> None:
    """Drop the products that would earn more before the last one than after it."""
    weight, worth, goes_on = products.weight, products.revenue, products.continuation
    reach, seen, rounding = state[REACH] / goes_on[last], state[WEIGHT], _rounding(products)
    before = seen - weight[last]
    if not before > 1e-3 * seen:  # too few of its digits are left
        return
    for i in range(len(bound)):
        if bound[i] > -np.inf:
            rise = weight[i] * (worth[i] - state[REVENUE]) / (seen + weight[i])
            own = weight[last] * (worth[last] - state[REVENUE] - rise) / (before + weight[i])
            if reach * ((1 - goes_on[last]) * rise - (1 - goes_on[i]) * own) > 1e3 * rounding:
                bound[i] = -np.inf


@routine
def _outranking(products: Products, state: Floats, i: int) -> int:
    """How many of the products of `order` cannot come after product i, if that is next."""
    order, weight, seen = products.order, products.weight[i], state[WEIGHT]
    revenue = state[REVENUE] + weight * (products.revenue[i] - state[REVENUE]) / (seen + weight)
    revenue -= _rounding(products)
    index = weight * (1 + weight / seen) / (1 - products.continuation[i])
    index *= (products.revenue[i] - revenue) / (order.top - revenue)
    low, high = 0, len(order.least)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if order.least[middle] > index else (low, middle)
    return low


@routine
def _drop_dominated(products: Products, revenue: float, bound: Floats, rivals: Ints) -> None:
    weight, worth, count = products.weight, products.revenue, 0
    for j in range(len(bound)):
        if bound[j] == -np.inf:
            continue
        now, last = weight[j] * (worth[j] - revenue), weight[j] * (worth[j] - products.ceiling)
        beaten, k = worth[j] <= revenue, count
        while k and not beaten:  # the rivals are ranked earlier, so they lose no more customers
            k -= 1
            i = rivals[k]
            if (
                weight[i] * (worth[i] - revenue) >= now
                and products.pattern[i] == products.pattern[j]
            ):
                beaten = weight[i] * (worth[i] - products.ceiling) >= last
                for row in range(products.uses.shape[1]):
                    beaten &= products.uses[i, row] <= products.uses[j, row]
        if beaten:
            bound[j] = -np.inf
        else:
            rivals[count], count = j, count + 1


@in_place_kernel
def tighten(limits: Limits, dual: Dual, lists: Lists, children: Children, cutoff: float) -> None:
    """Lower the children's bounds by a table.

    What follows pays its penalties out of a credit: the multipliers times what the child has left
    of each row, or as much of that as later slots can use. It lapses for a product that `order`
    bars from them.
    """
    products, columns, size, slot = (
        dual.products,
        limits.columns,
        len(dual.once),
        lists.paths.shape[1],
    )
    is_last, most, every_product = slot + 1 == len(products.allowed), limits.most_later[slot], 0.0
    for i in range(size):
        every_product += dual.once[i]
    shown, lapsed = children.rivals, children.lapsed
    for number in range(len(lists.bound)):
        left, credit, magnitude = children.left[number], every_product, every_product
        owed = dual.table.worth.shape[1] - 1
        for k in range(slot):
            credit -= dual.once[lists.paths[number, k]]
            owed -= dual.table.bit[lists.paths[number, k]]
        for k in range(size):
            shown[k] = 0
        for k in range(slot):
            shown[lists.paths[number, k]] = 1
        lapsed[0] = 0.0
        for k, i in enumerate(products.order.products):
            lapsed[k + 1] = lapsed[k] + (0.0 if shown[i] else dual.once[i])
        for row in range(len(left)):
            credit += dual.rows[row] * min(left[row], most[row])
            magnitude += dual.rows[row] * abs(left[row])
        for i in range(size):
            if children.bound[number, i] <= cutoff:
                continue
            own, option = credit - dual.once[i], slot * size + i
            for entry in range(columns.start[option], columns.start[option + 1]):
                row = columns.row[entry]
                after = left[row] - columns.coefficient[entry]
                own += dual.rows[row] * (min(after, most[row]) - min(left[row], most[row]))
            worth = worth_after(products, dual.table, slot, lists.states[number], owed, i)
            bound = lists.earned[number] + worth + (0.0 if is_last else own)
            bound += BOUND_ROUNDING * (abs(lists.earned[number]) + abs(worth) + magnitude)
            if bound > cutoff and not is_last:
                bound -= lapsed[_outranking(products, lists.states[number], i)]
            children.bound[number, i] = min(children.bound[number, i], bound)
