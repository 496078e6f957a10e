"""Many instances on local processes."""

import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import seqmodels as sm
from formulations.blocks import strong
from tests.support.cases import reference
from tests.support.cli import cli
from tests.workbench.support import (
    COMMAND,
    instance,
    started,
    write_lines,
)


def test_json_lines_come_back_in_order_at_their_optima(tmp_path):
    cases = reference("small")[::6]
    impossible = instance() | {"limits": {"total": 1, "require": ["A", "B"]}}
    path = write_lines(tmp_path / "cases.jsonl", [*cases, impossible])
    out = tmp_path / "results.jsonl"
    outcome = cli(
        "solve", path, "--method", "enumerate", "--json-lines", "--workers", 2, "--out", out
    )
    *solved, last = map(json.loads, outcome.out.splitlines())
    assert [entry["name"] for entry in solved] == [case["name"] for case in cases]
    assert [e["revenue"] for e in solved] == pytest.approx([case["optimum"] for case in cases])
    assert (last["format"], last["status"], outcome.status) == (1, "infeasible", 1)
    assert out.read_text() == outcome.out
    whole = cli("solve", path, "--method", "enumerate", "--json").json
    assert [entry["revenue"] for entry in whole["results"]] == [
        *(e["revenue"] for e in solved),
        None,
    ]


def test_a_catalogue_is_solved_by_category(tmp_path):
    catalogue = pd.DataFrame(
        {
            "id": ["=1+1", "B", "C", "D"],
            "aisle": ["@hats", "shoes", "@hats", "shoes"],
            "revenue": [10, 8, 1, 6],
            "weight": [1, 1, 1, 2],
        }
    )
    catalogue.to_csv(tmp_path / "shop.csv", index=False)
    flags = ["--model", "impatient", "--reach", "1", "--method", "enumerate", "--workers", 1]
    out = tmp_path / "layouts.csv"
    outcome = cli("solve", tmp_path / "shop.csv", "--by", "aisle", *flags, "--out", out)
    assert outcome.status == 0
    assert "2 instances: 2 optimal" in outcome.out
    table = pd.read_csv(out)
    assert set(zip(table["instance"], table["id"], strict=True)) == {
        ("'@hats", "'=1+1"),
        ("shoes", "B"),
        ("shoes", "D"),
    }
    assert list(table.groupby("instance")["expected_revenue"].sum()) == pytest.approx([5, 5])


def test_one_crash_does_not_stop_the_rest():
    def fragile(data):
        if data.offers["A"].revenue == 13:
            os._exit(1)
        return strong(data)

    problems = {f"<{top}>": sm.load(instance(top)) for top in (12, 13, 14)}
    results = sm.solve_many(
        problems, "mip", formulation=fragile, warm_start=False, workers=1, time_limit=120
    )
    assert list(results.summary()["status"]) == ["optimal", "unknown", "optimal"], results.failures
    assert list(results.failures) == ["<13>"]
    assert results["<14>"].problem is problems["<14>"]
    assert results["<14>"].revenue == pytest.approx(sm.solve(problems["<14>"], "enumerate").revenue)
    assert set(results.to_frame()["instance"]) == {"<12>", "<14>"}
    assert "crashed" in repr(results)
    assert "&lt;13&gt;" in results._repr_html_() and "<13>" not in results._repr_html_()


@pytest.mark.skipif(sys.platform == "win32", reason="uses SIGINT")
def test_ctrl_c_keeps_the_results_that_are_in(tmp_path):
    slow = sm.generate("impatient", products=13, stages=2).to_dict()
    path = write_lines(tmp_path / "cases.jsonl", [instance(), *[slow] * 30])
    flags = ["--method", "enumerate", "--workers", 1, "--time-limit", 600, "--json-lines"]
    settings = {"stdout": subprocess.PIPE, "text": True, "preexec_fn": _hear_ctrl_c}
    with started(*COMMAND, "solve", path, *flags, **settings) as process:
        first = process.stdout.readline()
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        statuses = [json.loads(line)["status"] for line in (first, *process.stdout)]
        assert (len(statuses), statuses[0], statuses[-1]) == (31, "optimal", "unknown")
        assert process.wait(60) == 130


def _hear_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "dpp"}, "did you mean 'dp'"),
        ({"timelimit": 3}, "did you mean 'time_limit'"),
        ({"gap": 2}, "fraction"),
        ({"by": "colour"}, "colour"),
        ({"workers": 1.5}, "whole number"),
        ({"scheduler": ""}, "give an address"),
    ],
)
def test_a_mistake_common_to_all_is_raised_once(settings, message):
    with pytest.raises(sm.InputError, match=message):
        sm.solve_many(instance(), **settings)
