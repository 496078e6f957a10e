"""The Lagrangian `decomposition`, with each page choosing its own set in place of the flow.

A page keeps to its capacity and to one knapsack row of its own exactly, which a linear program
cannot do. All other rows get multipliers, as does showing each product at most once.
"""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.multipliers import Subgradient
from seqmodels.algorithms.common.threads import Mapper
from seqmodels.algorithms.exact.logits import pages
from seqmodels.algorithms.exact.logits.decomposition import Links, Recursion, Start, Steps
from seqmodels.algorithms.exact.logits.domain import Domain
from seqmodels.algorithms.exact.logits.master import Master
from seqmodels.algorithms.exact.logits.network import HIDDEN, Network
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING

_STEPS = 25  # in one round
_LEAST_STEP_SIZE = 0.1  # at its start
_BISECTIONS = 10
_MOVES = 100_000  # in one walk over a page's sets
_ROW_STAKE = 0.2  # how fast the multipliers of rows move, beside those of products


class Multipliers(NamedTuple):
    link: Floats
    product: Floats
    row: Floats


class PageBound:
    """From a network in which every side row is a row, and every product has an option."""

    def __init__(self, network: Network, search: Search, mapper: Mapper) -> None:
        instance, domain, rows = network.instance, Domain.whole(network), network.rows
        self.search, self.mapper, self.capacity = search, mapper, instance.constraints.capacity
        self.steps, self.walk = (
            Steps.of(instance),
            pages.Walk.of(instance.size, self.capacity.max()),
        )
        self.links, self.start = Links(self.steps, domain), Start.at(self.steps, search)
        self._is_shown = domain.stage != HIDDEN
        self._cell = domain.stage[self._is_shown], domain.product[self._is_shown]
        # By stage, product and row: the side rows, the total, and one for each required product.
        required, sides = np.flatnonzero(instance.required), len(rows.limit)
        self.limit = np.r_[rows.limit, instance.constraints.total, -np.ones(len(required))]
        self.column = np.zeros((len(self.capacity), instance.size, len(self.limit)))
        entry = domain.stage[rows.option], domain.product[rows.option], rows.row
        self.column[entry], self.column[:, :, sides] = rows.coefficient, 1.0
        self.column[:, required, sides + 1 + np.arange(len(required))] = -1.0

        # The linear program gives the first multipliers, and says which knapsacks matter most.
        link = self.start.multipliers[self.links.link]
        found = Master(search).maximize(domain, self.links.by_option(link), 0.0)
        surplus = found.net - found.potential[domain.arcs.bin] + found.potential[0]
        surplus = self._by_cell(surplus).max(axis=0)
        row = np.r_[found.multipliers, 0.0, (-surplus[required]).clip(0.0)]
        counts = self.column.any(axis=1)
        own = counts & (counts.sum(axis=0) == 1) & (self.column.min(axis=(0, 1)) >= 0)
        own &= self.limit >= 0
        chosen, has_one = np.where(own, row, -1.0).argmax(axis=1), own.any(axis=1)
        self.use = self.column[np.arange(len(own)), :, chosen] * has_one[:, None]
        self.knapsack = np.where(has_one, chosen, -1)  # by stage: its row
        self.room, is_priced = self.limit[chosen] * has_one, np.ones(len(row))
        is_priced[chosen[has_one]] = 0.0

        stake = self.start.stake[self.links.link]
        by_product = self._by_cell(self.links.by_option(stake)).clip(0.0).mean(axis=0)
        by_product += 1e-9 * self.start.scale
        self._metric = np.r_[stake, by_product, _ROW_STAKE * by_product.mean() * is_priced]
        self._descent = Subgradient(
            np.r_[link, surplus.clip(0.0), row * is_priced],
            lowest=np.r_[np.full(len(link), -np.inf), np.zeros(instance.size + len(row))],
            momentum=0.7,
            step_size=0.5,
            grow=1.05,
            patience=8,
        )
        self.work = 0.0

    def improve(self) -> float:
        """One round of subgradient steps. Returns the lowest bound so far."""
        search, links, descent, rates = self.search, self.links, self._descent, None
        centre = self.steps.at(search.best.layout if search.best else ())[0]
        gap = max(0.0, descent.least - search.revenue) / self.start.scale
        tolerance = 1e-5 * self.start.scale / len(centre)
        self.recursion = Recursion(links, centre, self.start.slope, tolerance, gap)
        descent.step_size = max(descent.step_size, _LEAST_STEP_SIZE)
        for _ in range(_STEPS):
            at = self._split(descent.multipliers)
            sets = self.at_values(self.values(at), rates=rates)
            (bound, used, members), rates = self.solve(at, sets), sets.multiplier
            descent.record(bound)
            stage, place = np.nonzero(members >= 0)
            taken, usage = np.zeros(self.use.shape), np.zeros(len(self._is_shown))
            taken[stage, members[stage, place]] = 1.0
            usage[self._is_shown] = taken[self._cell]
            activity = self.column[stage, members[stage, place]].sum(axis=0)
            excess = used - links.by_link(usage), taken.sum(axis=0) - 1, activity - self.limit
            gap = min(descent.least - search.cutoff(), self.start.scale)
            if search.should_stop() or not descent.step(np.concatenate(excess), gap, self._metric):
                break
        return descent.least

    def best(self) -> Multipliers:
        return self._split(self._descent.best)

    def values(self, at: Multipliers) -> Floats:
        """By stage and product: what showing it is worth to the page."""
        return self._by_cell(self.links.by_option(at.link)) - at.product - self.column @ at.row

    def solve(self, at: Multipliers, sets: pages.Pages) -> tuple[float, Floats, Ints]:
        """The bound, the customers' use of each link, and the products of each page."""
        bound, used = self.recursion.solve(at.link, self.mapper)
        worth, members = pages.best_pages(sets, self.walk)
        constant = at.product.sum() + at.row @ self.limit
        rounding = BOUND_ROUNDING * (at.product.sum() + at.row @ (1 + np.abs(self.limit)))
        self.work += 300 + len(used) + 20 * len(self.steps.reach)
        return float(bound + worth.sum() + constant + rounding), used, members

    def at_values(
        self, value: Floats, moves: int = _MOVES, rates: Floats | None = None
    ) -> pages.Pages:
        """The pages at these values. Any `rates` will do as the multipliers of their knapsacks."""
        if rates is None:  # the best ones prune the walks far sooner
            fits = np.arange(value.shape[1]) < self.capacity[:, None]
            low, high = 0 * self.room, (value.clip(0.0) / (self.use + 1e-3)).max(axis=1)
            for _ in range(_BISECTIONS):
                score = value - ((low + high) / 2)[:, None] * self.use
                use = np.take_along_axis(self.use * (score > 0), np.argsort(-score, axis=1), 1)
                is_over, middle = (use * fits).sum(axis=1) > self.room, (low + high) / 2
                low, high = np.where(is_over, middle, low), np.where(is_over, high, middle)
            rates = (low + high) / 2 * (low > 0)
        ranked = np.argsort(rates[:, None] * self.use - value, axis=1)
        return pages.Pages(value, self.use, ranked, self.room, rates, self.capacity, moves)

    def _split(self, joined: Floats) -> Multipliers:
        return Multipliers(
            *np.split(joined, len(self.links.link) + np.array([0, self.use.shape[1]]))
        )

    def _by_cell(self, by_option: Floats) -> Floats:
        table = np.full(self.column.shape[:2], -np.inf)
        table[self._cell] = by_option[self._is_shown]
        return table
