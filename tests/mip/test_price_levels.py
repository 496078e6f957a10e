import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from tests.mip.levels import PRICED_MODELS, levels_optimum, levels_problem
from tests.support.cases import reference
from tests.support.oracle import assert_optimal
from tests.support.profiles import examples

seeds, models = st.integers(0, 2**32), st.sampled_from(PRICED_MODELS)
LEVELS = [case for case in reference("pricing") if "price_levels" in case["instance"]]


@pytest.mark.parametrize("case", LEVELS, ids=lambda case: case["name"])
def test_reaches_the_reference_optimum(case):
    result = sm.solve(sm.load(case["instance"]), "auto", time_limit=300)
    assert_optimal(result, case["optimum"])
    assert set(result.prices.values()) <= set(case["instance"]["price_levels"])


@examples(25)
@given(seeds, models)
def test_agrees_with_enumeration(seed, model):
    problem = levels_problem(seed, model)
    result = sm.solve(problem, "mip", warm_start=False, time_limit=300)
    assert_optimal(result, levels_optimum(problem))


@examples(25)
@given(seeds, models, st.sampled_from([-60, 50, 70, 700, 5000]), st.booleans())
def test_large_utilities_give_the_optimum(seed, model, utility, shift_prices):
    problem = levels_problem(seed, model, utility, shift_prices)
    result, best = sm.solve(problem, "mip", time_limit=300), levels_optimum(problem)
    assert_optimal(result, best)
    assert best is None or result.revenue == pytest.approx(best, rel=1e-6, abs=0)


@examples(25)
@given(seeds, models, st.sampled_from([0, 50, 700]))
def test_the_heuristic_brackets_the_optimum(seed, model, utility):
    problem = levels_problem(seed, model, utility)
    result, best = sm.solve(problem, "local-search", time_limit=300), levels_optimum(problem)
    if best is None:
        assert result.revenue is None
    else:
        assert result.revenue - 1e-9 <= best <= result.bound + 1e-9


def priced(levels, utilities=(1, 2), limits=None, **pricing):
    rows = [{"id": name, "utility": u} for name, u in zip("AB", utilities, strict=True)]
    terms = sm.Pricing(price_sensitivity=1, price_levels=levels, **pricing)
    return sm.Problem(rows, sm.Impatient(reach=[1, 0.5]), limits, pricing=terms)


@pytest.mark.parametrize("limits", [{"pin": {"A": 2}}, {"require": ["B"]}, {"total": 0}])
def test_a_fixed_layout_that_breaks_a_limit_is_infeasible(limits):
    problem = priced([1, 2], limits=limits, layout=[["A"]])
    assert sm.solve(problem, "mip", time_limit=300).status == "infeasible"


def test_an_empty_fixed_layout_earns_nothing():
    assert_optimal(sm.solve(priced([1, 2], layout=[[], []]), "mip", time_limit=300), 0)


def test_weights_that_no_float_can_square_are_refused():
    with pytest.raises(sm.InputError, match="drop the levels"):
        sm.formulate(priced(list(range(0, 700, 20)), utilities=(690, 700)))
