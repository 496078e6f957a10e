import json
import os
import pickle
import pty
import re
import signal
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import seqmodels as sm
from seqmodels import loading
from seqmodels.methods.supervisor import supervise
from seqmodels.search import Search
from tests.support.cases import DATA, ROOT, outside, read_cases
from tests.support.cli import cli, write_json
from tests.support.oracle import assert_optimal, optimum
from tests.support.strategies import MODELS, problems

ROWS = {"id": ["A", "B", "C"], "revenue": [10, 7, 6], "weight": [0.4, 0.9, 0.3]}
PROBLEM = sm.Problem(ROWS, sm.Impatient([1, 0.8]))


def test_every_public_name_imports():
    assert all(callable(getattr(sm, name)) for name in sm.__all__)
    stub = (ROOT / "seqmodels" / "__init__.pyi").read_text()
    assert sorted(re.findall(r" as (\w+)", stub)) == sorted(sm.__all__)


@given(problems())
def test_auto_is_exact_on_small_problems(problem):
    assert_optimal(sm.solve(problem, time_limit=None), optimum(problem))


@pytest.mark.parametrize("model", MODELS)
def test_an_example_is_solved_saved_and_valued_again(model, tmp_path):
    instance, saved = DATA / f"{model}.json", tmp_path / "result.json"
    outcome = cli("solve", instance, "--json", "--out", saved, "--time-limit", 300, "--gap", 0.02)
    result = outcome.json
    assert (outcome.status, result["status"], result["format"]) == (0, "optimal", 1)
    assert result == json.loads(saved.read_text())
    assert result["gap"] == pytest.approx(1 - result["revenue"] / result["bound"], abs=1e-12)
    again = cli("evaluate", instance, saved, "--simulate", 50_000, "--json").json
    assert again["revenue"] == result["revenue"]
    run = again["simulation"]
    assert abs(run["revenue"] - again["revenue"]) < 4 * run["standard_error"]


def test_a_bare_table_with_flags_is_the_same_problem():
    flags = ("--model", "impatient", "--reach", "1,0.8,0.5", "--per-stage", 3, "--json")
    from_table = cli("solve", DATA / "products.csv", *flags, "--time-limit", 300).json
    from_file = sm.solve(sm.load(DATA / "impatient.json"), time_limit=None)
    assert from_table["revenue"] == pytest.approx(from_file.revenue)


def test_the_printed_result():
    text = str(sm.solve(PROBLEM, baseline=[["C"]]))
    for word in ("optimal", "purchase probability", "revenue share", "bound", "gap", "gain"):
        assert word in text
    assert sm.solve(PROBLEM).to_frame().revenue_share.sum() == pytest.approx(1)


def test_ids_cannot_drive_the_terminal():
    problem = sm.Problem(ROWS | {"id": ["\x1b[2J", "[bold]B", "C"]}, sm.Impatient([1]))
    assert "\x1b" not in str(sm.solve(problem))
    assert "[bold]B" in str(sm.solve(problem))


@pytest.mark.parametrize(
    ("rows", "reach", "revenue"),
    [
        (ROWS | {"weight": 0.0}, [1, 0.5], 0),
        (ROWS | {"revenue": [0, -1, -2]}, [1, 0.5], 0),
        (ROWS | {"revenue": 2.0, "weight": 1.0}, [1, 0], 1.5),
        ({"id": ["007"], "revenue": 4.0, "weight": 1.0}, [1, 0.9, 0.5, 0], 2),
    ],
)
@pytest.mark.parametrize("method", ["auto", "enumerate", "mip"])
def test_oddities(rows, reach, revenue, method):
    result = sm.solve(sm.Problem(rows, sm.Impatient(reach)), method, time_limit=None)
    assert_optimal(result, revenue)
    assert len(result.stages) == len(reach)


def test_contradictory_rules_are_infeasible(tmp_path):
    problem = PROBLEM.replace(limits=sm.Limits(total=1, require=["A"], pin={"B": 2}))
    sm.save(problem, tmp_path / "rules.json")
    outcome = cli("solve", tmp_path / "rules.json", "--json")
    assert (outcome.status, outcome.json["status"], outcome.json["stages"]) == (
        1,
        "infeasible",
        None,
    )
    assert "2 must be shown and there is room for 1" in outcome.json["notes"][0]


def test_space_has_a_tolerance():
    problem = sm.Problem(ROWS | {"space": [0.1, 0.2, 9]}, sm.Impatient([1]), sm.Limits(space=0.3))
    assert sm.solve(problem).stages == [["A", "B"]]


def test_evaluate_tells_a_broken_limit_from_an_impossible_layout(tmp_path):
    instance = write_json(tmp_path / "p.json", PROBLEM.replace(limits={"total": 1}).to_dict())
    over = cli("evaluate", instance, write_json(tmp_path / "r.json", {"stages": [["A", "B"]]}))
    assert (over.status, "limits.total is 1" in over.out) == (1, True)
    twice = cli("evaluate", instance, write_json(tmp_path / "r.json", {"stages": [["A"], ["A"]]}))
    assert (twice.status, "r.json: stages: 'A' is shown 2 times" in twice.err) == (2, True)


def test_methods_lists_what_applies():
    limited = cli("methods", DATA / "impatient.json", "--json").json["methods"]
    assert {"auto", "mip", "enumerate"} <= {row["name"] for row in limited}
    assert "dp" not in {row["name"] for row in limited}
    assert "dp" in set(sm.methods(PROBLEM).name)


@given(problems())
def test_a_problem_survives_json_and_pickle(problem):
    for copy in (
        sm.load(json.loads(json.dumps(problem.to_dict()))),
        pickle.loads(pickle.dumps(problem)),
    ):
        assert copy.to_dict() == problem.to_dict()
        assert (copy.model, copy.limits) == (problem.model, problem.limits)


def test_the_users_frame_is_neither_changed_nor_followed():
    frame = pd.DataFrame(ROWS | {"id": [7, 8, 9], "note": ["x", None, "z"]}).set_index("id")
    before = frame.copy()
    problem = sm.Problem(frame, sm.Impatient(np.array([1, 0.5])), sm.Limits(require=[np.int64(9)]))
    pd.testing.assert_frame_equal(frame, before)
    frame["revenue"] = 0
    assert problem.to_dict()["products"][1] == {
        "id": "8",
        "revenue": 7,
        "weight": 0.9,
        "note": None,
    }


def test_a_search_takes_nothing_on_trust():
    search = Search(PROBLEM.replace(limits={"total": 1}).market)
    search.offer_bound(1.0, "solver")
    search.prove_infeasible(kind="solver")
    assert not search.offer(((0, 1), ()))
    assert search.offer(((0,), ()))
    assert (search.bound(), search.infeasible, search.is_solved()) == (None, None, False)


def test_loading_counts_against_the_limit_and_not_as_solving_time(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    monkeypatch.setattr(loading, "_spells", [7.0])
    search = Search(PROBLEM.market, 10)
    with loading.importing():
        clock[0] += 3
    clock[0] += 1
    assert (search.solving_seconds(), search.remaining()) == (1, 6)


def test_a_method_that_ignores_the_clock_is_left_behind():
    search, released = Search(PROBLEM.market, 0.01), threading.Event()
    supervise(released.wait, search, 0.01, lambda: None)
    assert search.should_stop()
    released.set()


def test_ctrl_c_on_a_terminal_shows_progress_then_returns_the_best_so_far(tmp_path):
    rng = np.random.default_rng(0)
    rows = {"id": range(18), "revenue": rng.uniform(1, 9, 18), "weight": rng.uniform(0, 1, 18)}
    sm.save(sm.Problem(rows, sm.Impatient([1, 0.8])), tmp_path / "long.json")
    terminal, its_end = pty.openpty()
    command = [sys.executable, "-m", "seqmodels", "solve", tmp_path / "long.json", "--json"]
    with subprocess.Popen(
        [*command, "--method", "enumerate", "--time-limit", "600"],
        stdout=subprocess.PIPE,
        stderr=its_end,
        env=os.environ | {"TERM": "xterm"},
        cwd=ROOT,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(its_end)
        screen = b""
        while b"gap" not in screen:
            screen += os.read(terminal, 4096)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate()[0])
    os.close(terminal)
    assert (process.returncode, result["status"]) == (0, "feasible")
    assert result["stats"]["interrupted"] and result["bound"] > result["revenue"] > 0


@pytest.mark.parametrize(
    "arguments", [["--help"], ["solve", "data/products.csv", "--model=impatient", "--reach=1,0.5"]]
)
def test_light_commands_import_no_modelling_library(arguments):
    script = (
        f"import sys; from seqmodels.cli.app import run; assert run({arguments}) == 0; "
        "print('loaded:', sorted({'pyomo', 'cvxpy', 'highspy'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout.endswith("loaded: []\n"), done.stderr


def test_real_hotels():
    result = sm.solve(sm.load(outside("hotels.json")), time_limit=300)
    assert result.bound >= result.revenue >= 85.169


def test_published_mixed_mnl_optima():
    cases = [
        c for c in read_cases(outside("mixed_mnl.jsonl")) if c["name"].startswith("mixed-50_5")
    ]
    assert len(cases) == 3
    for case in cases:
        assert_optimal(sm.solve(sm.load(case["instance"]), time_limit=300), case["optimum"])
