"""Under `auto`, constraints that are linear in the layout and `purchase` become rules."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.programs.mip.encoding import Decision
from seqmodels.programs.mip.lowering import lowered
from seqmodels.programs.mip.own_rows import OwnRows
from tests.support.cases import DATA, reference
from tests.support.oracle import assert_optimal, optimum
from tests.support.profiles import examples
from tests.support.pyomo_rules import can_be_written, formulation_with_rules
from tests.support.strategies import ruled_instances


def lowering(formulation):
    return lowered(OwnRows(formulation))


@examples(12)
@given(ruled_instances(max_products=4).filter(can_be_written))
def test_constraints_allow_the_layouts_that_the_same_rules_do(instance):
    formulation = formulation_with_rules(instance, "textbook")
    own, free = OwnRows(formulation), formulation.problem.market
    families, is_complete = lowered(own)
    every = list(layouts(free))
    assert is_complete
    if every:
        expected = sm.load(instance).market.allows(every)
        assert (free.with_rows(families).allows(every) == expected).all()
        some = range(0, len(every), 1 + len(every) // 10)
        assert all(own.verdict(Decision(every[at], None)).is_met == expected[at] for at in some)


@pytest.mark.parametrize("case", reference("rules_small")[::7], ids=lambda case: case["name"])
def test_auto_reaches_the_reference_optima(case):
    result = sm.solve(formulation_with_rules(case["instance"], "textbook"), time_limit=300)
    assert_optimal(result, case["optimum"])


@pytest.fixture
def formulation():
    rows = [{"id": f"p{n}", "revenue": 10 - n, "weight": 0.2 * n} for n in range(1, 6)]
    return sm.formulate(sm.Problem(rows, sm.Impatient(reach=[1, 0.7, 0.4]), sm.Limits(per_stage=2)))


def test_families_keep_their_names_and_their_structure(formulation):
    model, pairs = formulation.model, {"x": ["p1", "p2"], "y": ["p3", "p4"]}
    model.apart = pyo.Constraint(
        list(pairs), model.stages, rule=lambda m, g, k: sum(m.show[i, k] for i in pairs[g]) <= 1
    )
    model.wishes = pyo.ConstraintList()
    model.wishes.add(model.seen["p5", 3] >= 1)
    model.wishes.add(model.purchase["p1"] <= 0.1)
    model.show["p2", 1].fix(0)
    families = {rows.name: rows for rows in lowering(formulation).families}
    assert list(families) == ["apart", "wishes[1]", "wishes[2]", "show[p2,1]"]
    assert families["apart"].label(4) == "y, stage 2"
    assert families["apart"].partition(5, 3).tolist() == [0, 0, 1, 1, -1]
    constraints = formulation.problem.market.with_rows(families.values()).constraints
    assert (constraints.required, len(constraints.sales)) == ((4,), 1)
    auto = sm.solve(formulation)
    assert "mip" not in auto.method
    assert_optimal(auto, sm.solve(formulation, "mip").revenue)


def test_a_free_optimum_that_meets_the_rows_is_returned_at_once(formulation):
    model = formulation.model
    model.opened = pyo.Var(domain=pyo.Binary)
    model.opens = pyo.Constraint(expr=model.seen["p1", 3] * model.seen["p2", 3] <= model.opened)
    result = sm.solve(formulation)
    assert_optimal(result, optimum(formulation.problem))
    assert result.method == sm.solve(formulation.problem).method
    assert model.opened.value == 1


def test_a_row_on_one_repeat_or_price_is_no_rule():
    exposure = sm.formulate(sm.load(DATA / "exposure.json"), "textbook")
    model, product = exposure.model, exposure.data.products[0]
    offers, last = exposure.data.offers_of[product], exposure.data.stages[-1]
    model.showings = pyo.Constraint(expr=sum(model.seen[o, last] for o in offers) <= 1)
    assert lowering(exposure).is_complete
    model.second = pyo.Constraint(expr=model.seen[offers[1], last] <= 0)
    families, is_complete = lowering(exposure)
    assert ([rows.name for rows in families], is_complete) == (["showings"], False)
    assert np.ravel(families[0].terms[2:4]).tolist() == [0, last - 1]


@pytest.mark.parametrize("on_price", [False, True])
def test_under_price_levels_auto_agrees_with_the_mip(on_price):
    rows = {"id": list("ABCD"), "utility": [2, 1.5, 1, 0.5], "cost": [1, 0.5, 1, 0.2]}
    pricing = sm.Pricing(price_sensitivity=0.8, price_levels=[2, 3, 4])
    problem = sm.Problem(rows, sm.Framing(reach=[1, 0.5]), sm.Limits(per_stage=2), pricing=pricing)
    formulation = sm.formulate(problem)
    model = formulation.model
    model.apart = pyo.Constraint(expr=model.show["A", 1] + model.show["B", 1] <= 1)
    model.sells = pyo.Constraint(expr=model.purchase["D"] >= 0.12)
    if on_price:
        model.dear = pyo.Constraint(expr=model.price["B"] >= 3.5)
    result = sm.solve(formulation, time_limit=300)
    assert_optimal(result, sm.solve(formulation, "mip", time_limit=300).revenue)
    assert result.revenue < sm.solve(problem).revenue
    assert pyo.value(model.price["A"]) == result.prices["A"]


def test_constraints_are_among_the_rules_and_in_a_conflict(formulation):
    model = formulation.model
    model.first = pyo.Constraint(expr=model.show["p5", 1] >= 1)
    model.harmless = pyo.Constraint(expr=model.purchase["p1"] <= 0.9)
    rules = sm.solve(formulation).rules
    assert [(rule["name"], rule["binds"]) for rule in rules] == [
        ("first", True),
        ("harmless", False),
    ]
    model.never = pyo.Constraint(expr=model.seen["p5", 2] == 0)
    assert sm.solve(formulation).conflict == ["first", "never"]
