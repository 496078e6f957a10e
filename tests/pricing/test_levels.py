"""Price levels: enumeration against its definition, and every other method against it."""

from itertools import chain, product

import numpy as np
import pytest
from hypothesis import given

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from tests.pricing.strategies import MODELS, cases, priced_instance, solved, with_layout
from tests.support.oracle import assert_optimal
from tests.support.profiles import examples


def with_levels(seed, model):
    instance = priced_instance(seed, model, max_products=3, max_stages=2, wide=seed % 4 == 0)
    levels = np.random.default_rng(seed).uniform(0, 5, 1 + seed % 3) / instance["price_sensitivity"]
    instance["price_levels"] = levels.tolist()
    return with_layout(seed, instance) if seed % 5 == 0 else instance


def one_by_one(market):
    revenues = []
    for layout in layouts(market):
        shown, prices = list(chain(*layout)), np.zeros(market.size)
        for chosen in product(market.pricing.levels, repeat=len(shown)):
            prices[shown] = chosen
            if market.violation(layout, prices) is None:
                revenues.append(market.value(layout, prices))
    return max(revenues, default=None)


@examples(40)
@given(cases(with_levels, MODELS))
def test_enumeration_auto_and_rounding_against_the_definition(problem):
    best = one_by_one(problem.market)
    assert_optimal(solved(problem, "enumerate"), best, rel=1e-12)
    assert_optimal(solved(problem), best)
    rounded = solved(problem, "round-prices")
    if best is None:
        assert rounded.status == "infeasible"
    else:
        assert rounded.revenue <= best + 1e-12 * abs(best) <= rounded.bound + 1e-11 * abs(best)


@pytest.mark.parametrize("model", MODELS)
def test_the_mip_agrees_with_enumeration(model):
    for seed in (1, 2, 5, 11):
        problem = sm.load(with_levels(seed, model))
        assert_optimal(solved(problem, "mip"), solved(problem, "enumerate").revenue)


def test_many_offers_get_a_bound_from_free_prices():
    rows = {"id": range(1000), "utility": np.random.default_rng(0).normal(1, 1, 1000)}
    pricing = sm.Pricing(price_sensitivity=1, price_levels=np.linspace(1, 6, 30))
    problem = sm.Problem(rows, sm.Framing(reach=[1, 0.5]), sm.Limits(per_stage=2), pricing=pricing)
    quick = sm.solve(problem, "local-search", time_limit=None)
    free = sm.solve(problem.replace(pricing=sm.Pricing(price_sensitivity=1)), time_limit=None)
    assert 0.95 * quick.bound < quick.revenue <= free.revenue <= quick.bound
