import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.published.knapsack import Knapsack, best_within, mnl_knapsack
from tests.published.support import EPSILONS, SEEDS, assert_sound, problem, solve, subsets
from tests.support.cases import each_case
from tests.support.oracle import optimum
from tests.support.strategies import problems


@given(problems(["cascade"], ["per_stage", "total"], max_stages=4), EPSILONS, st.floats(0.01, 0.99))
def test_algorithm_1_keeps_its_ratio(case, epsilon, rho):
    result = solve(case, "algorithm-1", epsilon=epsilon, rho=rho)
    assert_sound(result, optimum(case), (1 - epsilon) * rho * (1 - rho))


@each_case("cascade")
def test_reference_cases(case):
    loaded = sm.load(case["instance"])
    result = solve(loaded, "algorithm-1")
    assert_sound(result, case["optimum"], 0.9 / 4)
    assert result.revenue >= solve(loaded, "algorithm-1", rho=0.5).revenue


def test_agreement_with_the_mip():
    case = sm.generate("cascade", 1, products=8, stages=3)
    assert_sound(solve(case, "algorithm-1"), solve(case, "mip", gap=1e-9).revenue, 0.9 / 4)


def test_a_product_that_ends_the_browsing_goes_last():
    columns = {"revenue": [9, 8], "weight": [0.1, 0.1], "continuation": [0, 0.9]}
    result = solve(problem({"model": "cascade", "slots": 3}, **columns), "algorithm-1")
    assert result.stages == [["p2"], ["p1"], []]


@given(SEEDS, EPSILONS, st.integers(0, 8), st.booleans())
def test_the_fptas_keeps_its_ratio(seed, epsilon, count, largest_is_free):
    rng = np.random.default_rng(seed)
    revenue, size = rng.uniform(-1, 10, 11), rng.uniform(0, 1, 11).round(1)
    weight = 10 ** rng.uniform(-1, 1, 11) * 10 ** rng.uniform(-3, 3)
    every, capacity = subsets(11), rng.uniform(0, 3)
    used = every @ size - largest_is_free * (every * size).max(axis=1)
    allowed = (used <= capacity) & (every.sum(axis=1) <= count)
    earned = every @ (revenue * weight) / (1 + every @ weight)
    chosen = best_within(Knapsack(revenue, weight, size, capacity, count, largest_is_free), epsilon)
    row = (2**chosen).sum()
    assert allowed[row]
    assert earned[row] >= (1 - epsilon) * earned[allowed].max()


@given(problems(["impatient", "exposure"], ["space", "total", "per_stage"], 9, 1), EPSILONS)
def test_the_fptas_as_a_method(case, epsilon):
    assert_sound(solve(case, "mnl-fptas", epsilon=epsilon), optimum(case), 1 - epsilon)


def test_the_fptas_on_its_own():
    assert mnl_knapsack([10, 8, 8], [1, 1, 1], [0.3, 0.1, 0.2], capacity=0.3, count=2) == [1, 2]
    assert mnl_knapsack([10, 8, 8], [1, 1, 1], [0.3, 0.1, 0.2], capacity=0.3, count=1) == [0]
    assert mnl_knapsack([], [], [], capacity=1, count=1) == []


@pytest.mark.parametrize(
    "change",
    [{"weight": [-1]}, {"space": [1, 2]}, {"revenue": ["x"]}, {"epsilon": 1}, {"count": -1}],
)
def test_the_fptas_refuses_bad_input(change):
    good = {"revenue": [1], "weight": [1], "space": [1], "capacity": 1, "count": 1}
    with pytest.raises(sm.InputError, match=next(iter(change))):
        mnl_knapsack(**good | change)
