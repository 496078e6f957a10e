"""The `arcs` argument: a Lagrangian bound for one kind of customer who buys the first good thing.

Each stage picks its own offers and pays their charges, and one layout collects the charges. Boxes
cover the weight V and effort E after each stage, and a layout passes through one box of each.
Along an arc from one box to the next, a stage earns rate * (its revenue times weight), where
rate = L(E) / ((1 + V) (1 + V')). Adding rate * t (V' - V - its weight) + s (E' - E - its effort)
changes nothing, and leaves a function that is linear in each 1 / (1 + V) and each E. So for any
slopes t and s, the longest path through corners of the boxes is a bound.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqmodels.certificates.check.format import MAX_ARCS, Arcs, dense
from seqmodels.certificates.check.instance import Instance, Refusal
from seqmodels.certificates.check.interval import Flags, Floats, Ints, down, exact, up
from seqmodels.certificates.check.knapsack import Knapsack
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
    if len(argument.layers) != instance.stages:
        raise Refusal("it needs one layer for each stage")
    charges = [dense(layer.charges, instance.offers, "offer") for layer in argument.layers]
    paths = [_longest(limits, argument, charges, nodes[at : at + 1]) for at in range(len(nodes))]
    gain = np.column_stack([*charges, np.zeros(instance.offers)])
    multiplier = dense(argument.multipliers, len(limits.rows), "row")
    return (exact(paths) + limits.rows.best_total(gain, multiplier, nodes.first, nodes.last)).hi


def _longest(limits: Limits, argument: Arcs, charges: list[Floats], node: Nodes) -> float:
    source, longest = Cover(np.full((1, 2), -1.0), np.zeros((1, 2))), np.zeros((2, 2, 1))
    for stage, layer in enumerate(argument.layers):
        most = whole_range(limits, node, stage)
        found = leaves(layer.tree, np.full(2, -1.0), most, gap=0, arguments=1)
        target = Cover(*map(np.array, list(zip(*found, strict=True))[2:]))
        shape = len(source.low), len(target.low)
        if shape[0] * shape[1] > MAX_ARCS:
            raise Refusal(f"a layer has more than {MAX_ARCS} pairs of boxes")
        slopes = np.zeros((*shape, 2))
        for before, after, *given in layer.slopes:
            if before >= shape[0] or after >= shape[1]:
                raise Refusal("an arc names a box that does not exist")
            slopes[before, after] = given
        boxes = Cover(*map(np.concatenate, zip(source, target, strict=True)))
        ends = np.indices(shape).reshape(2, -1) + np.array([[0], [shape[0]]])
        possible = may_follow(boxes, *ends)
        allowed = (node.first[0] <= stage) & (stage <= node.last[0])
        table = np.concatenate([longest, np.full((2, 2, shape[1]), -1e300)], axis=2)
        arcs = ends[:, possible], slopes.reshape(-1, 2)[possible]
        room = int(limits.instance.capacity[stage])
        Stage(limits, stage, room, allowed, charges[stage], boxes, *arcs).forward(table)
        source, longest = target, table[..., shape[0] :]
    return float(longest.max())


def whole_range(limits: Limits, node: Nodes, stage: int) -> Floats:
    """The most weight and effort after a stage."""
    instance = limits.instance
    if [(segment.sequential, segment.share) for segment in instance.segments] != [(True, 1)]:
        raise Refusal("it is for the impatient and exposure models")
    sizes = np.array([instance.segments[0].scaled_weight(stage).hi, instance.effort])
    most = Selection(limits, node, stage).best_sum(sizes)[0]
    if not np.isfinite(most).all():
        raise Refusal("the weights or efforts overflow")
    return np.asarray(most)


def may_follow(boxes: Cover, source: Ints, target: Ints) -> Flags:
    """Neither weight nor effort ever falls, and no layout is in an empty box."""
    is_filled = np.asarray((boxes.low < boxes.high).all(axis=1))
    rising = (boxes.high[target] > boxes.low[source]).all(axis=1)
    return np.asarray(rising & is_filled[source] & is_filled[target])


class Stage:
    """The arcs of one stage. Tables of paths are by side of weight, side of effort, and box.

    With a `knapsack`, offers pay for their use of it, and a set gets back what it has paid.
    """

    def __init__(
        self,
        limits: Limits,
        stage: int,
        room: int,
        allowed: Flags,
        charge: Floats,
        boxes: Cover,
        ends: Ints,
        slopes: Floats,
        knapsack: Knapsack | None = None,
    ) -> None:
        instance, segment, (source, target) = limits.instance, limits.instance.segments[0], ends
        self._limits, self._ends, self._slopes = limits, ends, slopes
        self._room, self._allowed, self._offer = room, allowed, np.flatnonzero(allowed)
        self._weight, self._charge = segment.scaled_weight(stage)[allowed], charge[allowed]
        first = np.diff(self._offer // instance.variants, prepend=-1) > 0
        self._products = np.flatnonzero(first)  # where the offers of each begin
        if knapsack is not None:
            least = np.minimum.reduceat(knapsack.use[allowed], self._products)
            knapsack = knapsack._replace(use=least)
            self._charge = down(self._charge + least[first.cumsum() - 1])
        reached, self._least_share = _reach_line(
            instance, stage, Cover(*(b[source] for b in boxes))
        )
        weight, effort = boxes.ends(_WEIGHT), boxes.ends(_EFFORT)
        # By side of the source's weight, of its effort, and of the target's weight, and by arc.
        self._rate = (
            reached[:, None] / (1 + weight[:, None, None, source]) / (1 + weight[:, target])
        )
        self._rate = self._rate[:, : 1 + instance.is_exposure]
        best: Floats = np.zeros(self._rate.shape)
        self._saved: Floats = np.zeros(self._rate.shape)  # by keeping to the knapsack exactly
        for some, corner, score in self._scores(np.arange(len(source))):
            most = up(self._best_set(score).sum(axis=1), len(self._offer))
            if knapsack is not None:
                relaxed = up(most + knapsack.limit)
                most = np.minimum(
                    relaxed, knapsack.best(self._by_product(score), room, limits.poll)
                )
                self._saved[corner][some] = up(relaxed - most)
            best[corner][some] = most
        added = up(
            self._rate * slopes[:, 0] * (weight[:, target] - weight[:, None, None, source]), 7
        )
        spent = up(slopes[:, 1] * (effort[:, target] - effort[:, None, source]), 2)
        # And then by side of the target's effort.
        self._length = ((exact(best) + added)[:, :, :, None] + spent[:, None]).hi

    def forward(self, before: Floats) -> None:
        """Carry the longest paths to the sources on to the targets."""
        source, target = self._ends
        reached = up(before[:, :, None, None, source] + self._length).max(axis=(0, 1))
        np.maximum.at(before.T, target, reached.T)

    def backward(self, before: Floats, after: Floats, needed: float) -> tuple[Flags, Flags]:
        """Carry `after` back to the sources. Says which arcs and offers a path above `needed` uses.

        To take in an offer, the best set gives up its weakest member, or an empty place.
        """
        source, target = self._ends
        onward = up(self._length + after[..., target]).max(axis=3)
        np.maximum.at(after.T, source, onward.max(axis=2).T)
        spare = up(up(before[:, :, None, source] + onward) - needed)
        spare = spare if self._rate.shape[1] == 2 else spare.max(axis=1, keepdims=True)
        is_live, is_used = ~(spare <= 0).all(axis=(0, 1, 2)), np.zeros(len(self._allowed), bool)
        for some, corner, score in self._scores(np.flatnonzero(is_live)):
            taken = self._best_set(score)
            weakest = taken.min(axis=1) if taken.shape[1] == self._room > 0 else 0.0
            left, saved = spare[(*corner, some)], self._saved[(*corner, some)]
            affords = ~(score <= -up(up(left + saved) - weakest)[:, None]) & ~(left <= 0)[:, None]
            is_used[self._offer] |= affords.any(axis=0)
        return np.asarray(is_live), is_used

    def _scores(self, arcs: Ints) -> Iterator[tuple[Ints, tuple[int, ...], Floats]]:
        """Some arcs, a corner, and what each offer adds there."""
        instance = self._limits.instance
        revenue, effort = instance.revenue.hi[self._offer], instance.effort[self._offer]
        for some in np.array_split(arcs, 1 + len(arcs) * len(effort) // _CELLS):
            self._limits.poll()
            per_weight, per_effort = self._slopes[some].T[..., None]
            # The line of reach lies above it, so a loss counts at the least share that it can be.
            kept = np.maximum(revenue, self._least_share[some, None] * revenue)
            margin = kept - per_weight
            margin = up(np.where(margin > 0, self._weight.hi, self._weight.lo) * margin, 2)
            cost = down(down(per_effort * effort) + self._charge)
            for corner in np.ndindex(self._rate.shape[:3]):
                yield some, corner, up(up(self._rate[(*corner, some)][:, None] * margin, 5) - cost)

    def _best_set(self, score: Floats) -> Floats:
        """By arc, the scores that the stage's room and one offer of each product allow."""
        score = np.maximum(self._by_product(score), 0.0)
        if (spare := score.shape[1] - self._room) > 0:
            score = np.partition(score, spare - 1, axis=1)[:, spare:]
        return score

    def _by_product(self, score: Floats) -> Floats:
        is_single = len(self._products) == len(self._offer)
        return score if is_single else np.maximum.reduceat(score, self._products, axis=1)


def _reach_line(instance: Instance, stage: int, source: Cover) -> tuple[Floats, Floats]:
    """By side and box, the ends of a line above the reach: a chord, or the top of a stair.

    Also, by box, a share of that line which the reach does not fall below.
    """
    if (given := instance.segments[0].reach) is not None:
        return np.full((2, len(source.low)), given[stage]), np.ones(len(source.low))
    patience = instance.model.patience
    line = survival(patience, exact(source.ends(_EFFORT)))
    ends = line.hi
    if patience.distribution == "discrete":
        least = np.maximum(np.nextafter(source.low[:, _EFFORT], np.inf), 0.0)
        ends = np.tile(survival(patience, exact(least)).hi, (2, 1))
    return ends, np.clip(np.nan_to_num(down(line.lo[1] / ends.max(axis=0), 4)), 0.0, 1.0)
