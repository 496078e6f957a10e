"""Every method that takes rules agrees with enumeration, and `exact` with the MIP beyond it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import count_exceeds
from seqmodels.algorithms.exact.sales import tree as sales
from tests.support.cases import each_case
from tests.support.oracle import assert_optimal, optimum
from tests.support.profiles import examples
from tests.support.strategies import ruled_instances


@pytest.mark.parametrize("method", ["auto", "exact"])
@each_case("rules_small")
def test_the_reference_optima(case, method):
    assert_optimal(sm.solve(sm.load(case["instance"]), method, time_limit=None), case["optimum"])


@examples(100)
@given(ruled_instances(max_products=5))
def test_exact_equals_enumeration(instance):
    problem = sm.load(instance)
    assert_optimal(sm.solve(problem, "exact", time_limit=None), optimum(problem))


@examples(15)
@given(ruled_instances(max_products=5))
def test_branch_and_price_is_exact_with_annealing_in_it(instance):
    instance["rules"].append({"sum": "sales", "at_most": 0.6})
    problem = sm.load(instance)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sales, "_FEW_SHOWINGS", 0)
        assert_optimal(sm.solve(problem, "exact", time_limit=None), optimum(problem))


@examples(40)
@given(ruled_instances())
def test_auto_equals_enumeration(instance):
    problem = sm.load(instance)
    assert_optimal(sm.solve(problem, time_limit=None), optimum(problem))


@examples(25)
@given(ruled_instances(max_products=5))
def test_local_search_meets_the_rules_and_comes_close(instance):
    problem = sm.load(instance)
    best, result = optimum(problem), sm.solve(problem, "local-search", time_limit=None)
    if best is None:
        assert result.stages is None
    else:
        assert best - 0.05 * abs(best) - 1e-12 <= result.revenue <= best + 1e-12


LARGER = {
    "impatient": {"reach": [1, 0.7, 0.4]},
    "framing": {"reach": [1, 0.7, 0.4]},
    "cascade": {"slots": 5},
    "exposure": {
        "stages": 2,
        "max_exposures": 2,
        "decay": 0.6,
        "patience": {"distribution": "exponential", "mean": 3},
    },
    "mixture": {
        "segments": [
            {"share": 0.6, "model": "impatient", "reach": [1, 0.5]},
            {"share": 0.4, "model": "framing", "reach": [1, 0.7], "weight_column": "other"},
        ]
    },
}
RULES = [
    {"sum": "shown", "each": "brand", "at_least": 1},
    {"sum": "shown", "times": "effort", "each": "stage", "at_most": 0.7},
    {"sum": "sales", "where": {"brand": 0}, "at_least": 0.1},
    {"if": "0", "then": "1"},
]


@pytest.mark.parametrize("model", LARGER)
@examples(2)
@given(st.integers(0, 2**32))
def test_exact_equals_the_mip_past_the_reach_of_enumeration(model, seed):
    rng, size = np.random.default_rng(seed), 14
    table = {name: rng.uniform(0.02, 0.3, size) for name in ("weight", "other", "effort")}
    table |= {"id": range(size), "revenue": rng.lognormal(1, 0.7, size)}
    table |= {"brand": np.arange(size) % 3, "continuation": rng.uniform(0.1, 0.7, size)}
    rules = [rule for rule in RULES if rng.random() < 0.4]
    instance = {"model": model, "products": table, "limits": {"per_stage": 3}, "rules": rules}
    problem = sm.load(instance | LARGER[model])
    assert count_exceeds(problem.market, 1e5)
    exact, mip = (sm.solve(problem, method, time_limit=None) for method in ("exact", "mip"))
    assert exact.status == mip.status != "feasible"
    assert exact.revenue == pytest.approx(mip.revenue, rel=2e-6)
