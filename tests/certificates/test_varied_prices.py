"""Sensitivities by product, limits on prices, priced mixtures, and rules on their sales."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.certificates.check.interval import Interval, exact
from seqmodels.certificates.check.prices import Curve, Curves
from seqmodels.problem.decisions import read_decision
from tests.certificates.support import (
    assert_sound,
    exact_value,
    prove,
    prove_best,
    varied_instance,
)
from tests.support.cases import reference
from tests.support.profiles import examples

seeds = st.integers(0, 2**32)
models = st.sampled_from(["impatient", "framing", "cascade", "mixture"])
CASES = {case["name"]: case for case in reference("prices_small")}


def best_decision(problem, rng):
    """The best of a few allowed layouts, each priced by a general optimiser."""
    market, response = problem.market, problem.market.pricing
    allowed = [layout for layout in layouts(market) if not market.violation(layout)]
    start, found = np.clip(response.cost + 2, response.low, response.high), []
    for at in np.argsort(-market.values(allowed, start))[:3] if allowed else ():
        best = minimize(
            lambda prices, at=at: -market.value(allowed[at], prices),
            np.clip(start + rng.normal(size=market.size), response.low, response.high),
            bounds=list(zip(response.low, response.high, strict=True)),
        )
        found.append((best.fun, at, best.x))
    return next(((allowed[at], x) for _, at, x in sorted(found, key=lambda f: f[:2])), None)


@pytest.mark.parametrize(
    "name",
    [
        "impatient-fixed-limits-1",
        "framing-fixed-free-1",
        "cascade-joint-limits-1",
        "mixture-joint-limits-1",
        "impatient-convex-sales-1",
    ],
)
def test_reference_cases_are_certified(name):
    case, problem = CASES[name], sm.load(CASES[name]["instance"])
    start = read_decision(problem, case["stages"], case["prices"])
    bound = sm.verify(problem, prove(problem, start, gap=2e-3)).bound
    assert case["best_known"] * (1 - 1e-9) <= bound <= case["best_known"] * 1.003


@examples(10)
@given(seeds, models, st.booleans())
def test_no_prices_beat_a_bound_that_was_aimed_too_low(seed, model, fixed):
    instance = varied_instance(seed, model, fixed=fixed, products=3, max_stages=2)
    problem, rng = sm.load(instance), np.random.default_rng(seed)
    if (best := best_decision(problem, rng)) is not None:
        worse = best[0], np.minimum(best[1] + 0.3, problem.market.pricing.high)
        verdict = sm.verify(problem, prove(problem, worse, gap=1e-2, seconds=0.4))
        assert verdict, verdict.reason
        assert Fraction(verdict.bound) >= exact_value(instance, problem, best)


@examples(6)
@given(seeds, models)
def test_price_levels_within_limits(seed, model):
    instance = varied_instance(seed, model, levels=True, products=3, max_stages=2)
    assert_sound(instance, prove_best(instance), gap=1e-6)


@examples(60)
@given(seeds)
def test_a_peak_is_above_every_price(seed):
    rng = np.random.default_rng(seed)
    slopes = rng.uniform(0.3, 3, (rng.integers(1, 3), 4)) * np.ones((2, 1))
    low = np.where(rng.random(4) < 0.5, -np.inf, rng.uniform(-2, 1, 4))
    high = np.where(rng.random(4) < 0.5, np.inf, rng.uniform(1, 4, 4))
    curve = Curve(exact(rng.normal(size=(2, 4))), slopes, exact(rng.normal(size=4)), low, high)
    rate, cost = rng.random((2, 4)) * (rng.random((2, 4)) < 0.8), rng.normal(0.3, 0.5, (2, 4))
    shift, curves = rng.normal(size=4), Curves(curve, rng.normal(1, 2, (4, 2)), rng.integers(2, 9))
    with np.errstate(all="ignore"):
        peak = curves.peak(Interval(rate * rng.choice([0, 1]), rate), exact(cost), exact(shift))
    price = np.clip(np.linspace(-8, 30, 4000)[:, None, None], low, high)
    weight = np.exp(curve.utility.hi - slopes * price)
    values = (weight * (rate * (price + curve.revenue.hi - shift) - cost)).sum(axis=1)
    assert not (peak < values.max(axis=0)).any()


def test_a_price_outside_its_limits_is_refused():
    case = CASES["impatient-fixed-limits-1"]
    problem, name = sm.load(case["instance"]), case["stages"][0][0]
    data = {"bound": 1e9, "arguments": [{"kind": "ceiling"}], "tree": [0], "stages": case["stages"]}
    assert sm.verify(problem, data | {"prices": case["prices"]})
    assert (
        "needs a price"
        in sm.verify(problem, data | {"prices": case["prices"] | {name: 1e6}}).reason
    )


@pytest.mark.parametrize(
    "argument", [{"kind": "tangent", "weights": [1, 1, 1]}, {"kind": "clairvoyant"}]
)
def test_arguments_for_one_sensitivity_are_refused(argument):
    for name in "impatient-fixed-free-1", "framing-fixed-free-1", "mixture-fixed-free-1":
        data = {"bound": 1e9, "arguments": [argument], "tree": [0]}
        assert "it is for" in sm.verify(sm.load(CASES[name]["instance"]), data).reason
