"""A bound for impatient customers in NumPy alone, for use while the kernels compile.

It keeps the room in each stage, and prices showing a product once by a multiplier. A customer who
has seen weight D, outside option included, is then worth at most

    F(D) = max over sets S of reach w(S) / (D D') - multipliers(S) + F'(D'),   D' = D + v(S).

F is convex, so chords between bounds on a grid lie above it. For D' within one interval of the next
grid, add slope x (D' - D - v(S)) = 0 and let D' and S part ways. The result is convex in D', so it
is largest at an end, and there the best products win. Any multipliers and slopes give a bound.
"""

import numpy as np

from seqmodels.algorithms.common.multipliers import Subgradient
from seqmodels.algorithms.exact.sequential.presolve import presolve
from seqmodels.algorithms.heuristics import start
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING

_POINTS = 18
_SPREAD = 0.2  # in the logarithm of weight: how far from its centre a grid stays fine
_STEPS = 80
_SLOPE_STEPS = 15  # before the multipliers first move
_MOST_SCORES = 2e7


def run(problem: Problem, search: Search) -> None:
    if search.best is None:
        start.begin(search)
    kept = [c for c in search.market.conditions if c.name in ("limits.per_stage", "limits.total")]
    market = Market(
        search.market.ids,
        search.market.revenue,
        search.market.segments,
        search.market.shape,
        tuple(kept),
    )
    instance = presolve(market)
    if search.best is None or not 0 < instance.size * instance.stages * _POINTS**2 <= _MOST_SCORES:
        return
    weight, reach = instance.weight[0, :, 0], instance.given_reach
    gain, rooms = weight * instance.revenue, np.minimum(instance.capacity, instance.size)
    seen, dilution = _at(market, search.best.layout[: instance.stages])
    grids = _grids(weight, rooms, seen)
    gradient = (reach / (seen[:-1] * seen[1:]))[:, None] * gain - dilution[:, None] * weight
    descent = Subgradient(
        _assignment_duals(gradient, rooms), momentum=0.7, step_size=0.3, patience=6
    )
    rates = reach[:, None, None] / (grids[:-1, :, None] * grids[1:, None, 1:])
    slopes = (dilution * seen[:-1] * seen[1:] / (reach + 1e-300))[:, None, None] * rates
    moves = 0.3 * instance.revenue.mean() * rates
    for number in range(_STEPS):
        worth, plans = np.zeros(_POINTS), []
        for k in reversed(range(instance.stages)):
            before, after = grids[k][: _POINTS if k else 1], grids[k + 1]
            source, cell = np.nonzero(after[1:] >= before[:, None])
            end, slope = np.column_stack([cell, cell + 1]), slopes[k, source, cell]
            rate = reach[k] / (before[source, None] * after[end])
            scores = (
                rate[:, :, None] * gain - (slope[:, None] * weight + descent.multipliers)[:, None]
            )
            edge = np.partition(scores, -max(1, rooms[k]))[:, :, -max(1, rooms[k]) :].clip(min=0)
            added = after[end] - before[source, None]
            value = edge.sum(axis=2) * (rooms[k] > 0) + slope[:, None] * added + worth[end]
            arcs, side = np.arange(len(cell)), value.argmax(axis=1)
            chosen = scores[arcs, side] >= np.maximum(edge[arcs, side].min(axis=1), 1e-300)[:, None]
            # A slope's step grows while it keeps its direction, and halves when it turns.
            direction = np.where(chosen @ weight > added[arcs, side], 1.0, -1.0)
            move = moves[k, source, cell]
            moves[k, source, cell] = move * np.where(move * direction > 0, 1.3, -0.5)
            slopes[k, source, cell] += moves[k, source, cell]
            table = np.full((len(before), _POINTS - 1), -np.inf)
            table[source, cell] = value[arcs, side] + BOUND_ROUNDING * np.abs(slope) * after[-1]
            worth = table.max(axis=1)
            plans.append(chosen[cell == table.argmax(axis=1)[source]])
        bound = (worth[0] + descent.multipliers.sum()) * (1 + BOUND_ROUNDING)
        search.offer_bound(bound)
        if search.should_stop() or search.is_solved():
            return
        if number >= _SLOPE_STEPS:
            descent.record(bound)
            metric = descent.multipliers + 0.02 * descent.multipliers.max() + 1e-9 * bound
            descent.step(_usage(plans[::-1], grids, weight) - 1, bound - search.revenue, metric)


def _at(market: Market, layout: Layout) -> tuple[Floats, Floats]:
    """The weight seen before each stage and after the last, and what more weight in each costs."""
    shown = market.showings([layout + ((),) * (market.stages - len(layout))])
    earned = shown.stage_sums(market.probabilities(shown) * market.revenue[shown.product])[0]
    seen = 1 + np.cumsum(shown.stage_sums(market.segments[0].weight[shown.product, 0])[0])
    dilution = np.cumsum(((earned + np.append(earned[1:], 0.0)) / seen)[::-1])[::-1]
    return np.append(1.0, seen[: len(layout)]), np.maximum(dilution[: len(layout)], 0.0)


def _grids(weight: Floats, rooms: np.ndarray, seen: Floats) -> Floats:
    """By stage, rising points from 1 to the most that can be seen, closest together near `seen`."""
    added = np.append(0.0, np.cumsum(-np.sort(-weight)))[rooms]
    highest = (
        np.log1p(np.append(0.0, np.cumsum(added)))[:, None] + 1e-9 * np.arange(len(seen))[:, None]
    )
    centre = np.clip(np.log(seen)[:, None], 0, highest)
    ends = np.arcsinh(-centre / _SPREAD), np.arcsinh((highest - centre) / _SPREAD)
    logs = centre + _SPREAD * np.sinh(ends[0] + (ends[1] - ends[0]) * np.linspace(0, 1, _POINTS))
    logs[:, :1], logs[:, -1:] = 0.0, highest
    return np.exp(logs)


def _assignment_duals(gradient: Floats, rooms: np.ndarray) -> Floats:
    """By product, its multiplier when stages are filled by the gradient: found stage by stage."""
    entry = np.zeros(len(rooms))
    for k in np.tile(np.arange(len(rooms))[::-1], 20):
        elsewhere = np.delete(gradient - entry[:, None], k, axis=0).max(axis=0, initial=0.0)
        margins = np.append(-np.sort(elsewhere - gradient[k]), 0.0)
        entry[k] = max(0.0, margins[max(0, rooms[k] - 1) : rooms[k] + 1].mean())
    return (gradient - entry[:, None]).max(axis=0).clip(min=0)


def _usage(plans: list[np.ndarray], grids: Floats, weight: Floats) -> Floats:
    """How often each product is shown when the best sets are followed between grid points."""
    mass, usage = np.ones(1), np.zeros(len(weight))
    for k, chosen in enumerate(plans):
        usage += mass @ chosen
        place = np.interp(grids[k][: len(mass)] + chosen @ weight, grids[k + 1], np.arange(_POINTS))
        mass = mass @ np.maximum(0.0, 1 - np.abs(place[:, None] - np.arange(_POINTS)))
    return usage
