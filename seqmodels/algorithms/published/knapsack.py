"""An FPTAS for the MNL under one capacity and one limit on the count (cascade-browse, 3.1).

The paper guesses the numerator and the denominator of the revenue and fills a table for each
guess. Here one guess serves for both: a set earns more than R exactly when its
weight * (revenue - R) sum to more than R, which is a knapsack problem with a count limit. It is
solved over reachable, undominated states, and Dinkelbach's iteration raises R. When a
(1 - epsilon)-optimal sum no longer exceeds R, the optimum is at most R / (1 - epsilon).
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from seqmodels.algorithms.common.knapsack import most_that_fit
from seqmodels.algorithms.common.mnl import dinkelbach
from seqmodels.algorithms.published.options import check_epsilon
from seqmodels.algorithms.published.pareto import Poll, cells, check_progress, log_loss, pareto
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.tolerances import SPACE_TOLERANCE


class Knapsack(NamedTuple):
    revenue: Floats
    weight: Floats
    use: Floats
    room: float  # for the sum of `use`
    most: int  # products
    largest_is_free: bool = False  # the member of largest use takes no room


def mnl_knapsack(
    revenue: ArrayLike,
    weight: ArrayLike,
    space: ArrayLike,
    capacity: float,
    count: int,
    epsilon: float = 0.1,
) -> list[int]:
    """Indices of at most `count` products, within `capacity`, that earn 1 - epsilon of the best.

    Args:
        revenue: what a sale of each product earns.
        weight: each product's weight, beside an outside weight of 1.
        space: the room that each takes.
        capacity: the room available.
        count: the most products.
        epsilon: the share of the best revenue that may be lost.
    """
    revenues = _column("revenue", revenue, -math.inf)
    weights, sizes = _column("weight", weight, 0), _column("space", space, 0)
    if not len(revenues) == len(weights) == len(sizes):
        raise InputError("revenue, weight and space differ in length; give one for each product")
    check_epsilon(epsilon)
    if not (capacity >= 0 and count >= 0):
        raise InputError("capacity and count must be 0 or more")
    knapsack = Knapsack(revenues, weights, sizes, capacity * (1 + SPACE_TOLERANCE), count)
    return sorted(best_within(knapsack, epsilon).tolist())


def _column(name: str, values: ArrayLike, least: float) -> Floats:
    problem = f"{name}: give a list of finite numbers" + (", none negative" if least == 0 else "")
    try:
        column = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(problem) from None
    if column.ndim != 1 or not np.all(np.isfinite(column) & (column >= least)):
        raise InputError(problem)
    return column


def best_within(knapsack: Knapsack, epsilon: float, should_stop: Poll = lambda: False) -> Ints:
    """The set, by rising use."""
    respond = partial(_most_profitable, epsilon, should_stop)
    return dinkelbach(respond, knapsack, (np.zeros(0, np.int64), 0.0))[0]


def _most_profitable(
    epsilon: float, should_stop: Poll, knapsack: Knapsack, target: float
) -> tuple[Ints, float]:
    """A set with 1 - epsilon of the most weight * (revenue - target), and what it earns."""
    revenue, weight, use, room, most, largest_is_free = knapsack
    profit, pool = weight * (revenue - target), np.argsort(use, kind="stable")
    pool = pool[profit[pool] > 0]
    most = int(min(most, most_that_fit(use[pool], room) + largest_is_free, len(pool)))
    sums, members = np.zeros((1, 3)), np.full((1, most), -1, np.int32)
    best, best_profit = members[0], 0.0
    for item in pool.tolist() if most else ():
        check_progress(should_stop, members.size // 10)
        grown, with_item = sums + np.array([use[item], 1, profit[item]]), members.copy()
        used, count, earned = grown.T
        with_item[np.arange(len(grown)), count.astype(int) - 1] = item
        fits = used <= room
        closed = np.where(fits | largest_is_free, earned, 0.0)
        if closed.max() > best_profit:
            best, best_profit = with_item[closed.argmax()], closed.max()
        still_open = fits & (count < most)
        sums = np.concatenate([sums, grown[still_open]])
        used, count, earned = sums.T
        kept = pareto(used, count, cells(earned, log_loss(epsilon) / most))  # once for each member
        sums, members = sums[kept], np.concatenate([members, with_item[still_open]])[kept]
    chosen = best[best >= 0].astype(np.int64)
    return chosen, float(revenue[chosen] @ weight[chosen] / (1 + weight[chosen].sum()))
