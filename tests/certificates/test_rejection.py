"""A certificate is untrusted: what does not hold is refused, with the step that fails."""

import copy
import json
import math
from functools import cache

import numpy as np
import pytest

import seqmodels as sm
from seqmodels.certificates.check.format import MAX_DEPTH, MAX_SLOPES
from tests.certificates.support import PLENTY, exact_optimum, mutate, prove, strongest_claim
from tests.support.cases import ROOT, reference

CASES = {case["name"]: case for name in ("small", "pricing") for case in reference(name)}
EXAMPLES = {
    "frontier": "impatient-per-stage-1",
    "lp": "framing-positions-2",
    "planes": "framing-types-3",
    "lists": "cascade-slots-2",
    "arcs": "exposure-repeats-3",
    "segments": "mixture-segments-3",
    "tangent": "impatient-joint-1",
    "boxes": "framing-fixed-1",
}
every_kind = pytest.mark.parametrize("kind", EXAMPLES)


@cache
def _made(kind):
    case = CASES[EXAMPLES[kind]]
    problem, gap = sm.load(case["instance"]), 0.03 if kind in ("lp", "arcs") else 1e-5
    if problem.pricing is not None:
        certificate = sm.bound(problem, kind=kind, gap=gap, time_limit=PLENTY).certificate
    else:
        certificate = prove(problem, (problem.read_layout(case["stages"]), None), kind, gap)
    assert kind in certificate.kinds
    return case, problem, certificate.to_dict()


def example(kind):
    case, problem, data = _made(kind)
    return case, problem, copy.deepcopy(data)


def refusal(problem, data):
    verdict = sm.verify(problem, data)
    assert not verdict
    assert verdict.bound is None
    return verdict.reason


@every_kind
def test_a_lowered_claim(kind):
    _, problem, data = example(kind)
    assert sm.verify(problem, data)
    assert sm.verify(problem, data | {"bound": data["bound"] * 2})
    assert "proves only" in refusal(problem, data | {"bound": data["bound"] * (1 - 1e-11)})
    assert "tree[" in refusal(problem, data | {"bound": None})


@every_kind
def test_an_instance_changed_to_earn_more(kind):
    case, problem, data = example(kind)
    table = problem.products
    column = "revenue" if problem.pricing is None else "utility"
    table.loc[table["id"] == data["stages"][0][0], column] += 0.2 * case["optimum"] + 1
    assert "tree[" in refusal(problem.replace(products=table), data)


def test_an_instance_changed_to_earn_less_still_has_the_bound():
    _, problem, data = example("frontier")
    table = problem.products
    assert sm.verify(problem.replace(products=table.assign(revenue=table["revenue"] * 0.9)), data)


def test_a_limit_taken_away():
    _, problem, data = example("frontier")
    assert "proves only" in refusal(problem.replace(limits={}), data)


@pytest.mark.parametrize(
    ("tree", "words"),
    [
        (lambda tree: tree[:-1], "a branch is missing"),
        (lambda tree: [], "a branch is missing"),
        (lambda tree: [*tree, 0], "complete before"),
        (lambda tree: [[99, 1], *tree, 0], "branches on number 99"),
        (lambda tree: [7], "names argument 7"),
        (lambda tree: [[0, 1]] * (MAX_DEPTH + 1), "deeper than"),
        (lambda tree: [-1], "tree[0]"),
        (lambda tree: [[0, 0.5], 0, 0], "tree[0]"),
        (lambda tree: [True], "tree[0]"),
    ],
)
def test_a_broken_tree(tree, words):
    _, problem, data = example("frontier")
    assert len(data["tree"]) > 1
    assert words in refusal(problem, data | {"tree": tree(data["tree"])})


@pytest.mark.parametrize("value", [-1e-9, math.nan, math.inf, "1", None, 10**400])
def test_a_bad_multiplier(value):
    _, problem, data = example("lp")
    at = next(at for at, argument in enumerate(data["arguments"]) if argument["kind"] == "lp")
    data["arguments"][at]["inequalities"][0][1] = value
    assert f"arguments[{at}].lp.inequalities[0][1]" in refusal(problem, data)


@pytest.mark.parametrize("value", [math.nan, math.inf, "9", [], True])
def test_a_claim_that_is_no_number(value):
    _, problem, data = example("frontier")
    assert refusal(problem, data | {"bound": value}).startswith("bound")


def test_sizes_and_unknown_keys():
    _, problem, data = example("frontier")
    assert "hint" in refusal(problem, data | {"hint": 1})
    data["arguments"][0]["slopes"] = [[[0.0] * (MAX_SLOPES + 1)]]
    assert "at most" in refusal(problem, data)


@every_kind
def test_an_argument_on_another_kind_of_problem_proves_nothing_false(kind):
    data = example(kind)[2]
    for other in EXAMPLES:
        case = example(other)[0]
        assert strongest_claim(case["instance"], data) >= case["optimum"] * (1 - 1e-12)


@pytest.mark.parametrize(
    ("stages", "words"),
    [
        ([["p1", "p2", "p3"]], "stage 1 has room for 2"),
        ([["p1"], ["p1"]], "shown too often"),
        ([["nobody"]], "no product has the id"),
        ([[], [], [], ["p1"]], "only 3 stages"),
    ],
)
def test_a_layout_that_is_not_allowed(stages, words):
    _, problem, data = example("frontier")
    assert words in refusal(problem, data | {"stages": stages})


def test_a_layout_that_breaks_a_rule_or_lacks_a_price():
    problem = sm.load(CASES["impatient-rules-1"]["instance"])
    data = {"bound": 99, "arguments": [{"kind": "ceiling"}], "tree": [0]}
    assert "limits.pin of 'p4'" in refusal(problem, data | {"stages": [["p2"]]})
    problem = sm.load(CASES["impatient-levels-1"]["instance"])
    assert sm.verify(problem, data | {"stages": [["p2"]], "prices": {"p2": 2.5}})
    assert "needs a price" in refusal(problem, data | {"stages": [["p2"]], "prices": {"p2": 2.6}})
    _, problem, data = example("boxes")
    assert "layout" in refusal(problem, data | {"stages": data["stages"][::-1]})


@every_kind
def test_random_changes_never_prove_a_false_bound(kind):
    case, rng, proved = example(kind)[0], np.random.default_rng(1), 0
    priced = "price_sensitivity" in case["instance"]
    best = case["optimum"] * (1 - 1e-12) if priced else exact_optimum(case["instance"])
    for _ in range(25):
        data = example(kind)[2]
        for _ in range(rng.integers(1, 3)):
            mutate(data, rng)
        claim = strongest_claim(case["instance"], data)
        assert claim >= best
        proved += claim < math.inf
    assert proved >= 5


@pytest.mark.parametrize(
    "name", ["framing-limits.planes", "exposure-limits.arcs", "cascade-limits.lists"]
)
def test_random_changes_to_a_saved_certificate_never_prove_a_false_bound(name):
    files, rng = ROOT / "tests" / "released" / "files", np.random.default_rng(2)
    instance = json.loads((files / "instances" / f"{name.split('.')[0]}.json").read_text())
    best = json.loads((files / "results" / f"{name.split('.')[0]}.json").read_text())["revenue"]
    for _ in range(10):
        data = json.loads((files / "certificates" / f"{name}.json").read_text())
        mutate(data, rng)
        assert strongest_claim(instance, data) >= best * (1 - 1e-12)
