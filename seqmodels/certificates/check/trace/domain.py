"""The layouts that are left at one point of a trace.

An option is an offer in a slot, the hidden slot included. A layout takes one option of each offer.
Only layouts that earn more than the trace's `level` matter, so a step may drop any others.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Flags, Floats, down, exact, sum_up, sum_up_by, up
from seqmodels.certificates.check.knapsack import Knapsack
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes

_BYTES_FOR_A_COEFFICIENT = 60
_MOST_SWEEPS = 20


def coefficients(limits: Limits) -> tuple[Floats, Floats]:
    """A by row, offer and slot, and b, such that every allowed layout has A x <= b."""
    rows, instance = limits.rows, limits.instance
    shape = len(rows), instance.offers, instance.hidden + 1
    instance.check_memory(np.prod(shape, dtype=float) * _BYTES_FOR_A_COEFFICIENT)
    term, slot = np.nonzero(
        (rows.start[:, None] <= np.arange(shape[2])) & (np.arange(shape[2]) < rows.stop[:, None])
    )
    cell, entry = np.unique(
        np.ravel_multi_index((rows.row[term], rows.offer[term], slot), shape), return_inverse=True
    )
    matrix = np.zeros(shape)
    matrix.flat[cell] = -sum_up_by(entry, -rows.coefficient[term], len(cell))
    extras = rows.variables.ranges[rows.extra_variable] * rows.extra_coefficient
    return matrix, (exact(rows.limit) - extras.sum_by(rows.extra_row, len(rows))).hi


class Domain:
    """No layout of it earns more than `bound` and `level`. Steps keep their own `state` here, and
    replace it rather than change it, as the two sides of a split share it."""

    def __init__(self, limits: Limits, node: Nodes, level: float) -> None:
        self.limits, self.root, self.level, self.bound = limits, node, level, np.inf
        if not limits.instance.weight_error < 1e-6:
            raise Refusal("a weight is too small to be enclosed")
        slots = np.arange(limits.instance.hidden + 1)
        self.offer, self.slot = np.nonzero((slots >= node.first.T) & (slots <= node.last.T))
        matrix, self.limit = coefficients(limits)
        self.matrix = matrix[:, self.offer, self.slot]
        self._whole, self._rooms = matrix, dict[tuple[int, int], int]()
        self.state: dict[str, Any] = {}
        self.keep(np.ones(len(self.offer), bool))

    @property
    def is_open(self) -> bool:
        return not self.bound <= self.level

    def split(self, offer: int, cut: int) -> tuple[Domain, Domain]:
        """The layouts with this offer in a slot below the cut, and the others."""
        parts = copy.copy(self), copy.copy(self)
        for part, below in zip(parts, (True, False), strict=True):
            part.state = dict(self.state)
            if self.is_open:
                part.keep((self.offer != offer) | ((self.slot < cut) == below))
        return parts

    def keep(self, kept: Flags) -> None:
        """Drop the other options, and then those that break a row with every other at its least."""
        for _ in range(_MOST_SWEEPS):
            self.offer, self.slot = self.offer[kept], self.slot[kept]
            self.matrix = self.matrix[:, kept]
            self.starts = np.flatnonzero(np.diff(self.offer, prepend=-1))
            if len(self.starts) < self.limits.instance.offers:
                self.bound = -np.inf
                return
            least = np.minimum.reduceat(self.matrix, self.starts, axis=1)
            spare = up(self.limit + sum_up(-least))
            breaks = self.matrix > up(least + spare[:, None])[:, self.offer]
            kept = ~np.asarray(breaks.any(axis=0))
            if kept.all():
                return

    def most(self, value: Floats, multipliers: list[tuple[int, float]]) -> tuple[float, Floats]:
        """For y >= 0, value . x <= y b + (value - y A) x: the most of that, and value - y A."""
        rows, given = [row for row, _ in multipliers], np.array([y for _, y in multipliers])
        if rows and max(rows) >= len(self.limit):
            raise Refusal(f"it names row {max(rows)} and there are {len(self.limit)}")
        used, rounding = self.matrix[rows], (len(rows) + 2) * 2.0**-52
        net = up(value + up(given @ np.abs(used) * rounding - given @ used))
        best = np.maximum.reduceat(net, self.starts)
        return float(sum_up(np.append(best, up(given * self.limit[rows])))), net

    def conclude(
        self, constant: float, value: Floats, multipliers: list[tuple[int, float]]
    ) -> None:
        """Given that revenue <= constant + value . x: lower the bound, and drop each option whose
        reduced cost takes that to the level."""
        most, net = self.most(value, multipliers)
        bound = float(up(constant + most))
        if np.isfinite(bound):
            self.bound = min(self.bound, bound)
            with_option = up(bound + up(net - np.maximum.reduceat(net, self.starts)[self.offer]))
            if self.is_open and (with_option <= self.level).any():
                self.keep(~(with_option <= self.level))

    def knapsacks(self, by_slot: list[list[tuple[int, float]]]) -> dict[int, Knapsack]:
        """For each slot with multipliers y: as 0 <= y b - y A x, the reduced costs of a layout's
        options add up to no more than the most of that."""
        if len(by_slot) > self.limits.instance.hidden:
            raise Refusal("it has more knapsacks than there are slots")
        found = {}
        for slot, multipliers in enumerate(by_slot):
            limit, net = self.most(np.zeros(len(self.offer)), multipliers)
            cost = down(np.maximum.reduceat(net, self.starts)[self.offer] - net)
            if multipliers and 0 <= limit < np.inf:
                use, here = np.zeros(self.limits.instance.offers), self.slot == slot
                use[self.offer[here]] = np.fmax(cost[here], 0.0)
                found[slot] = Knapsack(use, limit)
        return found

    def room(self, first: int, last: int) -> int:
        """The most offers that the slots from `first` to `last` can hold, by any one row."""
        if (first, last) not in self._rooms:
            packing = (self._whole >= 0).all(axis=(1, 2))
            uses = np.sort(self._whole[packing, :, first : last + 1].min(axis=2), axis=1)
            fits = down(uses.cumsum(axis=1), uses.shape[1]) <= self.limit[packing, None]
            most = min(self.limits.instance.room[first : last + 1].sum(), uses.shape[1])
            self._rooms[first, last] = int(fits.sum(axis=1).min(initial=most))
        return self._rooms[first, last]

    def table(self, entries: list[tuple[int, int, float]], start: Floats | None = None) -> Floats:
        """Entries of an offer, a slot and a value as a table, with 0 for the hidden slot."""
        shape = self.limits.instance.offers, self.limits.instance.hidden
        offer, slot, value = np.array(entries, float).reshape(-1, 3).T
        if (offer >= shape[0]).any() or (slot >= shape[1]).any():
            raise Refusal("it names an offer or a slot that does not exist")
        table = np.zeros((shape[0], shape[1] + 1)) if start is None else start.copy()
        table[offer.astype(int), slot.astype(int)] = value
        return table

    def allowed(self) -> Flags:
        """By offer and slot."""
        allowed = np.zeros((self.limits.instance.offers, self.limits.instance.hidden + 1), bool)
        allowed[self.offer, self.slot] = True
        return allowed
