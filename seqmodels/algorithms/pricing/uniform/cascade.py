"""Joint sequence and prices under cascade browsing, by branch and bound on the next slot.

At optimal prices a customer who sees more earns no less. The value therefore rises with every
continuation probability, with attraction moved forward, and with one more product at the end.
"""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from seqmodels.algorithms.common.best_first import Child
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.pricing.uniform.best_reach import best_reach
from seqmodels.algorithms.pricing.uniform.pages import Pages, offer_best_margins
from seqmodels.algorithms.pricing.uniform.placement import Usage, contenders, open_slots
from seqmodels.algorithms.pricing.uniform.scaled import Scaled, increments
from seqmodels.algorithms.pricing.uniform.start import begin
from seqmodels.problem.arrays import Ints, Layout
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

Sequence: TypeAlias = tuple[int, ...]

_FEW_PAGES = 24  # up to here it pays to bound the prices too


def as_layout(sequence: Sequence, slots: int) -> Layout:
    return (*((product,) for product in sequence), *[()] * (slots - len(sequence)))


class Slots:
    def __init__(self, scaled: Scaled) -> None:
        constraints = scaled.constraints
        self.scaled, self.continuation = scaled, scaled.continuation
        self.length = min(open_slots(constraints), constraints.total)
        self.pinned_at = {slot: product for product, slot in constraints.pins.items()}
        self.kind = np.zeros(constraints.size, np.int64)  # equal for equal columns
        if constraints.side:
            self.kind = Presolved.of(scaled.search.market).symmetry(np.zeros(constraints.size))
        order = np.lexsort((-self.continuation, -scaled.quality, self.kind))
        self.unpinned = order[
            np.isin(order, contenders(scaled)) & ~np.isin(order, list(constraints.pins))
        ]
        self.level = np.unique(self.continuation, return_inverse=True)[1] + self.kind * len(order)
        self.required = np.isin(np.arange(len(order)), constraints.required)

    def branches(self, sequence: Sequence) -> Iterator[Child[Sequence]]:
        scaled, slot = self.scaled, len(sequence)
        layout = as_layout(sequence, scaled.constraints.stages)
        usage, unplaced = Usage(scaled.constraints, layout), np.ones(len(self.required), bool)
        unplaced[list(sequence)] = False
        owed = int((self.required & unplaced).sum())
        if owed > self.length - slot:
            return
        free = self.unpinned[unplaced[self.unpinned]]
        free = free[usage.affordable(free)]
        if slot == self.length or not (len(free) or slot in self.pinned_at):
            if not owed:
                yield offer_best_margins(scaled, layout), None
            return
        if slot in self.pinned_at:
            following = [self.pinned_at[slot]]
        else:
            following = self._undominated(free[self.required[free] | (owed < self.length - slot)])
        for product in following:
            yield self._bound((*sequence, product), free[free != product]), (*sequence, product)

    def _undominated(self, free: Ints) -> list[int]:
        """Of two free products that use the same resources, one that has at least the quality and
        the continuation of the other goes first, or takes its place unless that is required."""
        level = self.level[free]
        rival = np.append(-1, np.maximum.accumulate(level)[:-1])[: len(level)]
        return list(free[(level > rival) | self.required[free]].tolist())

    def _bound(self, sequence: Sequence, free: Ints) -> float:
        cutoff, constraints = self.scaled.cutoff, self.scaled.constraints
        apart = self._best_of_each(sequence, free)
        if apart.clairvoyant_bound <= cutoff or len(sequence) == self.length:
            return apart.bound(cutoff)
        together = self._best_reach(sequence, free)
        if len(together.ceiling) > _FEW_PAGES:
            bound = together.clairvoyant_bound
        else:
            bound = together.bound(cutoff)
        return min(bound, apart.bound(cutoff)) if constraints.pins or constraints.side else bound

    def _best_reach(self, sequence: Sequence, free: Ints) -> Pages:
        """As if each further level of attraction were reached by the list best for it alone."""
        quality, reach = self.scaled.quality[list(sequence)], self.continuation[list(sequence)]
        reach = np.cumprod(np.append(1.0, reach))
        pins = [product for slot, product in self.pinned_at.items() if slot >= len(sequence)]
        others = np.append(free, np.array(pins, np.int64))
        seen = later = np.empty(0)
        if len(others):
            slots = self.length - len(sequence)
            seen, later = best_reach(self.scaled.quality[others], self.continuation[others], slots)
        reach = np.append(reach[:-1], reach[-1] * later)
        return Pages(np.append(quality, increments(seen)), reach, np.zeros(len(reach)))

    def _best_of_each(self, sequence: Sequence, free: Ints) -> Pages:
        """As if the free slots took the best qualities and, apart, the best continuations."""
        scaled = self.scaled
        listed = np.full(self.length, -1)
        listed[: len(sequence)] = sequence
        for slot, product in self.pinned_at.items():
            listed[slot] = product
        vacant = np.flatnonzero(listed < 0)
        quality, goes_on = scaled.quality[listed], self.continuation[listed]
        quality[vacant], goes_on[vacant] = -np.inf, 0.0
        if scaled.constraints.side:
            usage = Usage(scaled.constraints, as_layout(sequence, scaled.constraints.stages))
            best = usage.best_addition(scaled.quality, free)[: len(vacant)]
        else:
            best = scaled.quality[free[: len(vacant)]]  # of one kind, so by falling quality
        quality[vacant[: len(best)]] = best
        likeliest = -np.sort(-self.continuation[free])[: len(vacant)]
        goes_on[vacant[: len(likeliest)]] = likeliest
        reach = np.cumprod(np.append(1.0, goes_on[:-1]))
        return Pages(quality, reach, np.zeros(self.length))


def run(problem: Problem, search: Search) -> None:
    scaled = Scaled(search)
    if not begin(scaled):
        return
    slots = Slots(scaled)
    if any(slot >= slots.length for slot in slots.pinned_at):
        search.prove_infeasible("a product is pinned to a slot that the list cannot reach")
    else:
        root: Sequence = ()
        scaled.explore(math.inf, root, slots.branches)
