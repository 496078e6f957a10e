"""The cascade search against enumeration: its rules, its table, and the two together."""

from itertools import permutations, product

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.exact.cascade import solver
from seqmodels.algorithms.exact.cascade.beam import Beam
from seqmodels.algorithms.exact.cascade.exchange import Exchanges
from seqmodels.algorithms.exact.cascade.lists import Lists
from seqmodels.algorithms.exact.cascade.presolve import presolve, relaxed
from seqmodels.algorithms.exact.cascade.relaxation import Relaxation
from seqmodels.algorithms.exact.cascade.table import axes_around, worth_after
from seqmodels.certificates.check.format import Trace
from seqmodels.certificates.check.instance import Instance
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.certificates.check.trace.replay import trace_bound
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


def long_list(seed, size):
    """Few are left out, and some are required. Continuations lie in (0, 1), but for a few cases."""
    rng = np.random.default_rng(seed)
    columns = {
        "revenue": rng.uniform(rng.choice([-5, 1, 8]), 10, size),
        "weight": 10 ** rng.uniform(-2, rng.choice([-0.5, 1]), size),
        "continuation": rng.uniform(rng.choice([0, 0.9]), 1, size).round(rng.choice([1, 9, 9])),
    }
    if rng.random() < 0.2:
        columns = {name: rng.choice(column[:3], size) for name, column in columns.items()}
    slots = size - int(rng.integers(3))
    required = tuple(str(k) for k in range(rng.integers(3)))
    limits = sm.Limits(require=required)
    return sm.Problem({"id": range(size), **columns}, sm.Cascade(slots=slots), limits)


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
        sweep = Beam(instance, Relaxation(products, limits, search)).sweep([], 10**6)
        assert sweep.behind == -np.inf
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
    assert bounding.bound(dual, Lists.empty())[0] >= least
    behind = Beam(instance, relaxation).sweep([dual], width).behind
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


@examples(40)
@given(SEEDS)
def test_a_best_list_keeps_to_its_order(seed):
    market = long_list(seed, 5).market
    instance, products, _ = presolve(market)
    (lists, values), order = everything(market), products.order
    shown = [product for stage in lists[0] for product in stage]
    assume(order.applies and values[1] < values[0] - 1e-12)
    path = [instance.source.tolist().index(product) for product in shown]
    weight, revenue = products.weight[path], products.revenue[path]
    seen = 1 + weight.cumsum()
    earned = (weight * revenue).cumsum() / seen
    index = weight * (revenue - earned) * seen / (seen - weight)
    index /= (1 - products.continuation[path]) * (order.top - earned)
    for i, least in zip(order.products, order.least, strict=True):
        assert i not in path or index[: path.index(i) + 1].min() >= least


@examples(40)
@given(SEEDS)
def test_layers_and_exchanges_leave_the_best_list_in_reach(seed):
    market, rng = long_list(seed, 5).market, np.random.default_rng(seed)
    (instance, products, limits), best = presolve(market), everything(market)[1][0]
    assume(products.slots)
    search = Search(market, gap=0)
    search.threshold = best - 1e-8 * abs(best)
    tracked = tuple(np.flatnonzero(limits.demand >= 0).tolist())
    relaxation = Relaxation(products, limits, search, tracked=tracked)
    exchanges = Exchanges(products, limits, search)
    path = exchanges.polished(list(tracked))
    assert market.violation(instance.layout(np.array(path)[:, None])) is None
    local = exchanges.multipliers(path, exchanges.row_multipliers(path))
    duals = [relaxation.dual(local, axes_around(products, path, 7)), random_dual(relaxation, rng)]
    assert Beam(instance, relaxation).sweep(duals, 10**6).behind == -np.inf
    assert search.revenue >= best - 1e-9 * abs(best)


@examples(25)
@given(SEEDS)
def test_the_checker_bounds_a_branch_at_any_charges(seed):
    problem, rng = long_list(seed, 5), np.random.default_rng(seed)
    limits, slots = Limits(Instance(problem)), problem.market.stages
    first, last = limits.first.copy(), limits.last.copy()
    last[3], first[4] = rng.integers(slots + 1, size=2)
    lists, values = everything(problem.market)
    places = np.full((len(lists), 5), slots)
    for place, layout in zip(places, lists, strict=True):
        shown = [product for stage in layout for product in stage]
        place[shown] = range(len(shown))
    best = values[((first <= places) & (places <= last)).all(axis=1)].max(initial=-np.inf)
    assume(best > -np.inf)
    is_early = np.arange(slots) < rng.integers(slots + 1)
    charges = rng.choice([0, 0.02, 0.5], (5, 1)) + is_early * rng.normal(0, 0.3, (5, slots))
    step = {
        "step": "lists",
        "charges": [(*cell, charge) for cell, charge in np.ndenumerate(charges)],
        "axes": (rng.random((slots, 3, 6)) * [[1], [10], [5]]).tolist(),
        "width": int(rng.choice([1, 100])),
        "multipliers": [],
    }
    level = best - 1e-6 * abs(best) - 1e-9
    trace = Trace.model_validate({"level": level, "steps": [step, {"step": "end"}]})
    assert trace_bound(limits, trace, Nodes(first[None], last[None]))[0] >= best - 1e-12


def test_long_lists_and_required_products_need_few_lists():
    for slots, required in ((40, 0), (12, 4)):
        instance = sm.generate("cascade", products=100, stages=slots, seed=5).to_dict()
        cheapest = sorted(instance["products"], key=lambda row: row["revenue"])[:required]
        instance["limits"] = {"require": [row["id"] for row in cheapest]}
        problem = sm.load(instance)
        search = Search(problem.market, threads=1)
        solver.run(problem, search)
        assert search.is_solved()
        assert search.stats["nodes"] < 20_000
