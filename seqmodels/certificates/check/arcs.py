"""The `arcs` argument: a Lagrangian bound for one kind of customer who buys the first good thing.

Each stage picks its own offers and pays their charges, and one layout collects the charges. Boxes
cover the weight V and effort E after each stage, and a layout passes through one box of each.
Along an arc from one box to the next, a stage earns rate * (its revenue times weight), where
rate = L(E) / ((1 + V) (1 + V')). Adding rate * t (V' - V - its weight) + s (E' - E - its effort)
changes nothing, and leaves a function that is linear in each 1 / (1 + V) and each E. So for any
slopes t and s, the longest path through corners of the boxes is a bound.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from seqmodels.certificates.check.format import MAX_ARCS, Arcs, Layer, dense
from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Floats, Ints, down, exact, up
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.certificates.check.revenue import survival
from seqmodels.certificates.check.selection import Selection
from seqmodels.certificates.check.tree import leaves

_CELLS = 2**16  # of a scratch array
_WEIGHT, _EFFORT = 0, 1


class Cover(NamedTuple):
    """Boxes low < x <= high, by box and coordinate. A low of -1 lets 0 in."""

    low: Floats
    high: Floats

    def ends(self, coordinate: int) -> Floats:
        """By side and box."""
        return np.maximum([self.low[:, coordinate], self.high[:, coordinate]], 0.0)


def arcs_bound(limits: Limits, argument: Arcs, nodes: Nodes) -> Floats:
    instance = limits.instance
    if [(segment.sequential, segment.share) for segment in instance.segments] != [(True, 1)]:
        raise Refusal("it is for the impatient and exposure models")
    if len(argument.layers) != instance.stages:
        raise Refusal("it needs one layer for each stage")
    charges = [dense(layer.charges, instance.offers, "offer") for layer in argument.layers]
    gain = np.column_stack([*charges, np.zeros(instance.offers)])
    multiplier = dense(argument.multipliers, len(limits.rows), "row")
    collected = limits.rows.best_total(gain, multiplier, nodes.first, nodes.last)
    paths = []
    for at in range(len(nodes)):
        cover, longest = Cover(np.full((1, 2), -1.0), np.zeros((1, 2))), np.zeros((2, 2, 1))
        for stage, layer in enumerate(argument.layers):
            step = _Stage(limits, nodes[at : at + 1], stage, layer, charges[stage])
            cover, longest = step.target, step.extend(cover, longest)
        paths.append(longest.max())
    return (exact(paths) + collected).hi


class _Stage:
    def __init__(
        self, limits: Limits, node: Nodes, stage: int, layer: Layer, charge: Floats
    ) -> None:
        instance, self._stage, self._layer = limits.instance, stage, layer
        self._instance, self._segment = instance, instance.segments[0]
        self._weight = self._segment.scaled_weight(stage)
        self._charge, self._poll = charge, limits.poll
        self._allowed = (node.first[0] <= stage) & (stage <= node.last[0])
        # Reach may be rounded up only while no stage can lose money.
        self._revenue = np.maximum(instance.revenue.hi, 0.0 if instance.is_exposure else -np.inf)
        self._effort = instance.column("effort") if instance.is_exposure else 0 * charge
        most = Selection(limits, node, stage).best_sum(np.array([self._weight.hi, self._effort]))[0]
        if not np.isfinite(most).all():
            raise Refusal("the weights or efforts overflow")
        boxes = leaves(layer.tree, np.full(2, -1.0), most, gap=0, arguments=1)
        self.target = Cover(*map(np.array, list(zip(*boxes, strict=True))[2:]))

    def extend(self, source: Cover, longest: Floats) -> Floats:
        """The longest path to each corner (by side of weight, side of effort, and box)."""
        target = self.target
        if len(source.low) * len(target.low) > MAX_ARCS:
            raise Refusal(f"a layer has more than {MAX_ARCS} pairs of boxes")
        slopes = np.zeros((len(source.low), len(target.low), 2))
        for before, after, *given in self._layer.slopes:
            if before >= len(source.low) or after >= len(target.low):
                raise Refusal("an arc names a box that does not exist")
            slopes[before, after] = given
        # Neither weight nor effort ever falls, and no layout is in an empty box.
        rising = (target.high > source.low[:, None]) & (source.low < source.high)[:, None]
        start, end = np.nonzero((rising & (target.low < target.high)).all(axis=2))
        reached, found = self._reach_line(source), np.full((2, 2, len(target.low)), -1e300)
        for some in np.array_split(np.arange(len(end)), 1 + len(end) * len(self._effort) // _CELLS):
            self._poll()
            arcs = start[some], end[some]
            self._relax(source, reached, longest, arcs, slopes[arcs], found)
        return found

    def _reach_line(self, source: Cover) -> Floats:
        """By side and box, the ends of a line above the reach: a chord, or the top of a stair."""
        if self._segment.reach is not None:
            return np.full((2, len(source.low)), self._segment.reach[self._stage])
        patience = self._instance.model.patience
        if patience.distribution != "discrete":
            return survival(patience, exact(source.ends(_EFFORT))).hi
        least = np.maximum(np.nextafter(source.low[:, _EFFORT], np.inf), 0.0)
        return np.tile(survival(patience, exact(least)).hi, (2, 1))

    def _relax(
        self,
        source: Cover,
        reached: Floats,
        longest: Floats,
        arcs: tuple[Ints, Ints],
        slopes: Floats,
        found: Floats,
    ) -> None:
        (start, end), (per_weight, per_effort) = arcs, slopes.T
        margin = self._revenue - per_weight[:, None]
        margin = up(np.where(margin > 0, self._weight.hi, self._weight.lo) * margin, 2)
        cost = down(down(per_effort[:, None] * self._effort) + self._charge)
        weight, next_weight = source.ends(_WEIGHT)[:, start], self.target.ends(_WEIGHT)[:, end]
        effort, next_effort = source.ends(_EFFORT)[:, start], self.target.ends(_EFFORT)[:, end]
        best: Floats = np.zeros(0)
        for side, next_side, effort_side in product((0, 1), repeat=3):
            rate = reached[effort_side, start] / (1 + weight[side]) / (1 + next_weight[next_side])
            if effort_side == 0 or (reached[0] != reached[1]).any():
                best = self._best_set(up(up(rate[:, None] * margin, 5) - cost))
            added = up(rate * per_weight * (next_weight[next_side] - weight[side]), 7)
            spent = up(per_effort * (next_effort - effort[effort_side]), 2)
            length = exact(longest[side, effort_side, start]) + best + added + spent
            np.maximum.at(found[next_side].T, end, length.hi.T)

    def _best_set(self, score: Floats) -> Floats:
        """By arc, the most that the stage's room and one offer of each product allow."""
        instance = self._instance
        score = np.maximum(score, 0.0) * self._allowed
        score = score.reshape(len(score), instance.products, instance.variants).max(axis=2)
        if (spare := instance.products - instance.capacity[self._stage]) > 0:
            score = np.sort(score, axis=1)[:, spare:]
        return up(score.sum(axis=1), instance.products)
