"""The bound in revenue order, with one knapsack row kept exactly. It stands in for the beam.

The network pays a charge for each product, which the best knapsack collects. At the multipliers
alone that is the same bound. Each charge also takes over a share of what its product is worth
beyond them, so that the knapsack can tell which products may fill it. Too large a share leaves the
network free to choose any.
"""

import copy
import math

import numpy as np

from seqmodels.algorithms.exact.logits import pages
from seqmodels.algorithms.exact.sequential.presolve import Instance
from seqmodels.algorithms.exact.sequential.relaxation import OrderedRelaxation
from seqmodels.problem.arrays import Floats
from seqmodels.search import Search

_SHARES = (0.0, 0.4, 0.7, 0.85)
_MOST_WORTH = 1e-3  # of the revenue: a product worth more is never in doubt
_MOST_MOVES = 20_000
_LEVEL = -0.1  # of the gap: paths below it are not tightened
_PROGRESS = 0.7  # a sweep that leaves more than this share of the gap tries other shares


class PackedRelaxation(OrderedRelaxation):
    tolerance = 0.04  # each slope that differs takes a checker's time

    def __init__(self, instance: Instance, search: Search) -> None:
        super().__init__(instance, search)
        self._share, self._is_priced = 2, True
        self._tried_at = math.inf  # the gap when other shares were last tried

    def restricted(self, product: int, shown: bool) -> "PackedRelaxation":
        part = copy.copy(self)
        part.may, part.must = self.may.copy(), self.must.copy()
        part.may[product] = part.must[product] = shown
        part.network = self.network.restricted(np.ones(len(self.network.options), bool))
        part.network.require(part.must)
        part._is_priced, part._tried_at = False, math.inf
        return part

    def improve(self, cutoff: float, steps: int, search: Search, knapsacks: bool = False) -> None:
        if not self._is_priced:
            self._solve_fractional(search)
        before, self._is_priced = self.bound - cutoff, True
        value = self._at(self._share, cutoff, search)
        if not knapsacks or not _PROGRESS * before < value - cutoff < self._tried_at / 3:
            return
        first = self._share
        for direction in (1, -1):
            while value > cutoff and 0 <= (share := self._share + direction) < len(_SHARES):
                if (other := self._at(share, cutoff, search)) >= value:
                    break
                self._share, value = share, other
            if self._share != first:
                break
        self._tried_at = value - cutoff
        if self.value != value:
            self._at(self._share, cutoff, search)
        self.bound = min(before + cutoff, self.value)  # a checker sees the last sweep alone

    def side_penalties(self) -> Floats:
        barred = 1e3 * self.scale * ~self.may
        return np.asarray((self.charges + barred)[self.network.options["product"]])

    def _constant(self) -> float:
        return self.collected

    def _at(self, share: int, cutoff: float, search: Search) -> float:
        rows, multipliers, is_open = self.rows, self.multipliers, self.may & ~self.must
        paid, most = rows.penalties(multipliers), _MOST_WORTH * self._magnitude(cutoff)
        worth = _SHARES[share] * np.clip(self.optimum.gradient - paid, -most, most) * is_open
        self.charges, self.knapsack = paid + worth, 0 * multipliers
        self.collected = float(multipliers @ rows.limit + worth.clip(0.0).sum())
        is_packing = np.bincount(rows.row, rows.coefficient < 0, len(multipliers)) == 0
        if share and (stake := multipliers * rows.limit * is_packing).any():
            self._pack(int(stake.argmax()), worth)
        self.sweep(cutoff, _LEVEL, search)
        return self.value

    def _pack(self, row: int, worth: Floats) -> None:
        """Lower `collected` by what the best knapsack leaves, if that is soon found."""
        own = self.multipliers * (np.arange(len(self.multipliers)) == row)
        use, size = self.rows.penalties(own), len(worth)
        room = max(0.0, float(own @ self.rows.limit - use @ self.must))
        value = np.where(self.may & ~self.must & (worth + use > 0), worth + use, -math.inf)
        ranked, one = np.argsort(use - value)[None], np.ones(1)
        sets = pages.Pages(
            value[None], use[None], ranked, room * one, one, np.full(1, size), _MOST_MOVES
        )
        best = pages.best_pages(sets, pages.Walk.of(size, size))[0][0]
        if (left := room + float(worth.clip(0.0).sum()) - best) > 1e-9 * room:
            self.collected, self.knapsack = self.collected - left * (1 - 1e-6), own
