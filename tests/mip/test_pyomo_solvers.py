"""`pyomo:NAME` reaches any solver that Pyomo knows, under the same guards."""

import math
import time

import pyomo.environ as pyo
import pytest

import seqmodels as sm
from seqmodels.programs.backends import pyomo_names
from seqmodels.programs.backends.program import Monitor, Settings
from seqmodels.programs.backends.run import run
from seqmodels.programs.backends.through_pyomo import solve_here
from tests.faults.test_programs import APART, PROBLEM, on_own_binaries, ruled
from tests.mip.test_backends import LINEAR, WHOLE, market_split, program
from tests.support.oracle import assert_optimal


@pytest.fixture(params=["highs", "appsi_highs", "scip_direct", "cbc", "glpk"])
def name(request):
    if not pyomo_names.is_available(request.param):
        pytest.skip("Pyomo does not find this solver")
    return request.param


def test_every_kind_of_interface_gives_the_same_outcomes(name):
    whole = solve_here(WHOLE, name, Settings(), math.inf)
    assert (whole.status, whole.bound) == ("optimal", pytest.approx(24))
    assert whole.values == pytest.approx([2, 2, 1, 1, 2])
    linear = solve_here(LINEAR, name, Settings(), math.inf)
    assert linear.bound == pytest.approx(25.55)
    assert name == "scip_direct" or linear.duals == pytest.approx([2.5, 0.5, 1, 0], abs=1e-6)
    none = solve_here(program([1], [[1]], [3], [4], [0], [1]), name, Settings(), math.inf)
    assert (none.status in ("infeasible", "failed"), none.values) == (True, None)


def test_a_gap_leaves_the_bound_valid(name):
    split = market_split()
    outcome = solve_here(split, name, Settings(gap=0.05), time.time() + 60)
    assert outcome.values is not None
    assert outcome.bound >= split.row_upper.sum() - 1


def test_a_stop_ends_the_child_process():
    polls = iter(range(3))
    monitor = Monitor(should_stop=lambda: next(polls, None) is None)
    assert run(market_split(7, 60), "pyomo:highs", monitor=monitor).status == "stopped"


def test_the_child_process_answers_and_logs_to_standard_error(capfd):
    outcome = run(WHOLE, "pyomo:highs", Settings(log=True))
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(24))
    out, err = capfd.readouterr()
    assert (out, "HiGHS" in err) == ("", True)


def test_a_registered_solver_that_lies_is_not_believed():
    @pyo.SolverFactory.register("pessimist")
    class Pessimist:
        def available(self, exception_flag):
            return True

        def solve(self, model, **_):
            results = pyo.SolverFactory("highs").solve(model, load_solutions=False)
            results.problem.lower_bound /= 2
            return results

    try:
        result = sm.solve(ruled(on_own_binaries, 1e12), "mip", solver="pyomo:pessimist")
    finally:
        pyo.SolverFactory.unregister("pessimist")
    assert_optimal(result, APART)
    assert result.stats["solver"] == "pyomo:pessimist"
    assert result.stats["refuted_claim"] == pytest.approx(APART / 2)


def test_compare_takes_it():
    (row,) = sm.compare([PROBLEM], methods=["lp"], solvers=["pyomo:highs"]).itertuples()
    assert (row.solver, row.bound) == ("pyomo:highs", pytest.approx(sm.solve(PROBLEM, "lp").bound))


@pytest.mark.parametrize(
    ("solver", "message"),
    [("pyomo:cplx", "did you mean 'cplex'"), ("pyomo:baron", "pyomo:baron is not installed")],
)
def test_a_missing_solver_is_named(solver, message, capfd):
    with pytest.raises(sm.InputError, match=message):
        sm.solve(PROBLEM, "mip", solver=solver)
    assert capfd.readouterr() == ("", "")
