from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.common.simple_bounds import simple_bound
from seqmodels.algorithms.exact.enumeration import count_exceeds, layouts
from seqmodels.algorithms.exact.revenue_ordered import best_layout
from seqmodels.algorithms.heuristics import local_search
from seqmodels.algorithms.heuristics.feasibility import first_layout
from seqmodels.search import Search
from tests.support.cases import each_case
from tests.support.oracle import assert_optimal, optimum
from tests.support.profiles import examples
from tests.support.strategies import instances, problems

SEEDS = st.integers(0, 2**32)


@each_case("small")
@pytest.mark.parametrize("method", ["auto", "enumerate"])
def test_reference_optima(case, method):
    assert_optimal(sm.solve(sm.load(case["instance"]), method, time_limit=None), case["optimum"])


@given(problems(max_products=3))
def test_enumeration_lists_exactly_what_the_rules_allow(problem):
    rules, size = problem.market.constraints, problem.market.size
    stages = [s for count in range(size + 1) for s in permutations(range(size), count)]
    stages = [s for s in stages if rules.ordered or list(s) == sorted(s)]
    allowed = [
        c for c in product(stages, repeat=rules.stages) if problem.market.violation(c) is None
    ]
    assert sorted(layouts(problem.market)) == sorted(allowed)
    assert not allowed or count_exceeds(problem.market, len(allowed) - 1)


def test_enumeration_refuses_what_it_cannot_finish():
    rows = {"id": range(40), "revenue": 1.0, "weight": 1.0}
    with pytest.raises(sm.InputError, match="use the method auto"):
        sm.solve(sm.Problem(rows, sm.Impatient([1, 0.5])), "enumerate")


@examples(120)
@given(problems(["impatient"], limits=(), decades=6))
def test_the_dp_is_exact(problem):
    assert_optimal(sm.solve(problem, "dp"), optimum(problem), rel=1e-9)


@given(SEEDS)
def test_the_monotone_dp_matches_the_quadratic_recursion(seed):
    rng = np.random.default_rng(seed)
    size, spread = int(rng.integers(2, 900)), rng.choice([0.5, 5])
    revenue = np.sort(rng.uniform(1, 10, size).round(rng.integers(4)))[::-1]
    weight = 10 ** rng.uniform(-spread, spread, size) / size
    reach = np.append(1, np.sort(np.minimum(1, rng.uniform(0, 1.3, 6)))[::-1])
    earned, unsold = np.append(0, np.cumsum(revenue * weight)), 1 / np.cumsum(np.append(1, weight))
    reward = (earned - earned[:, None]) * unsold * unsold[:, None]
    value = np.zeros(size + 1)
    for level in reach[::-1]:
        value = np.triu(level * reward + value).max(axis=1)
    rows = {"id": range(size), "revenue": revenue, "weight": weight}
    market = sm.Problem(rows, sm.Impatient(reach)).market
    assert market.value(best_layout(revenue, weight, reach)) == pytest.approx(value[0], rel=1e-10)


@examples(120)
@given(problems(["impatient"], ("per_stage", "total"), max_products=9, max_stages=1, decades=6))
def test_the_mnl_with_a_count_limit_is_exact(problem):
    assert_optimal(sm.solve(problem, "mnl"), optimum(problem), rel=1e-9)


@examples(200)
@given(problems(max_products=5, decades=6))
def test_the_simple_bound_is_a_bound(problem):
    best = optimum(problem)
    assert best is None or simple_bound(problem.market) >= best


@examples(200)
@given(instances(max_products=5, max_stages=4), SEEDS)
def test_a_first_layout_is_found_exactly_when_one_exists(instance, seed):
    rng = np.random.default_rng(seed)
    instance["limits"]["require"] = [r["id"] for r in instance["products"] if rng.random() < 0.4]
    search = Search(market := sm.load(instance).market)
    if next(layouts(market), None) is None:
        assert first_layout(search) is None and search.infeasible
    else:
        assert market.violation(first_layout(search)) is None


class Watchful(Search):
    def offer(self, layout, prices=None):
        assert self.market.violation(layout) is None
        return super().offer(layout)


@examples(120)
@given(problems(max_products=5, decades=1))
def test_annealing_keeps_every_rule_and_solves_tiny_problems(problem):
    best = optimum(problem)
    if best is not None:
        search = Watchful(problem.market)
        search.offer(first_layout(search))
        local_search.improve(search, rounds=10, effort=10)
        assert best - 0.02 * abs(best) - 1e-12 <= search.revenue <= best + 1e-12


@each_case("cascade")
def test_local_search_is_close_and_repeatable(case):
    found = []
    for _ in range(2):
        search = Search(sm.load(case["instance"]).market, seed=7)
        search.offer(((),) * 6)
        local_search.improve(search, rounds=3, effort=30)
        found.append(search.best)
    assert found[0] == found[1]
    assert found[0].revenue >= 0.99 * case["optimum"]


def test_per_stage_limits_can_break_the_revenue_order():
    rows = {"id": [1, 2, 3], "revenue": [10, 7, 6], "weight": [0.4, 0.9, 0.3]}
    result = sm.solve(sm.Problem(rows, sm.Impatient([1, 1]), sm.Limits(per_stage=[2, 1])))
    assert result.stages == [["1", "3"], ["2"]]
    assert result.revenue == pytest.approx(4.837104, abs=1e-6)
