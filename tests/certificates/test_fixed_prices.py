"""No certified bound is below the exact optimum, and trees come down to it."""

from fractions import Fraction
from itertools import compress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.certificates.check.format import Contradiction
from seqmodels.certificates.check.instance import Instance
from seqmodels.certificates.check.layout import read_slots
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes, root
from seqmodels.certificates.make import slopes
from seqmodels.certificates.make.branching import SharedBounder
from seqmodels.certificates.make.linear import LinearBounder
from seqmodels.certificates.make.proof import Goal
from seqmodels.programs.backends.table import BACKENDS
from seqmodels.search import Search
from tests.certificates.support import (
    PLENTY,
    assert_sound,
    decisions,
    exact_optimum,
    exact_revenue,
    exact_value,
    priced_instance,
    prove,
    prove_best,
    strongest_claim,
)
from tests.support.cases import each_case, reference
from tests.support.profiles import examples
from tests.support.strategies import MODELS, instances, random_instance

seeds = st.integers(0, 2**32)
some = examples(8)


@each_case("small")
def test_reference_cases_are_certified_optimal(case):
    problem = sm.load(case["instance"])
    verdict = sm.verify(problem, prove(problem, (problem.read_layout(case["stages"]), None)))
    assert Fraction(verdict.bound) >= exact_revenue(case["instance"], case["stages"])
    assert verdict.bound == pytest.approx(case["optimum"], rel=1e-6)
    assert verdict.gap <= 1e-6


@given(instances(max_products=5, decades=6))
def test_every_model_and_limit_is_certified_to_optimality(instance):
    assert_sound(instance, prove_best(instance), gap=1e-6)


@some
@given(instances(max_products=4, decades=6))
def test_a_tree_needs_no_layout_to_start_from(instance):
    assert_sound(instance, prove(sm.load(instance)), gap=1e-6)


@some
@given(instances(max_products=4, decades=6))
def test_linear_leaves_alone_reach_optimality(instance):
    certificate = prove_best(instance, kind="lp")
    assert "frontier" not in certificate.kinds
    assert_sound(instance, certificate, gap=1e-6)


@pytest.mark.parametrize("kind", ["auto", "lp"])
@some
@given(seeds, st.sampled_from(MODELS[:3]), st.booleans())
def test_price_levels(kind, seed, model, fixed):
    instance = priced_instance(seed, model, levels=True, fixed=fixed, products=3)
    assert_sound(instance, prove_best(instance, kind=kind), gap=1e-6)


@examples(20)
@given(instances(max_products=5, decades=6), seeds)
def test_leaf_bounds_cover_every_layout_of_random_nodes(instance, seed):
    problem, rng = sm.load(instance), np.random.default_rng(seed)
    if not (ranked := decisions(problem)):
        return
    limits = Limits(Instance(problem))
    goal, whole = Goal(limits, Search(problem.market, PLENTY)), root(limits)
    slots = np.array(
        [read_slots(limits.instance, problem.market.named(layout)) for layout, _ in ranked]
    )
    twins, kind = limits.twins
    in_order = ((np.diff(slots[:, twins]) >= 0) | (np.diff(kind) > 0)).all(axis=1)
    slots, ranked = slots[in_order], list(compress(ranked, in_order))
    inside = slots[rng.integers(len(slots), size=4)]
    first = np.maximum(whole.first, inside - rng.choice([0, 1, 9], inside.shape))
    last = np.minimum(whole.last, inside + rng.choice([0, 1, 9], inside.shape))
    with np.errstate(all="ignore"):
        frontier = SharedBounder(goal, slopes.for_trees(goal))
        linear = LinearBounder(goal, Contradiction(multipliers=[]))
        bounds = np.minimum(
            *(bounder.prove(Nodes(first, last))[1] for bounder in (frontier, linear))
        )
    for low, high, bound in zip(first, last, bounds, strict=True):
        best = ((low <= slots) & (slots <= high)).all(axis=1).argmax()
        assert Fraction(bound) >= exact_value(instance, problem, ranked[best])


@given(seeds)
def test_a_cascade_table_is_sound_on_any_grid(seed):
    instance, rng = (
        random_instance(seed, "cascade", limits=(), max_stages=4),
        np.random.default_rng(seed),
    )

    def axis(low, high):
        return np.sort([low, *rng.uniform(low, high, rng.integers(5)), high]).tolist()

    argument = {
        "kind": "lists",
        "charges": [[at, rng.exponential(0.1)] for at in range(len(instance["products"]))],
        "axes": [
            (axis(rng.random(), 1), axis(-6, 9), axis(1, 4)) for _ in range(instance["slots"])
        ],
    }
    claim = strongest_claim(instance, {"bound": 0, "arguments": [argument], "tree": [0]})
    assert exact_optimum(instance) <= claim < np.inf


@pytest.mark.parametrize("solver", [n for n, b in BACKENDS.items() if "duals" in b.features])
def test_multipliers_from_any_backend(solver):
    if not BACKENDS[solver].installed():
        pytest.skip(f"{solver} is not installed")
    instance = next(c for c in reference("small") if c["name"] == "framing-pages-1")["instance"]
    certificate = prove_best(instance, kind="lp", solver=solver, gap=0.1)
    assert "lp" in certificate.kinds
    assert_sound(instance, certificate, gap=0.1)


def test_the_value_table_is_exact_and_compact_without_limits():
    rng = np.random.default_rng(0)
    table = {"id": range(300), "revenue": rng.uniform(1, 9, 300), "weight": rng.random(300) / 50}
    problem = sm.Problem(table, sm.Impatient(reach=[1, 0.9, 0.7, 0.6, 0.2]))
    certificate = sm.solve(problem, certify=True, time_limit=PLENTY, gap=1e-9).certificate
    assert certificate.leaves == 1
    assert sm.verify(problem, certificate).gap < 1e-9


@pytest.mark.parametrize("case", reference("framing")[::4], ids=lambda case: case["name"])
def test_thresholds_give_the_clairvoyant_bound(case):
    problem = sm.load(case["instance"])
    with np.errstate(all="ignore"):
        goal = Goal(Limits(Instance(problem)), Search(problem.market, PLENTY))
        (argument,) = slopes.at_root(goal).arguments
    claim = case["clairvoyant_bound"]  # agrees with the rounded weights of the file to 4e-7
    data = {"arguments": [argument.model_dump()], "tree": [0]}
    assert sm.verify(problem, data | {"bound": claim * (1 + 1e-6)})
    assert not sm.verify(problem, data | {"bound": claim * (1 - 1e-6)})


def test_the_tolerance_of_space_is_covered():
    rows = [{"id": n, "revenue": 5, "weight": 1, "space": s} for n, s in (("a", 0.1), ("b", 0.2))]
    instance = {"model": "impatient", "reach": [1], "products": rows}
    for cap, best in (0.3, Fraction(10, 3)), (0.3 - 2e-10, Fraction(10, 3)), (0.3 - 1e-9, 2.5):
        bound = prove_best(instance | {"limits": {"space": cap}}).bound
        assert best <= bound <= best * (1 + 1e-6)


@pytest.mark.parametrize("kind", ["auto", "lp"])
@pytest.mark.parametrize("budget", [0.3, 0.3 - 2e-10, 0.3 - 1e-9, 0.0])
def test_the_tolerance_of_discrete_patience_is_covered(budget, kind):
    efforts = {"a": 0.1, "b": 0.2}
    instance = {
        "model": "exposure", "stages": 2, "max_exposures": 2, "decay": 1.0,
        "patience": {"distribution": "discrete", "values": [budget], "probabilities": [1]},
        "products": [{"id": n, "revenue": 5, "weight": 1, "effort": e} for n, e in efforts.items()],
    }  # fmt: skip
    assert_sound(instance, prove_best(instance, kind=kind), gap=1e-6)


def test_infeasibility_of_a_large_problem_needs_no_tree():
    rows = [{"id": str(n), "revenue": 1, "weight": 1, "brand": n % 3} for n in range(60)]
    limits = {"require": [str(n) for n in range(0, 30, 3)], "groups": [sm.Group("brand", 2)]}
    problem = sm.Problem(rows, sm.Framing(reach=[1, 0.5, 0.4, 0.3]), limits)
    certificate = prove(problem)
    assert (certificate.bound, certificate.kinds) == (None, ("contradiction",))
    assert sm.verify(problem, certificate).infeasible
    assert not sm.verify(problem.replace(limits=limits | {"groups": []}), certificate)
