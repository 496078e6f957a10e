"""Sets of layouts, in which each offer has a range of slots, and what follows from the ranges."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from seqmodels.certificates.check.interval import Flags, Ints, exact, up
from seqmodels.certificates.check.limits import Limits


@dataclass(frozen=True)
class Nodes:
    """A batch of sets: in set b, offer o is in a slot from `first[b, o]` to `last[b, o]`."""

    first: Ints
    last: Ints

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, index: Any) -> Nodes:
        return Nodes(self.first[index], self.last[index])

    @property
    def is_single(self) -> Flags:
        """Whether each set is one layout."""
        return np.asarray((self.first == self.last).all(axis=1))


def root(limits: Limits) -> Nodes:
    return Nodes(limits.first[None], limits.last[None])


def narrow(limits: Limits, nodes: Nodes) -> Nodes:
    """The allowed layouts with twins in order, without slots that the other offers rule out."""
    instance, hidden = limits.instance, limits.instance.hidden
    first, last = np.minimum(nodes.first, hidden + 1), nodes.last.copy()
    by_product = (len(first), instance.products, instance.variants)
    early, late = first.reshape(by_product), last.reshape(by_product)  # views
    for j in range(instance.showings - 1, 0, -1):  # showing j comes after showing j - 1
        before = np.where(late[..., j] < hidden, late[..., j] - 1, hidden)
        late[..., j - 1] = np.minimum(late[..., j - 1], before)
    for j in range(1, instance.showings):
        early[..., j] = np.maximum(early[..., j], np.minimum(early[..., j - 1] + 1, hidden))
    twins, kind = limits.twins
    apart = kind * (hidden + 3)  # so that a running extreme starts afresh with each kind
    first[:, twins] = np.maximum.accumulate(first[:, twins] + apart, 1) - apart
    last[:, twins] = np.minimum.accumulate((last[:, twins] + apart)[:, ::-1], 1)[:, ::-1] - apart
    forced = last < hidden
    if instance.levels > 1:  # one price excludes the others
        early[(late < hidden).any(axis=2, keepdims=True) & (late == hidden)] = hidden
    for use, cap in limits.budgets.values():
        left = up(cap - exact(use).where(forced).sum().lo)
        first[~forced & (use > left[:, None])] = hidden
    followers = set(instance.followers)
    for slot in range(hidden):
        limits.poll()
        closed = ((first == slot) & (last == slot)).sum(axis=1) >= instance.room[slot]
        if slot in followers:
            closed |= ~((first < slot) & (last >= slot - 1)).any(axis=1)
        first += closed[:, None] & (first == slot) & (last > slot)
    return Nodes(first, last)


def is_empty(limits: Limits, nodes: Nodes) -> Flags:
    """True only where no layout of the set is allowed."""
    empty = np.asarray((nodes.first > nodes.last).any(axis=1))
    instance = limits.instance
    undecided = (
        not nodes.first[:, :: instance.showings].any() and nodes.last.min() == instance.hidden
    )
    if undecided and not limits.rules and not nodes.is_single.any():  # spares the building of rows
        return empty
    variables = limits.variables
    offers = variables.product[:, None] * instance.variants + np.arange(instance.variants)
    start, stop = variables.start[:, None], variables.stop[:, None]
    may_sell = ((nodes.first[:, offers] < stop) & (nodes.last[:, offers] >= start)).any(axis=2)
    values = variables.ranges.where(may_sell | (variables.product < 0))
    return empty | limits.leaf_rows.are_broken(nodes.first, nodes.last, values)
