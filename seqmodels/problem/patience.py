"""Distributions of the effort that a customer is willing to spend."""

from abc import abstractmethod
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from seqmodels.errors import suggest
from seqmodels.problem.arrays import Floats
from seqmodels.problem.spec import NonNegative, Positive, Probability, Spec
from seqmodels.tolerances import EFFORT_TOLERANCE


class Survival(NamedTuple):
    """Every distribution in one form, which kernels can read. P(budget >= e) is

    exp(-rate e) max(0, 1 - slope e) tail[the number of steps below e].
    """

    rate: float
    slope: float
    steps: Floats  # rising; without any, the curve is convex
    tail: Floats

    @classmethod
    def of(cls, rate: float = 0.0, slope: float = 0.0) -> "Survival":
        return cls(rate, slope, np.zeros(0), np.ones(1))

    def at(self, effort: Floats) -> Floats:
        smooth = np.exp(-self.rate * effort) * np.maximum(0.0, 1 - self.slope * effort)
        return smooth * self.tail[np.searchsorted(self.steps, effort)]


class Patience(Spec):
    distribution: str

    @abstractmethod
    def survival(self, effort: Floats) -> Floats:
        """P(budget >= effort)."""

    @abstractmethod
    def curve(self) -> Survival:
        """The same function, as numbers."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """Budgets of that many customers."""


class ExponentialPatience(Patience):
    distribution: Literal["exponential"]
    mean: Positive

    def survival(self, effort: Floats) -> Floats:
        return np.exp(-effort / self.mean)

    def curve(self) -> Survival:
        return Survival.of(rate=1 / self.mean)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.exponential(self.mean, size)


class UniformPatience(Patience):
    distribution: Literal["uniform"]
    max: Positive

    def survival(self, effort: Floats) -> Floats:
        return np.maximum(0.0, 1 - effort / self.max)

    def curve(self) -> Survival:
        return Survival.of(slope=1 / self.max)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.uniform(0, self.max, size)


class DiscretePatience(Patience):
    distribution: Literal["discrete"]
    values: tuple[NonNegative, ...] = Field(min_length=1)
    probabilities: tuple[Probability, ...]

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        if len(self.values) != len(self.probabilities):
            raise ValueError("values and probabilities differ in length; give one for each value")
        if abs(sum(self.probabilities) - 1) > 1e-6:
            raise ValueError(f"probabilities sum to {sum(self.probabilities):g}; make that 1")
        return self

    def steps(self) -> tuple[Floats, Floats]:
        """Rising budgets, tolerance included, and the probability of each."""
        order = np.argsort(self.values)
        budgets = np.array(self.values)[order] * (1 + EFFORT_TOLERANCE)
        return budgets, np.array(self.probabilities)[order]

    def survival(self, effort: Floats) -> Floats:
        return self.curve().at(effort)

    def curve(self) -> Survival:
        budgets, mass = self.steps()
        return Survival(0.0, 0.0, budgets, np.append(np.cumsum(mass[::-1])[::-1], 0.0))

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        budgets, mass = self.steps()
        return rng.choice(budgets, size, p=mass / mass.sum())


DISTRIBUTIONS: dict[str, type[Patience]] = {
    "exponential": ExponentialPatience,
    "uniform": UniformPatience,
    "discrete": DiscretePatience,
}


def _by_name(value: Any) -> Any:
    if isinstance(value, Patience):
        return value
    if not isinstance(value, dict) or "distribution" not in value:
        raise ValueError('give an object such as {"distribution": "exponential", "mean": 3}')
    name = str(value["distribution"])
    if name not in DISTRIBUTIONS:
        raise ValueError(f"unknown distribution {name!r}; {suggest(name, DISTRIBUTIONS)}")
    return DISTRIBUTIONS[name](**value)


AnyPatience = Annotated[Patience, BeforeValidator(_by_name)]
