"""Sensitivities by product, price limits, segments and rules, against climbs on the choice model
itself and against enumeration."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import minimize

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.algorithms.pricing import lifted
from seqmodels.algorithms.pricing.ceilings import Ceilings
from seqmodels.algorithms.pricing.demand import Demand, climb
from seqmodels.algorithms.pricing.intervals import first_box, tighten
from seqmodels.algorithms.pricing.variants import Variants
from seqmodels.search import Search
from tests.pricing.strategies import WITH_MIXTURES, cases, general_instance, solved, with_layout
from tests.support.cases import each_case, outside, read_cases, reference
from tests.support.profiles import examples

seeds = st.integers(0, 2**32)


def fixed(seed, model, **options):
    instance = general_instance(seed, model, **options) | {"limits": {}}
    return with_layout(seed, instance)


def random_prices(pricing, rng):
    margins = rng.uniform(0, 6, len(pricing.cost)) / pricing.sensitivity.mean(axis=0)
    return np.clip(pricing.cost + margins, pricing.low, pricing.high)


def by_climbing(market, starts=3):
    """The best that a general optimiser finds, from the choice model and the declared rules."""
    pricing, rng, best = market.pricing, np.random.default_rng(0), -np.inf
    layout, unit = pricing.layout, 1 / pricing.sensitivity.mean()

    def slack(x):
        batch = market.batch([layout], unit * x)
        values = [(c.tally, c.tally.measure(batch)[0][0]) for c in market.conditions]
        rows = [np.minimum(value - tally.lower, tally.upper - value) for tally, value in values]
        return np.concatenate([[1.0], *rows]) - 1e-8

    for _ in range(starts):
        found = minimize(
            lambda x: -market.value(layout, unit * x) / unit,
            random_prices(pricing, rng) / unit,
            method="SLSQP",
            bounds=list(zip(pricing.low / unit, pricing.high / unit, strict=True)),
            constraints={"type": "ineq", "fun": slack},
            options={"ftol": 1e-10, "maxiter": 40},
        )
        if market.violation(layout, unit * found.x) is None:
            best = max(best, market.value(layout, unit * found.x))
    return best


@each_case("prices_small")
def test_the_reference_cases_are_reached_and_proved(case):
    result = solved(sm.load(case["instance"]))
    assert result.status == "optimal"
    assert result.revenue == pytest.approx(case["best_known"], rel=1e-6)


def test_latent_class_prices_are_proved():
    for case in read_cases(outside("latent_class_pricing.jsonl")):
        result = solved(sm.load(case["instance"]))
        assert result.status == "optimal"
        assert result.revenue >= case["best_known"] * (1 - 1e-9)
        assert result.bound <= case.get("published_bounds", [0, np.inf])[1]


@pytest.mark.parametrize("sales", [False, True], ids=["no rules", "rules on sales"])
def test_no_climb_beats_the_prices_of_a_fixed_layout(sales):
    @examples(8)
    @given(cases(lambda seed, model: fixed(seed, model, sales=sales), WITH_MIXTURES))
    def check(problem):
        result, climbed = solved(problem, "markups"), by_climbing(problem.market, 2)
        assert result.status in ("optimal", "infeasible")
        assert climbed <= (
            -np.inf if result.bound is None else result.bound + 1e-11 * abs(result.bound)
        )

    check()


@examples(30)
@given(cases(lambda seed, model: fixed(seed, model, max_products=6), WITH_MIXTURES), seeds)
def test_shrinking_a_box_keeps_every_local_optimum_in_it(problem, seed):
    market, rng = problem.market, np.random.default_rng(seed)
    demand = Demand.of(market, market.pricing.layout)
    demand = demand._replace(log_weight=demand.log_weight + rng.choice([0, 0, 5, 30]))
    box, size = first_box(demand), len(demand.cost)
    optimum = np.minimum(box[0, :size] + rng.exponential(3 / demand.sensitivity[0]), demand.high)
    value = climb(demand, optimum, 1e-12)
    radius = (1e-4 + rng.choice([1e-3, 0.1, 5]) * rng.random((2, size))) / demand.sensitivity[0]
    box[:, :size] = np.clip(optimum + radius * [[-1], [1]], demand.low, demand.high)
    cutoff = value - 1e-6 * abs(value) - 1e-300 if rng.random() < 0.5 else -np.inf
    assert tighten(demand, box, cutoff).bound >= value - 1e-10 * abs(value)


def test_the_better_of_two_local_optima_is_found():
    """A price can suit the many who mind it, or the few who do not."""
    segments = [
        sm.Segment(0.9, "framing", [1], price_sensitivity=1),
        sm.Segment(0.1, "framing", [1], price_sensitivity=0.05),
    ]
    pricing = sm.Pricing(1, [["A"]])
    problem = sm.Problem({"id": ["A"], "utility": [5]}, sm.Mixture(segments), pricing=pricing)
    prices = np.linspace(1, 150, 1500)
    values = np.array([problem.market.value(((0,),), np.array([price])) for price in prices])
    assert np.count_nonzero(np.diff(np.sign(np.diff(values))) < 0) == 2
    result = solved(problem)
    assert result.status == "optimal"
    assert result.prices["A"] == pytest.approx(prices[values.argmax()], abs=0.1)


@examples(15)
@given(cases(general_instance, WITH_MIXTURES), seeds)
def test_some_rounding_to_lifted_points_earns_as_much(problem, seed):
    market, rng = problem.market, np.random.default_rng(seed)
    pricing, allowed = market.pricing, list(layouts(market))
    prices = random_prices(pricing, rng)
    width = rng.choice([0.03, 0.3, 1.0]) / pricing.sensitivity.max(axis=0)
    low = prices - width * rng.random(market.size)
    product, points = (
        np.repeat(np.arange(market.size), 2),
        np.column_stack([low, low + width]).ravel(),
    )
    grid = Variants(
        problem, product, points, lifted.lifts(Ceilings(market), product, points)
    ).market
    for layout in allowed[:: 1 + len(allowed) // 5]:
        roundings = [
            tuple(tuple(2 * p + (bits >> p & 1) for p in stage) for stage in layout)
            for bits in range(2**market.size)
        ]
        value = market.value(layout, prices)
        assert grid.values(roundings).max() >= value - 1e-12 * abs(value)
        assert value <= Ceilings(market).bound


@examples(5)
@given(cases(lambda seed, model: general_instance(seed, model, rules=True), ["impatient"]))
def test_the_recursion_bounds_every_layout(problem):
    assume(not problem.market.pricing.uniform)
    truth, relaxed = solved(problem, "enumerate"), solved(problem, "relaxation", gap=0)
    if truth.status == "optimal":
        assert relaxed.bound >= truth.revenue - 1e-10 * abs(truth.revenue)
    else:
        assert relaxed.status == "infeasible"


def coarse_rounds(problem):
    """The record after two rounds on the coarsest grid, each solved by enumeration."""
    search = Search(problem.market)

    def by_enumeration(restated, side):
        for layout in layouts(restated.market):
            side.offer(layout)
        side.prove_optimal()

    rounds = lifted.Rounds(problem, search, by_enumeration)
    for number in (1, 3):  # the second excludes layouts
        search.stats["rounds"] = number
        rounds._round(2.0, np.inf)
    return search


@pytest.mark.parametrize("sales", [False, True], ids=["rules on showings", "rules on sales"])
def test_the_grids_bound_every_layout(sales):
    @examples(4)
    @given(seeds, st.sampled_from(WITH_MIXTURES))
    def check(seed, model):
        instance = general_instance(seed, model, 2, 2, rules=True, sales=sales)
        problem = sm.load(instance)
        truth, search = solved(problem, "enumerate"), coarse_rounds(problem)
        assert truth.status in ("optimal", "infeasible")
        assert "contradicted_bound" not in search.stats
        if truth.status == "optimal":
            assert search.revenue <= truth.bound + 1e-9 * abs(truth.bound)
            assert search.bound().value >= truth.revenue - 1e-9 * abs(truth.revenue)

    check()


@pytest.mark.parametrize("model", ["framing", "cascade"])
def test_the_grids_prove_what_enumeration_does(model, monkeypatch):
    name = f"{model}-joint-limits-1"
    (case,) = [case for case in reference("prices_small") if case["name"] == name]
    monkeypatch.setattr(lifted, "_FEW_LAYOUTS", 0)
    result = solved(sm.load(case["instance"]), "branch-and-bound")
    assert result.status == "optimal" and "layouts" not in result.stats
    assert result.revenue == pytest.approx(case["best_known"], rel=1e-6)


@pytest.mark.parametrize("model", WITH_MIXTURES)
@pytest.mark.parametrize("limits", [{}, {"min_price": "floor", "max_price": "cap"}])
def test_utilities_in_the_hundreds(model, limits):
    instance = general_instance(4, model, 3, 2) | {"limits": {}, "price_sensitivity": "slope"}
    instance |= {"min_price": None, "max_price": None} | limits
    for row in instance["products"]:
        row["utility"] += 800
    assert solved(sm.load(instance)).status == "optimal"


def test_a_floor_that_does_not_bind_keeps_the_faster_methods():
    rows = {"id": range(200), "utility": np.random.default_rng(0).normal(1, 1, 200)}
    model, limits = sm.Framing(reach=[1, 0.7, 0.4]), sm.Limits(per_stage=5)
    free = solved(sm.Problem(rows, model, limits, pricing=sm.Pricing(1)))
    floored = solved(sm.Problem(rows, model, limits, pricing=sm.Pricing(1, min_price=0)))
    assert floored.status == "optimal" and "rounds" not in floored.stats
    assert floored.revenue == pytest.approx(free.revenue, rel=1e-9)
