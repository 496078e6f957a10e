"""Certificates under every kind of rule, against enumeration."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from tests.certificates.support import (
    assert_sound,
    exact_optimum,
    priced_instance,
    prove,
    prove_best,
    strongest_claim,
)
from tests.support.cases import reference
from tests.support.profiles import examples
from tests.support.strategies import MODELS, ruled_instances

LOOSE = {"bound": 1e6, "arguments": [{"kind": "ceiling"}], "tree": [0]}
seeds = st.integers(0, 2**32)
ruled = ruled_instances(sales=True, max_products=4)


@pytest.mark.parametrize("case", reference("rules_small")[::4], ids=lambda case: case["name"])
def test_reference_cases_are_certified_optimal(case):
    problem = sm.load(case["instance"])
    certificate = prove(problem, (problem.read_layout(case["stages"]), None))
    assert sm.verify(problem, certificate).bound == pytest.approx(case["optimum"], rel=1e-6)
    assert not sm.verify(problem.replace(rules=()), certificate)


@examples(15)
@given(ruled)
def test_random_rules_are_certified_to_optimality(instance):
    assert_sound(instance, prove_best(instance), gap=1e-6)


@examples(5)
@given(ruled)
def test_linear_leaves_take_rules(instance):
    assert_sound(instance, prove_best(instance, kind="lp"), gap=1e-6)


@examples(15)
@given(ruled, seeds)
def test_the_checker_allows_the_layouts_that_the_problem_allows(instance, seed):
    problem = sm.load(instance)
    shapes = list(layouts(problem.replace(rules=()).market))
    for at in np.random.default_rng(seed).permutation(len(shapes))[:8]:
        verdict = sm.verify(problem, LOOSE | {"stages": problem.market.named(shapes[at])})
        assert verdict.holds == (problem.market.violation(shapes[at]) is None)


@examples(20)
@given(ruled, seeds)
def test_any_multipliers_on_sales_give_a_bound(instance, seed):
    rng = np.random.default_rng(seed)
    instance["rules"].append({"sum": "sales", "stages": [1], "at_most": float(rng.random())})
    if (best := exact_optimum(instance)) is not None:
        slopes = [[np.linspace(-9, 9, 19).tolist()]] * len(instance.get("segments", [0]))
        for row in range(12):
            argument = {"kind": "frontier", "slopes": slopes, "sales": [[row, rng.exponential(4)]]}
            claim = strongest_claim(instance, LOOSE | {"arguments": [argument]})
            assert claim == np.inf or Fraction(claim) >= best


@examples(6)
@given(seeds, st.sampled_from(MODELS[:3]))
def test_rules_on_price_levels(seed, model):
    instance = priced_instance(seed, model, levels=True, products=3)
    first, *others = (row["id"] for row in instance["products"])
    instance["rules"] = [{"price": first, "at_most": 2.0}, {"sum": "sales", "at_most": 0.6}]
    instance["rules"] += [{"price": name, "minus": first, "at_least": 1.5} for name in others]
    assert_sound(instance, prove_best(instance), gap=1e-6)


def test_a_rule_of_an_unknown_class_is_refused():
    rule = type("Own", (sm.Shown,), {"__module__": __name__})(at_most=1)
    problem = sm.Problem([{"id": "A", "revenue": 1, "weight": 1}], sm.Framing([1]), rules=[rule])
    assert "does not know the class Own" in sm.verify(problem, LOOSE).reason
