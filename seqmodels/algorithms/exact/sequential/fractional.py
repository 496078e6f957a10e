"""A layout and multipliers for the revenue-ordered case, from showing products in part.

With divisible products the problem is smooth and close to concave, so a few Frank-Wolfe steps
solve it: cut the present mix into stages, and move towards the knapsack that is best for its
gradient. Nothing here needs to be right for the bound to hold, only for it to be tight.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.knapsack import fractional_knapsack
from seqmodels.algorithms.exact.revenue_ordered import stage_step
from seqmodels.algorithms.exact.sequential.presolve import Instance
from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.problem.inequalities import Inequalities
from seqmodels.search import Search

_MOST_STEPS = 24
_SETTLED = 1e-4  # relative gain that a further step could bring


class Slopes(NamedTuple):
    revenue: float
    cuts: Ints  # products before each stage, and in all
    gradient: Floats  # by product, in its best stage


class Optimum(NamedTuple):
    mix: Floats  # by product: the share of it that is shown
    gradient: Floats
    multipliers: Floats  # by row


def solve(
    instance: Instance, rows: Inequalities, search: Search, may: Bools, must: Bools
) -> Optimum:
    """Under rows over the products that may and must be shown. Offers the best rounding met."""
    mix, found = may.astype(float), np.zeros(len(rows.limit))
    best, best_revenue = mix > 0, -np.inf
    for step in range(_MOST_STEPS):
        slopes = _slopes(instance, mix)
        solved = _best_mix(slopes.gradient, may, must, rows, search)
        if solved is None or search.should_stop():
            break
        vertex, at_vertex = solved
        step_size = 2 / (step + 1) if step else 1.0
        found += step_size * (at_vertex - found)
        settled = 0 <= slopes.gradient @ (vertex - mix) <= _SETTLED * slopes.revenue
        mix += step_size * (vertex - mix)
        shown = vertex > 1 - 1e-9
        if (revenue := _slopes(instance, shown.astype(float)).revenue) > best_revenue:
            best, best_revenue = shown, revenue
        if settled and step > 1:
            found = at_vertex
            break
    cuts = _slopes(instance, best.astype(float)).cuts
    stages = [start + np.flatnonzero(best[start:end]) for start, end in pairwise(cuts)]
    left_out = cuts[-1] + np.flatnonzero(must[cuts[-1] :])
    search.offer(instance.layout([*stages[:-1], np.append(stages[-1], left_out)]))
    return Optimum(mix, _slopes(instance, mix).gradient, found)


def _slopes(instance: Instance, mix: Floats) -> Slopes:
    revenue, weight, reach = instance.revenue, instance.weight[0, :, 0], instance.given_reach
    earned = np.append(0.0, np.cumsum(revenue * weight * mix))
    unsold = 1 / (1 + np.append(0.0, np.cumsum(weight * mix)))
    values = np.zeros((instance.stages + 1, len(earned)))
    choice = np.empty(values.shape, np.int32)
    for k in reversed(range(instance.stages)):
        stage_step(earned, unsold, float(reach[k]), values[k + 1], values[k], choice[k])
    cuts = np.zeros(instance.stages + 1, np.int64)
    for k in range(instance.stages):
        cuts[k + 1] = choice[k, cuts[k]]
    unsold, to_go = unsold[cuts], values[np.arange(len(cuts)), cuts]
    rate = reach * unsold[:-1] * unsold[1:]
    # Weight in a stage dilutes that stage and the next once each, and so on to the last.
    diluted = (to_go[:-1] - np.append(to_go[2:], 0.0)) * unsold[1:]
    harm = np.cumsum(diluted[::-1])[::-1]
    return Slopes(
        values[0, 0], cuts, weight * (rate[:, None] * revenue - harm[:, None]).max(axis=0)
    )


def _best_mix(
    worth: Floats, may: Bools, required: Bools, rows: Inequalities, search: Search
) -> tuple[Floats, Floats] | None:
    """The best mix within the rows and their multipliers; None if none was found."""
    if len(rows.limit) <= 1 and (rows.coefficient > 0).all():
        use = rows.penalties(np.ones(len(rows.limit)))
        room = rows.limit.sum() - use @ required
        mix, multiplier = fractional_knapsack(worth * (may & ~required), use, room)
        return mix + required, np.full(len(rows.limit), multiplier)
    from scipy.optimize import linprog
    from scipy.sparse import csc_array

    scale = np.abs(worth).max() or 1.0
    found = linprog(
        -worth / scale,
        csc_array((rows.coefficient, rows.row, rows.start), shape=(len(rows.limit), len(worth))),
        rows.limit,
        bounds=np.column_stack([required, may]),
        options={"time_limit": min(search.remaining() / 4, 1e6)},
    )
    if not found.success:
        return None
    return found.x, np.maximum(0.0, -scale * found.ineqlin.marginals)
