"""Edges at which the searches and their compiled kernels once went wrong."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from tests.support.cases import DATA, ROOT
from tests.support.cli import cli
from tests.support.oracle import optimum
from tests.support.strategies import instances

INPUTS = Path(__file__).parent / "inputs"


@pytest.mark.parametrize("method", ["auto", "exact", "local-search", "enumerate", "mip"])
def test_pins_past_a_stages_room_are_infeasible(method):
    outcome = cli("solve", INPUTS / "pins-over-capacity.json", "--method", method)
    assert (outcome.status, outcome.out.split(",")[0]) == (1, "infeasible")


def test_a_negative_revenue_is_proved_within_the_gap_asked_for():
    result = sm.solve(sm.load(INPUTS / "negative-gap.json"), "exact", gap=0.02)
    assert result.revenue < 0 and result.status == "optimal" and result.gap <= 0.02


@given(instances(max_products=5, decades=1), st.sampled_from([0.02, 0.3, 0.9]))
def test_any_gap_is_met_where_every_sale_loses(instance, gap):
    instance["limits"]["require"], instance["volume_bonus"] = ["p1"], -11.0
    problem = sm.load(instance)
    best, result = optimum(problem), sm.solve(problem, "exact", gap=gap, time_limit=None)
    if best is not None:
        assert result.status == "optimal" and result.bound >= best - 1e-9 * abs(best)


def test_a_total_in_one_stage_is_still_a_total():
    problem = sm.load(DATA / "products.csv", model="impatient", reach=[1], limits={"total": 2})
    assert sm.solve(problem, "count-exact").revenue == pytest.approx(optimum(problem))


def test_a_solve_leaves_the_callers_generated_kernels_alone():
    sm.solve(sm.load(DATA / "impatient.json"), "exact")
    namespace = {}
    exec("def double(x): return 2 * x", namespace)
    namespace["double"].__module__ = None
    assert numba.njit(namespace["double"])(2) == 4


def test_a_kernel_is_compiled_again_when_a_file_that_it_imports_changes(tmp_path):
    shutil.copytree(
        ROOT / "seqmodels", tmp_path / "seqmodels", ignore=shutil.ignore_patterns("*.nb?")
    )
    code = (
        "import numpy as np\n"
        "from seqmodels.algorithms.common.jit import compilations\n"
        "from seqmodels.algorithms.exact.revenue_ordered import best_layout\n"
        "best_layout(np.arange(1.0, 2001), np.ones(2000), np.ones(2))\n"
        "print(compilations())"
    )
    plain = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def compilations():
        words = [sys.executable, "-c", code]
        return int(
            subprocess.check_output(words, cwd=tmp_path, env=plain, stderr=subprocess.DEVNULL)
        )

    assert (compilations(), compilations()) == (1, 0)
    with (tmp_path / "seqmodels" / "tolerances.py").open("a") as file:
        file.write("# another release\n")
    assert compilations() == 1
