"""The whole search: known optima, stops at any moment, and repeatability."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.exact.sequential import beam
from seqmodels.algorithms.exact.sequential.presolve import presolve
from seqmodels.algorithms.exact.sequential.solver import prove
from seqmodels.search import Search
from tests.sequential.instances import PATIENCE, StoppedSearch, exposure, pages, small_problems
from tests.support.cases import each_case, outside, reference
from tests.support.oracle import assert_optimal, optimum


def exact(problem, **settings):
    return sm.solve(problem, "exact", time_limit=600, **settings)


def cases_of(name, wanted):
    cases = [case for case in reference(name) if wanted(case)]
    return pytest.mark.parametrize("case", cases, ids=lambda case: case["name"])


@given(small_problems(), st.sampled_from([0.0, 1e-6]))
def test_the_search_alone_finds_the_optimum_or_proves_there_is_none(problem, gap):
    best, search = optimum(problem), Search(problem.market, gap=gap)
    prove(presolve(problem.market), search, heuristics=False)
    assert search.is_solved()
    assert not search.notes
    if best is None:
        assert search.infeasible
    else:
        assert search.revenue == pytest.approx(best, rel=max(gap, 1e-10))
        assert search.bound().value >= best - 1e-10 * abs(best)


def test_a_tiny_share_of_a_vast_box_is_not_rounded_away():
    table = {
        "id": ["a", "b", "c"],
        "revenue": [2.92, 1.89, 2.62],
        "weight": [0, 1e29, 1e-21],
        "weight_2": [1e-19, 1e-19, 1e27],
        "effort": [0, 0.5, 0.7],
    }
    model = sm.Exposure(stages=3, max_exposures=2, patience={"distribution": "uniform", "max": 3})
    problem = sm.Problem(table, model, sm.Limits(require=["a"], pin={"b": 3}))
    assert_optimal(exact(problem), optimum(problem))


@cases_of("small", lambda case: case["instance"]["model"] in ("impatient", "exposure"))
def test_small_cases(case):
    assert_optimal(exact(sm.load(case["instance"])), case["optimum"])


@each_case("space")
def test_space_cases(case):
    assert_optimal(exact(sm.load(case["instance"])), case["optimum"])


@cases_of("large", lambda case: case["name"].endswith(("-U", "pages-n200", "exposure-n50")))
def test_large_cases_are_proved(case):
    result = exact(sm.load(case["instance"]))
    assert result.status == "optimal"
    assert result.revenue >= case["best_known"] * (1 - 1e-9)


def test_hotels_are_proved():
    assert_optimal(exact(sm.load(outside("hotels.json"))), 85.169963)


@pytest.mark.parametrize("limits", [{"space": 4}, {"total": 9, "space": 4, "require": ["3"]}])
def test_the_two_networks_agree_beyond_enumeration(limits):
    market = pages(30, 4, seed=7, **limits).market
    ordered, unordered, instance = Search(market), Search(market), presolve(market)
    assert instance.in_revenue_order
    prove(instance, ordered, heuristics=False)
    prove(replace(instance, in_revenue_order=False), unordered, heuristics=False)
    assert ordered.is_solved()
    assert unordered.is_solved()
    assert ordered.revenue == pytest.approx(unordered.revenue, rel=1e-6)


@pytest.mark.parametrize("patience", PATIENCE)
def test_annealing_never_beats_a_proof(patience):
    problem = exposure(20, 4, seed=8, patience=patience, per_stage=3)
    proved, annealed = exact(problem), sm.solve(problem, "local-search", time_limit=600)
    assert proved.status == "optimal"
    assert annealed.revenue <= proved.bound


@pytest.mark.parametrize("problem", [pages(25, 4, 9, space=3), exposure(12, 4, 9, per_stage=2)])
def test_a_stop_at_any_moment_leaves_a_true_bound(problem):
    best, bounds = exact(problem).revenue, set()
    for looks in range(0, 90, 3):
        search = StoppedSearch(problem.market, looks)
        prove(presolve(problem.market), search, heuristics=False)
        assert not search.infeasible
        if search.bound() is not None:
            bounds.add(search.bound().value)
    assert len(bounds) > 2
    assert min(bounds) >= best * (1 - 1e-9)


def test_the_threads_do_not_change_the_result(monkeypatch):
    monkeypatch.setattr(beam, "_LABELS_PER_LANE", 2)
    problem = exposure(20, 4, seed=10, per_stage=3)
    one, two = (exact(problem, threads=threads) for threads in (1, 2))
    assert (one.stages, one.bound, one.stats) == (two.stages, two.bound, two.stats)


def test_a_wide_gap_is_honoured_with_a_true_bound():
    problem = pages(60, 5, seed=11, per_stage=4)
    rough, fine = exact(problem, gap=0.05), exact(problem)
    assert rough.status == "optimal"
    assert rough.revenue <= fine.revenue <= rough.bound


def test_a_problem_too_large_is_refused_by_name():
    with pytest.raises(sm.InputError, match="local-search"):
        exact(exposure(3000, 60, seed=12))
