"""A user's own algorithm in `solve` and `compare`, and the checks of it and of its model's MIP."""

import itertools
from functools import partial

import pytest

import seqmodels as sm
from formulations.blocks import Unsupported
from seqmodels.experiments.journal import content_digest
from tests.support.cases import DATA
from tests.support.cli import cli, write_json
from tests.support.strategies import MODELS
from tests.workbench import clicks

MODEL = f"{clicks.__file__}:probabilities"


def answering(answer):
    return lambda problem: answer


def test_a_claim_is_reported_as_a_claim():
    problem = clicks.problem()
    result = sm.solve(problem, clicks.dp)
    assert (result.status, result.bound_kind, result.method) == ("optimal", "claimed", "own dp")
    assert result.revenue == pytest.approx(sm.solve(problem, "enumerate").revenue)
    plain = sm.solve(problem, answering(result.stages))
    assert (plain.status, plain.revenue, plain.bound) == ("feasible", result.revenue, None)
    assert sm.solve(problem, answering({"bound": 9})).bound == 9
    assert sm.solve(problem, answering(None)).status == "unknown"
    empty = sm.solve(problem, answering({"status": "infeasible"}))
    assert (empty.status, empty.conflict) == ("infeasible", None) and "claims" in empty.notes[0]


@pytest.mark.parametrize(
    ("answer", "note"),
    [
        ({"stages": [["p0"], ["p1"]], "status": "optimal"}, "limits.total"),
        ({"stages": [["p0"]], "revenue": 99, "status": "optimal"}, "values its layout at 99"),
        ({"stages": [["p0"]], "bound": 0.001}, "fell below a known layout"),
    ],
)
def test_a_claim_that_its_own_layout_refutes_is_dropped(answer, note):
    result = sm.solve(clicks.problem(limits={"total": 1}), answering(answer))
    assert result.bound is None and result.status != "optimal" and note in result.notes[0]


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (answering({"stage": []}), "did you mean 'stages'"),
        (answering([["nope"]]), "no product has the id 'nope'"),
        (answering(["p0"]), "a list of ids for each stage"),
        (answering({"status": "optimal"}), "give stages"),
        (answering({"bound": float("nan")}), "bound is nan"),
        (lambda problem: 1 / 0, "ZeroDivisionError at test_own_methods.py"),
        (f"{clicks.__file__}:dpp", "did you mean 'dp'"),
        ("nowhere.py:dp", "there is no file"),
    ],
)
def test_a_bad_answer_gets_one_message(method, message):
    with pytest.raises(sm.InputError, match=message):
        sm.solve(clicks.problem(), method)


def test_what_it_cannot_honour_is_refused():
    problem = clicks.problem()
    with pytest.raises(sm.InputError, match="it takes no limits"):
        sm.solve(problem.replace(limits={"total": 1}), clicks.dp)
    with pytest.raises(sm.InputError, match="no option 'solver'"):
        sm.solve(problem, clicks.dp, solver="highs")
    with pytest.raises(sm.InputError, match="cannot honour a formulation"):
        sm.solve(sm.formulate(problem, clicks.flow), clicks.dp)


def test_a_generator_gets_its_settings_and_is_stopped():
    def endless(problem, time_limit, seed):
        assert time_limit <= 0.2 and seed == 7
        yield from ([[i]] for i in itertools.cycle(problem.products["id"]))

    problem = clicks.problem(2, 1)
    result = sm.solve(problem, endless, time_limit=0.2, seed=7)
    assert result.revenue == pytest.approx(clicks.dp(problem)["revenue"])


def test_a_wrong_algorithm_gets_a_smallest_counterexample():
    problem = clicks.problem(30, 8)
    assert sm.check_method(clicks.dp, problem, instances=15)
    found = sm.check_method(clicks.by_revenue, problem).counterexample
    assert (found.fault, found.problem.market.size, len(found.stages)) == ("overclaims", 2, 2)
    assert found.revenue == sm.evaluate(found.problem, found.stages).revenue > found.objective


@pytest.mark.parametrize(
    ("method", "fault"),
    [
        (answering([]), "misses"),
        (answering(None), "misses"),
        (answering({"bound": 0}), "overclaims"),
        (answering({"status": "infeasible"}), "overclaims"),
        (answering({"stages": [], "revenue": 1}), "misvalues"),
        (lambda problem: [[i] for i in problem.products["id"][: problem.model.slots]], "allows"),
        (lambda problem: {}["key"], "fails"),
    ],
)
def test_each_fault_of_a_method_is_found(method, fault):
    problem = clicks.problem(limits={"total": 2})
    check = sm.check_method(method, problem, exact=fault == "misses")
    assert check.counterexample.fault == check.to_dict()["counterexample"]["fault"] == fault
    assert check.counterexample.problem.market.size <= 2


def test_a_heuristic_is_held_only_to_its_claims():
    assert sm.check_method(answering([]), clicks.problem(), instances=5, exact=False)


@pytest.mark.parametrize("like", [None, *MODELS])
def test_methods_are_checked_on_the_built_in_models(like):
    def exhaustive(problem):
        if problem.pricing is not None:
            raise Unsupported
        return sm.solve(problem, "enumerate")

    assert sm.check_method(exhaustive, like and sm.load(DATA / f"{like}.json"), instances=2)


def test_a_formulation_is_checked_against_the_function():
    rules = [sm.Sales(at_most=0.5)]
    problem = clicks.problem(9, 4, limits={"pin": {"p1": 4}}, rules=rules)
    assert sm.check_formulation(clicks.flow, problem, instances=4)
    found = sm.check_formulation(clicks.leaky, problem).counterexample
    assert (found.fault, found.problem.market.size, found.problem.rules) == ("misvalues", 2, ())


def test_the_command_saves_a_counterexample_that_loads(tmp_path):
    like, out = write_json(tmp_path / "p.json", clicks.problem(30).to_dict()), tmp_path / "s.json"
    wrong = f"{clicks.__file__}:by_revenue"
    outcome = cli("check", "--method", wrong, "--like", like, "--model", MODEL, "--out", out)
    assert outcome.status == 1 and "It claims the optimum for" in outcome.out
    theirs, ours = (
        cli("solve", out, "--model", MODEL, "--method", method, "--json").json
        for method in (wrong, "auto")
    )
    assert theirs["bound_kind"] == "claimed" and theirs["revenue"] < ours["revenue"]
    for words in (
        [],
        ["strong", "--method", wrong],
        ["strong", "--inexact"],
        ["--method", "exact"],
    ):
        assert cli("check", *words).status == 2


def test_a_comparison_exposes_a_wrong_claim_and_a_wrong_model():
    problem = clicks.problem(9)
    broken = problem.replace(model=sm.CustomModel(lambda *_: {"p0": 2}, slots=3))
    methods = [f"{clicks.__file__}:dp", partial(clicks.dp, by="buy")]
    runs = sm.compare([problem, broken], methods)
    assert list(runs["method"][:2]) == [methods[0], "dp(by='buy')"]
    assert [text[:12] for text in runs["disagreement"][:2]] == ["", "its bound is"]
    assert runs["status"][2] == "error" and "on the layout" in runs["message"][2]


def test_saved_runs_are_known_by_the_code_of_their_model():
    def digest(chance):
        model = sm.CustomModel(lambda *_: {"p0": chance}, slots=3)
        return content_digest(clicks.problem().replace(model=model))

    assert digest(0.1) == digest(0.1) != digest(0.2)


def test_many_instances_take_an_own_method():
    problems = [clicks.problem(), clicks.problem(limits={"total": 1})]
    results = list(sm.solve_many(problems, clicks.dp, workers=1).values())
    assert [(r.status, r.method) for r in results] == [("optimal", "own dp"), ("unknown", "own dp")]
