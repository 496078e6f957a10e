"""The Lagrangian bound: a network, multipliers on the rules, and the steps that improve them."""

import math
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from seqmodels.algorithms.exact.sequential import fractional
from seqmodels.algorithms.exact.sequential.catalogue import Catalogue
from seqmodels.algorithms.exact.sequential.network import Network
from seqmodels.algorithms.exact.sequential.ordered import OrderedNetwork
from seqmodels.algorithms.exact.sequential.rules import Resources, Rows, options_of
from seqmodels.algorithms.exact.sequential.unordered import UnorderedNetwork
from seqmodels.problem.arrays import Floats
from seqmodels.search import Search

Kind = TypeVar("Kind", bound=Network)

# Shares of the gap between the floor and the bound.
_SOFTNESS = 0.05
_TOLERANCE = 0.015  # to which a slope is worth improving
_SPLIT_LEVEL = 0.3
_SPLIT_ERROR = 0.03
_QUICK_LEVEL = 0.5  # between steps on the multipliers, only arcs above it are tightened
_ORDERED_LEVEL = -1.0

_MOMENTUM = 0.5
_SLOWEST_RESTART = 0.15


class Relaxation(ABC, Generic[Kind]):
    """`bound` holds for every layout that earns more than the floors it has been pruned at."""

    def __init__(self, catalogue: Catalogue, kind: type[Kind]) -> None:
        options = options_of(catalogue)
        self.resources = Resources.of(catalogue)
        self.rows = Rows.of(catalogue, self.resources, options)
        self.network = kind(catalogue, options)
        self.multipliers = np.zeros(len(self.rows.limit))
        self.bound = math.inf
        # What one showing alone can earn or lose: the scale until a layout gives a better one.
        alone = np.abs(options["gain"]) / (1 + options["weight"])
        self.scale = float(alone.max(initial=0.0)) or 1.0
        self.value = math.inf  # of the last sweep

    @property
    def resource_multipliers(self) -> Floats:
        """By stage and label. A lasting label has the same one in every stage."""
        shape = (self.network.catalogue.stages, len(self.resources.cap))
        by_stage = self.multipliers[: math.prod(shape)].reshape(shape)
        return np.where(self.resources.lasting, by_stage[0], by_stage)

    def fees(self) -> Floats:
        """The part of each option's price that is for resources."""
        options = self.network.options
        label = self.resources.label[options["product"]]
        rates = self.resource_multipliers[options["stage"][:, None], label]
        return (rates * self.resources.amount[options["product"]]).sum(axis=1)

    @abstractmethod
    def improve(self, floor: float, steps: int, search: Search) -> None:
        """Lower the bound, and leave the network's tables true to the multipliers."""

    def sweep(self, floor: float, level: float, search: Search) -> None:
        """Work out the bound, tightening the arcs above that share of the gap."""
        network, refund, gap = self.network, self._refund(), self._gap(floor)
        network.options["price"] = self.rows.prices(self.multipliers, len(network.options))
        level = floor + level * gap - refund
        network.aims[0] = level, _SOFTNESS * gap, _TOLERANCE * gap, self._magnitude(floor)
        self.value = refund + network.sweep(search)
        self.bound = min(self.bound, self.value)
        network.work += len(self.rows.row) // 4 + 10_000

    def prune(self, floor: float) -> None:
        useful = self.network.prune(floor - self._refund())
        if not useful.all():
            self.rows = self.rows.over(useful)
        if not len(self.network.arcs):
            self.bound = -math.inf

    def split(self, floor: float, most_arcs: int, fineness: float = 1.0) -> bool:
        gap = self.value - floor
        error = _SPLIT_ERROR * min(gap / self._magnitude(floor), 3.0) / fineness
        return self.network.split(floor + _SPLIT_LEVEL * gap - self._refund(), error, most_arcs)

    def _refund(self) -> float:
        return float(self.multipliers @ self.rows.limit)

    def _magnitude(self, floor: float) -> float:
        return max(abs(floor), 1e-3 * self.scale)

    def _gap(self, floor: float) -> float:
        magnitude = self._magnitude(floor)
        return max(min(self.bound - floor, max(magnitude, self.scale)), 1e-13 * magnitude)


class OrderedRelaxation(Relaxation[OrderedNetwork]):
    """In revenue order only the resources have multipliers, and divisible products give them."""

    def __init__(self, catalogue: Catalogue, search: Search) -> None:
        super().__init__(catalogue, OrderedNetwork)
        prices = fractional.multipliers(catalogue, self.resources, search)
        self.multipliers[: len(prices)] = prices

    def improve(self, floor: float, steps: int, search: Search) -> None:
        self.sweep(floor, _ORDERED_LEVEL, search)


class UnorderedRelaxation(Relaxation[UnorderedNetwork]):
    """Multipliers on every rule, by subgradient steps."""

    def __init__(self, catalogue: Catalogue) -> None:
        super().__init__(catalogue, UnorderedNetwork)
        self._pace = 0.5
        self._latest = self.multipliers
        self._direction = np.zeros_like(self.multipliers)

    def improve(self, floor: float, steps: int, search: Search) -> None:
        typical, spread = self._row_sizes()
        # The steps go on from where they were: going back to the best would trap them on a ridge.
        best, best_multipliers, self.multipliers = math.inf, self.multipliers, self._latest
        self._pace = max(self._pace, _SLOWEST_RESTART)
        for step in range(steps):
            self.sweep(floor, _QUICK_LEVEL, search)
            if self.bound <= floor or search.should_stop():
                return
            if step:
                self._pace = min(self._pace * (1.1 if self.value < best else 0.9), 2.0)
            if self.value < best:
                best, best_multipliers = self.value, self.multipliers
            self._step(floor, typical, spread)
        self._latest, self.multipliers = self.multipliers, best_multipliers
        self.sweep(floor, 0.0, search)

    def _step(self, floor: float, typical: Floats, spread: Floats) -> None:
        """Polyak's step with momentum, each multiplier moving in proportion to its size."""
        multipliers = self.multipliers
        excess = self.rows.excess(self.network.usage())
        direction = self._direction = _MOMENTUM * self._direction + (1 - _MOMENTUM) * excess
        metric = (multipliers + 0.05 * typical) / spread
        norm = max(
            float(metric @ np.where((multipliers > 0) | (push > 0), push, 0.0) ** 2)
            for push in (excess, direction)
        )
        if norm > 1e-20 * self.scale:
            move = self._pace * self._gap(floor) * (metric / norm) * direction
            self.multipliers = np.maximum(0, multipliers + np.minimum(move, multipliers + typical))

    def _row_sizes(self) -> tuple[Floats, Floats]:
        """For each row, the size of multiplier that starts to matter, and its excess's scale."""
        rows, network = self.rows, self.network
        options, arcs, count = network.options, network.arcs, len(rows.limit)
        rate = np.bincount(arcs["stage"], arcs["rate_low"]) / np.diff(network.first_arc)
        worth = np.abs(options["gain"]) * rate[options["stage"]] + 1e-9 * self.scale
        # Keeping a product on show can cost anything, whatever it earns itself.
        worth += 1e-2 * self.scale * network.catalogue.required[options["product"]]
        amount = np.bincount(rows.row, np.abs(rows.coefficient), count)
        used = amount > 1e-100
        amount = np.where(used, amount, 1.0)
        typical = np.bincount(rows.row, worth[rows.option], count) / amount
        unit = np.bincount(rows.row, rows.coefficient**2, count) / amount
        spread = np.maximum(np.where(used, unit, 1.0), np.abs(rows.limit))
        return np.where(used, typical, self.scale), spread
