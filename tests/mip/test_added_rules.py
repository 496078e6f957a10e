import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from formulations.checkpoint import checkpoint
from formulations.variants import strong
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.programs.mip import driver
from seqmodels.search import Search
from tests.support.oracle import assert_optimal, optimum
from tests.support.profiles import examples
from tests.support.strategies import problems

ROWS = [
    {"id": "A", "revenue": 10, "weight": 0.4},
    {"id": "B", "revenue": 7, "weight": 0.4},
    {"id": "C", "revenue": 6, "weight": 0.9},
    {"id": "D", "revenue": -1, "weight": 0.2},
]


@pytest.fixture
def problem():
    return sm.Problem(ROWS, sm.Impatient(reach=[1, 0.6]))


def best_where(problem, allowed):
    kept = [layout for layout in layouts(problem.market) if allowed(layout)]
    return float(problem.market.values(kept).max()) if kept else None


def solve(formulation, method="mip", **options):
    return sm.solve(formulation, method, time_limit=300, **options)


def test_an_untouched_formulation_gives_the_optimum(problem):
    assert_optimal(solve(sm.formulate(problem)), optimum(problem))


def test_a_rule_is_honoured(problem):
    formulation = sm.formulate(problem)
    model = formulation.model
    model.apart = pyo.Constraint(expr=model.show["A", 1] + model.show["B", 1] <= 1)
    result = solve(formulation)
    assert_optimal(result, best_where(problem, lambda layout: not {0, 1} <= set(layout[0])))
    assert result.revenue < optimum(problem)


def test_fixings_that_defy_every_cut_keep_their_optimum(problem):
    formulation = sm.formulate(problem)
    for product, stage in (("B", 1), ("A", 2), ("D", 1)):
        formulation.model.show[product, stage].fix(1)
    best = best_where(problem, lambda layout: {1, 3} <= set(layout[0]) and 0 in layout[1])
    assert_optimal(solve(formulation), best)


@examples(30)
@given(problems(max_products=5, decades=6), st.integers(0, 2**32))
def test_random_rules_agree_with_enumeration(problem, seed):
    market, rng = problem.market, np.random.default_rng(seed)
    table, cap = (
        rng.integers(-2, 3, (market.size, market.stages)).tolist(),
        int(rng.integers(-2, 1)),
    )
    formulation = sm.formulate(problem)
    terms = zip(np.ravel(table).tolist(), formulation.model.show.values(), strict=True)
    formulation.model.rule = pyo.Constraint(expr=sum(c * shown for c, shown in terms) <= cap)

    def allowed(layout):
        return sum(table[i][k] for k, stage in enumerate(layout) for i in stage) <= cap

    assert_optimal(solve(formulation), best_where(problem, allowed))


def test_own_variables_parameters_and_purchase_probabilities(problem):
    formulation = sm.formulate(problem)
    model = formulation.model
    model.floor = pyo.Param(initialize=0.0, mutable=True)
    model.sales = pyo.Var(bounds=(0, 1e12))
    model.sales_are = pyo.Constraint(expr=model.sales == model.purchase["C"] + model.purchase["D"])
    model.enough = pyo.Constraint(expr=model.sales >= model.floor)
    assert_optimal(solve(formulation), optimum(problem))
    model.floor = 0.4

    def sells(layout):
        shown = problem.market.showings([layout])
        return problem.market.probabilities(shown)[shown.product >= 2].sum() >= 0.4

    assert best_where(problem, sells) < optimum(problem)
    assert_optimal(solve(formulation), best_where(problem, sells))
    model.floor = 0.9
    assert solve(formulation).status == "infeasible"


def test_the_relaxation_offers_no_layout_that_breaks_a_rule(problem):
    formulation = sm.formulate(problem)
    formulation.model.seen["A", 2].setub(0)
    result = solve(formulation, method="lp")
    assert result.stages
    assert all("A" not in stage for stage in result.stages)
    assert result.bound >= best_where(problem, lambda layout: 0 not in sum(layout, ())) - 1e-9


def test_a_fixing_against_a_pin_is_infeasible(problem):
    formulation = sm.formulate(problem.replace(limits=sm.Limits(pin={"A": 2})))
    formulation.model.show["A", 1].fix(1)
    assert solve(formulation).status == "infeasible"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: setattr(m, "count", pyo.Objective(expr=m.show["A", 1])), "2 active objectives"),
        (lambda m: m.seen_so_far["A", 1].deactivate(), "rules may only be added"),
        (lambda m: m.cuts.activate(), "cuts"),
        (lambda m: setattr(m.show["A", 1], "domain", pyo.UnitInterval), "no longer binary"),
        (lambda m: m.show["A", 1].fix(), "fixed to no value"),
        (lambda m: setattr(m, "sos", pyo.SOSConstraint(var=m.show, sos=1)), "SOSConstraint"),
        (
            lambda m: setattr(m, "odd", pyo.Constraint(expr=pyo.exp(m.show["A", 1]) <= 2)),
            "model.odd is neither linear nor quadratic",
        ),
        (
            lambda m: setattr(m, "blank", pyo.Constraint(expr=math.nan * m.show["A", 1] <= 2)),
            "model.blank has a coefficient",
        ),
        (
            lambda m: setattr(
                m, "q", pyo.Constraint(expr=m.purchase["A"] * m.purchase["B"] <= 0.1)
            ),
            "highs cannot solve programs with quadratic",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused(problem, change, message):
    formulation = sm.formulate(problem)
    change(formulation.model)
    with pytest.raises(sm.InputError, match=message):
        solve(formulation)


def test_added_rules_read_as_plain_rows(problem):
    formulation = sm.formulate(problem)
    model = formulation.model
    model.extra = pyo.Var(domain=pyo.Binary)
    model.rule = pyo.Constraint(
        expr=2 * model.seen["B", 2] + 1 <= model.extra + model.purchase["C"]
    )
    model.show["A", 2].fix(0)
    added = formulation.added_rules()
    fixing, rule = added.rows
    assert fixing[1:] == ({("show", 0, 1): 1.0}, 0, 0)
    terms = {("show", 1, 0): 2, ("show", 1, 1): 2, ("user", "extra"): -1, ("purchase", 2): -1}
    assert rule == ("rule", terms, -math.inf, -1)
    assert added.variables == {("user", "extra"): (0, 1, True), ("purchase", 2): (0, 1, False)}


def test_building_stops_at_the_first_checkpoint_after_the_deadline(problem):
    search = Search(problem.market)

    def slow(data):
        search.stop()
        checkpoint()
        raise AssertionError(f"built {strong(data)} after the deadline")

    driver.run(problem, search, formulation=slow)
    assert search.best is None  # it may have rows that forbid what the local search found
    assert search.notes == ["Time ran out while the MIP was being built."]
