"""Page markups, their global search, NEST-P, and where the sorted order fails."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import seqmodels as sm
from seqmodels.algorithms.pricing.demand import climb
from seqmodels.algorithms.pricing.spatial import Priced
from seqmodels.algorithms.pricing.uniform.nest import nest_margins
from seqmodels.algorithms.pricing.uniform.pages import Pages
from tests.pricing.strategies import joint_problems, one_a_stage, simple, solved
from tests.support.profiles import examples

generators = st.integers(0, 2**32).map(np.random.default_rng)


def on_a_grid(attraction, reach, outside, points):
    """The value of two pages at every pair of margins, straight from the definition."""
    first, second = np.meshgrid(*[np.linspace(0.5, max(attraction) + 3, points)] * 2)
    one, two = np.exp(attraction[0] - first), np.exp(attraction[1] - second)
    alone = first * one / (outside[0] + one)
    both = (first * one + second * two) / (outside[1] + one + two)
    return (1 - reach) * alone + reach * both


@examples(60)
@given(generators)
def test_the_global_search_is_never_beaten_on_a_grid(rng):
    attraction, reach = rng.uniform(0, rng.choice([4, 40]), 2), rng.uniform(0.02, 1)
    outside = np.array([1, rng.choice([1, np.exp(rng.normal(0, 4))])])
    found = Pages(attraction, np.array([1, reach]), np.log(outside)).solve(1e-7)
    assert on_a_grid(attraction, reach, outside, 300).max() <= found.bound
    assert found.value <= found.bound <= found.value * (1 + 1.01e-7)


def test_a_local_optimum_is_not_taken_for_the_best(monkeypatch):
    """Page 1 can be priced high for its own viewers, or low for those who have more options."""
    pages = Pages(np.array([15.0, 13.0]), np.array([1, 0.9]), np.log([1, 10_000]))
    high, low = np.array([12.0, 3.0]), np.array([4.0, 4.0])
    worse, better = (climb(pages.demand, start, 1e-10) for start in (high, low))
    assert worse < 0.95 * better
    monkeypatch.setattr(pages, "climb", lambda: Priced(worse, pages.clairvoyant_bound, high))
    found = pages.solve(1e-7)
    assert found.value == pytest.approx(better) and found.bound == pytest.approx(better)
    assert found.price == pytest.approx(low)


def test_example_1_of_product_framing():
    result = solved(one_a_stage(sm.Framing(reach=[1, 0.44]), [4, 2]))
    assert result.status == "optimal" and result.prices["p0"] < result.prices["p1"]
    assert result.revenue == pytest.approx(on_a_grid([4, 2], 0.44, [1, 1], 1000).max(), rel=1e-5)


@examples(25)
@given(generators)
def test_the_sorted_order_is_optimal_under_falling_factors(rng):
    factors = np.sort(rng.uniform(0, 1.5, 4))[::-1].reshape(2, 2).tolist()
    outside = [1.0, float(rng.choice([1.0, 0.3]))]
    model = sm.Framing(reach=[1, rng.random()], position_factors=factors, outside_weight=outside)
    problem = simple(model, rng.normal(rng.choice([0, 5, 60]), 2, rng.integers(2, 6)))
    result = solved(problem, "sorted-markups", gap=1e-8)
    assert result.status == "optimal"
    assert result.revenue == pytest.approx(solved(problem, "enumerate", gap=1e-8).revenue, rel=1e-8)


def test_the_sorted_order_fails_when_the_outside_weight_rises():
    """Those who view two pages need a low price, so the better product waits for them there."""
    model = sm.Framing(reach=[1, 0.8], outside_weight=[1, 1000])
    problem = simple(model, [9, 7], {"per_stage": 1})
    best, ordered = solved(problem), solved(problem, "sorted-markups")
    assert best.status == "optimal" and best.stages == [["p1"], ["p0"]]
    assert best.prices["p1"] > best.prices["p0"]
    assert ordered.status == "feasible" and 1.16 * ordered.revenue < best.revenue <= ordered.bound


def test_each_later_page_of_nest_p_is_best_for_its_own_viewers():
    attraction = np.array([3.0, 2.5, 1.0])
    (margin,), (earned,) = nest_margins(attraction, np.zeros(3), np.array([2]))

    def loss(last):
        margins = np.append(margin[:2], last)
        weights = np.exp(attraction - margins)
        return -margins @ weights / (1 + weights.sum())

    assert margin[0] == margin[1] == pytest.approx(1 + earned[1])
    assert margin[2] == pytest.approx(minimize_scalar(loss, bounds=(0, 10)).x, abs=1e-4)
    assert earned[2] == pytest.approx(-loss(margin[2]))


@examples(40)
@given(joint_problems(["framing"], ("per_stage", "total"), max_products=12, max_stages=4))
def test_nest_p_is_the_best_of_its_family_and_keeps_its_guarantee(problem):
    result = solved(problem, "nest-p")
    for name in ("nest-p-1", "nest-p-m"):
        assert solved(problem, name).revenue <= result.revenue * (1 + 1e-12)
    if result.guarantee:
        assert result.revenue >= 6 / np.pi**2 * result.bound


def test_nest_p_claims_nothing_for_a_long_tailed_reach():
    limits, utility = {"per_stage": 1}, np.zeros(4)
    assert solved(simple(sm.Framing(reach=[1, 0.5, 0.2]), utility, limits), "nest-p").guarantee
    assert not solved(simple(sm.Framing(reach=[1, 0.1, 0.1]), utility, limits), "nest-p").guarantee


def test_the_paper_s_size_is_proved_optimal():
    utility = np.random.default_rng(0).uniform(50, 70, 300)
    problem = simple(sm.Framing(reach=0.75 ** np.arange(20)), utility, {"per_stage": 3})
    best, nest = solved(problem), solved(problem, "nest-p")
    assert best.status == "optimal"
    assert nest.revenue < best.revenue < nest.bound and nest.gap < 0.004
