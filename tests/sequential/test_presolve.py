"""Presolve leaves an optimal layout, and does remove what it should."""

from itertools import chain

import numpy as np
import pytest
from hypothesis import given

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.algorithms.exact.sequential.presolve import presolve
from tests.sequential.instances import pages, small_problems
from tests.support.oracle import optimum
from tests.support.profiles import examples


def is_left(instance, layout):
    """Whether the layout keeps to the products, stages and orders that presolve allows."""
    number = {product: place for place, product in enumerate(instance.source.tolist())}
    if any(layout[instance.stages :]) or not set(chain(*layout)) <= set(number):
        return False
    stages = [sorted(number[product] for product in stage) for stage in layout]
    first = {place: k for k, stage in reversed(list(enumerate(stages))) for place in stage}
    predecessors = [
        (instance.predecessor[place], k)
        for place, k in first.items()
        if instance.predecessor[place] >= 0
    ]
    in_order = list(chain(*stages)) == sorted(chain(*stages))
    return (
        all(first.get(predecessor, np.inf) <= k for predecessor, k in predecessors)
        and (in_order or not instance.in_revenue_order)
        and sum(map(len, stages)) <= instance.most_showings
    )


@examples(80)
@given(small_problems())
def test_an_optimal_layout_is_left(problem):
    best, instance = optimum(problem), presolve(problem.market)
    if best is not None:
        left = [layout for layout in layouts(problem.market) if is_left(instance, layout)]
        assert problem.market.values(left).max() == pytest.approx(best, rel=1e-10)


def test_a_product_is_dropped_only_if_enough_others_dominate_it():
    market = pages(1500, 2, seed=1, per_stage=3).market
    weight = market.segments[0].weight[:, 0]
    gain = market.revenue * weight
    kept = presolve(market).source
    dropped = np.setdiff1d(np.arange(market.size), kept)
    better = (gain[kept] >= gain[dropped, None]) & (weight[kept] <= weight[dropped, None])
    assert len(dropped) > 1000
    assert better.sum(axis=1).min() >= 6


def test_a_worthless_product_stays_if_it_can_hide_a_required_loss():
    table = {"id": ["loss", "decoy"], "revenue": [-10, 0], "weight": [1, 5]}
    problem = sm.Problem(table, sm.Impatient(reach=[1, 1]), sm.Limits(require=["loss"]))
    assert sm.solve(problem, "exact", time_limit=None).stages == [["decoy"], ["loss"]]


def test_revenue_order_is_not_assumed_under_stage_limits():
    table = {"id": [1, 2, 3], "revenue": [10, 7, 6], "weight": [0.4, 0.9, 0.3]}
    problem = sm.Problem(table, sm.Impatient(reach=[1, 1]), sm.Limits(per_stage=[2, 1]))
    assert sm.solve(problem, "exact", time_limit=None).stages == [["1", "3"], ["2"]]
