"""A longest path over sets, one slot at a time.

Reach, revenue and weight depend on which products were shown and not on their order, so only the
best order of each set goes on. At most `width` sets go on from a slot: those with the highest
bounds. The highest bound left behind is a bound on every list not followed, so a sweep that leaves
none behind is a proof.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.threads import Mapper
from seqmodels.algorithms.exact.cascade import table as tables
from seqmodels.algorithms.exact.cascade.charges import Caps, Priced
from seqmodels.algorithms.exact.cascade.shelf import Shelf, drop_dominated
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.search import Search

_CHUNK = 4_000_000  # lists x rows of the caps x the length of a list, expanded in one go
_CHUNKS_AT_ONCE = 8


class Lists(NamedTuple):
    paths: Ints  # by list and slot: the product of the shelf
    states: Floats
    earned: Floats
    bound: Floats

    def take(self, which: np.ndarray | slice) -> "Lists":
        return Lists._make(part[which] for part in self)


def _joined(parts: list[Lists]) -> Lists:
    return Lists(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Beam:
    shelf: Shelf
    caps: Caps
    search: Search
    mapper: Mapper = map

    def sweep(self, bounds: list[Priced], width: int) -> float | None:
        """A bound on the lists left behind (-inf if none), or None if time ran out."""
        search, behind = self.search, -np.inf
        lists = Lists(np.zeros((1, 0), np.int64), tables.start(), np.zeros(1), np.full(1, np.inf))
        size = max(1, _CHUNK // (len(self.caps.cap) * (self.shelf.slots + 8)))
        for _ in range(self.shelf.slots):
            chunks = [lists.take(slice(k, k + size)) for k in range(0, len(lists.bound), size)]
            longer: list[Lists] = []
            for first in range(0, len(chunks), _CHUNKS_AT_ONCE):
                if search.should_stop():
                    return None
                # What is no better than a list already left behind cannot lower the bound.
                floor = max(search.cutoff(), behind) if len(chunks) > 1 else search.cutoff()
                extend = partial(self._extend, bounds, floor)
                mapper = self.mapper if len(chunks) > 1 else map
                longer += mapper(extend, chunks[first : first + _CHUNKS_AT_ONCE])
                waiting = sum(len(part.bound) for part in longer)
                if waiting > 2 * width or first + _CHUNKS_AT_ONCE >= len(chunks):
                    lists = self._distinct(_joined(longer))
                    self._offer(lists)
                    order = np.argsort(-lists.bound, kind="stable")
                    behind = max(behind, lists.bound[order[width:]].max(initial=-np.inf))
                    longer = [lists := lists.take(order[:width])]
            search.stats["nodes"] = search.stats.get("nodes", 0) + len(lists.bound)
            if not len(lists.bound):
                break
            search.offer_bound(max(search.cutoff(), behind, lists.bound[0]))
        return float(behind)

    def _usable(self, lists: Lists, left: Floats) -> np.ndarray:
        """By list and product, whether the product may come next."""
        shelf, caps, rules = self.shelf, self.caps, self.search.market.constraints
        usable = np.ascontiguousarray((left[:, caps.row] >= caps.amount).all(axis=2))
        if not rules.required:
            revenue = lists.states[:, tables.REVENUE].copy()
            usable &= shelf.revenue > revenue[:, None]  # rule 1 of `shelf`
            drop_dominated(shelf, revenue, usable, 1)  # rule 2
            return usable
        for product, pinned_to in rules.pins.items():
            usable &= (shelf.product == product) == (lists.paths.shape[1] == pinned_to)
        return usable

    def _extend(self, bounds: list[Priced], floor: float, lists: Lists) -> Lists:
        """The lists that are one product longer and might earn more than `floor`."""
        left = self.caps.cap - self.caps.used(lists.paths)
        parent, product = np.nonzero(self._usable(lists, left))
        states, earned = tables.advance(self.shelf, lists.states[parent], product)
        earned += lists.earned[parent]
        bound, slot = lists.bound[parent], lists.paths.shape[1] + 1
        for at in bounds:
            # What follows pays its charges out of what this list has left of each limit.
            refund = (left @ at.price)[parent] - at.table.charge[product]
            later = at.worth(slot, states) + refund if slot < self.shelf.slots else 0.0
            bound = np.minimum(bound, earned + later + 1e-12 * (np.abs(earned) + later))
        alive = bound > floor
        paths = np.column_stack((lists.paths[parent[alive]], product[alive]))
        return Lists(paths, states[alive], earned[alive], bound[alive])

    def _distinct(self, lists: Lists) -> Lists:
        """The best order of each set. Hashes only bring equal sets together; the sets decide."""
        keys = np.random.default_rng(0).integers(2**62, size=len(self.shelf.product))
        order = np.lexsort((-lists.earned, keys[lists.paths].sum(axis=1)))
        sets = np.sort(lists.paths[order], axis=1)
        new = np.ones(len(order), bool)
        new[1:] = (sets[1:] != sets[:-1]).any(axis=1)
        return lists.take(order[new])

    def _offer(self, lists: Lists) -> None:
        search = self.search
        required = np.isin(self.shelf.product, search.market.constraints.required)
        complete = required[lists.paths].sum(axis=1) == required.sum()
        better = np.flatnonzero(complete & (lists.earned > search.revenue))
        for k in better[np.argsort(-lists.earned[better], kind="stable")]:
            shown = [(int(product),) for product in self.shelf.product[lists.paths[k]]]
            layout = (*shown, *[()] * (search.market.stages - len(shown)))
            if search.market.violation(layout) is None:  # it may miss the space limit by rounding
                search.offer(layout)
                return
