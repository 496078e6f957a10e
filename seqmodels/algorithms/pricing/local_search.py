"""Random moves and swaps under any pricing model and limit, with prices climbed after each."""

from itertools import chain

import numpy as np

from seqmodels.algorithms.pricing.markups import promises_gain, quick_margins
from seqmodels.algorithms.pricing.placement import (
    candidates,
    compete,
    contenders,
    fill_from_front,
    open_slots,
)
from seqmodels.algorithms.pricing.shop import Shop, shown_in
from seqmodels.algorithms.pricing.start import begin
from seqmodels.problem.arrays import Ints, Layout
from seqmodels.problem.constraints import Constraints
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

_MOST_IDLE = 4000


def run(problem: Problem, search: Search) -> None:
    shop = Shop(search)
    if begin(shop):
        improve(shop)


def improve(shop: Shop) -> None:
    """Climb from the best layout on record until many moves in a row have failed."""
    if shop.search.best is None:
        return
    rules, rng, layout = (
        shop.rules,
        np.random.default_rng(shop.search.seed),
        shop.search.best.layout,
    )
    products = contenders(shop) if rules.no_holes else candidates(shop)
    shop.offer(layout, quick_margins(shop, layout).margin)
    idle, tried = 0, {layout}
    patience = min(_MOST_IDLE, 3 * len(products) * (rules.total + rules.stages))
    while idle < patience and not shop.is_done():
        idle += 1
        moved = neighbour(rules, layout, products, rng)
        moved = shop.arranged(moved) if rules.ordered else moved
        if moved in tried:
            continue
        tried.add(moved)
        if promises_gain(shop, moved) and shop.offer(moved, quick_margins(shop, moved).margin):
            layout, idle, tried = moved, 0, {moved}


def neighbour(
    rules: Constraints, layout: Layout, products: Ints, rng: np.random.Generator
) -> Layout:
    """A layout one step away that fits the capacities, though perhaps not the other rules."""
    shown = shown_in(layout)
    if not len(products):
        return layout

    def pick(among: Ints) -> int:
        return int(among[rng.integers(len(among))])

    product = pick(shown if len(shown) and rng.random() < 0.4 else products)
    draw = rng.random()
    if len(shown) and compete(rules) and draw < 0.3:
        return _refilled(rules, layout, {pick(shown), pick(shown)}, products, rng)
    if len(shown) and draw < 0.65:
        other = pick(shown)
        trade = {product: other, other: product}
        return tuple(tuple(trade.get(each, each) for each in stage) for stage in layout)
    return _moved(rules, layout, product, int(rng.integers(rules.stages)), rng)


def without(rules: Constraints, layout: Layout, gone: set[int]) -> Layout:
    kept = tuple(tuple(each for each in stage if each not in gone) for stage in layout)
    return tuple(sorted(kept, key=lambda stage: not stage)) if rules.no_holes else kept


def _moved(
    rules: Constraints, layout: Layout, product: int, stage: int, rng: np.random.Generator
) -> Layout:
    """Put the product in the stage. In a list the others move down; else one may make way."""
    rest = without(rules, layout, {product})
    if rules.no_holes:
        sequence = list(chain.from_iterable(rest))
        sequence.insert(stage, product)
        slots = [(each,) for each in sequence[: min(rules.total, open_slots(rules))]]
        return (*slots, *[()] * (rules.stages - len(slots)))
    if not rules.capacity[stage]:
        return layout
    members = list(rest[stage])
    if len(members) >= rules.capacity[stage]:
        members.pop(rng.integers(len(members)))
    return (*rest[:stage], (*members, product), *rest[stage + 1 :])


def _refilled(
    rules: Constraints, layout: Layout, gone: set[int], products: Ints, rng: np.random.Generator
) -> Layout:
    """Take some products out, and put in whichever of a few others then fit."""
    hidden = rng.permutation(products[~np.isin(products, shown_in(layout))])[:12]
    return fill_from_front(rules, without(rules, layout, gone), np.append(hidden, list(gone)))
