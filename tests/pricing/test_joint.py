"""Layout and prices together, under every model and limit."""

import numpy as np
import pytest
from hypothesis import given

import seqmodels as sm
from seqmodels.algorithms.common import best_first
from seqmodels.methods import applicable
from seqmodels.search import Search
from tests.pricing.strategies import MODELS, cases, joint_problems, priced_instance, simple, solved
from tests.support.cases import DATA, each_case
from tests.support.cli import cli
from tests.support.profiles import examples

EXACT = ("auto", "branch-and-bound")


@each_case("pricing")
def test_auto_proves_the_reference_optima(case):
    result = solved(sm.load(case["instance"]))
    assert result.status == "optimal"
    assert result.revenue == pytest.approx(case["optimum"], rel=1e-6)
    assert result.bound >= case["optimum"] * (1 - 1e-12)


@each_case("pricing")
def test_enumeration_reaches_the_reference_optima(case):
    result = solved(sm.load(case["instance"]), "enumerate")
    assert result.status == "optimal"
    assert result.revenue == pytest.approx(case["optimum"], rel=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_every_method_agrees_with_enumeration(model):
    @examples(40)
    @given(joint_problems([model]))
    def check(problem):
        truth = solved(problem, "enumerate", gap=1e-9)
        assert truth.status in ("optimal", "infeasible")
        for row in applicable(problem):
            if row.name in ("enumerate", "neighbourhood"):
                continue
            result = solved(problem, row.name, gap=1e-8)
            if truth.status == "infeasible" or row.name in EXACT:
                assert result.status == truth.status, row.name
            if truth.status == "optimal":
                assert result.revenue <= truth.bound * (1 + 1e-12), row.name
                assert result.bound >= truth.revenue * (1 - 1e-11), row.name

    check()


def with_caps(seed, model):
    """Rules that are budgets or caps on groups, which the uniform searches take."""
    instance, rng = priced_instance(seed, model, wide=False), np.random.default_rng(seed)
    ids = [row["id"] for row in instance["products"]]
    some = {"sum": "shown", "where": {"id": rng.choice(ids, 3).tolist()}}
    rules = [
        some | {"each": "stage", "at_most": int(rng.integers(2))},
        some | {"at_most": 1},
        {"sum": "shown", "times": "effort", "at_most": rng.uniform(0.5, 4)},
    ]
    return instance | {"rules": [rule for rule in rules if rng.random() < 0.6]}


@examples(20)
@given(cases(with_caps, MODELS))
def test_rules_that_are_caps_agree_with_enumeration(problem):
    truth = solved(problem, "enumerate", gap=1e-9)
    result = solved(problem, "branch-and-bound", gap=1e-8)
    assert result.status == truth.status
    if truth.status == "optimal":
        assert result.revenue == pytest.approx(truth.revenue, rel=1e-7)


class Counting(Search):
    """Stops after being asked a number of times, whatever the speed of the machine."""

    def __init__(self, market, looks):
        super().__init__(market)
        self.looks = looks

    def remaining(self):
        self.looks -= 1
        return 1e9 if self.looks > 0 else 0.0


def awkward(model):
    rng = np.random.default_rng(3)
    columns = {"continuation": rng.uniform(0.4, 1, 8), "space": rng.uniform(0.3, 1, 8)}
    models = {
        "impatient": sm.Impatient(reach=[1, 1, 0.98]),
        "framing": sm.Framing(reach=[1, 0.7, 0.5], position_factors=[[1, 0.5]] * 3),
        "cascade": sm.Cascade(slots=4),
    }
    return simple(models[model], rng.normal(1, 0.7, 8), {"space": 3.1}, **columns)


@pytest.mark.parametrize("model", MODELS)
def test_a_search_stopped_at_any_point_has_a_layout_and_a_valid_bound(model):
    problem = awkward(model)
    best = solved(problem, gap=1e-9).revenue
    (row,) = [row for row in applicable(problem) if row.name == "branch-and-bound"]
    for looks in (1, 2, 3, 5, 8, 13, 21, 34, 55, 89):
        search = Counting(problem.market, looks)
        row(problem, search, {})
        assert 0 < search.revenue <= best * (1 + 1e-9) <= search.bound().value * (1 + 2e-9)


@pytest.mark.parametrize("model", MODELS)
def test_depth_first_search_under_a_memory_limit_proves_the_same(model, monkeypatch):
    best = solved(awkward(model)).revenue
    monkeypatch.setattr(best_first, "_MOST_BYTES", 0)
    result = solved(awkward(model), "branch-and-bound")
    assert result.status == "optimal"
    assert result.revenue == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_a_gap_of_zero_can_be_met(model):
    assert solved(awkward(model), gap=0).status == "optimal"


@pytest.mark.parametrize("model", MODELS)
def test_costs_bonus_and_outside_weight_only_shift_the_problem(model):
    base = awkward(model)
    beta, bonus, outside, cost = 0.05, 7.0, 3.0, np.arange(8.0)
    utility = base.products["utility"] + beta * (cost - bonus) + np.log(outside)
    shifted = base.replace(
        products=base.products.assign(utility=utility, cost=cost),
        model=base.model.model_copy(update={"outside_weight": outside}),
        pricing=sm.Pricing(price_sensitivity=beta),
        volume_bonus=bonus,
    )
    assert beta * solved(shifted).revenue == pytest.approx(solved(base).revenue, rel=1e-6)


@pytest.mark.parametrize("path", sorted(DATA.glob("pricing*.json")), ids=lambda path: path.stem)
def test_the_examples_solve_on_the_command_line(path):
    outcome = cli("solve", path, "--json", "--time-limit", 300)
    assert outcome.status == 0 and outcome.json["status"] == "optimal"
    assert set(outcome.json["prices"]) == set().union(*outcome.json["stages"])


def test_enumeration_refuses_what_it_cannot_finish():
    with pytest.raises(sm.InputError, match="auto"):
        sm.solve(simple(sm.Impatient(reach=[1] * 6), np.zeros(30)), "enumerate")


def test_a_limit_that_a_method_cannot_honour_is_named():
    with pytest.raises(sm.InputError, match="space"):
        sm.solve(awkward("impatient"), "one-stage")
