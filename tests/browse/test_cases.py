"""Cases too large for plain enumeration, against known values and independent methods."""

import numpy as np
import pytest

import seqmodels as sm
from seqmodels.algorithms.common.best_first import explore
from seqmodels.algorithms.exact.logits import domain, flow, mccormick, pages, sparse, subproblems
from seqmodels.algorithms.exact.logits.decomposition_tree import DecompositionTree
from seqmodels.algorithms.exact.logits.envelope_tree import EnvelopeTree
from seqmodels.algorithms.exact.logits.mccormick_tree import McCormickTree
from seqmodels.algorithms.exact.logits.warm import load_kernels
from seqmodels.experiments.families import instance
from seqmodels.search import Search
from tests.browse.families import two_kinds, without_ties
from tests.browse.support import network_of
from tests.support.cases import each_case, outside, read_cases, reference
from tests.support.oracle import assert_optimal

AMPLE = 600


def exact(case, **settings):
    return sm.solve(sm.load(case), "exact", time_limit=AMPLE, **settings)


def test_warming_up_leaves_nothing_to_compile():
    load_kernels()
    kernels = domain._narrow, flow.assign, mccormick.tighten, subproblems._solve
    kernels += pages.extend, sparse.descend
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 6
    exact(instance("framing", products=60))
    exact(instance("mixture", products=8))
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 6


def test_small_reference_cases():
    cases = [c for c in reference("small") if c["name"].startswith(("framing", "cascade", "mix"))]
    assert cases
    for case in cases:
        assert_optimal(exact(case["instance"]), case["optimum"])


@each_case("cascade")
def test_cascades_of_thirty_products(case):
    assert_optimal(exact(case["instance"]), case["optimum"])


def test_a_cascade_of_two_hundred_products():
    [case] = [case for case in reference("large") if case["name"].startswith("cascade")]
    result = exact(case["instance"])
    assert result.status == "optimal"
    assert result.revenue >= case["best_known"]


@each_case("framing")
def test_auto_proves_framing_with_three_hundred_products(case):
    result = sm.solve(sm.load(case["instance"]), time_limit=AMPLE)
    assert result.status == "optimal"
    assert case["best_known"] * (1 - 1e-9) <= result.revenue <= case["clairvoyant_bound"]


def test_published_mixed_logits():
    for case in read_cases(outside("mixed_mnl.jsonl")):
        assert_optimal(sm.solve(sm.load(case["instance"]), time_limit=AMPLE), case["optimum"])


def test_the_mixed_logits_of_sen_atamturk_and_kaminsky():
    for case in read_cases(outside("sen.jsonl")):
        result = exact(case["instance"])
        assert result.status == "optimal"
        assert result.revenue >= case["best_known"] * (1 - 1e-9)


@pytest.mark.parametrize("name", ["framing-n100-merchandising", "framing-n300-changes"])
def test_large_cases_with_rules(name):
    [case] = [case for case in reference("rules_large") if case["name"] == name]
    result = exact(case["instance"], gap=1e-4)
    assert result.status == "optimal"
    assert result.bound >= case["best_known"]


@pytest.mark.parametrize("seed", range(2))
def test_pages_agree_with_enumeration_under_knapsacks(seed):
    case = instance("mixture", seed, products=8, per_stage=3)
    for row, width in zip(case["products"], np.random.default_rng(seed).random(8), strict=True):
        row["width"] = width
    case["rules"] = [{"sum": "shown", "times": "width", "each": "stage", "at_most": 1.1}]
    assert_optimal(exact(case), sm.solve(sm.load(case), "enumerate", time_limit=AMPLE).revenue)


@pytest.mark.parametrize("seed", range(4))
def test_tied_kinds_agree_with_trying_every_pair_of_counts(seed):
    case = two_kinds(60, 8, seed)
    firsts = [((*range(a), *range(30, 30 + b)),) for a in range(31) for b in range(31)]
    assert_optimal(exact(case), sm.load(case).market.values(firsts).max())


@pytest.mark.parametrize(
    "case",
    [
        without_ties(two_kinds(16, 6, 1)),
        without_ties(two_kinds(16, 6, 2, total=5)),
        instance("mixed-logit", 3, products=16, segments=8, outside_weight=3, total=6),
        instance("sparse-logit", products=16, segments=20, considered=5, total=4),
    ],
)
def test_each_tree_agrees_with_every_subset_of_sixteen(case):
    market = sm.load(case).market
    shown = np.arange(2**16)[:, None] >> np.arange(16) & 1
    shown = shown[shown.sum(axis=1) <= market.constraints.total].astype(float)
    weights = [(a.share, a.weight[:, 0]) for a in market.segments]
    best = sum(s * (shown @ (v * market.revenue)) / (1 + shown @ v) for s, v in weights).max()
    for plant in (McCormickTree, EnvelopeTree, DecompositionTree):
        search = Search(market, gap=0)
        explore(search, plant(network_of(market), search))
        assert search.is_solved()
        assert search.revenue == pytest.approx(best, rel=1e-9)


def test_the_trees_agree_on_a_mixture_of_several_pages():
    case = instance("mixture", 1, products=20, stages=3, per_stage=2, browsing="framing")
    market, found = sm.load(case).market, []
    for plant in (McCormickTree, EnvelopeTree, DecompositionTree):
        search = Search(market, gap=0)
        explore(search, plant(network_of(market), search))
        found.append(search.revenue)
    assert found == pytest.approx(found[:1] * 3, rel=1e-9)


@pytest.mark.parametrize(
    "case",
    [
        instance("mixed-logit", products=100, segments=12, total=8),
        instance("cascade", products=150, stages=14),
        instance("mixture", products=110, per_stage=2, browsing="impatient"),
    ],
)
def test_threads_do_not_change_the_result(case):
    alone, shared = exact(case, threads=1), exact(case, threads=3)
    assert alone.status == "optimal"
    assert (alone.stages, alone.stats) == (shared.stages, shared.stats)


def test_a_loose_gap_gives_a_true_bound():
    logit = instance("mixed-logit", products=40, segments=8, total=6)
    for case in logit, instance("cascade"), instance("framing", products=60):
        best, rough = exact(case).revenue, exact(case, gap=0.05)
        assert rough.status == "optimal"
        assert rough.bound >= best * (1 - 1e-9)
