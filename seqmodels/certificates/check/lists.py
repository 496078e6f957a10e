"""The `lists` argument: a value table for the cascade, in which products repeat at a charge.

A state is the reach L of the next slot, the revenue R so far, and D = 1 + V. An offer raises R by
d = v (r - R) / (D + v) and earns L d. Let F_t be the most that slots t, t + 1, ... can earn, less
their charges. Deleting the last offer that does not raise R loses nothing, so R rises all along a
best list, whose earnings are then linear in L and in R, and convex in D. So F_t is convex in each,
rises in L, and falls in R and D: interpolating upper bounds on a grid gives an upper bound.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from seqmodels.certificates.check.format import Lists, dense
from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Floats, Interval, Ints, exact, up
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes

_CELLS = 2**15  # of a scratch array


class State(NamedTuple):
    reach: Interval
    revenue: Interval
    weight: Interval


def lists_bound(limits: Limits, argument: Lists, nodes: Nodes) -> Floats:
    """Every layout of a node collects its charges again, and may stop after its fixed slots."""
    table = value_table(limits, argument)
    gain = np.pad(np.tile(table.charge[:, None], limits.instance.hidden), ((0, 0), (0, 1)))
    multiplier = dense(argument.multipliers, len(limits.rows), "row")
    collected = limits.rows.best_total(gain, multiplier, nodes.first, nodes.last)
    earned, ahead = table.outlook(nodes)
    return (exact(earned) + collected + np.maximum(ahead.max(axis=1), 0.0)).hi


def value_table(limits: Limits, argument: Lists) -> ValueTable:
    """The table is worked out once for all the leaves that share it."""
    return limits.kept("table", argument, lambda: ValueTable(limits, argument))


class ValueTable:
    """`worth[t]` bounds F_t at the grid points of slot t, by revenue, weight and reach."""

    def __init__(self, limits: Limits, argument: Lists) -> None:
        instance = limits.instance
        if not instance.is_cascade or len(argument.axes) != instance.stages:
            raise Refusal("it is for the cascade, and needs three axes for each slot")
        self.charge = dense(argument.charges, instance.offers, "offer")
        self._revenue, self._weight = instance.revenue, instance.segments[0].scaled_weight(0)
        self._continuation = instance.column("continuation")
        self._axes = [[np.array(axis) for axis in axes] for axes in argument.axes]
        for reach, revenue, weight in self._axes:
            rising = all((np.diff(axis) > 0).all() for axis in (reach, revenue, weight))
            if not rising or reach[0] < 0 or reach[-1] != 1 or weight[0] != 1:
                raise Refusal("axes must rise, that of reach up to 1, and that of weight from 1")
        instance.check_memory(sum(8 * math.prod(map(len, axes)) for axes in self._axes))
        self._poll = limits.poll
        self._worth: dict[int, Floats] = {}
        for slot in range(instance.stages - 1, 0, -1):
            self._worth[slot] = self._fill(slot)

    def outlook(self, nodes: Nodes) -> tuple[Floats, Floats]:
        """What the leading fixed slots earn, and the most that follows from each next offer."""
        total, ahead = np.zeros(len(nodes)), np.full(nodes.first.shape, -np.inf)
        going = np.arange(len(nodes))
        state = State(*(exact(np.full(len(nodes), start)) for start in (1.0, 0.0, 1.0)))
        for slot in range(len(self._axes)):
            first, last = nodes.first[going], nodes.last[going]
            fixed = (first == slot) & (last == slot)
            has_fixed = fixed.any(axis=1)
            node, offer = np.nonzero((first <= slot) & (slot <= last) & ~has_fixed[:, None])
            after, earned = self.advance(State(*(part[node] for part in state)), offer)
            ahead[going[node], offer] = (earned + self.look_up(slot + 1, after)).hi
            going, state = going[has_fixed], State(*(part[has_fixed] for part in state))
            if not len(going):
                break
            state, earned = self.advance(state, fixed[has_fixed].argmax(axis=1))
            total[going] = (earned + total[going]).hi
        return total, ahead

    def advance(self, state: State, offer: Ints) -> tuple[State, Interval]:
        """The state after an offer, and what the offer earns less its charge."""
        weight = state.weight + self._weight[offer]
        rise = (self._revenue[offer] - state.revenue) * (self._weight[offer] / weight)
        after = State(state.reach * self._continuation[offer], state.revenue + rise, weight)
        return after, state.reach * rise - self.charge[offer]

    def look_up(self, slot: int, state: State) -> Floats:
        if slot not in self._worth:
            return np.zeros(1)
        reach, revenue, weight = self._axes[slot]
        total = np.zeros(1)
        for a, x in _neighbours(revenue, state.revenue.lo):
            for b, y in _neighbours(weight, state.weight.lo):
                for c, z in _neighbours(reach, state.reach.hi):
                    total = total + self._worth[slot][a, b, c] * x * y * z
        return np.where(state.revenue.lo >= revenue[0], up(total, 11), np.inf)

    def _fill(self, slot: int) -> Floats:
        reach, revenue, weight = self._axes[slot]
        worth = np.zeros((len(revenue), len(weight), len(reach)))
        for at, so_far in enumerate(revenue):
            self._poll()
            grid = State(exact(reach), exact(so_far), exact(weight[:, None]))
            rising = np.flatnonzero(self._revenue.hi > so_far)
            for offers in np.array_split(rising, 1 + len(rising) * worth[0].size // _CELLS):
                after, earned = self.advance(grid, offers[:, None, None])
                least = exact(np.maximum(after.revenue.lo, so_far))  # whatever the rounding
                later = self.look_up(slot + 1, after._replace(revenue=least))
                worth[at] = np.maximum(worth[at], up(earned.hi + later).max(axis=0, initial=0.0))
        return worth


def _neighbours(axis: Floats, point: Floats) -> tuple[tuple[Ints, Floats], ...]:
    """The grid points on either side, each with its share. A point beyond an end moves to it."""
    point = np.clip(point, axis[0], axis[-1])
    above = np.clip(np.searchsorted(axis, point), 1, len(axis) - 1)
    low, high = axis[above - 1], axis[above]
    shares = up((high - point) / (high - low), 3), up((point - low) / (high - low), 3)
    return (above - 1, shares[0]), (above, shares[1])
