"""Prices for a fixed layout: four solvers against each other, and against the choice model."""

import cvxpy
import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import minimize

import seqmodels as sm
from seqmodels.algorithms.pricing.uniform import impatient
from tests.pricing.strategies import fixed_problems, one_a_stage, simple, solved
from tests.support.profiles import examples

EXAMPLE_3 = one_a_stage(sm.Impatient(reach=[1, 0.1, 0.1]), np.log([1, 0.9, 0.9]))


def by_bfgs(problem, starts):
    """The best of some climbs over one price for each product, on the choice model itself."""
    market, rng = problem.market, np.random.default_rng(0)
    pricing = market.pricing

    def loss(margins):
        return -pricing.beta * market.value(pricing.layout, pricing.cost + margins / pricing.beta)

    found = [minimize(loss, rng.uniform(1, 4, market.size)).fun for _ in range(starts)]
    return -min(found) / pricing.beta


@pytest.mark.parametrize(
    ("method", "options"),
    [("auto", {}), ("markups", {}), ("bisection", {}), ("conic", {}), ("conic", {"solver": "scs"})],
)
def test_example_3_of_sequential_recommendation(method, options):
    result = solved(EXAMPLE_3, method, **options)
    prices = list(result.prices.values())
    assert result.status == "optimal" and not result.notes
    assert np.round(prices, 2).tolist() == [1.33, 1.50, 1.19]
    assert prices == pytest.approx([1.32880003, 1.50343893, 1.18739164], abs=1e-7)


@examples(20)
@given(fixed_problems(wide=False))
def test_no_prices_by_product_beat_the_markups_by_stage(problem):
    result, climbed = solved(problem, "markups"), by_bfgs(problem, 1)
    assert result.status == "optimal"
    assert climbed <= result.bound * (1 + 1e-12)
    assert result.revenue >= climbed * (1 - 1e-9)


@examples(40)
@given(fixed_problems(["impatient"], max_products=10, max_stages=8))
def test_bisection_finds_the_same_prices(problem):
    fast, slow = solved(problem, "markups"), solved(problem, "bisection", gap=1e-9)
    assert slow.status == "optimal"
    assert slow.revenue == pytest.approx(fast.revenue, rel=1e-10)
    for reach, stage in zip(problem.model.reach, fast.stages, strict=True):
        for name in stage if reach else ():
            assert slow.prices[name] == pytest.approx(fast.prices[name], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@examples(12)
@given(problem=fixed_problems(["impatient"], max_products=8, max_stages=5, wide=False))
def test_the_conic_program_alone_finds_the_same_revenue(solver, problem):
    best, conic = solved(problem, "markups"), solved(problem, "conic", solver=solver, polish=False)
    assert "fallback" not in conic.stats
    assert conic.revenue == pytest.approx(best.revenue, rel=1e-6)
    assert conic.bound is None or conic.bound >= best.revenue * (1 - 1e-12)


@examples(25)
@given(fixed_problems(["impatient"], max_products=8, max_stages=5))
def test_the_grid_keeps_its_additive_guarantee(problem):
    best, grid = solved(problem, "markups"), solved(problem, "grid-dp", grid_points=60)
    assert best.revenue - grid.stats["additive_guarantee"] <= grid.revenue <= best.bound
    assert grid.bound >= best.revenue * (1 - 1e-12)


def test_a_fine_grid_is_nearly_exact():
    best = solved(EXAMPLE_3, "markups").revenue
    assert solved(EXAMPLE_3, "grid-dp").revenue == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("method", ["markups", "bisection", "conic"])
@pytest.mark.parametrize("level", [-700, 60, 200, 700, 5000])
def test_extreme_utilities_with_an_empty_and_an_unreached_stage(method, level):
    layout = [["p0"], [], ["p1", "p2"], ["p3"], ["p4"]]
    model = sm.Impatient(reach=[1, 0.9, 0.5, 1e-9, 0])
    problem = simple(model, level + np.array([0, -3, 2, 1, 5]), layout=layout)
    result = solved(problem, method)
    assert result.status == "optimal"
    assert result.revenue == pytest.approx(solved(problem).revenue, rel=1e-9, abs=0)
    assert np.isfinite(list(result.prices.values())).all()


def test_marginals_and_their_rates_match_finite_differences():
    attraction, reach = np.array([1.0, 3.0, -1.0, 2.0]), np.array([1, 0.9, 0.9, 0.2])
    state = impatient.new_state(4)
    impatient.optimise(attraction, reach, state)
    rates = impatient.sensitivity(reach, state, 0.0)
    for k, step in enumerate(1e-5 * np.eye(4)):
        up, down = (
            impatient.best_margins(np.log(np.exp(attraction) + change), reach)
            for change in (step, -step)
        )
        assert (up.value - down.value) / 2e-5 == pytest.approx(np.exp(state[impatient.MARGINAL, k]))
        assert (up.log_marginal - down.log_marginal) / 2e-5 == pytest.approx(rates[k], abs=1e-7)


def test_a_solver_error_falls_back_and_says_so(monkeypatch):
    def fail(*arguments, **options):
        raise cvxpy.SolverError("insufficient progress")

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    result = solved(EXAMPLE_3, "conic")
    assert result.status == "optimal" and result.stats["fallback"] == "markups"
    assert "Clarabel failed" in result.notes[0]


def test_a_solver_cut_short_still_ends_optimal():
    result = solved(EXAMPLE_3, "conic", solver_options={"max_iter": 1})
    assert result.status == "optimal"
    assert result.stats["solver_status"] != "optimal"


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("conic", {"solver": "highs"}, "clarabel or scs"),
        ("conic", {"solver_options": {"no_such": 1}}, "solver_options"),
        ("conic", {"solver": "scs", "solver_options": {"no_such": 1}}, "solver_options"),
        ("grid-dp", {"grid_points": 2}, "grid_points"),
        ("one-stage", {}, "fixed `layout`"),
        ("nest-p", {}, "framing"),
    ],
)
def test_refusals_name_the_cause(method, options, words):
    with pytest.raises(sm.InputError, match=words):
        sm.solve(EXAMPLE_3, method, **options)


def test_the_log_goes_to_standard_error(capfd):
    for solver in ("clarabel", "scs"):
        solved(EXAMPLE_3, "conic", solver=solver, log=True)
        printed = capfd.readouterr()
        assert not printed.out and solver in printed.err.lower()


@pytest.mark.parametrize("method", ["auto", "conic", "bisection", "grid-dp", "enumerate"])
def test_a_layout_that_breaks_a_limit_is_infeasible_and_an_empty_one_earns_nothing(method):
    assert solved(EXAMPLE_3.replace(limits={"total": 2}), method).status == "infeasible"
    nothing = solved(simple(sm.Impatient(reach=[1, 0.5]), [1.0], layout=[[], []]), method)
    assert (nothing.status, nothing.revenue) == ("optimal", 0)
