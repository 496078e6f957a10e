"""The cascade search against enumeration: its rules, its table, and the two together."""

from itertools import permutations, product

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.exact.cascade import solver
from seqmodels.algorithms.exact.cascade.beam import Beam
from seqmodels.algorithms.exact.cascade.presolve import presolve, relaxed
from seqmodels.algorithms.exact.cascade.relaxation import Relaxation
from seqmodels.algorithms.exact.cascade.table import axes_around, worth_after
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
from tests.support.strategies import ruled_instance


def cascade(seed, decades=3, **options):
    """Half have rules of any sign."""
    if seed % 2 and "limits" not in options:
        return sm.load(
            ruled_instance(seed, "cascade", False, options.get("products", 7), 4, decades)
        )
    return small(seed, "cascade", decades, **({"products": 7, "stages": 4} | options))


def random_dual(relaxation, rng):
    """Any multipliers and any grid give a bound."""
    products, count = relaxation.products, len(relaxation.zeros())
    scale = products.ceiling * rng.choice([0, 0.01, 0.3])
    multipliers = scale * rng.random(count) * rng.integers(2, size=count)
    multipliers[len(products.weight) :] *= relaxation.limits.caps | (not products.rising)
    path = rng.permutation(len(products.weight))[: rng.integers(products.slots + 1)].tolist()
    return relaxation.dual(multipliers, axes_around(products, path, int(rng.choice([3, 5, 13]))))


@examples(130)
@given(SEEDS, DECADES, st.booleans())
def test_dominance_alone_keeps_a_best_list(seed, decades, limited):
    market = cascade(seed, decades, **({} if limited else {"limits": ("total",)})).market
    (instance, products, limits), values, search = (
        presolve(market),
        everything(market)[1],
        Search(market),
    )
    search.offer(((),) * market.stages)
    if products.slots:
        assert Beam(instance, Relaxation(products, limits, search)).sweep([], 10**6) == -np.inf
    search.prove_optimal()
    assert_proved(search, values[0] if len(values) else None)


@examples(60)
@given(SEEDS, DECADES)
def test_the_table_bounds_every_sequence_from_any_state(seed, decades):
    market, rng = cascade(seed, decades, products=4).market, np.random.default_rng(seed)
    _, products, limits = presolve(market)
    assume(products.slots)
    table, size = (
        random_dual(Relaxation(products, limits, Search(market)), rng).table,
        len(products.weight),
    )
    slot = int(rng.integers(products.slots))
    *shown, first = rng.permutation(size)[: slot + 1].tolist()
    reach, seen = products.continuation[shown].prod(), 1 + products.weight[shown].sum()
    earned = products.weight[shown] @ products.revenue[shown]

    def gain(sequence):
        total, left, weight, money = table.penalty[slot, first], reach, seen, earned
        for k, i in enumerate([first, *sequence], slot):
            before = money / weight
            weight, money = (
                weight + products.weight[i],
                money + products.weight[i] * products.revenue[i],
            )
            total += left * (money / weight - before) - table.penalty[k, i]
            total -= np.inf if k > slot and not products.allowed[k, i] else 0
            left *= products.continuation[i]
        return total

    # A rising table may drop a product whose dominator does as well in any true list.
    others = [i for i in range(size) if i not in (*shown, first)]
    lengths = range(products.slots - slot)
    best = max(gain(s) for k in lengths for s in permutations(others, k))
    if not products.rising:
        best = max(gain(s) for k in lengths for s in product(range(size), repeat=k))
    state = np.array([reach, earned / seen, seen])
    assert worth_after(products, table, slot, state, 0, first) >= best - 1e-12


@examples(130)
@given(SEEDS, DECADES, st.sampled_from([1, 2, 10**6]))
def test_a_sweep_finds_the_best_list_or_bounds_it(seed, decades, width):
    market = cascade(seed, decades).market
    instance, products, limits = presolve(market)
    search, best = with_runner_up(market)
    search.offer(((),) * market.stages)
    assume(products.slots and best is not None)
    relaxation = Relaxation(products, limits, search)
    bounding = Relaxation(relaxed(products), limits, search) if seed % 3 else relaxation
    dual = random_dual(bounding, np.random.default_rng(seed))
    least = best - 1e-9 * abs(best)
    assert bounding.bound(dual)[0] >= least
    behind = Beam(instance, relaxation).sweep([dual], width)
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
