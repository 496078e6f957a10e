"""Branch and bound over the decomposition of `visits`, with subgradient steps at each node."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.best_first import BestFirst
from seqmodels.algorithms.common.threads import Mapper
from seqmodels.algorithms.exact.logits.network import Network
from seqmodels.algorithms.exact.logits.steps import Memory
from seqmodels.algorithms.exact.logits.ties import Ties
from seqmodels.algorithms.exact.logits.visits import Decomposition, Visits
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Bools, Floats, Ints, Layout
from seqmodels.search import Search

_POINTS = 32  # on each grid of weights
_ROOT_STEPS, _NODE_STEPS = 150, 20
_MOMENTUM = 0.7
_MOST_ENTRIES = 2e7  # steps x options


class _Open(NamedTuple):
    options: Ints
    charge: Floats  # by step and product
    toll: Floats  # by tolled row
    steps: int = _NODE_STEPS


class _Descent(NamedTuple):
    bound: float
    best: _Open  # with the charges that gave the bound
    keep: Bools  # by option: whether it can still beat the target
    taken: Floats  # by option: how often of late the oracle took it


def fits(steps: int, network: Network) -> bool:
    return steps * max(len(network.views.product), _POINTS**2) <= _MOST_ENTRIES


class ChargeTree(BestFirst[_Open]):
    def __init__(
        self, network: Network, search: Search, mapper: Mapper = map, ties: Ties | None = None
    ) -> None:
        market, self.mapper, self.ties = search.market, mapper, ties
        self.network, self.search, self.visits, self.work = network, search, Visits.of(market), 0.0
        if not fits(len(self.visits.reach), network):
            raise InputError("the mixture is too large for the exact search; use local-search")
        centre, rate, loss = self.visits.at(layout := self._best_layout())
        # Charges start at what each product adds to each step there, and move in proportion.
        damped = self.visits.weight / (1 + self.visits.weight / centre[:, None])
        charge = damped * np.maximum(0.0, rate[:, None] * market.revenue - loss[:, None])
        stake = damped * rate[:, None] * np.abs(market.revenue).mean()
        self.scale = abs(market.value(layout)) or float(stake.sum(axis=0).max()) or 1.0
        self.stake = stake + 1e-9 * self.scale
        slopes = np.tile(loss[:, None, None], (1, _POINTS, _POINTS))
        self.memory = Memory(slopes, np.zeros(slopes.shape[:2], np.int64))
        options = np.arange(len(network.views.product))
        root = _Open(options, charge, np.zeros(len(network.room)), _ROOT_STEPS)
        ceiling = float(market.revenue.max(initial=0.0) * sum(a.share for a in market.segments))
        super().__init__(
            ceiling, root, self._expand, search.cutoff, 1000 + charge.nbytes + options.nbytes
        )

    def _expand(self, bound: float, item: _Open) -> Iterator[tuple[float, _Open]]:
        search = self.search
        views, options = self.network.views, item.options
        if self.ties is not None:
            allowed = self.ties.allowed(
                views.product[options], self.network.stage[views.bin[options]]
            )
            item = item._replace(options=options[allowed])
        placed = len(np.unique(views.product[item.options]))
        if bound <= search.cutoff() or placed < search.market.size:
            return
        search.stats["nodes"] = search.stats.get("nodes", 0) + 1
        if len(item.options) == placed:
            self._offer(item.options)
            return
        centre = self.visits.at(self._best_layout())[0]
        parts = Decomposition(self.visits, self.network, item.options, centre, _POINTS)
        found = self._descend(bound, item, parts)
        if found.bound > search.cutoff():
            for options in self._split(parts, found):
                yield found.bound, _Open(options, found.best.charge, found.best.toll)

    def _best_layout(self) -> Layout:
        best = self.search.best
        return ((),) * self.search.market.stages if best is None else best.layout

    def _offer(self, options: Ints) -> None:
        self.search.offer(self.network.layout(options, self.search.market.stages))

    def _descend(self, inherited: float, item: _Open, parts: Decomposition) -> _Descent:
        """Polyak's steps with momentum, aimed at the target."""
        search, charge, toll = self.search, item.charge, item.toll
        keep, taken = np.ones(len(item.options), bool), np.zeros(len(item.options))
        least, stride, idle, sway, toll_sway = math.inf, 1.0, 0, 0 * charge, 0 * toll
        tolerance, toll_stake = 1e-5 * self.scale / len(charge), self.stake.sum(axis=0).mean()
        for number in range(item.steps):
            dual = parts.bound(charge, toll, self.memory, tolerance, self.mapper)
            self.work += 200 + len(parts.loss) + 20 * len(charge)
            idle += 1
            if dual.bound < least:
                least, idle, item = dual.bound, 0, item._replace(charge=charge, toll=toll)
                if least > search.cutoff() and (item.steps == _ROOT_STEPS or number % 4 == 3):
                    self._offer(item.options[dual.pick])
                search.offer_bound(max(min(least, inherited), self.bound(), search.cutoff()))
            elif idle % 8 == 0:
                stride *= 0.7
            if min(least, inherited) <= search.cutoff():
                break
            # A layout that takes an option earns at most the bound less that option's regret.
            keep &= dual.regret <= (dual.bound - search.cutoff()) * (1 + 1e-9)
            taken *= 0.9
            taken[dual.pick] += 0.1
            sway += (1 - _MOMENTUM) * (dual.disagreement - sway)
            spare = np.where((toll > 0) | (dual.spare < 0), dual.spare, 0.0)
            toll_sway += (1 - _MOMENTUM) * (spare - toll_sway)
            length = (self.stake * sway**2).sum() + toll_stake * (toll_sway @ toll_sway)
            if length < 1e-12 * self.scale or search.should_stop():
                break
            move = stride * (1 - _MOMENTUM) * min(least - search.cutoff(), self.scale) / length
            charge = charge - move * self.stake * sway
            toll = np.maximum(0.0, toll - move * toll_stake * toll_sway)
        return _Descent(min(least, inherited), item, keep, taken)

    def _split(self, parts: Decomposition, found: _Descent) -> list[Ints]:
        """Split the product with the most at stake between the two options it took most often."""
        options, product = parts.options[found.keep], parts.product[found.keep]
        taken, covers = found.taken[found.keep], self.visits.covers[:, parts.stage[found.keep]]
        order = np.lexsort((-taken, product))
        first = np.flatnonzero(product[order][:-1] == product[order][1:])
        first = first[np.unique(product[order[first]], return_index=True)[1]]
        if not len(first):
            return [options]
        best, second = order[first], order[first + 1]
        moved = np.abs(covers[:, best] - covers[:, second]) + 1e-3
        stake = (self.stake[:, product[best]] * moved).sum(axis=0)
        k = int((stake * (taken[second] + 0.01)).argmax())
        others = product != product[best[k]]
        front = np.arange(len(options)) <= (best[k] + second[k] - 1) // 2
        return [options[others | front], options[others | ~front]]
