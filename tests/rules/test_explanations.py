"""A result's rules, their costs and its conflict, against enumeration."""

import pickle
from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.methods.explanation import explain
from seqmodels.report.html import result_page
from seqmodels.search import Search
from tests.support.cli import cli, write_json
from tests.support.oracle import optimum
from tests.support.profiles import examples
from tests.support.strategies import MODELS, ruled_instance, ruled_instances

ROWS = [
    {"id": name, "revenue": revenue, "weight": weight, "utility": revenue / 4, "brand": brand}
    for name, revenue, weight, brand in zip(
        "ABCD", (10, 7, 4, 1), (0.4, 0.9, 1.2, 2), "xxyy", strict=True
    )
]
SHOW_D = sm.Shown({"id": "D"}, at_least=1, name="show D")
BRANDS = sm.Shown(each="brand", at_most=1, name="<brands>")


def small(*rules, pricing=None, **limits):
    return sm.Problem(ROWS, sm.Impatient([1, 0.8]), limits, rules=rules, pricing=pricing)


def has_layout(market, names):
    left_out = {condition.name for condition in market.conditions} - set(names)
    return next(layouts(market.without(left_out)), None) is not None


def overconstrained(seed, model):
    """A random problem with demands added until it has no layout."""
    problem, rng = sm.load(ruled_instance(seed, model, max_products=4)), np.random.default_rng(seed)
    while optimum(problem) is not None:
        where = {"id": rng.choice(problem.market.ids, 2).tolist()}
        stages = [int(rng.integers(problem.market.stages)) + 1]
        demands = [
            sm.Shown(where, stages, at_least=1),
            sm.Shown(where, stages, at_most=0),
            sm.Sales(where, at_least=float(rng.uniform(0, 0.4))),
        ]
        problem = problem.replace(rules=[*problem.rules, demands[rng.integers(3)]])
    return problem


@examples(20)
@given(st.integers(0, 2**32), st.sampled_from(MODELS), st.sampled_from(["auto", "enumerate"]))
def test_a_conflict_has_no_layout_and_no_smaller_set_lacks_one(seed, model, method):
    problem = overconstrained(seed, model)
    result, names = sm.solve(problem, method), [c.name for c in problem.market.conditions]
    assert result.status == "infeasible" and "minimal" not in " ".join(result.notes)
    assert not has_layout(problem.market, result.conflict)
    for fewer in combinations(names, len(result.conflict) - 1):
        assert has_layout(problem.market, fewer)


@examples(12)
@given(ruled_instances(max_products=4))
def test_a_rule_costs_what_enumeration_gains_without_it(instance):
    problem = sm.load(instance)
    assume((best := optimum(problem)) is not None)
    rules = sm.solve(problem, rule_costs=True).rules
    assert len(rules) == len(problem.rules)
    for number, rule in enumerate(rules):
        others = problem.rules[:number] + problem.rules[number + 1 :]
        true, cost = optimum(problem.replace(rules=others)) - best, rule["cost"]
        assert cost["at_least"] - 1e-9 <= true <= cost["at_most"] + 1e-9
        assert rule["holds"] and cost["value"] == pytest.approx(true, abs=1e-4)


def test_the_cost_is_a_range_while_the_layout_is_not_proved():
    problem = small(SHOW_D)
    search = Search(problem.market)
    search.offer(((0, 3), ()))
    search.offer_bound(optimum(problem) + 1e-3)
    explain(problem, search, 30, lambda: None)
    result = sm.Result.of(problem, search, "by hand")
    cost, true = result.rules[0]["cost"], optimum(small()) - optimum(problem)
    assert cost["value"] is None and cost["at_least"] <= true < cost["at_most"]
    assert f" to {cost['at_most']:.4g}" in repr(result)


def test_a_family_is_whole_in_json_and_one_line_in_text():
    result = sm.solve(small(SHOW_D, BRANDS, sm.Sales(at_most=0.99), per_stage=2))
    _, brands, sales = result.to_dict()["rules"]
    assert [(row["label"], row["value"]) for row in brands["rows"]] == [
        ("brand=x", 1),
        ("brand=y", 1),
    ]
    assert brands["binds"] and not sales["binds"]
    assert sales["value"] == pytest.approx(result.to_frame()["probability"].sum())
    assert "binds in 2 of 2 (brand=x; brand=y)" in repr(result)
    assert "&lt;brands&gt;" in result_page(result) and "<brands>" not in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert not {"rules", "conflict"} & sm.solve(small()).to_dict().keys()


@pytest.mark.parametrize("settings", [{}, {"method": "mip"}, {"certify": True}])
def test_every_way_to_find_no_layout_names_the_conflict(settings):
    problem = small(sm.IfThen("A", "B"), SHOW_D, BRANDS, per_stage=2, require=["C"])
    result = sm.solve(problem, **settings)
    assert result.conflict == ["limits.require", "show D", "<brands>"]
    assert "limits.require, show D and <brands> cannot hold together" in repr(result)
    assert "show D and &lt;brands&gt;" in result_page(result)


def test_a_pin_is_spared_where_require_says_enough():
    result = sm.solve(small(total=1, require=["A", "B"], pin={"A": 1}))
    assert result.conflict == ["limits.total", "limits.require"]


def test_conflicts_among_prices():
    rules = [sm.PriceRule("A", at_least=5), sm.PriceRule("B", "A", at_least=1), BRANDS]
    pricing = sm.Pricing(1.0, price_levels=[2, 5])
    assert sm.solve(small(*rules[:2], pricing=pricing, require=["A", "B"], total=3)).conflict == [
        "limits.require",
        "rules[0]",
        "rules[1]",
    ]
    fixed = small(pricing=sm.Pricing(1.0, [["A", "B"], ["C"]]), per_stage=2, total=2)
    assert sm.solve(fixed).conflict == ["limits.total"]


def test_one_conflict_among_many_rules():
    idle = [sm.Shown(at_most=4 + number) for number in range(300)]
    result = sm.solve(small(*idle[:99], SHOW_D, *idle[99:], sm.Shown({"brand": "y"}, at_most=0)))
    assert result.conflict == ["show D", "rules[301]"]


def test_without_time_the_conflict_is_everything_and_says_so():
    problem = small(SHOW_D, BRANDS, total=0)
    search = Search(problem.market)
    search.prove_infeasible()
    explain(problem, search, 0, lambda: None)
    assert search.conflict == ["limits.total", "show D", "<brands>"]
    assert "not known to be minimal" in search.notes[0]


def test_pyomo_constraints_are_explained_as_rules():
    formulation = sm.formulate(small(SHOW_D, total=2))
    model = formulation.model
    model.first = pyo.Constraint(expr=model.show["A", 1] >= 1)
    for settings in ({}, {"certify": True}):
        rules = sm.solve(formulation, rule_costs=True, **settings).rules
        assert [(rule["name"], rule["binds"]) for rule in rules] == [
            ("show D", True),
            ("first", True),
        ]
        assert rules[1]["cost"]["value"] > 0
    model.second = pyo.Constraint(expr=model.show["B", 2] >= 1)
    assert sm.solve(formulation).conflict == ["limits.total", "show D", "first", "second"]


def test_rows_in_own_variables_stay_in_the_conflict():
    formulation = sm.formulate(small(SHOW_D))
    model = formulation.model
    model.extra = pyo.Var(bounds=(0, 1))
    model.link = pyo.Constraint(expr=model.show["D", 1] + model.show["D", 2] + model.extra <= 0.5)
    result = sm.solve(formulation)
    assert result.conflict == ["show D", "link"] and "minimal" in " ".join(result.notes)
    with pytest.raises(sm.InputError, match=r"rule_costs needs .* link"):
        sm.solve(formulation, rule_costs=True)


def test_the_command_line_gives_costs_and_conflicts(tmp_path):
    path = write_json(tmp_path / "instance.json", small(SHOW_D).to_dict())
    cost = cli("solve", path, "--rule-costs", "--json").json["rules"][0]["cost"]["value"]
    assert cost == pytest.approx(optimum(small()) - optimum(small(SHOW_D)))
    outcome = cli("solve", path, "--total", 0, "--json")
    assert (outcome.status, outcome.json["conflict"]) == (1, ["limits.total", "show D"])
    assert "limits.total and show D" in cli("frontier", path, "--total", 0).err
