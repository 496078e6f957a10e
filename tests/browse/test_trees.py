"""The trees for framing and mixtures, against enumeration."""

from functools import partial
from itertools import compress

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.common import best_first
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.exact.logits import page_search, solver
from seqmodels.algorithms.exact.logits.decomposition import Links, Recursion, Steps
from seqmodels.algorithms.exact.logits.decomposition_tree import DecompositionTree
from seqmodels.algorithms.exact.logits.domain import Domain
from seqmodels.algorithms.exact.logits.dominance import Symmetry, worth_showing
from seqmodels.algorithms.exact.logits.envelope_tree import EnvelopeTree
from seqmodels.algorithms.exact.logits.master import Master
from seqmodels.algorithms.exact.logits.mccormick_tree import McCormickTree
from seqmodels.algorithms.exact.logits.network import build
from seqmodels.search import Search
from tests.browse.support import (
    DECADES,
    SEEDS,
    Hurried,
    Stubborn,
    assert_proved,
    everything,
    network_of,
    ruled,
    small,
    with_runner_up,
)
from tests.support.profiles import examples
from tests.support.strategies import ruled_instances

MODELS = st.sampled_from(["framing", "mixture"])
DRAWS = st.sampled_from([small, ruled])


def assert_reaches_everything(market, plant, seed):
    """With the cutoff held low, a tree has to reach every revenue above it, not just the best.

    That tests each cap, reduced cost, count and split where no good layout can make it moot.
    """
    allowed, values = everything(market)
    assume(allowed)
    search = Stubborn(market, allowed[seed % min(len(allowed), 25)])
    best_first.explore(search, plant(search))
    for value in values[values > search.revenue + 1e-9 * abs(search.revenue) + 1e-15]:
        assert np.isclose(search.offered, value, rtol=1e-12, atol=1e-15).any()
    for bound, found in search.claimed:
        assert max(bound, found) >= values[0] - 1e-9 * abs(values[0])


def options_of(network, layout):
    """By option, whether a layout without positions takes it."""
    shown, start = network.taken(layout), network.arcs.start
    item = np.repeat(np.arange(len(start) - 1), np.diff(start))
    return shown | ((network.stage[network.arcs.bin] < 0) & (np.bincount(item, shown) == 0)[item])


@examples(50)
@given(DRAWS, SEEDS, MODELS, DECADES)
def test_mccormick_loses_no_layout_above_the_cutoff(draw, seed, model, decades):
    market = draw(seed, model, decades, browsing=True).market
    clusters = np.unique(np.random.default_rng(seed).integers(2, size=market.size), False, True)[1]
    assert_reaches_everything(market, partial(McCormickTree, network_of(market, clusters)), seed)


@examples(25)
@given(DRAWS, SEEDS, DECADES)
def test_the_envelope_loses_no_layout_above_the_cutoff(draw, seed, decades):
    market = draw(seed, "mixture", decades, browsing=True).market
    assert_reaches_everything(market, partial(EnvelopeTree, network_of(market)), seed)


@examples(20)
@given(DRAWS, SEEDS, DECADES, st.sampled_from([(5, 3), (8, 1)]))
def test_the_decomposition_loses_no_layout_above_the_cutoff(draw, seed, decades, size):
    market = draw(seed, "mixture", decades, products=size[0], stages=size[1]).market

    def plant(search):
        tree = DecompositionTree(network_of(market), search)
        tree.symmetry = None
        return tree

    assert_reaches_everything(market, plant, seed)


@examples(40)
@given(DRAWS, SEEDS, MODELS, DECADES, st.booleans(), st.sampled_from([1, 100]))
def test_sweeps_of_any_width_end_at_the_optimum(draw, seed, model, decades, seeded, width):
    market = draw(seed, model, decades).market
    instance = Presolved.of(market)
    assume(page_search.suits(instance))
    search, best = with_runner_up(market, gap=1e-9)
    search = search if seeded else Search(market, gap=1e-9)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page_search, "_ROUNDS", 1)
        patch.setattr(page_search, "_FIRST_WIDTH", width)
        patch.setattr(page_search, "_MOVES_PER_STATE", 3)
        network = build(instance, worth_showing(instance), nest=False)
        best_first.explore(search, page_search.PageSearch(network, search))
    assert_proved(search, best)


@examples(80)
@given(DRAWS, SEEDS, DECADES)
def test_any_multipliers_bound_the_layouts_of_any_node(draw, seed, decades):
    market, rng = draw(seed, "mixture", decades).market, np.random.default_rng(seed)
    network, (allowed, values) = network_of(market), everything(market)
    assume(allowed)
    # The node holds one layout and some more options; the fewer, the tighter its bound.
    k = rng.integers(len(allowed))
    own = options_of(network, allowed[k])
    domain = Domain.whole(network).narrowed(own | (rng.random(len(own)) < rng.choice([0.1, 0.5])))
    assume(len(domain.option))
    steps, points = Steps.of(network.instance), int(rng.choice([3, 20]))
    centre, rate, loss = steps.at(allowed[k])
    links = Links(steps, domain)
    recursion = Recursion(links, centre, np.zeros((len(rate), points, points)), 1e-9)
    gradient = steps.weight * (rate[steps.step] * steps.revenue - loss[steps.step])
    multipliers = gradient[links.link] * rng.choice([0, 1])
    worth = recursion.solve(multipliers)[0]
    found = Master(Search(market)).maximize(domain, links.by_option(multipliers), worth)
    bound = found.bound - found.reduced_costs()[own[domain.option]].sum()
    assert bound >= values[k] - 1e-11 * abs(values[k])


@examples(15)
@given(DRAWS, SEEDS, MODELS)
def test_the_trees_in_turn_are_exact(draw, seed, model):
    problem = draw(seed, model, browsing=True)
    search, best = with_runner_up(problem.market, gap=0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver, "_LEAST_HEAD_START", 1)
        patch.setattr(solver, "_ROUNDS_AHEAD", 0)
        solver.run(problem, search)
    assert_proved(search, best)


@examples(150)
@given(DRAWS, SEEDS, MODELS, DECADES)
def test_dominance_and_symmetry_keep_a_best_layout(draw, seed, model, decades):
    market = draw(seed, model, decades).market
    (allowed, values), instance = everything(market), Presolved.of(market)
    assume(allowed)
    worth = worth_showing(instance)
    network = build(instance, worth)
    symmetry = Symmetry.of(network)

    def obeys(layout):
        if not all(worth[i, k] for k, page in enumerate(layout) for i in page):
            return False
        own = None if symmetry is None else options_of(network, layout)
        return own is None or (symmetry.allows(Domain.whole(network), own) == own).all()

    kept = compress(values, map(obeys, allowed))
    assert next(kept) == pytest.approx(values[0], rel=1e-12, abs=1e-15)


@examples(50)
@given(DRAWS, SEEDS, MODELS, DECADES)
def test_the_search_is_exact(draw, seed, model, decades):
    problem = draw(seed, model, decades)
    search, best = with_runner_up(problem.market, gap=0)
    solver.run(problem, search)
    assert_proved(search, best)


@examples(40)
@given(ruled_instances(("framing", "mixture"), sales=False))
def test_exact_equals_enumeration_under_rules(instance):
    problem = sm.load(instance)
    ours, every = sm.solve(problem, "exact", gap=0), sm.solve(problem, "enumerate")
    assert ours.status == every.status
    assert (ours.revenue or 0) == pytest.approx(every.revenue or 0, rel=1e-9, abs=1e-15)


@examples(40)
@given(SEEDS, MODELS, st.sampled_from([-np.inf, -0.01, 0.01]))
def test_the_search_needs_no_first_layout_and_keeps_to_a_threshold(seed, model, above):
    problem = ruled(seed, model)
    search, values = Search(problem.market, gap=0), everything(problem.market)[1]
    best = values[0] if len(values) else None
    search.threshold = (best or 0.0) + above
    solver._search(search, briefly=False)
    if above == -np.inf or (above < 0 and best is not None):
        assert_proved(search, best)
    else:
        assert search.bound().value == search.threshold


@examples(12)
@given(SEEDS, MODELS)
def test_layouts_that_the_record_refuses_prove_nothing(seed, model):
    market = ruled(seed, model, browsing=True).market
    values = everything(market)[1]
    worse = values[values < values[:1] - 1e-6 * np.abs(values[:1]) - 1e-12]
    assume(len(worse))

    class Refusing(Search):
        def offer(self, layout, prices=None):
            return market.value(layout) < worse[0] + 1e-13 and super().offer(layout)

    for tree in [McCormickTree] + [EnvelopeTree, DecompositionTree] * (not market.shape.ordered):
        search = Refusing(market, gap=0)
        planted = tree(network_of(market), search)
        planted.symmetry = None
        best_first.explore(search, planted)
        assert_proved(search, worse[0])


@examples(30)
@given(SEEDS, DECADES)
def test_one_stage_mixtures_are_solved_from_nothing(seed, decades):
    problem = small(seed, "mixture", decades, products=11, stages=1)
    search, values = Search(problem.market, gap=0), everything(problem.market)[1]
    search.offer(((),))
    solver.run(problem, search)
    assert_proved(search, values[0] if len(values) else None)


@examples(30)
@given(SEEDS, MODELS, st.integers(0, 6))
def test_the_bound_holds_at_any_stop(seed, model, looks):
    problem = small(seed, model)
    search, values = Hurried(problem.market, looks), everything(problem.market)[1]
    assume(len(values))
    solver.run(problem, search)
    assert search.bound().value >= values[0] - 1e-9 * abs(values[0])
    assert "contradicted_bound" not in search.stats


@examples(12)
@given(SEEDS, MODELS)
def test_depth_first_search_under_a_full_queue_is_exact(seed, model):
    problem = small(seed, model)
    search, best = with_runner_up(problem.market, gap=0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(best_first, "_MOST_BYTES", 1)
        solver.run(problem, search)
    assert_proved(search, best)
