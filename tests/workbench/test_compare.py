"""Comparisons run for real, each run in its own process."""

import pickle
import subprocess
import sys
import threading

import pandas as pd
import psutil
import pyomo.environ as pyo
import pytest

import seqmodels as sm
from seqmodels.experiments.attempt import Attempt
from seqmodels.experiments.execution.jobs import Outcome
from tests.support.cli import cli, write_json
from tests.workbench.support import (
    COMMAND,
    HOSTILE,
    calls,
    gated_formulation,
    instance,
    is_gone,
    started,
    wait_for,
    write_lines,
)

OPTIMUM = 4.837104

IDEAS = """
import os
import pyomo.environ as pyo
from formulations.blocks import Unsupported, strong

def crash(data):
    os._exit(7)

def typo(data):
    return data.no_such_thing

def picky(data):
    raise Unsupported("not today")

def cuts_off(data):
    model = strong(data)
    model.wrong = pyo.Constraint(expr=model.show["C", 1] == 0)
    return model

def flatters(data):
    model = strong(data)
    model.revenue.expr = 1.1 * model.revenue.expr
    return model
"""


@pytest.fixture(scope="module")
def ideas(tmp_path_factory):
    """The command's outcome, its rows by formulation, and its folder."""
    folder = tmp_path_factory.mktemp("ideas")
    (folder / "ideas.py").write_text(IDEAS)
    names = ["crash", "typo", "picky", "cuts_off", "flatters"]
    formulations = ",".join(["strong", *(f"{folder}/ideas.py:{name}" for name in names)])
    cases = write_lines(
        folder / "cases.jsonl", [{"name": "".join(HOSTILE[::-1]), "instance": instance()}]
    )
    arguments = ["compare", cases, "--methods", "enumerate,mip", "--formulations", formulations]
    arguments += ["--time-limit", 120, "--workers", 1, "--out", folder / "out"]
    outcome = cli(*arguments)
    rows = pd.read_csv(folder / "out" / "runs.csv")
    rows.index = rows["formulation"].fillna("enumerate").str.rpartition(":")[2]
    return outcome, rows, folder / "out", arguments


def test_a_sound_run_has_every_measure(ideas):
    row = ideas[1].loc["strong"]
    assert (row["format"], row["status"], row["solver"]) == (1, "optimal", "highs")
    assert row["revenue"] == pytest.approx(OPTIMUM, abs=1e-6)
    assert row["root_bound"] >= row["revenue"] - 1e-6
    assert (
        row[["variables", "constraints", "nonzeros", "build_seconds", "peak_memory_mb"]].gt(0).all()
    )
    assert row[["nodes", "solve_seconds", "gap", "cpu", "cores", "solver_version"]].notna().all()
    assert row["seqmodels_version"] == sm.__version__
    assert "pyomo=" in row["library_versions"]


def test_failures_are_rows(ideas):
    rows = ideas[1]
    assert list(rows["status"][["crash", "typo", "picky"]]) == ["crashed", "error", "refused"]
    assert "status 7" in rows["message"]["crash"]
    assert "ideas.py, line" in rows["message"]["typo"]


def test_wrong_formulations_are_flagged(ideas):
    outcome, rows, folder, _ = ideas
    assert outcome.status == 1
    assert set(rows["disagreement"].dropna().index) == {"cuts_off", "flatters"}
    its_row = sm.Shown(where={"id": "C"}, stages=[1], at_most=0)
    within_it = sm.solve(sm.load(instance(), rules=[its_row]), "enumerate").revenue
    assert rows["revenue"]["cuts_off"] == pytest.approx(within_it) and within_it < OPTIMUM
    assert "Disagreements" in outcome.out
    assert "The runs disagree" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_name_stays_text_in_the_terminal(ideas):
    printed = ideas[0].out + ideas[0].err
    assert r"red\x1b[31m\n" in printed
    assert "\x1b" not in printed and "\u202e" not in printed


def test_the_same_command_runs_nothing_and_says_the_same(ideas):
    first, _, folder, arguments = ideas
    before = [(folder / name).read_bytes() for name in ("runs.csv", "runs.jsonl")]
    again = cli(*arguments, "--json")
    assert again.status == first.status
    assert [(folder / name).read_bytes() for name in ("runs.csv", "runs.jsonl")] == before
    assert len(again.json["runs"]) == 7


@pytest.mark.skipif(sys.platform == "win32", reason="uses SIGKILL")
def test_a_killed_comparison_resumes_with_no_run_lost_repeated_or_stale(tmp_path):
    tops = [11, 12, 13, 14]
    cases = write_lines(tmp_path / "cases.jsonl", map(instance, tops))
    table = tmp_path / "out" / "runs.csv"
    arguments = ["compare", cases, "--formulations", gated_formulation(tmp_path), "--no-warm-start"]
    arguments += ["--time-limit", 600, "--workers", 1, "--out", table.parent]
    with started(*COMMAND, *arguments, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: len(calls(tmp_path)) == 3 and table.read_text().count("\n") == 3)
        assert "another comparison is writing" in cli(*arguments).err
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    wait_for(lambda: all(map(is_gone, family)))
    saved = pd.read_csv(table)
    assert list(saved["status"]) == ["optimal"] * 2

    (tmp_path / "gate").unlink()
    with (table.parent / "runs.jsonl").open("a") as journal:
        journal.write('{"format": 1, "key": "cut sho')
    write_lines(cases, map(instance, [11, 22, 13, 14]))
    assert cli(*arguments).status == 0
    assert [top for top, _ in calls(tmp_path)] == [11, 12, 13, 22, 13, 14]
    assert len({pid for _, pid in calls(tmp_path)}) == 6
    runs = pd.read_csv(table)
    assert list(runs["instance"]) == [f"cases-{number}" for number in (1, 2, 3, 4)]
    assert runs["finished"][0] == saved["finished"][0]
    expected = [sm.solve(sm.load(instance(top)), "enumerate").revenue for top in (11, 22, 13, 14)]
    assert list(runs["revenue"]) == pytest.approx(expected)


SCRIPT = """
import seqmodels as sm
from formulations.blocks import textbook

print("started")

def mine(data):
    return textbook(data)

runs = sm.compare("small.json", formulations=[mine], time_limit=120, warm_start=False)
print(runs["formulation"][0], runs["status"][0])
"""


def test_a_script_needs_no_main_guard(tmp_path):
    write_json(tmp_path / "small.json", instance())
    (tmp_path / "script.py").write_text(SCRIPT)
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True)
    assert printed == "started\nmine optimal\n"


def test_which_saved_runs_are_repeated(tmp_path, monkeypatch):
    counts = []

    def here(jobs, *_):
        counts.append(len(jobs))
        for index, job in enumerate(jobs):
            answer = pickle.loads(job.work)(lambda running: None)
            crash = len(counts) == 1 and index == 0
            yield index, Outcome("crashed") if crash else Outcome("done", pickle.dumps(answer))

    def statuses(**settings):
        runs = sm.compare([instance(11), instance(12)], "enumerate", out=tmp_path, **settings)
        assert list(pd.read_csv(tmp_path / "runs.csv")["key"]) == list(runs["key"])
        return list(runs["status"])

    monkeypatch.setattr("seqmodels.experiments.comparison.compare.run_jobs", here)
    monkeypatch.setattr("seqmodels.experiments.comparison.report.comparison_page", lambda *_: "")
    assert statuses() == statuses() == ["crashed", "optimal"]
    for settings in ({"rerun": "failed"}, {"time_limit": 40}, {}, {"rerun": "all"}):
        assert statuses(**settings) == ["optimal", "optimal"]
    assert counts == [2, 0, 1, 2, 0, 2]


def test_a_formulation_keeps_its_added_rule_on_the_way_to_a_run():
    ruled = sm.formulate(sm.load(instance()))
    ruled.model.apart = pyo.Constraint(
        expr=ruled.model.show["A", 1] + ruled.model.show["C", 1] <= 1
    )
    job = Attempt(ruled, {"time_limit": 120, "warm_start": False}).job(None, (), fresh=True)
    result = pickle.loads(job.work)(lambda running: None)
    assert result.revenue == pytest.approx(sm.solve(ruled, warm_start=False).revenue)
    assert result.revenue < OPTIMUM - 1e-3


def test_a_run_that_hangs_says_where():
    release = threading.Event()
    settings = {"method": "mip", "formulation": lambda data: release.wait(), "warm_start": False}
    try:
        result = Attempt(sm.load(instance()), settings | {"time_limit": 0.5})(lambda running: None)
    finally:
        release.set()
    assert result.status == "unknown"
    assert "still busy in" in result.notes[-1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--methods", "mipp"], "did you mean 'mip'"),
        (["--methods", ","], "the list is empty"),
        (["--solvers", "higs"], "did you mean 'highs'"),
        (["--formulations", "strnog"], "did you mean 'strong'"),
        (["--formulations", "absent.py:build"], "there is no file"),
        (["--formulations", "own.py:biuld"], "did you mean 'build'"),
        (["--formulations", "broken.py:build"], "line 1"),
        (["--methods", "dp", "--solvers", "highs"], "none of the methods compared"),
        (["--time-limit", "0"], "seconds above 0"),
        (["--time-limit", "inf"], "infinite"),
        (["--memory-limit", "-1"], "megabytes above 0"),
        (["--workers", "0"], "at least 1"),
        (["--rerun", "some"], "failed or all"),
        (["absent.json"], "absent.json"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text("def build(data): ...")
    (tmp_path / "broken.py").write_text("def build(")
    outcome = cli("compare", write_json(tmp_path / "a.json", instance()), *flags, "--out", "out")
    assert outcome.status == 2
    assert message in outcome.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [('{"format": 2}\n', "upgrade seqmodels"), ("[1]\n", "line 1"), ("notes", "not a record")],
)
def test_a_record_that_cannot_be_read_is_left_alone(content, message, tmp_path):
    (tmp_path / "runs.jsonl").write_text(content)
    with pytest.raises(sm.InputError, match=message):
        sm.compare(instance(), out=tmp_path)
    assert (tmp_path / "runs.jsonl").read_text() == content
