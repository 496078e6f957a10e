"""The two trees for framing and mixtures, against enumeration."""

from functools import partial
from itertools import compress

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from seqmodels.algorithms.common import best_first as frontier
from seqmodels.algorithms.exact.logits import dominance, solver
from seqmodels.algorithms.exact.logits.decomposition_tree import ChargeTree
from seqmodels.algorithms.exact.logits.dominance import first_pages
from seqmodels.algorithms.exact.logits.network import build
from seqmodels.algorithms.exact.logits.steps import Memory
from seqmodels.algorithms.exact.logits.ties import Ties
from seqmodels.algorithms.exact.logits.tree import PlaneTree
from seqmodels.algorithms.exact.logits.visits import Decomposition, Visits
from seqmodels.experiments.families import generate
from seqmodels.search import Search
from tests.browse.support import (
    DECADES,
    SEEDS,
    Hurried,
    Stubborn,
    assert_proved,
    everything,
    small,
    with_runner_up,
)
from tests.support.profiles import examples

MODELS = st.sampled_from(["framing", "mixture"])


def assert_reaches_everything(market, plant, seed):
    """With the target held low, a tree has to reach every revenue above it, not just the best.

    That tests each cap, regret, count and split where no good layout can make it moot.
    """
    allowed, values = everything(market)
    assume(allowed)
    search = Stubborn(market, allowed[seed % min(len(allowed), 25)])
    frontier.explore(search, plant(search))
    for value in values[values > search.revenue + 1e-9 * abs(search.revenue) + 1e-15]:
        assert np.isclose(search.offered, value, rtol=1e-12, atol=1e-15).any()
    for bound, found in search.claimed:
        assert max(bound, found) >= values[0] - 1e-9 * abs(values[0])


@examples(60)
@given(SEEDS, MODELS, DECADES)
def test_planes_lose_no_layout_above_the_target(seed, model, decades):
    market = small(seed, model, decades, browsing=True).market
    kinds = np.unique(np.random.default_rng(seed).integers(2, size=market.size), False, True)[1]
    assert_reaches_everything(market, partial(PlaneTree, build(market, kinds)), seed)


@examples(30)
@given(SEEDS, DECADES)
def test_charges_lose_no_layout_above_the_target(seed, decades):
    market = small(seed, "mixture", decades, products=5).market
    network = build(market)
    assert_reaches_everything(market, partial(ChargeTree, network), seed)


@examples(150)
@given(SEEDS, DECADES)
def test_any_charges_bound_the_layouts_of_any_node(seed, decades):
    market, rng = small(seed, "mixture", decades).market, np.random.default_rng(seed)
    network = build(market)
    product, stage = network.views.product, network.stage[network.views.bin]
    allowed, values = everything(market)
    assume(allowed)
    # The node holds one layout and some more options; the fewer, the tighter its bound.
    k = rng.integers(len(allowed))
    where = {shown: number for number, page in enumerate(allowed[k]) for shown in page}
    own = stage == np.array([where.get(i, -1) for i in range(market.size)])[product]
    assume(own.sum() == market.size)
    options = np.flatnonzero(own | (rng.random(len(own)) < rng.choice([0.1, 0.5])))
    visits, points = Visits.of(market), int(rng.choice([3, 20]))
    centre, rate, loss = visits.at(allowed[k])
    parts = Decomposition(visits, network, options, centre, points)
    charge = visits.weight * (rate[:, None] * market.revenue - loss[:, None]) * rng.choice([0, 1])
    memory = Memory(np.zeros((len(rate), points, points)), np.zeros((len(rate), points), np.int64))
    dual = parts.bound(charge, 0.01 * rng.random(len(network.room)), memory, 1e-9)
    assert dual.bound - dual.regret[own[options]].sum() >= values[k] - 1e-11 * abs(values[k])


@examples(30)
@given(SEEDS, MODELS)
def test_the_two_trees_in_turn_are_exact(seed, model):
    problem = small(seed, model, browsing=True)
    search, best = with_runner_up(problem.market, gap=0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver, "_head_start", lambda network: 1)
        solver.run(problem, search)
    assert_proved(search, best)


@examples(150)
@given(SEEDS, DECADES, st.booleans())
def test_dominance_keeps_a_best_layout(seed, decades, limited):
    limits = {} if limited else {"limits": ("per_stage", "total")}
    market = small(seed, "framing", decades, **limits).market
    (allowed, values), first = everything(market), first_pages(market)
    assume(allowed)
    obeys = (all(first[i] <= k for k, page in enumerate(x) for i in page) for x in allowed)
    assert next(compress(values, obeys)) == pytest.approx(values[0], rel=1e-12, abs=1e-15)


@examples(100)
@given(SEEDS, MODELS, st.booleans())
def test_ties_in_order_of_revenue_keep_a_best_layout(seed, model, limited):
    market = small(seed, model, **({} if limited else {"limits": ("per_stage",)})).market
    assume(not market.constraints.ordered)
    (allowed, values), ties = everything(market), Ties.of(market)
    first = first_pages(market) if solver.all_browse(market) else np.zeros(market.size)
    assume(allowed)

    def obeys(layout):
        stage = np.full(market.size, -1)
        for k, page in enumerate(layout):
            stage[list(page)] = k
        in_order = ties.allowed(np.arange(market.size), stage)
        return (in_order & ((stage < 0) | (first <= stage))).all()

    kept = compress(values, map(obeys, allowed))
    assert next(kept) == pytest.approx(values[0], rel=1e-12, abs=1e-15)


def test_dominance_by_chunks_matches_dominance_at_once(monkeypatch):
    market = generate("framing", products=200, stages=4, per_stage=2).market
    at_once = first_pages(market)
    monkeypatch.setattr(dominance, "_CHUNK", 7)
    assert (first_pages(market) == at_once).all()
    assert set(at_once) == {0, 1, 2, 3, 4}


@examples(60)
@given(SEEDS, MODELS, DECADES, st.booleans())
def test_the_search_is_exact(seed, model, decades, limited):
    limits = {} if limited else {"limits": ("per_stage", "total")}
    problem = small(seed, model, decades, **limits)
    search, best = with_runner_up(problem.market, gap=0)
    solver.run(problem, search)
    assert_proved(search, best)


@examples(60)
@given(SEEDS, DECADES)
def test_one_stage_mixtures_are_solved_from_nothing(seed, decades):
    problem = small(seed, "mixture", decades, products=11, stages=1)
    search, values = Search(problem.market, gap=0), everything(problem.market)[1]
    search.offer(((),))
    solver.run(problem, search)
    assert_proved(search, values[0] if len(values) else None)


@examples(60)
@given(SEEDS, MODELS, st.integers(0, 6))
def test_the_bound_holds_at_any_stop(seed, model, looks):
    problem = small(seed, model)
    search, values = Hurried(problem.market, looks), everything(problem.market)[1]
    assume(len(values))
    solver.run(problem, search)
    assert search.bound().value >= values[0] - 1e-9 * abs(values[0])
    assert "contradicted_bound" not in search.stats


@examples(25)
@given(SEEDS, MODELS)
def test_depth_first_search_under_a_full_queue_is_exact(seed, model):
    problem = small(seed, model)
    search, best = with_runner_up(problem.market, gap=0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(frontier, "_MOST_BYTES", 1)
        solver.run(problem, search)
    assert_proved(search, best)
