"""A model that is only a function, and the local search that needs no more than that."""

import itertools
import time

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given

import seqmodels as sm
from seqmodels.algorithms.heuristics import descent
from seqmodels.report.html import result_page
from seqmodels.search import Search
from tests.support.cases import reference
from tests.support.cli import cli, write_json
from tests.support.profiles import examples
from tests.support.strategies import ruled_instances
from tests.workbench import clicks

ROWS = [{"id": "A", "revenue": 3}, {"id": "B", "revenue": 2}, {"id": 7, "revenue": 1}]


def impatient(reach):
    def probabilities(products, stages):
        sold, seen, weight = {}, 1.0, products["weight"].to_dict()
        for share, stage in zip(reach, stages, strict=True):
            before, seen = seen, seen + sum(weight[i] for i in stage)
            sold |= {i: share * weight[i] / (before * seen) for i in stage}
        return sold

    return sm.CustomModel(probabilities, stages=len(reach), order_matters=False)


@examples(8)
@given(ruled_instances(["impatient"], max_products=4, max_stages=2))
def test_a_function_gets_what_the_built_in_model_gets(instance):
    ours = sm.load(instance | {"outside_weight": 1})
    found = sm.solve(ours.replace(model=impatient(ours.model.reach)))
    known = sm.solve(ours, "enumerate")
    assert found.status == known.status
    assert found.revenue == pytest.approx(known.revenue, abs=1e-9)


@examples(10)
@given(ruled_instances(max_products=5))
def test_the_descent_claims_nothing_false_under_any_rules(instance):
    problem = sm.load(instance)
    search, known = Search(problem.market), sm.solve(problem, "enumerate")
    descent.improve(search, restarts=2)
    assert not search.infeasible or known.status == "infeasible"
    assert search.best is None or search.revenue <= known.revenue + 1e-9


@pytest.mark.parametrize("case", reference("rules_small")[::4], ids=lambda case: case["name"])
def test_the_descent_finds_small_optima(case):
    search = Search(sm.load(case["instance"]).market)
    descent.improve(search, restarts=10)
    assert search.revenue == pytest.approx(case["optimum"])


def test_order_within_a_stage_is_searched_unless_declared_not_to_matter():
    rows = clicks.products(5)
    table = pd.DataFrame(rows).set_index("id")
    best = max(
        sum(table.revenue[i] * p for i, p in clicks.probabilities(table, [order]).items())
        for order in itertools.permutations(table.index, 3)
    )
    problem = sm.Problem(rows, sm.CustomModel(clicks.probabilities, stages=1), {"per_stage": 3})
    result = sm.solve(problem)
    assert (result.status, result.revenue) == ("optimal", pytest.approx(best))
    wrongly = sm.CustomModel(clicks.probabilities, stages=1, order_matters=False)
    with pytest.raises(sm.InputError, match="order within a stage on the layout"):
        sm.solve(problem.replace(model=wrongly))


def test_a_large_problem_gets_a_good_layout_and_no_bound():
    problem = clicks.problem(25, 5)
    search = Search(problem.market)
    descent.improve(search, restarts=1)
    assert search.revenue == pytest.approx(clicks.dp(problem)["revenue"], rel=3e-3)
    result = sm.solve(problem, time_limit=0.5)
    assert (result.status, result.bound, result.gap) == ("feasible", None, None)


def test_a_slow_function_still_gives_a_layout():
    def slow(products, stages):
        time.sleep(0.02)
        return clicks.probabilities(products, stages)

    problem = sm.Problem(clicks.products(60), sm.CustomModel(slow, slots=5))
    assert sm.solve(problem, time_limit=0.3).status == "feasible"


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: {"A": -0.1}, "gave 'A' the probability -0.1"),
        (lambda: {"A": np.nan}, "the probability nan"),
        (lambda: {"A": np.inf}, "the probability inf"),
        (lambda: {"A": "0.1"}, "return numbers"),
        (lambda: {"A": 0.6, 7: 0.6}, "sum to 1.2"),
        (lambda: {"B": 0.1}, "'B', which is not shown"),
        (lambda: {"Z": 0.0}, "use products' ids"),
        (lambda: [0.1, 0.1], "returned a list"),
        (lambda: 1 / 0, "raised ZeroDivisionError at test_custom_model.py, line"),
    ],
)
def test_bad_probabilities_are_named_with_their_layout(answer, message):
    def probabilities(products, stages):
        return answer() if stages == [["A"], ["7"]] else {}

    problem = sm.Problem(ROWS, sm.CustomModel(probabilities, stages=2))
    for call in (lambda: sm.evaluate(problem, [["A"], [7]]), lambda: sm.solve(problem)):
        with pytest.raises(sm.InputError, match=message) as caught:
            call()
        assert "on the layout [['A'], ['7']]" in str(caught.value)


def test_a_random_function_is_not_called_optimal():
    rng = np.random.default_rng(0)
    model = sm.CustomModel(lambda _, stages: dict.fromkeys(stages[0], rng.random() / 3), stages=1)
    with pytest.raises(sm.InputError, match="two different answers"):
        sm.solve(sm.Problem(ROWS, model))


def test_a_series_over_all_products_is_an_answer():
    model = sm.CustomModel(lambda t, stages: 0.1 * t.revenue * t.index.isin(stages[0]), stages=1)
    assert sm.evaluate(sm.Problem(ROWS, model), [["B", "7"]]).revenue == pytest.approx(0.5)


def test_what_needs_more_than_probabilities_refuses(tmp_path):
    problem = clicks.problem(3, 2)
    for message, call in {
        "CustomModel": lambda: sm.bound(problem),
        "without a certificate": lambda: sm.solve(problem, certify=True),
        "leave out the simulation": lambda: sm.evaluate(problem, [["p0"]], simulate=100),
        "simulate": lambda: sm.capacity_control(problem, 3, 1).simulate(10),
        "cannot hold the code": lambda: sm.save(problem, tmp_path / "instance.json"),
        "has no pricing": lambda: problem.replace(pricing=sm.Pricing(1.0)),
        "give your own": lambda: sm.solve(problem, "mip"),
        "no built-in formulation": lambda: sm.formulate(problem, "textbook"),
        "give either stages": lambda: sm.CustomModel(clicks.probabilities),
    }.items():
        with pytest.raises(sm.InputError, match=message):
            call()


def test_a_result_is_drawn_without_the_share_who_see_a_stage():
    result = sm.solve(clicks.problem(3, 2))
    page = result_page(result, "clicks")
    assert "buy from it" in page and "see it" not in page and "nan%" not in page
    assert [text.get_text() for text in result.plot().axes[0].get_legend().texts] == ["buy from it"]


def test_an_own_formulation_is_solved_and_valued_by_the_function(tmp_path):
    rules = [sm.Sales(where={"id": "p2"}, at_least=0.1)]
    problem = clicks.problem(5, limits={"require": ["p1"]}, rules=rules)
    best = sm.solve(problem, "enumerate").revenue
    result = sm.solve(problem, formulation=clicks.flow)
    assert (result.status, result.bound_kind) == ("optimal", "solver")
    assert result.revenue == pytest.approx(best)
    assert sm.solve(problem, "lp", formulation=clicks.flow).bound >= best - 1e-9
    assert sm.solve(problem, formulation=clicks.leaky).bound is None
    formulation = sm.formulate(problem, clicks.flow)
    assert sm.solve(formulation).revenue == pytest.approx(pyo.value(formulation.model.revenue))
    sm.export(problem, tmp_path / "clicks.lp", clicks.flow)
    assert "meet(p1,2)" in (tmp_path / "clicks.lp").read_text()


def test_the_command_line_runs_code_only_where_it_is_named(tmp_path):
    problem, model = clicks.problem(4, 2), f"{clicks.__file__}:probabilities"
    problem.products.to_csv(table := tmp_path / "products.csv", index=False)
    best = sm.solve(problem).revenue
    assert cli("solve", table, "--model", model, "--slots", 2, "--json").json["revenue"] == best
    file = write_json(tmp_path / "instance.json", problem.to_dict())
    assert cli("solve", file, "--model", model, "--json").json["revenue"] == best

    (code := tmp_path / "code.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    for name in ("custom", f"{code}:f"):
        outcome = cli("solve", write_json(file, problem.to_dict() | {"model": name}))
        assert outcome.status == 2 and "never runs code" in outcome.err
    assert not (tmp_path / "ran").exists()

    code.write_text("import seqmodels as sm\nmodel = sm.CustomModel(lambda t, s: {}, stages=2)")
    assert cli("solve", table, "--model", f"{code}:model", "--per-stage", 1).status == 0
    assert cli("solve", table, "--model", f"{code}:model", "--out", code).status == 2
