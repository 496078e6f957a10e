"""McCormick overestimators of each view's revenue, and the bound tightening that sharpens them.

A view earns R = W / D, with W and D linear in the layout. Given caps R <= U and D <= H,
(U - R)(H - D) >= 0 is the linear overestimator

    R <= U + (W - U D) / H,

whose error (U - R)(1 - D / H) is a product of two small terms. Only layouts that beat the cutoff
matter, so the caps need to hold for those alone: each lower cap allows others to be lowered.
"""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import kernel, routine
from seqmodels.algorithms.common.mnl import best_assortment
from seqmodels.algorithms.exact.logits.flow import Arcs, assign
from seqmodels.algorithms.exact.logits.views import Views
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.tolerances import SUM_ROUNDING


class Box(NamedTuple):
    """What is known of each view at one node."""

    earned: Floats  # W of the settled products
    weight: Floats  # D of the settled products
    revenue_cap: Floats  # U
    weight_cap: Floats  # H
    product: Ints  # by open option, as is
    bin: Ints


class Objective(NamedTuple):
    """The sum of the overestimators less the rows' penalties. `tighten` updates its arrays."""

    value: Floats  # by open option
    potential: Floats  # by bin, of the flow that maximises it
    heaviest: Ints  # by open item: its option in the heaviest layout met for the last view
    log: Floats  # if it has lines, three for each view: a cap lowered, and the potentials for it


def first_caps(views: Views, ordered: bool) -> tuple[Floats, Floats, Floats]:
    """U and H for each view as if it were the only one, and potentials to start the flow from."""
    revenue_cap, weight_cap, place_worth = np.zeros((3, len(views.share)))
    chosen = None
    for view, (weight, room) in enumerate(zip(views.weight, views.room.tolist(), strict=True)):
        factors = -np.sort(-views.seen[view])[:room] if ordered else np.ones(room)
        outside, start = views.outside[view], None if chosen is None else chosen[:room]
        chosen, best = best_assortment(views.revenue, weight, room, outside, start, factors)
        # No layout has W - best D above the surplus, which is 0 but for rounding.
        best += SUM_ROUNDING * best
        scores = np.maximum(0.0, -np.sort(weight * (best - views.revenue))[:room])
        revenue_cap[view] = best + max(0.0, factors @ scores / outside - best)
        weight_cap[view] = outside - factors @ np.sort(-weight)[:room]
        place_worth[view] = scores[-1] if room else 0.0
    return revenue_cap, weight_cap, (views.share * place_worth / weight_cap) @ views.seen


@kernel
def add_overestimators(views: Views, box: Box, which: Ints, sign: float, value: Floats) -> float:
    """Add those of some views to each option's value, or take them away. Returns their constant."""
    constant = 0.0
    for view in which:
        cap, scale = box.revenue_cap[view], sign * views.share[view] / box.weight_cap[view]
        for k in range(len(value)):
            weight = views.weight[view, box.product[k]] * views.seen[view, box.bin[k]]
            value[k] += scale * weight * (views.revenue[box.product[k]] - cap)
        level, settled = (
            views.share[view] * cap,
            scale * (box.earned[view] - cap * box.weight[view]),
        )
        constant += sign * level + settled + SUM_ROUNDING * (abs(level) + abs(settled))
    return constant


@routine
def _write(log: Floats, line: int, step: tuple[float, ...], potential: Floats) -> None:
    if len(log):
        for k in range(len(step)):
            log[line, k] = step[k]
        for b in range(len(potential)):
            log[line, len(step) + b] = potential[b]


@kernel
def tighten(
    views: Views, box: Box, arcs: Arcs, objective: Objective, which: Ints, needed: float
) -> float:
    """Lower the caps of some views. Returns the new `needed`, or infinity if the node is beaten.

    A layout that beats the cutoff has value(x) > needed. So for any linear form g and multiplier
    m > 0, g(x) < (max (value + m g) - needed) / m. With g = D this is a cap on the weight. With
    g = W - U D = (R - U) D, a result G < 0 gives R <= U + G / H.
    """
    value, size, items = objective.value, len(box.product), len(arcs.start) - 1
    weight, trial, potential = np.empty(size), np.empty(size), np.empty(len(arcs.parent))
    pick, best = np.empty(items, np.int64), np.empty(items, np.int64)
    slack = assign(arcs, value, objective.potential, best) - needed
    for number, view in enumerate(which):
        for k in range(size):
            weight[k] = views.weight[view, box.product[k]] * views.seen[view, box.bin[k]]
        for attempt in range(3):
            if slack <= 0:
                return np.inf
            on_weight, cap, most = attempt < 2, box.revenue_cap[view], box.weight_cap[view]
            base = box.weight[view] if on_weight else box.earned[view] - cap * box.weight[view]
            present, unit = most if on_weight else 0.0, 1.0 if on_weight else abs(cap)
            for k in range(size):
                trial[k] = weight[k] * (1.0 if on_weight else views.revenue[box.product[k]] - cap)
            leeway, places = present - base, 1e-300
            for taken in best:
                leeway -= trial[taken]
                places += views.seen[view, box.bin[taken]]
            if leeway <= 1e-10 * most * unit:
                continue
            multiplier = (2.0 if attempt == 0 else 6.0) * slack / leeway
            for k in range(size):
                trial[k] = value[k] + multiplier * trial[k]
            # A warm start: the potentials of full places that the view sees will rise.
            rise = multiplier * (present - base - leeway) / places
            for b, old in enumerate(objective.potential):
                potential[b] = max(0.0, old + rise * views.seen[view, b]) if old > 0 else old
            excess = assign(arcs, trial, potential, pick) - needed + SUM_ROUNDING * abs(needed)
            limit = base + excess / multiplier + SUM_ROUNDING * box.weight[view] * unit
            for item in range(items if on_weight else 0):
                objective.heaviest[item] = pick[item]
            if limit > present - 0.02 * leeway:
                continue
            lowered, line = limit if on_weight else cap + limit / most, 3 * number + attempt
            step = float(view), 1.0 * on_weight, multiplier, lowered
            if on_weight and limit < box.weight[view]:  # lighter than the settled products alone
                _write(objective.log, line, step, potential)
                return np.inf
            for k in range(size):
                trial[k] = value[k]
            moved = needed - add_overestimators(views, box, which[number : number + 1], -1.0, trial)
            box.weight_cap[view] = lowered if on_weight else most
            box.revenue_cap[view] = cap if on_weight else lowered
            moved -= add_overestimators(views, box, which[number : number + 1], 1.0, trial)
            left = assign(arcs, trial, objective.potential, pick) - moved
            if left > slack * (1 + 1e-6):
                # Outside its caps an overestimator can rise as they fall. The old caps still hold.
                box.weight_cap[view], box.revenue_cap[view] = most, cap
                continue
            _write(objective.log, line, step, potential)
            slack, needed, pick, best = left, moved, best, pick
            for k in range(size):
                value[k] = trial[k]
    return needed if slack > 0 else np.inf
