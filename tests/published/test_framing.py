import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.contrib.solver.solvers.highs import Highs

import seqmodels as sm
from formulations.assignment import assignment_model
from seqmodels.algorithms.common.mnl import best_assortment
from seqmodels.algorithms.published import guarantees
from seqmodels.algorithms.published.pages import FramingInstance
from seqmodels.experiments.families import instance
from tests.published.support import SEEDS, assert_sound, problem, solve
from tests.support.cases import each_case
from tests.support.oracle import optimum
from tests.support.strategies import problems

METHODS = ("nest", "nest+", "trunc", "sort1", "sort2", "sort3", "top-down", "bottom-up")
SMALL = {"products": 6, "stages": 3, "per_stage": 2}


@given(problems(["framing"], ["per_stage", "total"], max_products=5))
def test_every_method_is_sound(case):
    best = optimum(case)
    for method in METHODS:
        assert_sound(solve(case, method), best)


@given(problems(["framing"], max_products=5))
def test_the_clairvoyant_bound_holds_under_every_limit(case):
    best = optimum(case)
    if best is not None:
        assert FramingInstance.of(case.market).bound >= best - 1e-9 * abs(best)
        assert solve(case, "clairvoyant").bound >= best - 1e-9 * abs(best)


@given(SEEDS, st.sampled_from([1.0, 0.7]), st.sampled_from(["geometric", "uniform", "poisson"]))
def test_proposition_1_and_the_ratios(seed, decay, pages):
    case = sm.generate(
        "framing", seed, products=30, stages=5, per_stage=2, position_decay=decay, pages=pages
    )
    pages_of = FramingInstance.of(case.market)
    for method, ratio in (("nest", 6 / math.pi**2), ("nest+", 6 / math.pi**2), ("trunc", 1 / 3)):
        result = solve(case, method)
        assert result.stats["guaranteed_ratio"] == ratio
        assert result.revenue >= ratio * pages_of.bound
    depth = seed % 5 + 1
    least = (
        pages_of.optima[depth - 1][1] / depth * case.market.segments[0].given_reach[:depth].sum()
    )
    nest, plus = (solve(case, method, depth=depth) for method in ("nest", "nest+"))
    assert min(nest.revenue, plus.revenue) >= least * (1 - 1e-12)
    assert not any(nest.stages[depth:])
    assert nest.guarantee is None


def test_the_ratio_of_nest_is_approached():
    """Proposition 4: the worst U of Proposition 2, with geometric pages of a long mean."""
    pages = np.arange(1, 40_001)
    reach = 0.999 ** (pages - 1)
    worst = pages / np.cumsum(reach)
    assert guarantees.is_nbue(reach)
    assert guarantees.never_rises(worst / np.arange(1, len(worst) + 1))
    assert 1 / (-np.diff(reach, append=0) @ worst) == pytest.approx(guarantees.NEST_RATIO, abs=1e-3)


@given(SEEDS)
def test_keen_customers_get_a_third(seed):
    case = sm.load(instance("framing", seed, **SMALL) | {"outside_weight": [1.1, 1.05, 1]})
    for method in ("trunc", "nest", "nest+"):
        result = solve(case, method)
        assert result.guarantee is not None or "B2" in result.notes[0]
        if result.guarantee:
            assert result.stats["guaranteed_ratio"] == 1 / 3
            assert result.revenue >= FramingInstance.of(case.market).bound / 3


@pytest.mark.parametrize(
    ("method", "change", "reason"),
    [
        ("nest", {"reach": [1, 0.1, 0.1]}, "NBUE"),
        ("trunc", {"reach": [1, 0.6, 0.5]}, "failure rate"),
        ("trunc", {"outside_weight": [1, 2, 3]}, "B1"),
        ("trunc", {"outside_weight": [1000, 1, 1]}, "B2"),
        ("nest+", {"limits": {"per_stage": [1, 2, 3]}}, "differ in size"),
        ("nest+", {"position_factors": [[1, 0.5], [0.8, 0.4], [0.3, 0.2]]}, "larger factor"),
    ],
)
def test_no_guarantee_where_a_condition_fails(method, change, reason):
    result = solve(sm.load(instance("framing", **SMALL) | change), method)
    assert result.guarantee is None
    assert reason in result.notes[0]


def test_nested_optima_make_nest_plus_optimal():
    """Corollary 1: with equal weights the best sets are the dearest products."""
    model = {"model": "framing", "reach": [1, 0.5, 0.2]}
    case = problem(model, {"per_stage": 2}, revenue=[5, 9, 7, 8, 6, 4, 10], weight=[0.1] * 7)
    assert solve(case, "nest+").status == "optimal"


def test_the_sorting_rules():
    model = {"model": "framing", "reach": [1, 0.5, 0.2]}
    case = problem(model, {"per_stage": 1}, revenue=[5, 6, 20, 0.1], weight=[0.02, 0.03, 0.01, 9])
    orders = [[page[0] for page in solve(case, f"sort{rule}").stages] for rule in (1, 2, 3)]
    assert orders == [["p1", "p2", "p3"], ["p2", "p1", "p3"], ["p3", "p2", "p1"]]


@given(SEEDS)
def test_the_greedy_methods_make_the_best_choice_at_each_page(seed):
    case = sm.generate("picky", seed, products=7, stages=3, per_stage=2)
    market = case.market
    weight, outside = market.segments[0].weight[:, 0], market.segments[0].outside

    def earns(ids, page):
        chosen = [market.ids.index(name) for name in ids]
        return market.revenue[chosen] @ weight[chosen] / (outside[page] + weight[chosen].sum())

    down, up = (list(itertools.accumulate(solve(case, m).stages)) for m in METHODS[-2:])
    for page in (0, 1):
        rivals = itertools.combinations(down[page + 1], min(len(down[page + 1]), 2 * page + 2))
        assert earns(down[page], page) == pytest.approx(max(earns(s, page) for s in rivals))
        free = set(market.ids).difference(up[page])
        additions = [s for size in range(3) for s in itertools.combinations(free, size)]
        best = max(earns([*up[page], *added], page + 1) for added in additions)
        assert earns(up[page + 1], page + 1) == pytest.approx(best)


@each_case("framing")
def test_reference_cases(case):
    result = solve(sm.load(case["instance"]), "nest+")
    # The file's weights have six digits, and its bound was computed before they were rounded.
    assert result.bound == pytest.approx(case["clairvoyant_bound"], rel=1e-6)
    market = result.problem.market
    weight, counts = market.segments[0].weight[:, 0], np.cumsum(market.constraints.capacity)
    optima = [best_assortment(market.revenue, weight, most)[1] for most in counts]
    assert result.bound == pytest.approx(
        -np.diff(case["instance"]["reach"], append=0) @ optima, 1e-12
    )
    assert result.revenue >= 0.98 * case["best_known"]


def test_agreement_with_the_mip():
    case = sm.generate("framing", 5, products=10, stages=3, per_stage=2, position_decay=0.9)
    assert_sound(solve(case, "nest+"), solve(case, "mip", gap=1e-9).revenue, 6 / math.pi**2)


@pytest.mark.parametrize("seed", range(6))
def test_the_assignment_lp_agrees_with_sorting(seed):
    factors = np.random.default_rng(seed).uniform(0.1, 1.5, (3, 2))
    changes = {"position_factors": factors.tolist(), "outside_weight": [1, 0.5, 2]}
    market = sm.load(instance("framing", seed, **SMALL | {"products": 9}) | changes).market
    (segment,) = market.segments
    for viewer, (_, best) in enumerate(FramingInstance.of(market).optima):
        weight = {
            (name, page + 1, place + 1): own * factor
            for name, own in zip(market.ids, segment.weight[:, 0], strict=True)
            for (page, place), factor in np.ndenumerate(factors[: viewer + 1])
        }
        revenue = dict(zip(market.ids, market.revenue, strict=True))
        model = assignment_model(revenue, weight, segment.outside[viewer])
        Highs().solve(model)
        assert pyo.value(model.expected_revenue) == pytest.approx(best, rel=1e-7)
        placed = np.array([share.value for share in model.placed.values()]) / model.scale.value
        assert placed == pytest.approx(placed.round(), abs=1e-6)


@pytest.mark.parametrize("depth", [0, 4, 1.5])
def test_a_bad_depth_is_refused(depth):
    with pytest.raises(sm.InputError, match="depth"):
        solve(sm.generate("framing", **SMALL), "nest", depth=depth)
