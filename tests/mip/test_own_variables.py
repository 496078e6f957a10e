"""Rows that are no rules: the stage sums, their tightening, and branching on own integers."""

import importlib
import math
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from formulations.data import Unsupported
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.programs.mip.encoding import Decision
from seqmodels.programs.mip.own_rows import OwnRows
from seqmodels.programs.stage_sums.model_rows import ModelRows
from seqmodels.programs.stage_sums.projection import Projection
from seqmodels.programs.stage_sums.stage_program import StageProgram
from seqmodels.programs.stage_sums.tightening import Tightening
from seqmodels.search import Search
from tests.support.oracle import assert_optimal
from tests.support.profiles import examples
from tests.support.strategies import problems

route = importlib.import_module("seqmodels.methods.own_constraints")


def opening_costs(model, ids, rng):
    """Products belong to suppliers, of whom a budget opens only some."""
    supplier, cost = rng.integers(3, size=len(ids)).tolist(), rng.integers(1, 4, 3).tolist()
    model.open, model.rows = pyo.Var(range(3), domain=pyo.Binary), pyo.ConstraintList()
    big = [1, 50, 1e12][rng.integers(3)]
    for (i, _), shown in model.show.items():
        model.rows.add(shown <= big * model.open[supplier[ids.index(i)]])
    model.rows.add(sum(c * y for c, y in zip(cost, model.open.values(), strict=True)) <= 3)
    return lambda layout, _: sum(cost[s] for s in {supplier[i] for k in layout for i in k}) <= 3


def few_pairs(model, ids, rng):
    pairs, most = rng.integers(len(ids), size=(3, 2)).tolist(), int(rng.integers(2))
    together = (
        model.show[ids[a], k] * model.show[ids[b], k] for a, b in pairs for k in model.stages
    )
    model.rows = pyo.Constraint(expr=sum(together) <= most)
    return lambda layout, _: sum(a in k and b in k for a, b in pairs for k in layout) <= most


def shortfalls(model, ids, rng):
    """Sales may fall short of their targets, but only so far in all."""
    target, most = rng.uniform(0, 0.3, len(ids)), rng.uniform(0.3, 0.9)
    model.short = pyo.Var(ids, bounds=(0, None))
    model.rows = pyo.Constraint(
        ids, rule=lambda m, i: m.purchase[i] + m.short[i] >= target[ids.index(i)]
    )
    model.in_all = pyo.Constraint(expr=sum(model.short.values()) <= most * target.sum())
    return lambda _, sales: np.maximum(0, target - sales).sum() <= most * target.sum()


def a_count(model, ids, rng):
    size = int(rng.integers(3))
    model.count = pyo.Var(domain=pyo.Integers)
    model.rows = pyo.Constraint(expr=sum(model.show.values()) == 2 * model.count + size % 2)
    model.count.bounds = 0, size
    return lambda layout, _: sum(map(len, layout)) in range(size % 2, 2 * size + 2, 2)


@st.composite
def cases(draw):
    """A Formulation, and the revenue of each layout that meets its rows, by direct counting."""
    problem = draw(problems(max_products=4, decades=1))
    add = draw(st.sampled_from([opening_costs, few_pairs, shortfalls, a_count]))
    formulation, market = sm.formulate(problem, "textbook"), problem.market
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    allows, allowed = add(formulation.model, list(market.ids), rng), {}
    for layout in layouts(market):
        shown = market.showings([layout])
        sales = np.bincount(shown.product, market.probabilities(shown), market.size)
        if allows(layout, sales):
            allowed[layout] = float(sales @ market.revenue)
    return formulation, allowed


@examples(12)
@given(cases())
def test_auto_agrees_with_enumeration(case):
    formulation, allowed = case
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(route, "_SMALL_MODEL", 0)
        result = sm.solve(formulation, time_limit=300)
    assert_optimal(result, max(allowed.values(), default=None))
    if allowed:
        arranged = tuple(map(tuple, formulation.problem.read_layout(result.stages)))
        assert [*map(Counter, arranged)] in ([*map(Counter, layout)] for layout in allowed)


@examples(12)
@given(cases())
def test_no_step_cuts_off_a_layout_better_than_a_poor_one(case):
    formulation, allowed = case
    if not allowed:
        return
    ranked = sorted(allowed, key=allowed.get)
    poor, best = Decision(ranked[len(ranked) * 3 // 4], None), Decision(ranked[-1], None)
    own, search = OwnRows(formulation), Search(formulation.problem.market)
    rows = ModelRows(own)
    search.offer(*poor)
    steps, duals = Tightening(rows, search, poor), None
    try:
        duals = steps.multipliers()
    except Unsupported:
        pass
    else:
        stage = StageProgram(rows, poor)
        assert stage.linear.objective @ stage.reference == pytest.approx(allowed[poor.layout])
        steps.bound()
        assert search.bound().value >= allowed[best.layout] - 1e-9
        assert "contradicted_bound" not in search.stats
        assert not set(steps.unused) & set(own.placements.used(best))
    projection = Projection(rows)
    implied = formulation.problem.market.with_rows(projection.rows(projection.box, duals))
    assert implied.allows(ranked).all()


def shelf(model, count=60):
    rng = np.random.default_rng(5)
    revenue, weight = rng.uniform([1, 0.02], [20, 0.3], (count, 2)).T
    rows = {"id": [f"p{n}" for n in range(count)], "revenue": revenue, "weight": weight}
    return sm.formulate(sm.Problem(rows, model(reach=[1, 0.7, 0.4]), sm.Limits(per_stage=4)))


def test_tightening_alone_nearly_closes_the_gap_under_display_costs():
    formulation = shelf(sm.Framing)
    model = formulation.model
    model.revenue.set_value(model.revenue.expr - 0.1 * sum(model.show.values()))
    own, search = OwnRows(formulation), Search(formulation.problem.market)
    search.objective = own.objective
    steps = Tightening(ModelRows(own), search, Decision(((), (), ()), None))
    steps.improve()
    steps.bound()
    assert search.revenue <= search.bound().value < 1.001 * search.revenue < math.inf
    assert len(steps.unused) > 120


def test_branching_on_own_binaries_alone_proves_the_optimum(monkeypatch):
    monkeypatch.setattr(Tightening, "bound", lambda _: None)
    monkeypatch.setattr(Tightening, "multipliers", lambda _: None)
    formulation = shelf(sm.Framing)
    model, ids = formulation.model, formulation.data.products
    model.open = pyo.Var(range(5), domain=pyo.Binary)
    model.opens = pyo.Constraint(
        ids, model.stages, rule=lambda m, i, k: m.show[i, k] <= m.open[ids.index(i) % 5]
    )
    model.few = pyo.Constraint(expr=sum(model.open.values()) <= 2)
    table, problem = formulation.problem.products, formulation.problem
    subsets = (table[np.isin(table.index % 5, [a, b])] for a in range(5) for b in range(a))
    best = max(sm.solve(problem.replace(products=subset)).revenue for subset in subsets)
    result = sm.solve(formulation, time_limit=300)
    assert_optimal(result, best)
    assert (result.bound_kind, "mip" in result.method) == ("algorithm", False)
