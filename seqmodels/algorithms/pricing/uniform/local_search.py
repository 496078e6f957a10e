"""Random moves and swaps under a uniform problem's limits, with prices climbed after each."""

from itertools import chain

import numpy as np

from seqmodels.algorithms.pricing.record import shown_in
from seqmodels.algorithms.pricing.uniform.pages import promises_gain, quick_margins
from seqmodels.algorithms.pricing.uniform.placement import (
    candidates,
    contenders,
    fill_from_front,
    open_slots,
)
from seqmodels.algorithms.pricing.uniform.scaled import Scaled
from seqmodels.algorithms.pricing.uniform.start import begin
from seqmodels.problem.arrays import Ints, Layout
from seqmodels.problem.constraints import Constraints
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

_MOST_IDLE = 4000


def run(problem: Problem, search: Search) -> None:
    scaled = Scaled(search)
    if begin(scaled):
        improve(scaled)


def improve(scaled: Scaled) -> None:
    """Climb from the best layout on record until many moves in a row have failed."""
    if scaled.search.best is None:
        return
    constraints, rng, layout = (
        scaled.constraints,
        np.random.default_rng(scaled.search.seed),
        scaled.search.best.layout,
    )
    products = contenders(scaled) if constraints.no_holes else candidates(scaled)
    scaled.offer(layout, quick_margins(scaled, layout).price)
    idle, tried = 0, {layout}
    patience = min(_MOST_IDLE, 3 * len(products) * (constraints.total + constraints.stages))
    while idle < patience and not scaled.is_done():
        idle += 1
        moved = _neighbour(constraints, layout, products, rng)
        moved = scaled.arranged(moved) if constraints.ordered else moved
        if moved in tried:
            continue
        tried.add(moved)
        if promises_gain(scaled, moved) and scaled.offer(moved, quick_margins(scaled, moved).price):
            layout, idle, tried = moved, 0, {moved}


def _neighbour(
    constraints: Constraints, layout: Layout, products: Ints, rng: np.random.Generator
) -> Layout:
    """A layout one step away that fits the capacities, though perhaps not the other rows."""
    shown = shown_in(layout)
    if not len(products):
        return layout

    def pick(among: Ints) -> int:
        return int(among[rng.integers(len(among))])

    product = pick(shown if len(shown) and rng.random() < 0.4 else products)
    draw = rng.random()
    if len(shown) and constraints.side and draw < 0.3:
        return _refilled(constraints, layout, {pick(shown), pick(shown)}, products, rng)
    if len(shown) and draw < 0.65:
        other = pick(shown)
        trade = {product: other, other: product}
        return tuple(tuple(trade.get(each, each) for each in stage) for stage in layout)
    return _moved(constraints, layout, product, int(rng.integers(constraints.stages)), rng)


def _without(constraints: Constraints, layout: Layout, gone: set[int]) -> Layout:
    kept = tuple(tuple(each for each in stage if each not in gone) for stage in layout)
    return tuple(sorted(kept, key=lambda stage: not stage)) if constraints.no_holes else kept


def _moved(
    constraints: Constraints, layout: Layout, product: int, stage: int, rng: np.random.Generator
) -> Layout:
    """Put the product in the stage. In a list the others move down; else one may make way."""
    rest = _without(constraints, layout, {product})
    if constraints.no_holes:
        sequence = list(chain.from_iterable(rest))
        sequence.insert(stage, product)
        slots = [(each,) for each in sequence[: min(constraints.total, open_slots(constraints))]]
        return (*slots, *[()] * (constraints.stages - len(slots)))
    if not constraints.capacity[stage]:
        return layout
    members = list(rest[stage])
    if len(members) >= constraints.capacity[stage]:
        members.pop(rng.integers(len(members)))
    return (*rest[:stage], (*members, product), *rest[stage + 1 :])


def _refilled(
    constraints: Constraints,
    layout: Layout,
    gone: set[int],
    products: Ints,
    rng: np.random.Generator,
) -> Layout:
    """Take some products out, and put in whichever of a few others then fit."""
    hidden = rng.permutation(products[~np.isin(products, shown_in(layout))])[:12]
    return fill_from_front(
        constraints, _without(constraints, layout, gone), np.append(hidden, list(gone))
    )
