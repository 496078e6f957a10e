"""A layout and multipliers for the revenue-ordered case, from showing products in part.

With divisible products the problem is smooth and close to concave, so a few Frank-Wolfe steps
solve it: cut the present mix into stages, and move towards the knapsack that is best for its
gradient. Nothing here needs to be right for the bound to hold, only for it to be tight.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.exact.revenue_ordered import stage_step
from seqmodels.algorithms.exact.sequential.catalogue import Catalogue
from seqmodels.algorithms.exact.sequential.rules import Resources
from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.search import Search

_MOST_STEPS = 24
_SETTLED = 1e-4  # relative gain that a further step could bring


class Slopes(NamedTuple):
    revenue: float
    cuts: Ints  # products before each stage, and in all
    gradient: Floats  # by product, in its best stage


def multipliers(catalogue: Catalogue, resources: Resources, search: Search) -> Floats:
    """The price of each resource's label. Offers the search the best rounding met."""
    mix, prices = np.ones(catalogue.size), np.zeros(len(resources.cap))
    best, best_revenue = mix > 0, -np.inf
    for step in range(_MOST_STEPS):
        slopes = _slopes(catalogue, mix)
        solved = _knapsack(slopes.gradient, catalogue.required, resources, search)
        if solved is None or search.should_stop():
            break
        vertex, vertex_prices = solved
        pace = 2 / (step + 1) if step else 1.0
        prices += pace * (vertex_prices - prices)
        settled = 0 <= slopes.gradient @ (vertex - mix) <= _SETTLED * slopes.revenue
        mix += pace * (vertex - mix)
        shown = vertex > 1 - 1e-9
        if (revenue := _slopes(catalogue, shown.astype(float)).revenue) > best_revenue:
            best, best_revenue = shown, revenue
        if settled and step > 1:
            prices = vertex_prices
            break
    cuts = _slopes(catalogue, best.astype(float)).cuts
    stages = [start + np.flatnonzero(best[start:end]) for start, end in pairwise(cuts)]
    left_out = cuts[-1] + np.flatnonzero(catalogue.required[cuts[-1] :])
    search.offer(catalogue.layout([*stages[:-1], np.append(stages[-1], left_out)]))
    return prices


def _slopes(catalogue: Catalogue, mix: Floats) -> Slopes:
    revenue, weight, reach = catalogue.revenue, catalogue.weight[:, 0], catalogue.given_reach
    earned = np.append(0.0, np.cumsum(revenue * weight * mix))
    unsold = 1 / (1 + np.append(0.0, np.cumsum(weight * mix)))
    values = np.zeros((catalogue.stages + 1, len(earned)))
    choice = np.empty(values.shape, np.int32)
    for k in reversed(range(catalogue.stages)):
        stage_step(earned, unsold, float(reach[k]), values[k + 1], values[k], choice[k])
    cuts = np.zeros(catalogue.stages + 1, np.int64)
    for k in range(catalogue.stages):
        cuts[k + 1] = choice[k, cuts[k]]
    unsold, to_go = unsold[cuts], values[np.arange(len(cuts)), cuts]
    rate = reach * unsold[:-1] * unsold[1:]
    # Weight in a stage dilutes that stage and the next once each, and so on to the last.
    diluted = (to_go[:-1] - np.append(to_go[2:], 0.0)) * unsold[1:]
    harm = np.cumsum(diluted[::-1])[::-1]
    return Slopes(
        values[0, 0], cuts, weight * (rate[:, None] * revenue - harm[:, None]).max(axis=0)
    )


def _knapsack(
    worth: Floats, required: Bools, resources: Resources, search: Search
) -> tuple[Floats, Floats] | None:
    """The best mix within the resources and their shadow prices; None if none was found."""
    if len(resources.cap) == 0:
        return (required | (worth > 0)).astype(float), np.zeros(0)
    if len(resources.cap) > 1:
        return _linear_program(worth, required, resources, search)
    amount, mix = resources.amount[:, 0], required.astype(float)
    wanted = np.flatnonzero(~required & (worth > 0))
    size = np.maximum(amount[wanted], 1e-100)
    order = np.argsort(-worth[wanted] / size, kind="stable")
    wanted, size = wanted[order], size[order]
    mix[wanted] = np.clip(1 + (resources.cap[0] - amount @ mix - np.cumsum(size)) / size, 0, 1)
    mix[wanted[amount[wanted] == 0]] = 1.0
    short = wanted[mix[wanted] < 1][:1]
    return mix, np.array([(worth[short] / amount[short]).sum()])


def _linear_program(
    worth: Floats, required: Bools, resources: Resources, search: Search
) -> tuple[Floats, Floats] | None:
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    product = np.repeat(np.arange(len(worth)), resources.label.shape[1])
    entries = (resources.amount.ravel(), (resources.label.ravel(), product))
    scale = np.abs(worth).max() or 1.0
    found = linprog(
        -worth / scale,
        coo_array(entries, shape=(len(resources.cap), len(worth))),
        resources.cap,
        bounds=np.column_stack([required, np.ones(len(worth))]),
        options={"time_limit": min(search.remaining() / 4, 1e6)},
    )
    if not found.success:
        return None
    return found.x, np.maximum(0.0, -scale * found.ineqlin.marginals)
