"""The relaxation for impatient customers, the facts that its search rests on, and the paper's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import lambertw

import seqmodels as sm
from seqmodels.algorithms.pricing.uniform import first_split
from seqmodels.algorithms.pricing.uniform.impatient import best_margins
from seqmodels.algorithms.pricing.uniform.relaxation import relax
from seqmodels.algorithms.pricing.uniform.start import patient_bound
from seqmodels.search import Search
from tests.pricing.strategies import joint_problems, simple, solved
from tests.support.cases import each_case, reference
from tests.support.profiles import examples

generators = st.integers(0, 2**32).map(np.random.default_rng)


def random_stages(rng):
    count = int(rng.integers(2, 9))
    steps = np.where(rng.random(count - 1) < 0.5, 1.0, rng.uniform(0, 1, count - 1))
    logs = rng.normal(rng.choice([-5, 0, 3, 60]), rng.choice([0.1, 1, 5]), (2, count))
    return np.cumprod(np.append(1.0, steps)), *logs


@examples(200)
@given(generators)
def test_the_value_is_concave_and_highest_with_attractions_falling(rng):
    reach, one, other = random_stages(rng)
    first, second = best_margins(one, reach).value, best_margins(other, reach).value
    middle = best_margins(np.logaddexp(one, other) - np.log(2), reach).value
    assert middle >= (first + second) / 2 * (1 - 1e-12)
    assert best_margins(-np.sort(-one), reach).value >= first * (1 - 1e-12)
    assert patient_bound(np.logaddexp.reduce(one)) >= first * (1 - 1e-12)


@examples(100)
@given(generators)
def test_the_relaxation_is_solved_exactly_under_any_capacities(rng):
    reach, _, _ = random_stages(rng)
    quality = rng.normal(rng.choice([-30, 0, 60, 700]), rng.choice([0, 1, 30]), rng.integers(1, 30))
    relaxed = relax(quality, reach, rng.integers(1, rng.choice([3, 40]), len(reach)))
    value = best_margins(relaxed.log_attraction, reach).value
    assert value * (1 - 1e-12) <= relaxed.bound <= value * (1 + 1e-7)
    assert np.logaddexp.reduce(relaxed.log_attraction) <= np.logaddexp.reduce(quality) + 1e-10


@each_case("joint")
def test_the_paper_s_family_is_proved_optimal(case):
    result = solved(sm.load(case["instance"]))
    assert result.status == "optimal"
    assert result.revenue <= case["relaxation"] * (1 + 1e-6)
    root = solved(sm.load(case["instance"]), "relaxation").stats["root_bound"]
    assert case["relaxation"] * (1 - 1e-12) <= root <= case["relaxation"] * (1 + 2e-7)


def test_the_first_split_is_close_with_nothing_compiled():
    gaps = []
    for case in reference("joint"):
        problem = sm.load(case["instance"])
        search = Search(problem.market)
        first_split.run(problem, search)
        assert search.bound().value >= case["relaxation"] * (1 - 1e-12)
        gaps.append(1 - search.revenue / search.bound().value)
    assert np.mean(gaps) < 5e-4


@examples(25)
@given(joint_problems(["impatient"], ("per_stage", "total"), max_products=6))
def test_the_search_is_exact_under_counts(problem):
    result, truth = solved(problem, "branch-and-bound", gap=1e-9), solved(problem, "enumerate")
    assert result.status == "optimal"
    assert result.revenue == pytest.approx(truth.revenue, rel=1e-9)


@examples(25)
@given(joint_problems(["impatient"], ()))
def test_the_paper_s_methods_keep_their_guarantee_and_bounds(problem):
    best = solved(problem, gap=1e-9).revenue
    start, searched = solved(problem, "one-stage"), solved(problem, "neighbourhood", grid_step=0.02)
    assert 0.878 * start.bound <= start.revenue <= searched.revenue <= best * (1 + 1e-9)
    assert min(start.bound, searched.bound) >= best * (1 - 1e-11)
    assert "87.8%" in start.guarantee


def test_one_stage_is_the_lambert_policy():
    result = solved(simple(sm.Impatient(reach=[1, 1]), np.log([2, 3, 4])), "one-stage")
    assert result.revenue == pytest.approx(lambertw(9 / np.e).real)
    assert list(result.prices.values()) == pytest.approx([1 + result.revenue] * 3)


def test_the_grid_bound_leaves_the_gap_of_table_3():
    (case,) = [case for case in reference("joint") if case["name"] == "joint-m6-c3-a0.0"]
    assert solved(sm.load(case["instance"]), "neighbourhood").gap == pytest.approx(0.0078, abs=2e-4)


@pytest.mark.parametrize("limits", [None, {"per_stage": 50}, {"per_stage": 10, "total": 150}])
def test_a_thousand_products_in_twenty_stages(limits):
    utility = np.random.default_rng(0).normal(-3, 1, 1000)
    result = solved(simple(sm.Impatient(reach=0.99 ** np.arange(20)), utility, limits), gap=1e-5)
    assert result.status == "optimal"


def test_equal_products_do_not_multiply_the_nodes():
    result = solved(simple(sm.Impatient(reach=[1] * 5), np.zeros(13)), gap=1e-9)
    assert result.status == "optimal" and result.stats["nodes"] < 200


def test_very_many_stages_still_get_a_layout_and_a_bound():
    problem = simple(sm.Impatient(reach=[1] * 250), [0.0, 1.0])
    result = solved(problem)
    assert result.revenue == pytest.approx(
        solved(simple(sm.Impatient(reach=[1, 1]), [0, 1])).revenue
    )
    assert result.bound >= result.revenue
