"""The exported tables give the same bound when it is derived again from its definition."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given

from seqmodels.algorithms.exact.sequential.tables import bound_tables
from seqmodels.algorithms.heuristics import start
from seqmodels.problem.patience import DiscretePatience
from seqmodels.problem.reach import GivenReach
from tests.sequential.instances import StoppedSearch
from tests.support.oracle import optimum
from tests.support.strategies import problems


def penalties_and_refund(market, tables):
    """What each showing pays, by product, showing and stage, and the most paid back."""
    rules, penalty, refund = market.constraints, tables.product_penalty.copy(), 0.0
    for i in range(market.size):
        refund += max(
            (
                sum(penalty[i, j, k] for j, k in enumerate(stages))
                for count in range(i in rules.required, rules.max_showings + 1)
                for stages in combinations(np.flatnonzero(rules.capacity), count)
                if i not in rules.pins or rules.pins[i] in stages
                if all(penalty[i, j, k] < np.inf for j, k in enumerate(stages))
            ),
            default=-np.inf,
        )
    return penalty + tables.row_penalty[:, None, :], refund + tables.constant


def reach_at_ends(reach, stage, low, high):
    """A line above the reach over a box's efforts, by its two ends, and the least reach there."""
    if isinstance(reach, GivenReach):
        return [reach.values[stage]] * 2, reach.values[stage]
    first, last = reach.patience.survival(np.array([np.nextafter(low, 1e300), high]))
    first = first if low > 0 else 1.0
    return [first, first if isinstance(reach.patience, DiscretePatience) else last], last


def derived_bound(market, tables):
    segment = market.segments[0]
    effort = getattr(segment.reach, "effort", np.zeros(market.size))[:, None]
    gain = market.revenue[:, None] * segment.weight
    penalty, refund = penalties_and_refund(market, tables)
    longest = np.full((len(tables.layer), 2, 2), -np.inf)
    longest[0] = 0.0
    for (source, target), (slope, effort_slope) in zip(tables.arcs, tables.slopes, strict=True):
        stage = tables.layer[source]
        room = min(market.constraints.capacity[stage], market.constraints.total)
        line, least = reach_at_ends(segment.reach, stage, *tables.effort[source])
        margin = np.maximum(gain, gain * least / (line[0] or 1)) - slope * segment.weight
        for v, e, next_v, next_e in product((0, 1), repeat=4):
            before, after = tables.weight[source, v], tables.weight[target, next_v]
            rate = line[e] / ((1 + before) * (1 + after))
            scores = (rate * margin - effort_slope * effort - penalty[:, :, stage]).max(axis=1)
            length = np.sort(scores.clip(min=0))[::-1][:room].sum()
            length += rate * slope * (after - before) + longest[source, v, e]
            length += effort_slope * (tables.effort[target, next_e] - tables.effort[source, e])
            longest[target, next_v, next_e] = max(longest[target, next_v, next_e], length)
    return refund + longest[tables.layer == market.stages].max()


@given(problems(models=("impatient", "exposure")))
def test_the_derived_bound_lies_between_the_optimum_and_the_claim(problem):
    best = optimum(problem)
    if best is None:
        return
    search = StoppedSearch(problem.market, looks=15)
    start.run(problem, search)
    tables = bound_tables(problem.market, search)
    derived = derived_bound(problem.market, tables)
    assert derived >= best or derived == pytest.approx(best, rel=1e-9)
    assert derived <= tables.bound or derived == pytest.approx(tables.bound, rel=1e-9)
