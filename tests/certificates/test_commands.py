"""`seqmodels bound`, `seqmodels verify` and `solve --certify`."""

import json
import subprocess
import sys
import threading

import pytest

import seqmodels as sm
from seqmodels.methods import auto
from tests.certificates.support import PLENTY
from tests.support.cases import reference
from tests.support.cli import cli, write_json

FILES = ("small", "pricing", "space", "cascade", "joint", "framing", "large")
CASE = next(case for case in reference("small") if case["name"] == "impatient-space-1")


@pytest.fixture
def instance(tmp_path):
    return write_json(tmp_path / "case.json", CASE["instance"])


@pytest.fixture
def proof(instance):
    path = instance.with_name("proof.json")
    assert cli("bound", instance, "--certificate", path, "--time-limit", PLENTY).status == 0
    return path


def test_bound_writes_what_verify_accepts(instance, tmp_path):
    path = tmp_path / "proof.json"
    made = cli("bound", instance, "--certificate", path, "--json", "--time-limit", PLENTY).json
    assert (made["bound_kind"], made["status"]) == ("certified", "optimal")
    assert made["bound"] == json.loads(path.read_text())["bound"] >= CASE["optimum"]
    found = cli("verify", instance, path, "--json").json
    assert (found["holds"], found["bound"]) == (True, made["bound"])
    assert found["revenue"] <= made["revenue"] <= found["revenue_at_most"]
    assert "Certified gap: at most" in cli("verify", instance, path).out
    assert cli("evaluate", instance, path, "--json").json["revenue"] == made["revenue"]


def test_only_a_checked_bound_is_called_certified(instance):
    def kind(*arguments):
        return cli(*arguments, instance, "--json", "--time-limit", PLENTY).json["bound_kind"]

    assert kind("bound") == kind("solve") == "algorithm"
    assert kind("bound", "--method", "mip") in ("solver", "algorithm")
    assert kind("solve", "--certify") == "certified"


def test_a_method_that_overruns_still_leaves_a_certificate(monkeypatch):
    problem, released = sm.load(CASE["instance"]), threading.Event()
    monkeypatch.setattr(auto, "run", lambda *_, **__: released.wait())
    try:
        result = sm.solve(problem, certify=True, time_limit=0.01, baseline=[["p1"]])
    finally:
        released.set()
    assert result.bound_kind == "certified"
    assert sm.verify(problem, result.certificate).bound >= CASE["optimum"]
    assert result.baseline_revenue == sm.evaluate(problem, [["p1"]]).revenue


def test_a_lowered_claim_exits_1(instance, proof):
    write_json(proof, json.loads(proof.read_text()) | {"bound": CASE["optimum"] * (1 - 1e-9)})
    outcome = cli("verify", instance, proof, "--json")
    assert (outcome.status, outcome.json["holds"], outcome.json["bound"]) == (1, False, None)
    assert "tree[" in outcome.err


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[: len(text) // 2], "invalid JSON"),
        (lambda text: "", "empty"),
        (lambda text: "[1]", "JSON object"),
        (lambda text: "[" * 100_000, "nest"),
        (lambda text: json.dumps(CASE["instance"]), "not a certificate"),
        (lambda text: text.replace('"format":1', '"format":2'), "upgrade"),
    ],
)
def test_what_is_no_certificate_exits_2(instance, proof, change, words):
    proof.write_text(change(proof.read_text()))
    outcome = cli("verify", instance, proof)
    assert outcome.status == 2
    assert words in outcome.err
    assert proof.name in outcome.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--certificate", "{instance}"], "overwrite the instance"),
        (["--certificate", "{folder}/no/proof.json"], "does not exist"),
        (["--certificate", "{folder}/p.json", "--kind", "lpp"], "unknown kind"),
        (["--certificate", "{folder}/p.json", "--kind", "tangent"], "not for this problem"),
        (["--certificate", "{folder}/p.json", "--kind", "lp", "--solver", "clarabel"], "clarabel"),
        (["--kind", "lp"], "kind is for a certificate"),
    ],
)
def test_bad_usage(instance, arguments, words):
    filled = [text.format(instance=instance, folder=instance.parent) for text in arguments]
    outcome = cli("bound", instance, *filled)
    assert outcome.status == 2
    assert words.lower() in outcome.err.lower()


def test_infeasibility_is_certified(instance, tmp_path):
    rules, path = ["--require", "p1,p2", "--total", "1"], tmp_path / "proof.json"
    made = cli("bound", instance, *rules, "--certificate", path, "--json", "--time-limit", PLENTY)
    assert (made.status, made.json["status"], made.json["bound_kind"]) == (
        1,
        "infeasible",
        "certified",
    )
    assert cli("verify", instance, path, *rules, "--json").json["infeasible"]
    assert cli("verify", instance, path).status == 1


def test_checking_needs_no_solver_and_no_compiler(instance, proof):
    absent = ["highspy", "pyscipopt", "cvxpy", "clarabel", "pyomo", "numba", "formulations"]
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({absent}));"
        "import seqmodels as sm; from seqmodels.cli.app import run;"
        "assert sm.verify(sm.load(sys.argv[1]), sys.argv[2]);"
        "sys.exit(run(['verify', *sys.argv[1:]]))"
    )
    done = subprocess.run([sys.executable, "-c", code, instance, proof], capture_output=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", FILES)
def test_every_reference_case_has_a_certificate_however_short_the_time(name):
    for case in reference(name):
        problem = sm.load(case["instance"])
        result = sm.bound(problem, time_limit=1e-4)
        known = case.get("optimum", case.get("best_known", case.get("relaxation")))
        assert result.bound_kind == "certified"
        assert sm.verify(problem, result.certificate).bound >= known * (1 - 1e-9)
