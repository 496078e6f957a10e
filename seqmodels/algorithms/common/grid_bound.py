"""A Lagrangian bound for impatient customers and for framing, in NumPy alone.

It keeps the room in each stage. A customer who has seen weight D, outside option included, and is
shown a set S that pays penalties, is worth at most

    F(D) = max over S of reach w(S) / (D D') - penalties(S) + F'(D'),   D' = D + v(S).

With no loss in w, F is convex, so chords between bounds on a grid lie above it. For D' within one
interval of the next grid, add slope x (D' - D - v(S)) = 0 and let D' and S part ways. The result is
convex in D', so it is largest at an end, and there the best products win. Any slopes give a bound.

An impatient customer takes one such step a stage, with a multiplier on showing each product once.
Under framing each depth is one step, with multipliers on its set lying within the next depth's.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from seqmodels.algorithms.common.multipliers import Subgradient
from seqmodels.problem.arrays import Bools, Floats, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING

_POINTS = 18
_SPREAD = 0.2  # in the logarithm of weight: how far from its centre a grid stays fine
_STEPS = {"impatient": 80, "framing": 250}
_SLOPE_STEPS = 15  # before the multipliers first move
_MOST_SCORES = 2e7


def run(problem: Problem, search: Search) -> None:
    market = search.market
    search.offer(((),) * market.stages)
    if market.size * market.stages * _POINTS**2 > _MOST_SCORES:
        return
    bounds = _impatient if market.structure == "impatient" else _framing
    for _, bound in zip(range(_STEPS[market.structure]), bounds(search), strict=False):
        search.offer_bound(bound + BOUND_ROUNDING * abs(bound))
        if search.should_stop() or search.is_solved():
            return


class _Step:
    """From some points of D to the intervals of the next grid, each pair with its own slope."""

    def __init__(
        self, market: Market, before: Floats, after: Floats, reach: float, room: int, level: float
    ) -> None:
        """`level` is about the revenue at which one more product would add nothing."""
        self.weight = market.segments[0].weight[:, 0]
        self.gain = self.weight * np.maximum(market.revenue, 0.0)
        self.source, self.cell = np.nonzero(after[1:] >= before[:, None])
        self.ends, self.room = np.column_stack([self.cell, self.cell + 1]), room
        self.added = after[self.ends] - before[self.source, None]
        self.rate = reach / (before[self.source, None] * after[self.ends])
        self.slope = level * self.rate[:, 1]
        self.move = 0.3 * np.maximum(market.revenue, 0.0).mean() * self.rate[:, 1]
        self._heaviest, self._longest = after[-1], 100 * self.move

    def solve(self, penalty: Floats, later: Floats) -> tuple[Floats, Bools]:
        """By point, a bound on F and the set that gave it. The slopes then move on."""
        slope, arcs, most = self.slope[:, None], np.arange(len(self.cell)), max(1, self.room)
        scores = self.rate[:, :, None] * self.gain - (slope * self.weight + penalty)[:, None]
        top = np.partition(scores, -most)[:, :, -most:].clip(min=0) * (self.room > 0)
        value = top.sum(axis=2) + slope * self.added + later[self.ends]
        side = value.argmax(axis=1)
        chosen = scores[arcs, side] >= np.maximum(top[arcs, side].min(axis=1), 1e-300)[:, None]
        chosen &= self.room > 0
        table = np.full((self.source[-1] + 1, _POINTS - 1), -np.inf)
        rounding = BOUND_ROUNDING * (np.abs(self.slope) * self._heaviest + np.abs(penalty).sum())
        table[self.source, self.cell] = value[arcs, side] + rounding
        # A slope's step grows while it keeps its direction, and halves when it turns.
        direction = np.where(chosen @ self.weight > self.added[arcs, side], 1.0, -1.0)
        self.move = self.move * np.where(self.move * direction > 0, 1.3, -0.5)
        self.move = np.clip(self.move, -self._longest, self._longest)
        self.slope = self.slope + self.move
        return table.max(axis=1), chosen[self.cell == table.argmax(axis=1)[self.source]]


def _impatient(search: Search) -> Iterator[float]:
    market = search.market
    (segment,), rooms = (
        market.segments,
        np.minimum(market.constraints.capacity, market.constraints.total),
    )
    weight, reach = segment.weight[:, 0], segment.given_reach
    seen, dilution = _at(market, search.best.layout if search.best else ((),) * market.stages)
    added = np.append(0.0, np.cumsum(-np.sort(-weight)))[rooms]
    grids = _grids(np.append(0.0, np.cumsum(added)), seen)
    rate = reach / (seen[:-1] * seen[1:])
    steps = [
        _Step(market, grids[k, : _POINTS if k else 1], grids[k + 1], reach[k], rooms[k], level)
        for k, level in enumerate(dilution / (rate + 1e-300))
    ]
    gradient = (rate[:, None] * market.revenue - dilution[:, None]) * weight
    descent = Subgradient(
        _assignment_duals(gradient, rooms), momentum=0.7, step_size=0.3, patience=6
    )
    for number in count():
        worth, plans = np.zeros(_POINTS), []
        for step in reversed(steps):
            worth, chosen = step.solve(descent.multipliers, worth)
            plans.append(chosen)
        yield (bound := worth[0] + descent.multipliers.sum())
        if number >= _SLOPE_STEPS:
            descent.record(bound)
            metric = descent.multipliers + 0.02 * descent.multipliers.max() + 1e-9 * bound
            excess = _usage(plans[::-1], grids, weight) - 1
            descent.step(excess, bound - max(search.revenue, 0.0), metric)


def _framing(search: Search) -> Iterator[float]:
    market = search.market
    (segment,), constraints = market.segments, market.constraints
    weight, outside = segment.weight[:, 0], segment.outside
    stops = -np.diff(segment.given_reach, append=0.0)
    rooms = np.minimum(np.cumsum(constraints.capacity), constraints.total)
    shown = market.showings([search.best.layout if search.best else ((),) * market.stages])
    seen, gain = (
        np.cumsum(shown.stage_sums(each[shown.product])[0])
        for each in (weight, weight * market.revenue)
    )
    heaviest = np.append(0.0, np.cumsum(-np.sort(-weight)))[rooms]
    grids = outside[:, None] * _grids(heaviest / outside, 1 + seen / outside)
    steps = [
        _Step(market, outside[k : k + 1], grids[k], stops[k] * outside[k], rooms[k], level)
        for k, level in enumerate(gain / (outside + seen))
    ]
    descent = Subgradient(
        np.zeros((market.stages - 1, market.size)), momentum=0.8, step_size=0.4, patience=10
    )
    metric = (stops / (outside + seen))[:-1, None] * weight + 1e-300
    for number in count():
        penalty = np.diff(descent.multipliers, axis=0, prepend=0.0, append=0.0)
        solved = [
            step.solve(own, np.zeros(_POINTS)) for step, own in zip(steps, penalty, strict=True)
        ]
        yield (bound := sum(float(worth[0]) for worth, _ in solved))
        if number >= _SLOPE_STEPS:
            descent.record(bound)
            excess = -np.diff([chosen[0].astype(float) for _, chosen in solved], axis=0)
            descent.step(excess, bound - max(search.revenue, 0.0), metric)


def _at(market: Market, layout: Layout) -> tuple[Floats, Floats]:
    """The weight seen before each stage and after the last, and what more weight in each costs."""
    shown = market.showings([layout + ((),) * (market.stages - len(layout))])
    earned = shown.stage_sums(market.probabilities(shown) * market.revenue[shown.product])[0]
    seen = 1 + np.cumsum(shown.stage_sums(market.segments[0].weight[shown.product, 0])[0])
    dilution = np.cumsum(((earned + np.append(earned[1:], 0.0)) / seen)[::-1])[::-1]
    return np.append(1.0, seen[: len(layout)]), np.maximum(dilution[: len(layout)], 0.0)


def _grids(heaviest: Floats, seen: Floats) -> Floats:
    """For each entry, rising points from 1 to 1 + `heaviest`, closest together near `seen`."""
    highest = np.log1p(heaviest)[:, None] + 1e-9 * np.arange(1, len(seen) + 1)[:, None]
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
