"""One conformance suite, run on each backend that is installed."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import seqmodels as sm
from seqmodels.programs.backends import table
from seqmodels.programs.backends.highs import Relaxation
from seqmodels.programs.backends.program import Monitor, Program, QuadraticTerm, Settings
from seqmodels.programs.backends.run import run
from seqmodels.programs.backends.table import BACKENDS, find_backend, native_options
from tests.support.cases import reference
from tests.support.cli import cli, write_json
from tests.support.oracle import assert_optimal

INF = math.inf
# A native option that ends a search almost at once.
STOP_EARLY = {
    "highs": {"mip_rel_gap": 0.5},
    "scip": {"limits/gap": 0.5},
    "cbc": {"ratioGap": 0.5},
    "glpk": {"mipgap": 0.5},
    "gurobi": {"MIPGap": 0.5},
}


@pytest.fixture(params=[name for name, backend in BACKENDS.items() if "mip" in backend.solves])
def solver(request):
    if not BACKENDS[request.param].installed():
        pytest.skip(f"not installed: {BACKENDS[request.param].install}")
    return request.param


def program(objective, rows, row_lower, row_upper, lower, upper, **more):
    vectors = (np.array(vector, float) for vector in (row_lower, row_upper, lower, upper))
    return Program(
        np.array(objective, float), sparse.csr_array(np.array(rows, float)), *vectors, **more
    )


# Rows of every sense, a free and a fixed variable, one in no row, and an offset.
LINEAR = program(
    [4, 2, -1, 1, 1],
    [[1, 1, 0, 0, 0], [1, -1, 0, 0, 0], [1, 0, -1, 1, 0], [0, 1, 1, 0, 0]],
    [-INF, -1, 2, -9],
    [4.5, 0.6, 2, INF],
    [0, 0, -INF, 1, 0],
    [9, 9, INF, 1, 2],
    offset=10.0,
)
WHOLE = replace(LINEAR, integer=np.array([True, True, False, False, False]))


def market_split(rows=5, columns=40):
    """Get each of a few sums as near to its half as possible: easy to start, hopeless to prove."""
    weights = np.random.default_rng(0).integers(1, 100, (rows, columns))
    half = weights.sum(axis=1) // 2
    bounds = np.zeros(columns), np.ones(columns)
    split = program(weights.sum(axis=0), weights, [-INF] * rows, half, *bounds)
    return replace(split, integer=np.ones(columns, bool))


def test_a_linear_program_comes_with_duals_that_prove_its_optimum(solver):
    outcome = run(LINEAR, solver)
    assert outcome.status == "optimal"
    assert outcome.values == pytest.approx([2.55, 1.95, 1.55, 1, 2])
    assert (outcome.objective, outcome.bound) == pytest.approx((25.55, 25.55))
    assert outcome.duals == pytest.approx([2.5, 0.5, 1, 0], abs=1e-9)


def test_a_lower_side_has_a_negative_dual(solver):
    outcome = run(program([-2], [[1]], [3], [7], [0], [9]), solver)
    assert outcome.duals == pytest.approx([-2])


def test_an_integer_program(solver):
    outcome = run(WHOLE, solver)
    assert outcome.status == "optimal"
    assert outcome.values == pytest.approx([2, 2, 1, 1, 2])
    assert (outcome.objective, outcome.bound) == pytest.approx((24, 24))


@pytest.mark.parametrize("integer", [None, np.array([True])])
def test_infeasible(solver, integer):
    sides = ([3], [4]) if integer is None else ([0.4], [0.6])
    outcome = run(program([1], [[1]], *sides, [0], [1], integer=integer), solver)
    assert (outcome.status, outcome.values, outcome.bound) == ("infeasible", None, -INF)


def test_unbounded_claims_nothing(solver):
    outcome = run(program([1, 1], [[1, -1]], [-INF], [1], [0, 0], [INF, INF]), solver)
    assert outcome.status in ("unbounded", "failed")
    assert outcome.bound == INF


def test_quadratic_rows_are_solved_or_refused(solver):
    circle = {0: (QuadraticTerm(0, 0, 1.0), QuadraticTerm(1, 1, 1.0))}
    disc = program([1, 1], [[0, 0]], [-INF], [2], [0, 0], [5, 5], quadratic=circle)
    if "misocp" in BACKENDS[solver].solves:
        assert run(disc, solver).objective == pytest.approx(2, rel=1e-5)
    else:
        with pytest.raises(sm.InputError, match=f"{solver} cannot solve programs with quadratic"):
            run(disc, solver)


def test_the_time_limit_stops_a_hopeless_search_with_a_valid_bound(solver):
    split = market_split(rows=7, columns=60)
    outcome = run(split, solver, Settings(time_limit=0.4))
    assert outcome.status == "stopped"
    assert outcome.bound >= (outcome.objective or 0)


def test_a_stop_request_ends_a_hopeless_search(solver):
    polls = iter(range(4))
    monitor = Monitor(should_stop=lambda: next(polls, None) is None)
    assert run(market_split(rows=7, columns=60), solver, monitor=monitor).status == "stopped"


def test_the_gap_ends_a_search_and_the_bound_allows_for_it(solver):
    split = market_split()
    outcome = run(split, solver, Settings(gap=0.05))
    assert outcome.status == "optimal"
    assert (
        outcome.objective < split.row_upper.sum() - 1 <= outcome.bound <= 1.051 * outcome.objective
    )


def test_native_options_have_the_last_word_and_wrong_ones_are_refused(solver):
    assert run(market_split(), solver, Settings(options=STOP_EARLY[solver])).status == "optimal"
    with pytest.raises(sm.InputError, match=f"solver_options: {solver} .*nonsense"):
        run(WHOLE, solver, Settings(options={"nonsense": 1}))


def test_a_native_gap_leaves_the_bound_valid(solver):
    split = market_split()
    outcome = run(split, solver, Settings(options=STOP_EARLY[solver]))
    assert outcome.bound >= split.row_upper.sum() - 1


def test_a_start_is_used_or_refused(solver):
    split = market_split()
    planted = (np.arange(40) % 2).astype(float)
    sums = split.matrix @ planted
    needle = replace(split, row_lower=sums, row_upper=sums)
    settings = Settings(start=planted, time_limit=120)
    if "warm_start" in BACKENDS[solver].features:
        assert run(needle, solver, settings).values == pytest.approx(planted)
    else:
        with pytest.raises(sm.InputError, match=f"{solver} does not support warm_start"):
            run(needle, solver, settings)


def test_threads_may_change_or_are_refused(solver):
    assert run(WHOLE, solver, Settings(threads=1)).objective == pytest.approx(24)
    if "threads" in BACKENDS[solver].features:
        assert run(WHOLE, solver, Settings(threads=2)).objective == pytest.approx(24)
    else:
        with pytest.raises(sm.InputError, match=f"{solver} does not support threads"):
            run(WHOLE, solver, Settings(threads=2))


def test_the_log_goes_to_standard_error_and_only_on_request(solver, capfd):
    run(WHOLE, solver)
    assert capfd.readouterr() == ("", "")
    run(WHOLE, solver, Settings(log=True))
    out, err = capfd.readouterr()
    assert out == ""
    assert len(err.splitlines()) > 3


def test_progress_is_reported_where_the_table_says_so(solver):
    found = []
    outcome = run(market_split(), solver, Settings(gap=0.01), Monitor(on_solution=found.append))
    assert bool(found) == ("progress" in BACKENDS[solver].features)
    assert not found or found[-1] == pytest.approx(outcome.values)


@pytest.mark.parametrize("case", [reference("small")[k] for k in (5, 10)], ids=lambda c: c["name"])
def test_solves_our_models(solver, case):
    problem = sm.load(case["instance"])
    assert_optimal(sm.solve(problem, "mip", solver=solver, time_limit=300), case["optimum"])
    relaxed = sm.solve(problem, "lp", solver=solver, time_limit=300).bound
    assert relaxed == pytest.approx(sm.solve(problem, "lp", time_limit=300).bound, rel=1e-6)


def test_json_stays_alone_on_standard_output(solver, tmp_path, capfd):
    instance = write_json(tmp_path / "case.json", reference("small")[7]["instance"])
    outcome = cli(
        "solve",
        instance,
        "--method",
        "mip",
        "--solver",
        solver,
        "--log",
        "--json",
        "--time-limit",
        300,
    )
    assert outcome.json["status"] == "optimal"
    assert outcome.err
    assert capfd.readouterr().out == ""


def test_a_kept_relaxation_gives_bounds_and_rays():
    relaxation = Relaxation(LINEAR)
    assert relaxation.solve(LINEAR.lower, LINEAR.upper).bound == pytest.approx(25.55)
    crowded = replace(LINEAR, lower=np.array([3, 3, -9, 1, 0.0]), upper=np.array([9, 9, 9, 1, 2.0]))
    ray = relaxation.solve(crowded.lower, crowded.upper).duals
    assert replace(crowded, objective=np.zeros(5), offset=0.0).dual_bound(ray) < 0


def test_a_missing_backend_gives_its_install_command(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(table.util, "find_spec", lambda name: None)
    for name, command in (("cbc", "coinor-cbc"), ("glpk", "glpk-utils"), ("scip", "pyscipopt")):
        with pytest.raises(sm.InputError, match=f"not installed.*install {command}"):
            find_backend(name, "mip")
    assert "cbc is not installed: apt-get" in cli("solvers").out


def test_the_table_refuses_by_name():
    with pytest.raises(sm.InputError, match="did you mean 'highs'"):
        find_backend("higs", "mip")
    with pytest.raises(sm.InputError, match="clarabel cannot solve mixed-integer"):
        find_backend("clarabel", "mip")
    assert [row["name"] for row in cli("solvers", "--json").json["solvers"]] == list(BACKENDS)


def test_native_options_are_read_from_text():
    assert native_options("a=1, b=0.5,c=off,d=true") == {"a": 1, "b": 0.5, "c": "off", "d": True}
    with pytest.raises(sm.InputError, match="NAME=VALUE"):
        native_options("presolve")


def test_scip_takes_cones_from_any_number_of_threads_with_or_without_presolve():
    pytest.importorskip("pyscipopt")
    circle = {0: (QuadraticTerm(0, 0, 1.0), QuadraticTerm(1, 1, 1.0))}
    disc = program([1, 1], [[0, 0]], [-INF], [2], [0, 0], [5, 5], quadratic=circle)
    finished = threading.Event()
    with ThreadPoolExecutor(70) as pool:
        try:
            for number in range(70):
                outcome = pool.submit(run, disc, "scip", Settings(presolve=number > 0)).result()
                assert outcome.objective == pytest.approx(2, rel=1e-5)
                pool.submit(finished.wait)  # occupies that thread, so that the next is new
        finally:
            finished.set()


def test_scip_has_a_root_bound_when_stopped_after_a_restart():
    pytest.importorskip("pyscipopt")
    problem = sm.generate("mixture", products=10, stages=2, segments=2, per_stage=3)
    options = {"solver": "scip", "solver_options": {"limits/totalnodes": 2}, "time_limit": 300}
    result = sm.solve(problem, "mip", **options)
    assert result.stats["root_bound"] >= result.revenue * (1 - 1e-6)
