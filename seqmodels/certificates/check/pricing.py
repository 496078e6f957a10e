"""The arguments for free prices: `tangent`, `clairvoyant` and `boxes`.

Money is in units of 1 / price sensitivity here, so that at a margin of x an offer of quality a
weighs exp(a - x). The one fact used throughout: exp(a - x) (x - t) is at most exp(a - 1 - t).
"""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy.special import wrightomega

from seqmodels.certificates.check.format import (
    MAX_BOX_DIMENSIONS,
    Boxes,
    Clairvoyant,
    Tangent,
    dense,
)
from seqmodels.certificates.check.instance import Instance, Refusal
from seqmodels.certificates.check.interval import Floats, Interval, Ints, exact, stack
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.certificates.check.revenue import reach
from seqmodels.certificates.check.selection import Selection
from seqmodels.certificates.check.tree import leaves


def tangent_bound(limits: Limits, argument: Tangent, nodes: Nodes) -> Floats:
    """Impatient customers: a tangent plane of the revenue, maximised over the layouts."""
    instance = limits.instance
    if not instance.segments[0].sequential or len(argument.weights) != instance.stages:
        raise Refusal("it is for impatient customers, and needs one weight for each stage")
    level, gain = tangent_plane(instance, np.array(argument.weights))
    multiplier = dense(argument.multipliers, len(limits.rows), "row")
    best = limits.rows.best_total(gain, multiplier, nodes.first, nodes.last)
    return ((level + best) / instance.sensitivity).hi


def tangent_plane(instance: Instance, weights: Floats) -> tuple[Interval, Floats]:
    """A level, and a gain for each offer and slot, whose total no layout beats at any prices.

    Revenue is jointly concave in the stages' purchase probabilities and their sums of
    exp(quality). The plane touches where the stages have these weights and the margins that
    make it flat in the probabilities, so only the sums, which are linear in the layout, remain.
    """
    segment = instance.segments[0]
    assert segment.reach is not None
    reached = segment.reach[segment.reach > 0]
    weight = exact(weights[: len(reached)])
    after = exact(1.0) / (weight.running_sum() + 1.0)
    before = after.previous(1.0)
    crowding = (weight * reached * before).remaining_sum()
    crowding = crowding + (weight * reached * after).remaining_sum().following(0.0)
    margin = crowding / reached + 1.0
    appeal = (instance.quality[:, None] - margin).exp() / segment.outside[0]
    gain = np.zeros((instance.offers, instance.hidden + 1))
    gain[:, : len(reached)] = (appeal * (before * after * reached)).hi
    return (weight * before * after * crowding).sum(), gain


def clairvoyant_bound(limits: Limits, argument: Clairvoyant, nodes: Nodes) -> Floats:
    """Framing and cascade: E[U(X)], where each depth has its own best set and prices.

    The best revenue U of a set solves U = sum of exp(a - 1 - U), whose right side falls. So U is
    at most the larger of any guess and the right side there; Lambert's W only gives the guess.
    """
    instance, segment = limits.instance, limits.instance.segments[0]
    if segment.sequential:
        raise Refusal("it is for framing and cascade")
    shift = instance.quality.hi.max()
    appeal, best = (instance.quality - shift).exp().hi[None], []
    for stage in range(instance.stages):
        limits.poll()
        total = exact(Selection(limits, nodes, stage).best_sum(appeal)[:, 0])
        total = total / segment.outside[stage]
        guess = wrightomega(np.log(total.hi) + shift - 1)
        best.append(exact(np.maximum(guess, (total * (exact(shift) - guess - 1.0).exp()).hi)))
    rises = stack(best) - stack(best).previous(0.0)
    return ((reach(instance, segment, nodes) * rises).sum() / instance.sensitivity).hi


def boxes_bound(limits: Limits, argument: Boxes, nodes: Nodes) -> Floats:
    """Framing and cascade, one layout: boxes that cover the no-purchase probabilities."""
    stages = limits.instance.stages
    if limits.instance.segments[0].sequential or not nodes.is_single.all():
        raise Refusal("it is for a single layout of framing or cascade")
    if any(len(multiplier) != stages for multiplier in argument.multipliers):
        raise Refusal("each box needs one multiplier for each stage")
    multipliers, bounds = np.array(argument.multipliers), []
    for at in range(len(nodes)):
        layout = PricedLayout(limits.instance, nodes[at : at + 1])
        if layout.dimensions > MAX_BOX_DIMENSIONS:
            raise Refusal(f"the layout uses more than {MAX_BOX_DIMENSIONS} stages")
        cube = np.zeros(layout.dimensions), np.ones(layout.dimensions)
        boxes = leaves(argument.tree, *cube, gap=0, arguments=len(multipliers))
        _, chosen, low, high = map(np.array, zip(*boxes, strict=True))
        bounds.append(layout.bound(low, high, multipliers[chosen]).max())
    return np.array(bounds)


class PricedLayout:
    """With q_k = 1 / (1 + V_k), add t_k (1 - q_k (1 + V_k)) and then take each best margin.

    What is left is convex in q, so it is largest at a corner of a box. A margin below 0 never
    pays, which allows rounding up the share p_k of those who stop at stage k.
    """

    def __init__(self, instance: Instance, node: Nodes) -> None:
        segment, slot = instance.segments[0], node.first[0]
        shown = np.flatnonzero(slot < instance.hidden)
        stage = np.searchsorted(instance.stops, slot[shown], side="right")
        self.shift = np.full(instance.stages, -1e6)
        np.maximum.at(self.shift, stage, instance.quality.hi[shown])
        appeal = (instance.quality[shown] - self.shift[stage]).exp() * instance.factor[slot[shown]]
        self.appeal = appeal.sum_by(stage, instance.stages).hi  # times exp(shift)
        reached = reach(instance, segment, node)[0]
        self._viewed = reached.hi > 0
        self.filled = self._viewed & (np.bincount(stage, minlength=instance.stages) > 0)
        self.stopping = np.maximum((reached - reached.following(0.0)).hi, 0.0)
        self.outside, self._sensitivity = segment.outside, instance.sensitivity
        # A stage that changes nothing shares the coordinate of the one before it.
        changes = self.filled[1:] | (self.outside[1:] != self.outside[:-1])
        self.coordinate: Ints = np.append(0, changes.cumsum())
        self.dimensions = int(self.coordinate[-1]) + 1

    def bound(self, low: Floats, high: Floats, multiplier: Floats) -> Floats:
        """A bound on the revenue in each box, given a multiplier for each box and stage."""
        corners = np.array(list(product([False, True], repeat=self.dimensions)))[:, self.coordinate]
        low, high = low[:, None, self.coordinate], high[:, None, self.coordinate]
        size, bounds = 1 + 2**16 // corners.size, []
        for some in (slice(start, start + size) for start in range(0, len(low), size)):
            unsold = np.where(corners, high[some], low[some])
            bounds.append(self._at(unsold, multiplier[some, None]).max(axis=1))
        return np.concatenate(bounds)

    def _at(self, unsold: Floats, multiplier: Floats) -> Floats:
        scale, multiplier = exact(unsold) / self.outside, multiplier * self._viewed
        worth = exact((scale * self.stopping).remaining_sum().hi + 1e-200)
        cost = (scale * multiplier).remaining_sum()
        sales = worth * self.appeal * (exact(self.shift) - 1.0 - cost / worth).exp()
        # Where q is 0 from some stage on, that stage's worth and cost are both exactly 0.
        matters = (unsold * self._viewed)[..., ::-1].cumsum(axis=-1)[..., ::-1] > 0
        total = sales.where(self.filled & matters) + (exact(1.0) - unsold) * multiplier
        return (total.sum() / self._sensitivity).hi
