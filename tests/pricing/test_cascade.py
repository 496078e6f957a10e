"""The knapsack scheme and the bound behind the exact search for cascade browsing."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.pricing.uniform.best_reach import best_reach
from seqmodels.algorithms.pricing.uniform.knapsack import most_attractive
from tests.pricing.strategies import joint_problems, simple, solved
from tests.support.profiles import examples

generators = st.integers(0, 2**32).map(np.random.default_rng)


def random_products(rng):
    size = int(rng.integers(1, 7))
    continuation = np.clip(rng.uniform(-0.1, 1.1, size), 0, 1).round(1)
    quality = rng.normal(rng.choice([0, 700]), rng.choice([0, 1e-3, 1, 4]), size)
    return quality, continuation, int(rng.integers(1, 5))


def every_list(quality, continuation, slots):
    """The logarithm of each list's attraction, and the probability of seeing all of it."""
    for length in range(1, slots + 1):
        for chosen in map(list, permutations(range(len(quality)), length)):
            yield np.logaddexp.reduce(quality[chosen]), continuation[chosen[:-1]].prod()


@examples(80)
@given(generators, st.sampled_from([0.05, 0.5]), st.sampled_from([0.11, 0.51, 0.91]))
def test_the_knapsack_is_within_epsilon(rng, epsilon, rho):
    quality, continuation, slots = random_products(rng)
    chosen = most_attractive(quality, continuation, slots, rho, epsilon)
    best = max(seen for seen, reach in every_list(quality, continuation, slots) if reach >= rho)
    assert len(set(chosen)) == len(chosen) <= slots
    assert continuation[chosen[:-1]].prod() >= rho
    assert np.logaddexp.reduce(quality[chosen]) >= best + np.log(1 - epsilon)


@examples(80)
@given(generators)
def test_no_list_lies_beyond_the_best_reach(rng):
    quality, continuation, slots = random_products(rng)
    seen, reach = best_reach(quality, continuation, slots)
    assert reach[0] == 1 and (np.diff(reach) < 0).all() and (np.diff(seen) >= 0).all()
    for its_seen, its_reach in every_list(quality, continuation, slots):
        assert reach[np.searchsorted(seen, its_seen - 1e-12)] >= its_reach - 1e-15


@examples(25)
@given(joint_problems(["cascade"], ("total",), max_products=6, max_stages=4))
def test_algorithm_2_keeps_its_guarantee_and_the_search_is_exact(problem):
    truth = solved(problem, "enumerate", gap=1e-8)
    plain = solved(problem, "knapsack", epsilon=0.2, rho=0.5)
    improved = solved(problem, "knapsack", improve=True)
    assert plain.guarantee == "at least 20% of the optimum"
    assert 0.2 * truth.revenue <= plain.revenue <= improved.bound
    assert improved.revenue >= solved(problem, "knapsack").revenue
    exact = solved(problem, "branch-and-bound", gap=1e-8)
    assert exact.status == "optimal" and exact.revenue == pytest.approx(truth.revenue, rel=1e-8)


def test_thirty_products_in_six_slots_are_proved_optimal():
    rng = np.random.default_rng(1)
    utility, continuation = rng.normal(2, 1, 30), rng.uniform(0.5, 1, 30)
    assert (
        solved(simple(sm.Cascade(slots=6), utility, continuation=continuation)).status == "optimal"
    )


def test_a_table_too_large_is_refused_at_once():
    problem = simple(sm.Cascade(slots=5), np.zeros(9), continuation=np.ones(9))
    with pytest.raises(sm.InputError, match="raise epsilon"):
        sm.solve(problem, "knapsack", epsilon=1e-8)
