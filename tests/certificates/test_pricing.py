"""Certificates for free prices, against prices found by a general optimiser."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from tests.certificates.support import (
    PLENTY,
    exact_revenue,
    exact_value,
    priced_instance,
    prove,
    strongest_claim,
)
from tests.support.cases import each_case, reference
from tests.support.profiles import examples

seeds = st.integers(0, 2**32)
some = examples(6)


def best_decision(problem):
    """The best of the most promising layouts, each priced by BFGS; None if none is allowed."""
    market, response = problem.market, problem.market.pricing
    allowed = [layout for layout in layouts(market) if not market.violation(layout)]
    if not allowed:
        return None
    start = response.cost + (1 + np.logaddexp(0, response.utility.max()) / 2) / response.beta
    found = []
    for at in np.argsort(-market.values(allowed, start))[:3]:
        best = minimize(lambda prices, at=at: -market.value(allowed[at], prices), start)
        found.append((best.fun, at, best.x))
    _, at, prices = min(found, key=lambda entry: entry[0])
    return allowed[at], prices


@each_case("pricing")
def test_reference_cases_are_certified(case):
    gap = 1e-8 if "fixed" in case["name"] else 1e-4
    problem = sm.load(case["instance"])
    result = sm.bound(problem, time_limit=PLENTY, gap=gap)
    verdict = sm.verify(problem, result.certificate)
    earned = exact_revenue(case["instance"], result.stages, result.prices)
    assert Fraction(verdict.revenue[0]) <= earned <= Fraction(verdict.revenue[1])
    assert verdict.bound >= case["optimum"] * (1 - 1e-12)
    assert verdict.gap <= gap


@each_case("joint")
def test_the_tangent_plane_gives_the_joint_relaxation(case):
    problem = sm.load(case["instance"])
    everything = (tuple(range(problem.market.size)), *[()] * (problem.market.stages - 1))
    prices = np.full(problem.market.size, 2.0)
    gap = 1 - problem.market.value(everything, prices) / case["relaxation"] + 0.02
    root = prove(problem, (everything, prices), gap=gap)
    assert sm.verify(problem, root)
    assert root.bound >= case["relaxation"] * (1 - 1e-7)


@pytest.mark.parametrize("model", ["impatient", "framing", "cascade"])
@some
@given(seeds, st.booleans())
def test_no_prices_beat_a_certified_bound(model, seed, fixed):
    instance = priced_instance(seed, model, fixed=fixed, products=3)
    problem = sm.load(instance)
    decision = best_decision(problem)
    verdict = sm.verify(problem, prove(problem, decision, gap=1e-4))
    assert verdict, verdict.reason
    if decision is None:
        assert verdict.infeasible
    else:
        assert Fraction(verdict.bound) >= exact_value(instance, problem, decision)
        assert not fixed or verdict.gap <= 2e-4


@some
@given(seeds)
def test_a_plane_at_any_point_lies_above_the_optimum(seed):
    rng = np.random.default_rng(seed)
    case = rng.choice([c for c in reference("pricing") if c["name"].startswith("impatient-fixed")])
    data = prove(sm.load(case["instance"])).to_dict()
    (plane,) = data["arguments"]
    moved = np.array(plane["weights"]) * rng.lognormal(0, 10 ** rng.uniform(-4, 1), 3)
    plane["weights"] = (moved * (rng.random(3) > 0.1)).tolist()
    assert strongest_claim(case["instance"], data) >= case["optimum"] * (1 - 1e-12)


@pytest.mark.parametrize("model", ["impatient", "framing"])
@pytest.mark.parametrize(
    "utilities", [(700, 699, 690), (900, 0, -50), (60, 55, 70), (-30, -31, -40)]
)
def test_extreme_utilities(model, utilities):
    instance = {
        "model": model, "reach": [1, 0.6, 0.0], "price_sensitivity": 0.5,
        "layout": [["0"], ["1"], ["2"]],
        "products": [{"id": str(n), "utility": u} for n, u in enumerate(utilities)],
    }  # fmt: skip
    problem = sm.load(instance)
    result = sm.bound(problem, time_limit=PLENTY)
    assert Fraction(result.certificate.bound) >= exact_revenue(
        instance, result.stages, result.prices
    )
    assert sm.verify(problem, result.certificate).gap <= 1e-6


@pytest.mark.parametrize("name", ["impatient-fixed-1", "framing-fixed-1"])
def test_a_fixed_layout_is_certified_to_1e_8_at_the_default_gap(name):
    [case] = [case for case in reference("pricing") if case["name"] == name]
    problem = sm.load(case["instance"])
    assert sm.verify(problem, sm.bound(problem, time_limit=None).certificate).gap <= 1e-8
