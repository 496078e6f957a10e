"""The MIP under rules, against enumeration."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from formulations.blocks import add_segments, layout_model
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.problem.rows import Rows
from tests.mip import own
from tests.mip.levels import PRICED_MODELS, levels_problem
from tests.mip.test_formulations import alone, needs_scip, shelf
from tests.support.cases import each_case
from tests.support.oracle import assert_optimal, optimum
from tests.support.profiles import examples
from tests.support.strategies import ruled_instance, ruled_instances

FRAMING = shelf([9, 7, 4, 3], [0.4, 0.6, 1.0, 2.0], sm.Framing(reach=[1, 0.6]), per_stage=2)


def assert_exact(result, best):
    """The model alone found it: no solution had to be rejected, and none was misvalued."""
    assert_optimal(result, best)
    if best is not None:
        assert result.stats["objective"] == pytest.approx(best, rel=1e-5, abs=1e-6)


def assert_model_has(problem, formulation, best):
    """The model's own optimum, with none of the guards of `solve`."""
    model = sm.formulate(problem, formulation).model
    if model.component("cuts") is not None:
        model.cuts.activate()
    options = {"mip_rel_gap": 1e-8, "mip_feasibility_tolerance": 1e-8, "presolve": "off"}
    outcome = pyo.SolverFactory("highs").solve(model, load_solutions=False, options=options)
    assert pyo.check_optimal_termination(outcome) == (best is not None)
    if best is not None:
        model.solutions.load_from(outcome)
        assert pyo.value(model.revenue) == pytest.approx(best, rel=1e-5, abs=1e-6)


@each_case("rules_small")
def test_reaches_the_reference_optimum(case):
    assert_exact(alone(sm.load(case["instance"])), case["optimum"])


@examples(15)
@given(ruled_instances(max_products=5))
def test_mip_agrees_with_enumeration(instance):
    problem = sm.load(instance)
    assert_optimal(alone(problem), sm.solve(problem, "enumerate").revenue)


@pytest.mark.parametrize("formulation", ["strong", "textbook"])
@examples(8)
@given(instance=ruled_instances(max_products=4))
def test_the_model_itself_is_exact(formulation, instance):
    problem = sm.load(instance)
    assert_model_has(problem, formulation, optimum(problem))


@needs_scip
@examples(3)
@given(ruled_instances(["framing"], max_products=4))
def test_misocp_agrees_with_enumeration(instance):
    problem = sm.load(instance)
    assert_optimal(alone(problem, "misocp", solver="scip"), optimum(problem))


@examples(8)
@given(st.integers(0, 2**32), st.sampled_from(["impatient", "framing", "cascade", "mixture"]))
def test_cuts_keep_an_optimum_among_twins_under_rows_that_nobody_foresaw(seed, model):
    rng, instance = np.random.default_rng(seed), ruled_instance(seed, model, max_products=5)
    for row in instance["products"]:
        row |= {"weight": 0.7, "weight_b": 0.2, "continuation": 0.8}
    problem = sm.load(instance | {"rules": [], "limits": {}})
    market = problem.market
    values = rng.choice([-1.0, 0, 1, 1, 2], (market.size, rng.choice([1, market.stages])))
    terms = dict(np.ndenumerate(np.broadcast_to(values, (market.size, market.stages))))
    on_sales = Rows.single("odd", {}, upper=rng.uniform(-0.1, 0.4), sales=terms)
    rows = on_sales if rng.random() < 0.3 else Rows.single("odd", terms, upper=rng.integers(-1, 3))
    problem = problem.restated(market.with_rows([rows]))
    assert_model_has(problem, "strong", optimum(problem))


@examples(6)
@given(st.integers(0, 2**32), st.sampled_from(PRICED_MODELS))
def test_rules_on_prices_and_sales_under_price_levels(seed, model):
    rng, problem = np.random.default_rng(seed), levels_problem(seed, model)
    first, *others = rng.permutation(problem.market.ids).tolist()
    rules = [
        sm.PriceRule(first, at_most=float(rng.uniform(1, 6))),
        sm.Sales(stages=[1], at_most=float(rng.uniform(0.1, 0.6))),
        *(sm.PriceRule(i, first, at_least=rng.uniform(-2, 1), at_most=2) for i in others[:2]),
    ]
    if rng.random() < 0.5:
        problem = by_product(problem, rng)
    problem = problem.replace(rules=[rule for rule in rules if rng.random() < 0.7])
    market, best = problem.market, None
    candidates = list(layouts(market.without([c.name for c in market.conditions if c.tally.needs])))
    if market.pricing.layout is not None:
        candidates = [c for c in [market.pricing.layout] if market.violation(c) is None]
    for prices in map(np.array, product(market.pricing.levels, repeat=market.size)):
        if ((prices < market.pricing.low) | (prices > market.pricing.high)).any():
            continue
        if candidates and (allowed := market.allows(candidates, prices)).any():
            value = market.values(candidates, prices)[allowed].max()
            best = value if best is None else max(best, value)
    assert_model_has(problem, "strong", best)
    assert_optimal(alone(problem, warm_start=None), best)


def by_product(problem, rng):
    """The problem with a sensitivity and a floor for each product and, if it can, two segments."""
    size, levels = problem.market.size, problem.market.pricing.levels
    columns = {"slope": rng.uniform(0.3, 2, size), "floor": rng.choice(levels[:2], size)}
    products = problem.products.assign(other=rng.normal(1, 1, size), **columns)
    pricing = problem.pricing.to_dict() | {"price_sensitivity": "slope", "min_price": "floor"}
    model = problem.model
    if model.name == "impatient":
        second = sm.Segment(0.6, "framing", [1], utility_column="other", price_sensitivity=0.7)
        model = sm.Mixture([sm.Segment(0.4, "impatient", model.reach), second])
    return problem.replace(products=products, model=model, pricing=sm.Pricing(**pricing))


def test_a_constraint_on_model_price_is_honoured():
    rows = {"id": ["A", "B"], "utility": [3.0, 1.0]}
    pricing = sm.Pricing(price_sensitivity=1, price_levels=[1, 2, 3, 4])
    problem = sm.Problem(
        rows, sm.Impatient(reach=[1, 0.5]), {"require": ["A", "B"]}, pricing=pricing
    )
    formulation = sm.formulate(problem)
    model = formulation.model
    model.ladder = pyo.Constraint(expr=model.price["B"] >= model.price["A"] + 2)
    result = sm.solve(formulation)
    stated = sm.solve(problem.replace(rules=[sm.PriceRule("B", minus="A", at_least=2)]), "mip")
    assert result.prices["B"] - result.prices["A"] >= 2
    assert result.revenue == pytest.approx(stated.revenue)
    assert result.revenue < sm.solve(problem).revenue


def test_rows_are_named_by_rule_and_multiplied_through():
    rules = [
        sm.Shown({"id": ["p2", "p3", "p4"]}, stages=[1], at_least=2, name="up front"),
        sm.Shown(times="space", each="stage", at_least=0.1, at_most=0.6),
        sm.Sales(at_least=0.3, name="show"),
    ]
    model = sm.formulate(FRAMING.replace(rules=rules)).model
    by_stage = [("rules[1]", "stage 1"), ("rules[1]", "stage 2")]
    assert list(model.rules) == ["up front", *by_stage, "show"]
    assert (model.rules["up front"].lb, model.rules["up front"].ub) == (2, None)
    assert "rules up front at least" in model.segment[1].view[1].limit_times


def test_a_big_m_row_is_tightened():
    products = FRAMING.products.assign(m=[1e12, 1, 1, 0])
    problem = FRAMING.replace(products=products, rules=[sm.Shown(times="m", at_most=1e12)])
    assert_model_has(problem, "strong", optimum(problem))


def test_an_own_formulation_gets_the_rows_on_sales_or_is_refused():
    problem = FRAMING.replace(rules=[sm.Sales({"id": "p4"}, stages=[2], at_least=0.2)])

    def with_purchases(data):
        model = own.build(data)
        shares = {k: data.segments[0].reach.leaving(k) for k in data.stages}
        model.purchase = pyo.Expression(data.products)
        for i, weight in data.segments[0].weight.items():
            model.purchase[i] = sum(a * weight * model.view[k].times[i] for k, a in shares.items())
        return model

    def from_blocks(data):
        add_segments(model := layout_model(data), data)
        return model

    for build in (with_purchases, from_blocks):
        assert_exact(alone(problem, build), optimum(problem))
    with pytest.raises(sm.InputError, match=r"needs model\.purchase"):
        alone(problem, own.build)
