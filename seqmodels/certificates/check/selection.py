"""How much can be gained from the offers shown in the first so many stages."""

from __future__ import annotations

import numpy as np

from seqmodels.certificates.check.interval import Flags, Floats, Interval, Ints, exact, sum_up, up
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes


class Selection:
    """The choice, at narrowed nodes, of what stages 1..k show.

    An offer is `settled` if it is there for certain and its position factor is known, and
    `optional` if it may be there otherwise. Each limit alone bounds what the optional add.
    """

    def __init__(self, limits: Limits, nodes: Nodes, stage: int) -> None:
        instance = limits.instance
        stop = instance.stops[stage]
        self.stage = stage
        self._limits, self._forced = limits, nodes.last < instance.hidden
        self.settled: Flags = nodes.last < stop
        if instance.has_positions:
            self.settled &= nodes.first == nodes.last
        self.optional: Flags = (nodes.first < stop) & ~self.settled
        self._scale = np.where(self.settled, instance.factor[nodes.first], 0.0)
        self._top_factor = instance.factor[:stop].max(initial=0.0)
        self._places = self._free_places(nodes, stage)
        self._group_caps = [min(cap * (stage + 1), total) for _, cap, total in limits.groups]

    def same_as(self, other: Selection) -> bool:
        return (
            np.array_equal(self.optional, other.optional)
            and np.array_equal(self._scale, other._scale)
            and np.array_equal(self._places, other._places)
            and self._group_caps == other._group_caps
        )

    def weight_range(self, weight: Interval) -> Interval:
        """The total weight shown, by node."""
        least = np.maximum((weight * self._scale).sum().lo, 0.0)
        return Interval(least, np.maximum(least, self.best_sum(weight.hi[None])[:, 0]))

    def best_sum(self, gain: Floats) -> Floats:
        """For each node and each line of `gain`, a bound on the sum of position factor * gain."""
        fixed = sum_up(up(self._scale[:, None] * gain))
        gain = self._one_level(np.maximum(gain, 0.0) * self.optional[:, None])
        placed = [self._placed(gain)]
        for (codes, _, _), cap in zip(self._limits.groups, self._group_caps, strict=True):
            placed.append(self._placed(self._within_groups(gain, codes, cap)))
        for use, room in self._limits.budgets.values():
            placed.append(up(self._knapsack(gain, use, room) * self._top_factor))
        return up(fixed + np.fmin.reduce(placed))

    def _free_places(self, nodes: Nodes, stage: int) -> Floats:
        """The factors of the places that no settled offer takes, largest first."""
        instance = self._limits.instance
        if not instance.has_positions:
            room = instance.capacity[: stage + 1].sum() - self.settled.sum(axis=1)
            return (np.arange(instance.offers) < room[:, None]).astype(float)
        free = np.zeros((len(nodes), instance.hidden + instance.offers))
        free[:, : instance.stops[stage]] = instance.factor[: instance.stops[stage]]
        free[np.nonzero(self.settled)[0], nodes.first[self.settled]] = 0.0
        return -np.sort(-free, axis=1)[:, : instance.offers]

    def _placed(self, gain: Floats) -> Floats:
        """The largest gains in the best places."""
        if not (self._places == 1).all():
            gain = np.sort(gain, axis=2)[..., ::-1] * self._places[:, None]
        return up(gain.sum(axis=2), gain.shape[2] + 1)

    def _one_level(self, gain: Floats) -> Floats:
        """Only the best price level of each product."""
        levels = self._limits.instance.levels
        if levels == 1:
            return gain
        by_product = gain.reshape(*gain.shape[:2], -1, levels)
        best = by_product.argmax(axis=3)[..., None] == np.arange(levels)
        return np.asarray(by_product * best).reshape(gain.shape)

    def _within_groups(self, gain: Floats, codes: Ints, cap: int) -> Floats:
        """Only as many of the best of each group as it has room for."""
        order = np.lexsort((-gain, np.broadcast_to(codes, gain.shape)))
        ranked = np.sort(codes)
        rank = np.arange(len(codes)) - np.searchsorted(ranked, ranked)
        taken = np.zeros((ranked[-1] + 1, len(gain)))
        np.add.at(taken, codes, self.settled.T)
        has_room = rank < cap - taken[ranked].T
        return np.asarray(np.take_along_axis(gain, order, 2) * has_room[:, None])

    def _knapsack(self, gain: Floats, use: Floats, room: float) -> Floats:
        """At any price of at least 0 for the resource: room * price + the profits that remain."""
        left = up(room - exact(use).where(self._forced).sum().lo)[:, None]
        use = (use * ~self._forced)[:, None]
        price = _clearing_price(gain, use, left)
        cost = price[..., None] * use * (1 - 2.0**-51)  # at most the real product
        profit = np.maximum(gain - cost, 0.0).sum(axis=2)
        return up(up(price * left) + up(profit, gain.shape[2] + 1))


def _clearing_price(gain: Floats, use: Floats, left: Floats) -> Floats:
    """The gain per unit of the first item that does not fit. Any value from 0 up is sound."""
    ratio = np.divide(gain, use, out=np.zeros_like(gain), where=use > 0)
    order = np.argsort(-ratio, axis=2)
    spent = np.take_along_axis(use * (gain > 0), order, 2).cumsum(axis=2)
    return np.asarray((np.take_along_axis(ratio, order, 2) * (spent > left[..., None])).max(axis=2))
