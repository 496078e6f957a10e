"""Certificates at the edges: big coefficients, hidden assumptions, foreign models and limits."""

import json
import re
import tracemalloc
from pathlib import Path

import pyomo.environ as pyo
import pytest

import seqmodels as sm
from seqmodels.certificates.check import verdict as checking
from seqmodels.problem.patience import UniformPatience
from tests.certificates.support import PLENTY, prove, prove_best
from tests.support.cli import cli, write_json

INPUTS = Path(__file__).parent / "inputs"
ROWS = [
    {"id": "A", "revenue": 10, "weight": 0.5, "effort": 1},
    {"id": "B", "revenue": 9, "weight": 0.5, "effort": 1},
    {"id": "C", "revenue": 6, "weight": 0.4, "effort": 1},
]
LOOSE = {"bound": 11, "arguments": [{"kind": "ceiling"}], "tree": [0]}


def on_show(m, big):
    m.apart = pyo.Constraint(expr=m.show["B", 1] <= big * (1 - m.show["A", 1]))


def on_purchase(m, big):
    m.apart = pyo.Constraint(expr=m.purchase["B"] <= big * (1 - m.show["A", 1]))


def through(domain):
    def add(m, big):
        m.switch = pyo.Var(domain=domain)
        m.on = pyo.Constraint(expr=m.show["A", 1] <= big * m.switch)
        m.apart = pyo.Constraint(expr=m.show["B", 1] <= big * (1 - m.switch))

    return add


def kept_apart(add, big):
    formulation = sm.formulate(sm.Problem(ROWS, sm.Framing(reach=[1]), sm.Limits(per_stage=3)))
    add(formulation.model, big)
    return formulation


@pytest.mark.parametrize("big", [1, 1e6, 1e9, 1e12, 1e18])
@pytest.mark.parametrize("add", [on_show, on_purchase, through(pyo.Binary)])
def test_a_big_m_is_honoured(add, big):
    formulation = kept_apart(add, big)
    data = prove(formulation, (((0, 2),), None)).to_dict()
    assert data["bound"] == pytest.approx(3.8947368)
    assert sm.verify(formulation, data).gap < 1e-6
    both = {"bound": 11, "stages": [["A", "B"]]}
    assert "breaks the added rule" in sm.verify(formulation, data | both).reason
    assert not sm.verify(formulation.problem, data | both, trust_rules=True)
    assert "breaks the added rule" in sm.verify(formulation, LOOSE | both).reason


def test_a_layout_is_checked_against_a_rule_that_the_bound_does_without():
    formulation = kept_apart(through(pyo.Integers), 1e12)
    assert sm.verify(formulation, LOOSE | {"stages": [["A", "C"]]}).gap is not None
    assert "breaks" in sm.verify(formulation, LOOSE | {"stages": [["A", "B"]]}).reason


def test_a_quadratic_rule_is_left_out_of_the_bound_and_still_binds_the_layout():
    def add(m, _):
        m.apart = pyo.Constraint(expr=m.show["A", 1] * m.show["B", 1] <= 0)

    formulation = kept_apart(add, 0)
    assert sm.verify(formulation, prove(formulation, (((0, 2),), None), gap=0.5)).unchecked == (
        "apart",
    )
    assert "breaks model.apart" in sm.verify(formulation, LOOSE | {"stages": [["A", "B"]]}).reason


def test_a_layout_that_cannot_be_checked_gets_no_gap():
    def add(m, _):
        inner = next(v for v in m.component_data_objects(pyo.Var) if not v.is_integer())
        m.inside = pyo.Constraint(expr=inner <= 5)

    verdict = sm.verify(kept_apart(add, 0), LOOSE | {"stages": [["A"]]})
    assert (verdict.holds, verdict.gap, verdict.unchecked) == (True, None, ("inside",))


def test_a_hidden_assumption_is_refused():
    files = INPUTS / "small.json", INPUTS / "hidden-assumption.cert.json"
    outcome = cli("verify", *files, "--trust-rules")
    assert outcome.status == 1
    assert "rules.variables[0]" in outcome.err


@pytest.mark.parametrize(
    "rules",
    [
        {"variables": [[0, 2]], "purchases": [[0, "A"], [0, "B"]]},
        {"variables": [[0, 2]], "purchases": [[0, "A"]], "integers": [0]},
        {"variables": [[1, 0]]},
    ],
)
def test_variables_cannot_stand_in_for_rows(rules):
    verdict = sm.verify(sm.load(INPUTS / "small.json"), LOOSE | {"rules": rules}, trust_rules=True)
    assert "rules.variables[0]" in verdict.reason


def test_every_assumption_is_reported(tmp_path):
    rows = [
        {"name": "same", "show": [["A", 1, 1.0]], "own": [[0, -1.0]], "at_most": float(most)}
        for most in range(30)
    ]
    rules = {"rows": rows, "variables": [[0, 0]]}
    files = INPUTS / "small.json", write_json(tmp_path / "proof.json", LOOSE | {"rules": rules})
    text = cli("verify", *files, "--trust-rules").out
    assert text.count("same: 1.0 show['A', 1] + -1.0 variables[0] <=") == 30
    assert "variables[0] is a number from 0.0 to 0.0" in text
    found = cli("verify", *files, "--trust-rules", "--json").json
    assert (found["assumes"], len(found["assumptions"])) == (["same", "variables[0]"], 31)


@pytest.mark.parametrize("claim", [1e-9, None])
def test_a_layout_that_beats_its_claim_fails(claim, monkeypatch):
    monkeypatch.setattr(checking, "proved_bounds", lambda *_: ())  # as if a leaf were misjudged
    data = LOOSE | {"bound": claim, "stages": [["A"], ["B"]]}
    assert "own layout beats" in sm.verify(sm.load(INPUTS / "small.json"), data).reason


def _subclass(kind):
    return type("Own", (kind,), {"__module__": __name__})


@pytest.mark.parametrize(
    "problem",
    [
        lambda: sm.Problem(ROWS, _subclass(sm.Impatient)(reach=[1, 0.5])),
        lambda: sm.Problem(ROWS, sm.Mixture([_subclass(sm.Segment)(1, "framing", [1])])),
        lambda: sm.Problem(ROWS, sm.Exposure(2, 1, _subclass(UniformPatience)("uniform", 3))),
        lambda: sm.Problem(ROWS, sm.Framing([1]), _subclass(sm.Limits)(total=2)),
        lambda: _subclass(sm.Problem)(ROWS, sm.Framing([1])),
    ],
)
def test_a_subclass_is_refused(problem):
    assert "does not know the class Own" in sm.verify(problem(), LOOSE).reason
    with pytest.raises(sm.InputError, match="does not know the class Own"):
        sm.bound(problem())


def test_verify_stops_at_the_first_false_leaf(monkeypatch):
    seen, real = [], checking.leaf_bounds
    monkeypatch.setattr(checking, "leaf_bounds", lambda *a: seen.append(len(a[2])) or real(*a))
    path = INPUTS / "slow-refusal.cert.json"
    verdict = sm.verify(sm.load(INPUTS / "imp14.json"), path)
    step = int(re.match(r"tree\[(\d+)\]: this leaf proves only", verdict.reason)[1])
    assert sum(seen) == json.loads(path.read_text())["tree"][: step + 1].count(0)


@pytest.mark.parametrize(
    "part",
    [
        lambda bad: {"tree": bad},
        lambda bad: {"arguments": bad},
        lambda bad: {"stages": [bad]},
        lambda bad: {"arguments": [{"kind": "contradiction", "multipliers": bad}]},
        lambda bad: {"arguments": [{"kind": "boxes", "tree": [0], "multipliers": [bad]}]},
        lambda bad: {"prices": dict.fromkeys(map(str, range(100_000)))},
        lambda bad: dict.fromkeys(map(str, range(100_000))),
    ],
)
def test_many_malformed_steps_are_refused_in_little_memory(part):
    problem, data = sm.load(INPUTS / "small.json"), LOOSE | part([None] * 600_000)
    tracemalloc.start()
    verdict = sm.verify(problem, data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not verdict
    assert peak < 2e7


def test_the_time_limit_of_verify(tmp_path):
    files = INPUTS / "small.json", write_json(tmp_path / "proof.json", LOOSE)
    assert cli("verify", *files, "--time-limit", PLENTY).status == 0
    stopped = cli("verify", *files, "--time-limit", 1e-9)
    assert (stopped.status, "time limit" in stopped.err) == (1, True)
    assert cli("verify", *files, "--time-limit", 0).status == 2


def test_many_exposures_are_certified_in_little_memory(monkeypatch):
    monkeypatch.setattr("seqmodels.problem.sizes.available_memory", lambda: 4e8)
    rows = [{"id": n, "revenue": 1 + n, "weight": 0.01, "effort": 0.1} for n in range(200)]
    model = sm.Exposure(100, 100, {"distribution": "exponential", "mean": 3}, decay=0.9)
    problem = sm.Problem(rows, model)
    certificate = prove(problem, (((199,), *[()] * 99), None), seconds=0.5)
    assert sm.verify(problem, certificate).revenue is not None
    large = LOOSE | {"arguments": [{"kind": "lp", "inequalities": [], "equations": []}]}
    with pytest.raises(sm.InputError, match="of memory"):
        sm.verify(problem, large)


def _with(changes, **keys):
    rows = [row | {"continuation": 0.5, "space": 1} | changes.get(row["id"], {}) for row in ROWS]
    return {"products": rows, **keys}


NOTHING = {"A": {"revenue": 0}}
FIRST = {"per_stage": 1, "pin": {"A": 1}}


@pytest.mark.parametrize(
    "instance",
    [
        _with({}, model="impatient", reach=[1, 0], limits={"per_stage": [0, 2]}),
        _with({}, model="framing", reach=[1], position_factors=[[0, 0]]),
        _with({}, model="framing", reach=[1], limits={"space": 0.5}),
        _with(NOTHING, model="framing", reach=[1, 0], limits=FIRST),
        _with({"A": {"revenue": 0, "continuation": 0}}, model="cascade", slots=3, limits=FIRST),
        _with({}, model="impatient", reach=[1, 0.5], volume_bonus=-10, limits={"require": ["A"]}),
        _with(
            {"B": {"revenue": -10}},
            model="framing", reach=[1], limits={"require": ["A", "B"], "total": 2},
        ),
        _with(
            NOTHING, model="exposure", stages=2, max_exposures=2, decay=0.5, limits=FIRST,
            patience={"distribution": "uniform", "max": 0.5},
        ),
    ],
)  # fmt: skip
def test_an_optimum_of_0_has_a_gap_of_0(instance):
    verdict = sm.verify(sm.load(instance), prove_best(instance))
    assert (verdict.bound, verdict.gap) == (0, 0)
