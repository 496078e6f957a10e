"""What the makers share: the goal that they work towards, and the proofs that they return."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from seqmodels.certificates.check.format import Argument
from seqmodels.certificates.check.interval import Floats, Ints
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes, narrow, root
from seqmodels.certificates.make.checks import Checks
from seqmodels.search import Search


@dataclass(frozen=True)
class Proof:
    """Arguments, and a tree whose leaves point at them. The checker says what it proves."""

    arguments: list[Argument]
    tree: list[int | tuple[int, int]]

    @classmethod
    def at_root(cls, argument: Argument) -> Proof:
        return cls([argument], [0])

    def beside(self, rest: Proof, offer: int, cut: int) -> Proof:
        """This proof where the offer is in a slot below the cut, and that one for the rest."""
        moved = [at if isinstance(at, tuple) else at + len(self.arguments) for at in rest.tree]
        return Proof(self.arguments + rest.arguments, [(offer, cut), *self.tree, *moved])


@dataclass(frozen=True)
class Goal:
    """One maker's task. Its time must also pay for checking what it returns."""

    limits: Limits
    search: Search
    solver: str = "highs"
    may_offer: bool = True  # whether a layout within `limits` is allowed for certain
    to_beat: float = math.inf  # the best bound proved so far
    deadline: float = math.inf
    least_gap: float = 0.0  # a first attempt may aim at a wider gap than was asked for
    kept: dict[str, Any] = field(default_factory=dict)  # from turn to turn

    @property
    def checks(self) -> Checks:
        checks: Checks = self.kept.setdefault("checks", Checks(self.limits))
        return checks

    @property
    def gap(self) -> float:
        return max(self.search.gap, self.least_gap)

    @property
    def target(self) -> float:
        """A bound that closes the gap asked for."""
        revenue, gap = self.search.revenue, self.gap
        return revenue + 0.98 * gap / (1 + gap) * abs(revenue) if self.search.best else -math.inf

    @property
    def root(self) -> Nodes:
        return narrow(self.limits, root(self.limits))

    def remaining(self) -> float:
        return max(0.0, min(self.search.remaining(), self.deadline - time.monotonic()))

    def poll(self) -> None:
        if self.search.should_stop():
            raise OutOfTime

    def within(self, seconds: float) -> Goal:
        return replace(self, deadline=min(self.deadline, time.monotonic() + seconds))

    def offer(self, slot: Ints) -> None:
        """Pass on a layout that a search for a proof has met."""
        instance = self.limits.instance
        if not self.may_offer or instance.free_prices:
            return
        shown = np.flatnonzero(slot < instance.hidden)
        shown = shown[np.argsort(slot[shown], stable=True)]
        stages = np.split(shown // instance.variants, np.searchsorted(slot[shown], instance.stops))
        prices, pricing = None, self.search.market.pricing
        if pricing is not None and pricing.levels is not None:
            prices = np.zeros(instance.products)
            prices[shown // instance.variants] = pricing.levels[shown % instance.variants]
        self.search.offer(tuple(tuple(stage.tolist()) for stage in stages[:-1]), prices)


class OutOfTime(Exception):
    """A maker has nothing to show when its time ends."""


def sparse_pairs(values: Floats) -> list[tuple[int, float]]:
    """The finite values other than 0, with their indices."""
    return [
        (int(at), float(values[at])) for at in np.flatnonzero(np.isfinite(values) & (values != 0))
    ]
