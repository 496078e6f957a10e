"""How far customers browse: given in advance, or caused by what they are shown."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from seqmodels.problem.arrays import Floats, Ints, Showings
from seqmodels.problem.patience import Patience, Survival


class Reach(ABC):
    """The probability of being willing to view each stage.

    Every kind is `by_stage`, times the `continuations` of the products seen, times the `survival`
    of their `efforts`. A kind overrides the factors that it has.
    """

    kind: ClassVar[str]

    @abstractmethod
    def of(self, shown: Showings) -> Floats:
        """By layout and stage."""

    @abstractmethod
    def draw_depth(self, shown: Showings, rng: np.random.Generator, size: int) -> Ints:
        """How many stages of one layout each of so many customers is willing to view."""

    def highest(self, stages: int) -> Floats:
        """By stage, the most that it can be."""
        return self.by_stage(stages)

    def take(self, products: Ints) -> "Reach":
        """The same for another list of these products, in which some may repeat."""
        return self

    def by_stage(self, stages: int) -> Floats:
        return np.ones(stages)

    def continuations(self, products: int) -> Floats:
        return np.ones(products)

    def efforts(self, products: int) -> Floats:
        return np.zeros(products)

    def survival(self) -> Survival:
        return Survival.of()


@dataclass(frozen=True, eq=False)
class GivenReach(Reach):
    kind: ClassVar[str] = "given"
    values: Floats  # one for each stage of the problem, padded with zeros

    def of(self, shown: Showings) -> Floats:
        return np.broadcast_to(self.values, shown.shape)

    def draw_depth(self, shown: Showings, rng: np.random.Generator, size: int) -> Ints:
        return (rng.random((size, 1)) < self.values).sum(axis=1)

    def by_stage(self, stages: int) -> Floats:
        return self.values[:stages]


@dataclass(frozen=True, eq=False)
class ContinuationReach(Reach):
    kind: ClassVar[str] = "continuation"
    continuation: Floats  # by product: the probability of going on after seeing it

    def of(self, shown: Showings) -> Floats:
        goes_on = np.ones(shown.shape)
        goes_on.ravel()[shown.cell] = self.continuation[shown.product]
        return _before(goes_on.cumprod(axis=1), first=1.0)

    def draw_depth(self, shown: Showings, rng: np.random.Generator, size: int) -> Ints:
        goes_on = rng.random((size, len(shown.product))) < self.continuation[shown.product]
        return np.minimum(1 + np.cumprod(goes_on, axis=1).sum(axis=1), shown.shape[1])

    def highest(self, stages: int) -> Floats:
        best = np.sort(self.continuation)[::-1][: stages - 1]
        return np.cumprod(np.pad(np.append(1.0, best), (0, stages - 1 - len(best))))

    def continuations(self, products: int) -> Floats:
        return self.continuation

    def take(self, products: Ints) -> Reach:
        return ContinuationReach(self.continuation[products])


@dataclass(frozen=True, eq=False)
class EffortReach(Reach):
    kind: ClassVar[str] = "effort"
    effort: Floats  # by product, spent at each showing
    patience: Patience

    def of(self, shown: Showings) -> Floats:
        return self.patience.survival(self._spent_before(shown))

    def draw_depth(self, shown: Showings, rng: np.random.Generator, size: int) -> Ints:
        return (self.patience.draw(rng, size)[:, None] >= self._spent_before(shown)).sum(axis=1)

    def highest(self, stages: int) -> Floats:
        return np.full(stages, self.patience.survival(np.zeros(1))[0])

    def efforts(self, products: int) -> Floats:
        return self.effort

    def take(self, products: Ints) -> Reach:
        return EffortReach(self.effort[products], self.patience)

    def survival(self) -> Survival:
        return self.patience.curve()

    def _spent_before(self, shown: Showings) -> Floats:
        return _before(np.cumsum(shown.stage_sums(self.effort[shown.product]), axis=1), first=0.0)


def _before(running: Floats, first: float) -> Floats:
    """A running total moved one stage later."""
    return np.column_stack([np.full(len(running), first), running[:, :-1]])
