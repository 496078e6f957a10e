"""A solve of many instances, and a comparison, keep finished work and go on from it."""

import errno
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest

import seqmodels as sm
from seqmodels.experiments.execution.jobs import Outcome
from tests.support.cli import cli
from tests.workbench.support import (
    COMMAND,
    calls,
    gated_formulation,
    instance,
    is_gone,
    started,
    wait_for,
    write_lines,
)

TOPS = (11, 12, 13, 14)


class Pool:
    """Does jobs in this process. It lists their top revenues, and fails at those in `events`."""

    def __init__(self):
        self.solved, self.events = [], {}

    def __call__(self, jobs, *_):
        for index, job in enumerate(jobs):
            attempt = pickle.loads(job.work)
            top = attempt.target.products["revenue"].iloc[0]
            if event := self.events.pop(top, None):
                yield index, event()
                continue
            self.solved.append(top)
            yield index, Outcome("done", pickle.dumps(attempt(lambda running: None)))


def ctrl_c():
    raise KeyboardInterrupt


@pytest.fixture
def pool(tmp_path, monkeypatch):
    pool = Pool()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("seqmodels.experiments.batch.run_jobs", pool)
    monkeypatch.setattr("seqmodels.experiments.comparison.compare.run_jobs", pool)
    write_lines(Path("many.jsonl"), map(instance, TOPS))
    return pool


def solve(*flags, out="r.jsonl"):
    return cli("solve", "many.jsonl", "--method", "enumerate", "--out", out, *flags)


def names_in(path):
    if path.suffix == ".jsonl":
        return [json.loads(line)["name"] for line in path.read_text().splitlines()]
    if path.suffix == ".json":
        return [result["name"] for result in json.loads(path.read_text())["results"]]
    return list(
        (pd.read_csv if path.suffix == ".csv" else pd.read_excel)(path)["instance"].unique()
    )


@pytest.mark.skipif(sys.platform == "win32", reason="uses SIGKILL")
def test_a_killed_solve_has_saved_each_result_and_resumes(tmp_path, pool):
    cases, out = tmp_path / "many.jsonl", tmp_path / "r.jsonl"
    arguments = ["solve", cases, "--method", "mip", "--formulation", gated_formulation(tmp_path)]
    arguments += ["--no-warm-start", "--time-limit", 600, "--workers", 1, "--out", out]
    with started(*COMMAND, *arguments, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: len(calls(tmp_path)) == 3 and out.exists() and len(names_in(out)) == 2)
        assert "another solve is writing" in cli(*arguments).err
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    wait_for(lambda: all(map(is_gone, family)))
    saved = out.read_text()
    (tmp_path / "gate").unlink()
    with out.with_name("r.jsonl.journal").open("a") as journal:
        journal.write('{"format": 1, "key": "cut sho')
    results = cli(*arguments, "--json").json["results"]
    assert [top for top, _ in calls(tmp_path)] == [11, 12, 13, 13, 14]
    assert out.read_text().startswith(saved)
    assert list(map(json.loads, out.read_text().splitlines())) == results
    expected = [sm.solve(sm.load(instance(top)), "enumerate").revenue for top in TOPS]
    assert [result["revenue"] for result in results] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["r.jsonl", "r.json", "r.csv", "r.xlsx"])
def test_each_kind_of_file_resumes_after_ctrl_c(name, pool):
    pool.events = {12: ctrl_c, 14: ctrl_c}
    for done in (1, 1 if name == "r.xlsx" else 3):
        outcome = solve(out=name)
        assert (outcome.status, "the same command resumes" in outcome.err) == (130, True)
        assert names_in(Path(name)) == [f"many-{number + 1}" for number in range(done)]
    last, again = solve("--json", out=name), solve("--json", "--workers", 3, out=name)
    assert (last.status, len(names_in(Path(name))), pool.solved) == (0, 4, list(TOPS))
    assert again.out == last.out


@pytest.mark.parametrize("name", ["r.jsonl", "r.json", "r.xlsx"])
@pytest.mark.parametrize("change", ["--seed=1", "--rerun=all", "no journal"])
def test_ctrl_c_on_a_rerun_leaves_a_complete_file(name, change, pool):
    solve(out=name)
    complete, flags = Path(name).read_bytes(), [change]
    if change == "no journal":
        flags = []
        Path(f"{name}.journal").unlink()
    pool.events = {13: ctrl_c}
    assert solve(*flags, out=name).status == 130
    assert Path(name).read_bytes() == complete
    assert solve(*(flags if change == "--seed=1" else []), out=name).status == 0
    assert pool.solved[4:] == ([11, 12] if change == "--rerun=all" else list(TOPS))


@pytest.mark.parametrize(
    "change", ["--gap=0.1", "--time-limit=9", "--threads=1", "--total=1", "--reach=1,0.5"]
)
def test_other_settings_are_not_taken_for_done(change, pool):
    solve()
    solve(change)
    solve()
    assert pool.solved == [*TOPS, *TOPS]


def test_only_changed_new_and_failed_instances_are_solved_again(pool):
    pool.events = {14: lambda: Outcome("crashed")}
    assert solve().status == 1
    write_lines(Path("many.jsonl"), map(instance, [11, 22, 13, 14, 15]))
    results = sm.solve_many("many.jsonl", "enumerate", out="r.jsonl")
    assert pool.solved == [11, 12, 13, 22, 14, 15]
    for result in results.values():
        fresh = sm.solve(result.problem, "enumerate")
        assert (result.stages, result.revenue) == (fresh.stages, fresh.revenue)
    assert "optimal" in repr(results["many-1"])


def test_an_edited_formulation_is_not_taken_for_done(pool):
    write_lines(Path("many.jsonl"), [instance(11)])
    for variant in ("strong", "strong", "textbook"):
        Path("own.py").write_text(f"from formulations.blocks import {variant} as build")
        sm.solve_many("many.jsonl", "mip", formulation="own.py:build", warm_start=False, out="r")
    assert pool.solved == [11, 11]


def test_a_rerun_that_is_refused_throughout_leaves_the_file(pool):
    solve()
    complete = Path("r.jsonl").read_text()
    assert "every instance was refused" in solve("--method", "conic").err
    assert Path("r.jsonl").read_text() == complete


def test_results_are_printed_when_the_disk_fills(pool, monkeypatch):
    def sync(_):
        if len(pool.solved) > 1:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", sync)
    outcome = solve("--json")
    assert (outcome.status, outcome.err.count("No space left")) == (2, 1)
    assert [r["status"] for r in outcome.json["results"]] == ["optimal"] * 2 + ["unknown"] * 2
    assert names_in(Path("r.jsonl")) == ["many-1"]


@pytest.mark.parametrize("change", ["--seed=1", "--rerun=all"])
def test_ctrl_c_on_another_comparison_leaves_the_complete_one(change, pool, monkeypatch):
    monkeypatch.setattr("seqmodels.experiments.comparison.report.comparison_page", lambda *_: "new")
    arguments = ["compare", "many.jsonl", "--methods", "enumerate", "--out", "c"]
    cli(*arguments)
    table, report = Path("c/runs.csv"), Path("c/report.html")
    report.write_text("earlier")
    complete, pool.events = table.read_text(), {13: ctrl_c}
    assert cli(*arguments, change).status == 130
    assert (table.read_text(), report.read_text()) == (complete, "earlier")
    assert cli(*arguments, change).status == 0
    assert (len(pd.read_csv(table)), report.read_text()) == (4, "new")
