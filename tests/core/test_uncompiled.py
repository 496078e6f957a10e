"""The methods that need no compiled kernel, against enumeration."""

import json
import os
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.common import grid_bound
from tests.sequential.instances import StoppedSearch, pages
from tests.support.cases import DATA, reference
from tests.support.oracle import assert_optimal, optimum
from tests.support.profiles import examples
from tests.support.strategies import problems, ruled_instances


@examples(200)
@given(st.one_of(problems(), problems(["framing"]), ruled_instances(sales=False).map(sm.load)))
def test_the_program_over_subsets_is_exact(problem):
    assert_optimal(sm.solve(problem, "subsets"), optimum(problem), rel=1e-9)


@examples(80)
@given(problems(["impatient", "framing"]).filter(lambda p: not p.market.shape.ordered))
def test_the_grid_bound_is_a_bound(problem):
    search, best = StoppedSearch(problem.market, looks=25), optimum(problem)
    grid_bound.run(problem, search)
    assert "contradicted_bound" not in search.stats
    assert best is None or search.bound().value >= best


@pytest.mark.parametrize(
    "problem",
    [
        pages(100, 8, seed=2, per_stage=3),
        pages(100, 8, seed=2, per_stage=10),
        sm.generate("framing", products=100, stages=8, per_stage=4),
    ],
)
def test_the_grid_bound_is_close(problem):
    search = StoppedSearch(problem.market, looks=1000)
    search.offer(problem.read_layout(sm.solve(problem, time_limit=None).stages))
    grid_bound.run(problem, search)
    assert "contradicted_bound" not in search.stats
    assert search.bound().value <= 1.01 * search.revenue


def test_the_examples_with_fixed_prices_never_load_the_compiler():
    names = ["impatient", "framing", "cascade", "exposure", "mixture"]
    code = (
        "import sys, seqmodels as sm\n"
        "print({sm.solve(sm.load(path)).status for path in sys.argv[1:]}, 'numba' in sys.modules)"
    )
    words = [sys.executable, "-c", code, *(DATA / f"{name}.json" for name in names)]
    assert subprocess.check_output(words, text=True).strip() == "{'optimal'} False"


def test_interpreted_pricing_kernels_give_the_reference_optima(tmp_path):
    cases = [*reference("pricing")[::3], *reference("prices_small")[::9]]
    code = (
        "import json, sys, seqmodels as sm\n"
        "from seqmodels.algorithms.common import jit, light_kernels\n"
        "light_kernels.Budget.seconds = 1e9\n"
        "found = [sm.solve(sm.load(i), time_limit=None, gap=1e-4) for i in json.load(sys.stdin)]\n"
        "print(json.dumps([jit.compilations(), *[(r.revenue, r.bound) for r in found]]))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code],
        input=json.dumps([case["instance"] for case in cases]),
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        text=True,
    )
    compilations, *found = json.loads(printed)
    assert compilations == 0
    for case, (revenue, bound) in zip(cases, found, strict=True):
        best = case.get("optimum") or case["best_known"]
        assert revenue == pytest.approx(best, rel=1e-4)
        assert bound >= best * (1 - 1e-7)


def test_compile_covers_every_kernel():
    code = (
        "import importlib, pkgutil, seqmodels.algorithms as package\n"
        "from seqmodels.algorithms.common.jit import KERNELS\n"
        "from seqmodels.warm_up import warm_up\n"
        "warm_up()\n"
        "for module in pkgutil.walk_packages(package.__path__, 'seqmodels.algorithms.'):\n"
        "    importlib.import_module(module.name)\n"
        "print(len(KERNELS) > 30, [k.py_func.__name__ for k in KERNELS if not k.signatures])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "True []"
