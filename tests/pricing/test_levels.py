"""Price levels: enumeration against its definition, and every other method against it."""

from itertools import chain, product

import numpy as np
import pytest
from hypothesis import given

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from tests.pricing.strategies import (
    WITH_MIXTURES,
    cases,
    general_instance,
    priced_instance,
    solved,
    with_layout,
)
from tests.support.oracle import assert_optimal
from tests.support.profiles import examples


def with_levels(seed, model):
    rng = np.random.default_rng(seed)
    if model == "mixture" or seed % 2:
        instance = general_instance(seed, model, 3, 2, rules=seed % 3 == 0, sales=seed % 7 < 2)
        first, last = instance["products"][0], instance["products"][-1]
        levels = [rng.uniform(row["floor"], row["cap"]) for row in instance["products"]]
        rules = [{"price": first["id"], "at_most": rng.choice(levels)}]
        if first is not last:
            key = rng.choice(["at_least", "at_most"])
            rules.append(
                {"price": first["id"], "minus": last["id"], key: rng.choice(levels) - levels[0]}
            )
        instance["rules"] += [rule for rule in rules if rng.random() < 0.5]
    else:
        instance = priced_instance(seed, model, max_products=3, max_stages=2, wide=seed % 4 == 0)
        levels = (rng.uniform(0, 5, 1 + seed % 3) / instance["price_sensitivity"]).tolist()
    instance["price_levels"] = levels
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


@examples(25)
@given(cases(with_levels, WITH_MIXTURES))
def test_every_method_against_the_definition(problem):
    best = one_by_one(problem.market)
    assert_optimal(solved(problem, "enumerate"), best, rel=1e-12)
    assert_optimal(solved(problem), best)
    if problem.market.pricing.utility.max() < 200:
        assert_optimal(solved(problem, "exact"), best)
    rounded = solved(problem, "round-prices")
    if best is None:
        assert rounded.status == "infeasible" or (problem.rules and rounded.stages is None)
    else:
        assert rounded.stages is not None or problem.rules
        assert (
            (rounded.revenue or best)
            <= best + 1e-12 * abs(best)
            <= rounded.bound + 1e-11 * abs(best)
        )


@pytest.mark.parametrize("model", WITH_MIXTURES)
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
