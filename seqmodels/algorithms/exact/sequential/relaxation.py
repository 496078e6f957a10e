"""The Lagrangian bound: a network, multipliers on the rows, and the steps that improve them."""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from seqmodels.algorithms.common.multipliers import Subgradient
from seqmodels.algorithms.exact.sequential import fractional
from seqmodels.algorithms.exact.sequential.network import Network
from seqmodels.algorithms.exact.sequential.options import linking_rows, options_of
from seqmodels.algorithms.exact.sequential.ordered import OrderedNetwork
from seqmodels.algorithms.exact.sequential.presolve import Instance
from seqmodels.algorithms.exact.sequential.stage_sets import CANDIDATES
from seqmodels.algorithms.exact.sequential.unordered import UnorderedNetwork
from seqmodels.problem.arrays import Bools, Floats
from seqmodels.problem.inequalities import Inequalities
from seqmodels.search import Search

Kind = TypeVar("Kind", bound=Network)

# Shares of the gap between the cutoff and the bound.
_SOFTNESS = 0.05
_SPLIT_LEVEL = 0.3
_SPLIT_ERROR = 0.03
_QUICK_LEVEL = 0.5  # between steps on the multipliers, only arcs above it are tightened
_ORDERED_LEVEL = -1.0

_SLOWEST_RESTART = 0.1


class Relaxation(ABC, Generic[Kind]):
    """`bound` holds for every layout that earns more than the cutoffs it has been pruned at."""

    tolerance = 0.015  # the share of the gap to which a slope is worth improving

    def __init__(self, instance: Instance, kind: type[Kind]) -> None:
        options = options_of(instance)
        self.network = kind(instance, options)
        stage, product = np.indices((instance.stages, instance.size)).reshape(2, -1)
        self.grid = instance.inequalities(product, stage, with_total=True)  # by stage and product
        at = options["stage"].astype(np.int64) * instance.size + options["product"]
        self.side, self.links = self.grid.only_options(at), linking_rows(instance, options)
        self.multipliers = np.zeros(len(self.side.limit) + len(self.links.limit))
        self.bound = math.inf
        # What one showing alone can earn or lose: the scale until a layout gives a better one.
        alone = np.abs(options["gain"]) / (1 + options["weight"])
        self.scale = float(alone.max(initial=0.0)) or 1.0
        self.value = math.inf  # of the last sweep

    @property
    def side_multipliers(self) -> Floats:
        return self.multipliers[: len(self.side.limit)]

    def side_penalties(self) -> Floats:
        """The part of each option's penalty that is for the side rows."""
        return self.side.penalties(self.side_multipliers)

    @abstractmethod
    def improve(self, cutoff: float, steps: int, search: Search, knapsacks: bool = False) -> None:
        """Lower the bound, and leave the network's tables true to the multipliers.

        With `knapsacks`, the last sweep takes longer and may be tighter.
        """

    def sweep(self, cutoff: float, level: float, search: Search) -> None:
        """Work out the bound, tightening the arcs above that share of the gap."""
        network, constant, gap = self.network, self._constant(), self._gap(cutoff)
        network.options["penalty"] = self.side_penalties() + self.links.penalties(
            self.multipliers[len(self.side.limit) :]
        )
        level = cutoff + level * gap - constant
        network.aims[0] = level, _SOFTNESS * gap, self.tolerance * gap, self._magnitude(cutoff)
        self.value = constant + network.sweep(search)
        self.bound = min(self.bound, self.value)
        network.work += (len(self.side.row) + len(self.links.row)) // 4 + 10_000

    def prune(self, cutoff: float) -> None:
        useful = self.network.prune(cutoff - self._constant())
        if not useful.all():
            kept = np.flatnonzero(useful)
            self.side, self.links = self.side.only_options(kept), self.links.only_options(kept)
        if not len(self.network.arcs):
            self.bound = -math.inf

    def split(self, cutoff: float, most_arcs: int, fineness: float = 1.0) -> bool:
        gap = self.value - cutoff
        error = _SPLIT_ERROR * min(gap / self._magnitude(cutoff), 3.0) / fineness
        return self.network.split(cutoff + _SPLIT_LEVEL * gap - self._constant(), error, most_arcs)

    def _constant(self) -> float:
        return float(self.multipliers @ np.append(self.side.limit, self.links.limit))

    def _magnitude(self, cutoff: float) -> float:
        return max(abs(cutoff), 1e-3 * self.scale)

    def _gap(self, cutoff: float) -> float:
        magnitude = self._magnitude(cutoff)
        return max(min(self.bound - cutoff, max(magnitude, self.scale)), 1e-13 * magnitude)


class OrderedRelaxation(Relaxation[OrderedNetwork]):
    """In revenue order only the side rows have multipliers, and divisible products give them."""

    def __init__(self, instance: Instance, search: Search) -> None:
        super().__init__(instance, OrderedNetwork)
        self.rows = self.grid.only_options(np.arange(instance.size))  # over the products
        self.may, self.must = np.ones(instance.size, bool), instance.required
        self._solve_fractional(search)

    def _solve_fractional(self, search: Search) -> None:
        instance = self.network.instance
        self.optimum = fractional.solve(instance, self.rows, search, self.may, self.must)
        self.multipliers = self.optimum.multipliers

    def improve(self, cutoff: float, steps: int, search: Search, knapsacks: bool = False) -> None:
        self.sweep(cutoff, _ORDERED_LEVEL, search)


class UnorderedRelaxation(Relaxation[UnorderedNetwork]):
    """Multipliers on every row, by subgradient steps."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance, UnorderedNetwork)
        self.knapsacks: dict[int, int] = {}  # by stage, the row that the last sweep kept exactly
        self._steps = Subgradient(
            self.multipliers, step_size=0.35, grow=1.1, shrink=0.9, patience=1
        )

    def restricted(self, kept: Bools, needed: Bools | None = None) -> "UnorderedRelaxation":
        """A copy with only some options, and with a last row that asks for one of the `needed`."""
        part, options, links = copy.copy(self), np.flatnonzero(kept), self.links
        if needed is not None:
            own, part.multipliers = np.flatnonzero(needed), np.append(self.multipliers, 0.0)
            links = Inequalities.by_entries(
                np.append(links.row, np.full(len(own), len(links.limit))),
                np.append(links.option, own),
                np.append(links.coefficient, -np.ones(len(own))),
                np.append(links.limit, -1.0),
                len(kept),
            )
        part.side, part.links = self.side.only_options(options), links.only_options(options)
        part.network = self.network.restricted(kept)
        part._steps = replace(self._steps, multipliers=part.multipliers, step_size=0.35)
        return part

    def _keep_knapsacks(self) -> None:
        """Let the arcs keep each stage's dearest knapsack row exactly, guided by its multiplier."""
        side, network = self.side, self.network
        capacity, stage = network.instance.capacity, network.arcs["stage"]
        least, most = side.reachable(network.options["stage"], capacity)
        uneven = np.bincount(side.row, side.coefficient != 1, len(side.limit)) > 0
        is_knapsack = uneven & (least == 0).all(axis=0) & ((most > 0).sum(axis=0) == 1)
        worth = (most > 0) * is_knapsack * self.side_multipliers * side.limit
        worth[2 * capacity > CANDIDATES] = 0.0
        if (worth > 0).any():
            row, is_kept = worth.argmax(axis=1), (worth > 0).any(axis=1)
            self.knapsacks = {k: int(row[k]) for k in np.flatnonzero(is_kept).tolist()}
            chosen = np.isin(np.arange(len(side.limit)), row[is_kept])
            network.options["space"] = side.penalties(chosen.astype(float))
            network.arcs["space"] = side.limit[row[stage]]
            network.arcs["space_multiplier"] = (self.side_multipliers[row] * is_kept)[stage]

    def improve(self, cutoff: float, steps: int, search: Search, knapsacks: bool = False) -> None:
        blocks, descent = (self.side, self.links), self._steps
        typical, spread = map(np.concatenate, zip(*map(self._row_sizes, blocks), strict=True))
        # The steps go on from where they were: going back to the best would trap them on a ridge.
        descent.least, self.network.arcs["space_multiplier"] = math.inf, 0.0
        self.knapsacks = {}
        descent.step_size = max(descent.step_size / descent.grow, _SLOWEST_RESTART)
        for _ in range(steps):
            self.multipliers = descent.multipliers
            self.sweep(cutoff, _QUICK_LEVEL, search)
            if self.bound <= cutoff or search.should_stop():
                return
            descent.record(self.value)
            usage = self.network.usage()
            # Each multiplier moves in proportion to its size.
            metric = (self.multipliers + 0.05 * typical) / spread
            excess = np.concatenate([rows.excess(usage) for rows in blocks])
            descent.step(excess, self._gap(cutoff), metric, self.multipliers + typical)
        self.multipliers = descent.best
        if knapsacks:
            self._keep_knapsacks()
        self.sweep(cutoff, 0.0, search)

    def _row_sizes(self, rows: Inequalities) -> tuple[Floats, Floats]:
        """For each row, the size of multiplier that starts to matter, and its excess's scale."""
        network, count = self.network, len(rows.limit)
        options, arcs = network.options, network.arcs
        rate = np.bincount(arcs["stage"], arcs["rate_low"]) / np.diff(network.first_arc)
        worth = np.abs(options["gain"]) * rate[options["stage"]] + 1e-9 * self.scale
        # Keeping a product on show can cost anything, whatever it earns itself.
        worth += 1e-2 * self.scale * network.instance.required[options["product"]]
        amount = np.bincount(rows.row, np.abs(rows.coefficient), count)
        used = amount > 1e-100
        amount = np.where(used, amount, 1.0)
        typical = np.bincount(rows.row, worth[rows.option], count) / amount
        unit = np.bincount(rows.row, rows.coefficient**2, count) / amount
        spread = np.maximum(np.where(used, unit, 1.0), np.abs(rows.limit))
        return np.where(used, typical, self.scale), spread
