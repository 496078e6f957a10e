"""A longest path over sets, one slot at a time.

Reach, revenue and weight depend on which products were shown and not on their order, so only the
best order of each set goes on, among those that use the rows alike. At most `width` lists go on
from a slot: those with the highest bounds. The highest bound left behind is a bound on every list
not followed, so a sweep that leaves none behind is a proof.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.exact.cascade import extension
from seqmodels.algorithms.exact.cascade.extension import Children
from seqmodels.algorithms.exact.cascade.lists import Lists, advance
from seqmodels.algorithms.exact.cascade.relaxation import Dual, Relaxation
from seqmodels.problem.arrays import Floats, Ints

_CHUNK = 4_000_000  # lists x products x the length of a list, expanded in one go
_CHUNKS_AT_ONCE = 8
_COPIES = 4  # orders of one set, about, among the best children


class Sweep(NamedTuple):
    behind: float  # a bound on the lists left behind, or minus infinity if none was
    crowd: Lists  # those that went on from the slot where that bound was left


def _joined(parts: list[Lists]) -> Lists:
    return Lists(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Beam:
    instance: Presolved
    relaxation: Relaxation

    def sweep(self, duals: list[Dual], width: int) -> Sweep | None:
        """None if time ran out."""
        search, slots, behind = self.relaxation.search, self.relaxation.products.slots, -np.inf
        lists = crowd = Lists.empty()
        size = max(1, _CHUNK // (len(self.relaxation.zeros()) * (slots + 8)))
        for _ in range(slots):
            chunks = [lists.take(slice(k, k + size)) for k in range(0, len(lists.bound), size)]
            longer: list[Lists] = []
            before = behind
            for first in range(0, len(chunks), _CHUNKS_AT_ONCE):
                if search.should_stop():
                    return None
                # What is no better than a list already left behind cannot lower the bound.
                cutoff = max(search.cutoff(), behind) if len(chunks) > 1 else search.cutoff()
                mapper = self.relaxation.mapper if len(chunks) > 1 else map
                extend = partial(self._extend, duals, cutoff, _COPIES * width)
                for part, dropped in mapper(extend, chunks[first : first + _CHUNKS_AT_ONCE]):
                    longer.append(part)
                    behind = max(behind, dropped)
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
            crowd = lists if behind > before else crowd
            search.offer_bound(max(search.cutoff(), behind, lists.bound[0]))
        return Sweep(float(behind), crowd)

    def _extend(
        self, duals: list[Dual], cutoff: float, most: int, lists: Lists
    ) -> tuple[Lists, float]:
        """The `most` best lists that are one product longer, and a bound on the others."""
        products, limits = self.relaxation.products, self.relaxation.limits
        shape = (len(lists.bound), len(products.weight))
        left = np.empty((shape[0], len(limits.columns.limit)))
        children = Children(
            np.empty(shape),
            np.empty(shape, bool),
            left,
            np.arange(shape[1]),
            np.empty(shape[1] + 1),
        )
        extension.admit(products, limits, lists, children)
        for dual in duals:
            extension.tighten(limits, dual, lists, children, cutoff)
        bounds = children.bound.ravel()
        alive, dropped = np.flatnonzero(bounds > cutoff), -np.inf
        if len(alive) > most:
            alive = alive[np.argpartition(-bounds[alive], most)]
            alive, dropped = alive[:most], bounds[alive[most]]
        parent, product = np.divmod(alive, shape[1])
        states, earned = advance(products, lists.states[parent], product)
        paths = np.column_stack((lists.paths[parent], product))
        earned += lists.earned[parent]
        return Lists(
            paths, states, earned, bounds[alive], children.complete.ravel()[alive]
        ), dropped

    def _distinct(self, lists: Lists) -> Lists:
        """The best order of each set. Hashes only bring equal sets together; the sets decide."""
        keys = np.random.default_rng(0).integers(2**62, size=self.instance.size)
        used = self._ordered_use(lists.paths)
        order = np.lexsort((-lists.earned, *used.T, keys[lists.paths].sum(axis=1)))
        sets, used = np.sort(lists.paths[order], axis=1), used[order]
        new = np.ones(len(order), bool)
        new[1:] = (sets[1:] != sets[:-1]).any(axis=1) | (used[1:] != used[:-1]).any(axis=1)
        # Bounds differ by the last product, and rounding may hide which order is the best.
        bound = np.maximum.reduceat(lists.bound[order], np.flatnonzero(new))
        return lists.take(order[new])._replace(bound=bound)

    def _ordered_use(self, paths: Ints) -> Floats:
        """By list, its use of the rows that care for order and that it has not yet left behind."""
        limits, (count, length) = self.relaxation.limits, paths.shape
        ahead = (limits.least_later[length - 1] < 0) | (limits.most_later[length - 1] > 0)
        if not (rows := np.count_nonzero(limits.ordered & ahead)):
            return np.zeros((count, 0))
        options = (paths + self.instance.size * np.arange(length)).ravel()
        columns = limits.columns.only_rows(limits.ordered & ahead).only_options(options)
        key = columns.option // length * rows + columns.row
        return (
            np.bincount(key, columns.coefficient, count * rows).astype(float).reshape(count, rows)
        )

    def _offer(self, lists: Lists) -> None:
        search = self.relaxation.search
        better = np.flatnonzero(lists.complete & (lists.earned > search.revenue))
        for k in better[np.argsort(-lists.earned[better], kind="stable")]:
            layout = self.instance.layout(lists.paths[k, :, None])
            # It may miss a row by rounding.
            if search.offer(layout) or search.market.violation(layout) is None:
                return
