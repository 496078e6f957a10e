"""The cascade search against enumeration: its rules, its table, and the two together."""

from itertools import product

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st

from seqmodels.algorithms.exact.cascade import charges, solver
from seqmodels.algorithms.exact.cascade.beam import Beam
from seqmodels.algorithms.exact.cascade.charges import Caps
from seqmodels.algorithms.exact.cascade.shelf import stock
from seqmodels.algorithms.exact.cascade.table import axes_around
from seqmodels.search import Search
from tests.browse.support import (
    DECADES,
    SEEDS,
    Hurried,
    assert_proved,
    everything,
    small,
    with_runner_up,
)
from tests.support.profiles import examples


def cascade(seed, decades=3, **options):
    return small(seed, "cascade", decades, **({"products": 7, "stages": 4} | options))


def random_table(market, shelf, rng):
    """Any prices and any grid give a bound."""
    caps = Caps.of(market.constraints, shelf)
    scale = shelf.ceiling * rng.choice([0, 0.01, 0.3])
    price = scale * rng.random(len(caps.cap)) * rng.integers(2, size=len(caps.cap))
    path = rng.permutation(len(shelf.product))[: rng.integers(shelf.slots + 1)].tolist()
    axes = axes_around(shelf, path, int(rng.choice([3, 5, 13])))
    return caps, charges.priced(shelf, caps, price, axes, Search(market))


@examples(130)
@given(SEEDS, DECADES, st.booleans())
def test_dominance_alone_keeps_a_best_list(seed, decades, limited):
    market = cascade(seed, decades, **({} if limited else {"limits": ("total",)})).market
    shelf, values, search = stock(market), everything(market)[1], Search(market)
    search.offer(((),) * market.stages)
    if shelf.slots:
        assert Beam(shelf, Caps.of(market.constraints, shelf), search).sweep([], 10**6) == -np.inf
    search.prove_optimal()
    assert_proved(search, values[0] if len(values) else None)


@examples(60)
@given(SEEDS, DECADES)
def test_the_table_bounds_every_sequence_from_any_state(seed, decades):
    market, rng = cascade(seed, decades, products=4).market, np.random.default_rng(seed)
    shelf = stock(market)
    assume(shelf.slots)
    _, at = random_table(market, shelf, rng)
    slot = int(rng.integers(shelf.slots))
    shown = rng.permutation(len(shelf.product))[:slot]
    reach, seen = shelf.continuation[shown].prod(), 1 + shelf.weight[shown].sum()
    earned = shelf.weight[shown] @ shelf.revenue[shown]

    def gain(sequence):
        total, left, weight, money = 0.0, reach, seen, earned
        for i in sequence:
            before = money / weight
            weight, money = weight + shelf.weight[i], money + shelf.weight[i] * shelf.revenue[i]
            total += left * (money / weight - before) - at.table.charge[i]
            left *= shelf.continuation[i]
        return total

    lengths = range(shelf.slots - slot + 1)
    best = max(gain(s) for k in lengths for s in product(shelf.core, repeat=k))
    assert at.worth(slot, np.array([[reach, earned / seen, seen]]))[0] >= best - 1e-12


@examples(130)
@given(SEEDS, DECADES, st.sampled_from([1, 2, 10**6]))
def test_a_sweep_finds_the_best_list_or_bounds_it(seed, decades, width):
    market = cascade(seed, decades).market
    shelf = stock(market)
    search, best = with_runner_up(market)
    search.offer(((),) * market.stages)
    assume(shelf.slots and best is not None)
    caps, at = random_table(market, shelf, np.random.default_rng(seed))
    least = best - 1e-9 * abs(best)
    assert at.bound(caps) >= least
    behind = Beam(shelf, caps, search).sweep([at], width)
    assert max(behind, search.revenue) >= least
    assert search.bound() is None or search.bound().value >= least
    assert "contradicted_bound" not in search.stats


@examples(60)
@given(SEEDS, DECADES)
def test_the_search_is_exact(seed, decades):
    problem = cascade(seed, decades)
    search, best = with_runner_up(problem.market, gap=0)
    solver.run(problem, search)
    assert_proved(search, best)


@examples(40)
@given(SEEDS, st.integers(0, 10))
def test_the_bound_holds_at_any_stop(seed, looks):
    problem = cascade(seed)
    search, values = Hurried(problem.market, looks), everything(problem.market)[1]
    assume(len(values))
    solver.run(problem, search)
    assert search.bound() is None or search.bound().value >= values[0] - 1e-9 * abs(values[0])
    assert "contradicted_bound" not in search.stats
