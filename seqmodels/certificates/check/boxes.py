"""The `boxes` argument, for free prices: boxes that cover the no-purchase probabilities.

Let q = 1 / (1 + V) for each segment and number of stages seen. Add t (1 - q (1 + V)), which is 0,
and multiples of some rows, which are at least 0. For fixed offers and prices, the result is linear
in each q taken alone, so in a box it is largest at a corner. There each offer has its best slot
and price by itself.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from seqmodels.certificates.check.format import MAX_BOX_DIMENSIONS, Boxes
from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Flags, Floats, Interval, exact, stack, up
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.certificates.check.prices import Curve, Curves
from seqmodels.certificates.check.revenue import reach
from seqmodels.certificates.check.tree import leaves

_CELLS = 2**15  # of a scratch array


def boxes_bound(limits: Limits, argument: Boxes, nodes: Nodes) -> Floats:
    bounds = []
    for at in range(len(nodes)):
        node = PricedNode(limits, nodes[at : at + 1], argument)
        if any(len(multiplier) != node.multipliers for multiplier in argument.multipliers):
            raise Refusal("each box needs a multiplier for each segment and stage, and each row")
        cube = np.zeros(node.dimensions), np.ones(node.dimensions)
        boxes = leaves(argument.tree, *cube, gap=0, arguments=len(argument.multipliers))
        _, chosen, low, high = map(np.array, zip(*boxes, strict=True))
        bounds.append(node.bound(low, high, np.array(argument.multipliers)[chosen]).max())
    return np.array(bounds)


class PricedNode:
    """An option is an offer in a slot. Arrays are by segment, and then by stage or option."""

    def __init__(self, limits: Limits, node: Nodes, argument: Boxes) -> None:
        instance, segments = limits.instance, limits.instance.segments
        self._poll, slots = limits.poll, np.arange(instance.hidden)
        self.offer, slot = np.nonzero((slots >= node.first.T) & (slots <= node.last.T))
        self.stage, self.factor = instance.stage_of(slot), instance.factor[slot]
        self.may_hide = node.last[0, self.offer] == instance.hidden
        self.sequential = np.array([segment.sequential for segment in segments])
        self.outside = np.array([segment.outside for segment in segments])
        reached = stack([reach(instance, each, node)[0] for each in segments]).transpose(1, 0)
        self.viewed = reached.hi > 0
        stopping = reached - reached.following(0.0).where(~self.sequential[:, None])
        self.share = stopping * [[segment.share] for segment in segments]
        # A stage that changes nothing shares the coordinate of the one before it.
        changes = self.viewed & np.isin(np.arange(instance.stages), self.stage)
        changes |= np.diff(self.outside, prepend=-1.0) != 0
        self.coordinate = changes.cumsum().reshape(changes.shape) - 1
        self.dimensions, self.multipliers = int(changes.sum()), changes.size + len(argument.rows)
        if self.dimensions > MAX_BOX_DIMENSIONS:
            raise Refusal(f"the segments see more than {MAX_BOX_DIMENSIONS} stages in all")
        self.corners = np.array(list(product([False, True], repeat=self.dimensions)))
        # Multipliers count in units of 1 / price_sensitivity, where that is one number.
        self.unit = 1 / (instance.one_sensitivity or 1.0)
        curves = [instance.curve(segment, self.offer) for segment in segments]
        utility = stack([curve.utility for curve in curves]).transpose(1, 0)
        self.curve = Curve(utility, np.array([c.sensitivity for c in curves]), *curves[0][2:])
        if argument.windows is not None and len(argument.windows) != instance.offers:
            raise Refusal("it needs one window of prices for each product")
        self._size = len(self.corners) * (len(slot) * len(segments) + self.multipliers)
        instance.check_memory(self._size * (argument.points + 10) * 100)
        windows = None if argument.windows is None else np.array(argument.windows)[self.offer]
        self._curves = Curves(self.curve, windows, argument.points)
        self.on_shown, self.on_sales, self.budget = limits.coefficients(
            argument.rows, self.offer, slot
        )

    def bound(self, low: Floats, high: Floats, multiplier: Floats) -> Floats:
        """A bound on the revenue in each box."""
        bounds, count = [], 1 + _CELLS // self._size
        for some in (slice(start, start + count) for start in range(0, len(low), count)):
            self._poll()
            unsold = np.where(self.corners, high[some, None], low[some, None])[..., self.coordinate]
            bounds.append(self._at(unsold, multiplier[some] * self.unit).max(axis=1))
        return np.concatenate(bounds)

    def rates(self, unsold: Floats) -> Interval:
        """The probability that each option sells, for each unit of its weight."""
        first, chosen = self.share * unsold / self.outside, self.sequential[:, None]
        alone, later = first * exact(unsold).previous(1.0), first.remaining_sum()
        rate = Interval(np.where(chosen, alone.lo, later.lo), np.where(chosen, alone.hi, later.hi))
        # A rate of exactly 0 must stay so, as the weights may be huge.
        counts = (unsold > 0) & self.viewed
        counts = np.where(chosen, counts & (exact(unsold).previous(1.0).hi > 0), _from_here(counts))
        return (rate[..., self.stage] * self.factor).where(counts[..., self.stage])

    def _at(self, unsold: Floats, multiplier: Floats) -> Floats:
        views = self.viewed.size
        on_views = multiplier[:, :views].reshape(-1, 1, *self.viewed.shape) * self.viewed
        on_rows = exact(np.maximum(multiplier[:, views:], 0.0))
        cost = (exact(unsold) * on_views / self.outside).remaining_sum()[
            ..., self.stage
        ] * self.factor
        refunds = _from_here((on_views < 0) & (unsold > 0))[..., self.stage]
        cost = cost.clip(np.where(refunds * self.factor > 0, -np.inf, 0.0), np.inf)
        gain = self._curves.peak(self.rates(unsold), cost, (on_rows @ self.on_sales)[:, None])
        gain = up(gain - (on_rows @ self.on_shown).lo[:, None])
        gain = np.where(self.may_hide, np.maximum(gain, 0.0), gain)
        best = np.maximum.reduceat(gain, np.flatnonzero(np.diff(self.offer, prepend=-1)), axis=-1)
        constant = ((exact(1.0) - unsold) * on_views).sum().sum() + (on_rows * self.budget).sum()[
            :, None
        ]
        return (exact(best).sum() + constant).hi


def _from_here(flags: Flags) -> Flags:
    """Whether a flag is set at this stage or a later one."""
    return np.logical_or.accumulate(flags[..., ::-1], axis=-1)[..., ::-1]
