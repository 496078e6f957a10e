"""The lowered rows allow exactly the layouts that the declared limits and rules do."""

from itertools import compress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.algorithms.heuristics.feasibility import first_layout
from seqmodels.problem.inequalities import Inequalities
from seqmodels.problem.rows import Rows
from seqmodels.search import Search
from tests.support.cases import each_case
from tests.support.oracle import assert_optimal
from tests.support.profiles import examples
from tests.support.strategies import ruled_instance, ruled_instances


def every_layout(market):
    return list(layouts(market.without([condition.name for condition in market.conditions])))


def by_rows(market, layout):
    constraints, shown = market.constraints, market.showings([layout])
    sales = market.probabilities(shown)
    side = Inequalities.of(constraints.side, shown.product, shown.stage)
    return (
        all(len(stage) <= room for stage, room in zip(layout, constraints.capacity, strict=True))
        and len(shown.product) <= constraints.total
        and set(constraints.required) <= set(shown.product)
        and all(product in layout[stage] for product, stage in constraints.pins.items())
        and (side.excess(np.ones(len(sales))) <= 0).all()
        and all(
            (np.bincount(e.row, value, len(rows.upper)) <= rows.upper).all()
            for rows in constraints.sales
            for e in [rows.over(shown.product, shown.stage)]
            for value in [e.coefficient * np.where(e.on_sales, sales[e.showing], 1)]
        )
    )


@examples(100)
@given(ruled_instances(max_products=3))
def test_the_rows_agree_with_the_declarations(instance):
    market = sm.load(instance).market
    candidates = every_layout(market)[::3]
    assert [by_rows(market, layout) for layout in candidates] == market.allows(candidates).tolist()


@examples(60)
@given(st.integers(0, 2**32), st.sampled_from(["framing", "exposure"]))
def test_tightening_a_big_m_changes_nothing(seed, model):
    rng, instance = np.random.default_rng(seed), ruled_instance(seed, model, max_products=3)
    market = sm.load(instance | {"rules": [], "limits": {}}).market
    sizes = [1e12, -1e12, 2e12, 1, -1, 0.5, 2, 0, 0]
    terms = {}
    for product in range(market.size):
        values = rng.choice(sizes, market.stages if rng.random() < 0.5 else 1)
        terms |= {(product, k): values[k % len(values)] for k in range(market.stages)}
    upper = rng.choice([0, 1e12, -1e12]) + rng.choice([0, 1, -1, 1.5])
    market = market.with_rows([Rows.single("big", terms, upper=upper)])
    candidates = every_layout(market)
    allowed = market.allows(candidates)
    tight = market.without(["big"]).with_rows(
        market.conditions[0].rows.one_sided(market.shape.max_showings)
    )
    assert tight.allows(candidates).tolist() == allowed.tolist()
    assert all(by_rows(market, layout) for layout in compress(candidates, allowed))


def test_a_big_m_becomes_the_row_that_it_stands_for():
    (rows,) = Rows.single("apart", {(0, 0): 1e12, (1, 0): 1.0}, upper=1e12).one_sided(1)
    assert (rows.terms.coefficient.tolist(), rows.upper.tolist()) == ([1, 1], [1])


@examples(80)
@given(ruled_instances(sales=False, max_products=4))
def test_a_first_layout_is_found_exactly_when_one_exists(instance):
    search = Search(market := sm.load(instance).market)
    found = first_layout(search)
    if next(layouts(market), None) is None:
        assert found is None and search.infeasible
    else:
        assert market.violation(found) is None


@examples(80)
@given(ruled_instances(["impatient", "exposure"], sales=False, max_products=4))
def test_a_dominator_may_take_a_products_place(instance):
    market = sm.load(instance).market
    presolved, allowed = Presolved.of(market), set(layouts(market))
    for layout in list(allowed)[:50]:
        assert all(presolved.allowed[p, k] for k, stage in enumerate(layout) for p in stage)
        shown = {product for stage in layout for product in stage}
        for old, new in np.ndindex(market.size, market.size):
            if old in shown and presolved.pattern[old] == presolved.pattern[new]:
                cheaper = (presolved.uses[new] <= presolved.uses[old]).all()
                if (new in shown and market.shape.max_showings == 1) or (
                    new not in shown and cheaper
                ):
                    swap = {old: new, new: old}
                    assert (
                        tuple(tuple(sorted(swap.get(p, p) for p in s)) for s in layout) in allowed
                    )


@pytest.mark.parametrize("enough", [1, 3, 40])
def test_dominators_are_never_overcounted(enough):
    rng = np.random.default_rng(enough)
    table = {"id": range(900), "revenue": 1, "weight": 1, "brand": rng.integers(2, size=900)}
    rules = [sm.Shown(each="brand", at_most=5)]
    traits = rng.integers(30, size=(900, 3)).astype(float)
    found = Presolved.of(sm.Problem(table, sm.Impatient([1]), rules=rules).market).dominators(
        traits, enough
    )
    weakly = (traits[None] <= traits[:, None]).all(axis=2) & (
        table["brand"] == table["brand"][:, None]
    )
    true = (weakly & (~weakly.T | np.tri(900, k=-1, dtype=bool))).sum(axis=1)
    assert (found <= true).all()
    assert np.mean(found >= enough) >= 0.95 * np.mean(true >= enough)


@each_case("rules_small")
def test_enumeration_reaches_the_reference_optima(case):
    assert_optimal(sm.solve(sm.load(case["instance"]), "enumerate"), case["optimum"])
