"""The kinds of reach. Where the layout causes it, `reaching[k]` defines `reach[k + 1]`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyomo.environ as pyo

from formulations.data import Instance, Reach
from formulations.linearise import ONE, Amount, Choice, Range, linearise, weighted

Span = Callable[..., Range]


@dataclass(frozen=True)
class GivenReach(Reach):
    """The probability of reaching each stage, whatever is shown.

    Attributes:
        probability: by stage, from 1.
    """

    probability: Mapping[int, float]
    is_given = True

    def leaving(self, stage: int) -> float:
        """The probability that `stage` is the last one within reach.

        Args:
            stage: counted from 1.
        """
        return self.probability[stage] - self.probability.get(stage + 1, 0.0)

    def add_to(self, block: Any, data: Instance, span: Span) -> dict[int, Amount]:
        return {k: ONE._replace(scale=L) for k, L in self.probability.items() if L > 0}

    def last_views(self, reach: Mapping[int, Amount]) -> dict[int, Amount]:
        return {k: ONE._replace(scale=a) for k in reach if (a := self.leaving(k)) > 0}


class _CausedReach(Reach):
    def add_to(self, block: Any, data: Instance, span: Span) -> dict[int, Amount]:
        block.reach = pyo.Var(data.stages[1:], bounds=lambda _, k: tuple(span(k)), doc="L[k]")
        block.reaching = pyo.Block(data.stages)
        L = {1: 1.0} | dict(block.reach.items())
        for k in data.stages:
            self.add_step(block.reaching[k], data, k, L, span)
        return {1: ONE} | {k: Amount(L[k], span(k)) for k in data.stages[1:]}

    def add_step(self, step: Any, data: Instance, k: int, L: dict[int, Any], span: Span) -> None:
        raise NotImplementedError


@dataclass(frozen=True)
class ContinuationReach(_CausedReach):
    """After each product a customer goes on with its probability. An empty stage ends the list."""

    continuation: Mapping[str, float]

    def add_step(self, step: Any, data: Instance, k: int, L: dict[int, Any], span: Span) -> None:
        cases = {i: (step.model().show[i, k], span(k, i)) for i in data.products}
        times = linearise(step, [Choice(L[k], cases, span(k))])  # show[i, k] L_k
        if k + 1 in L:

            @step.Constraint(doc="L[k+1] = sum_i theta[i] times[i]")
            def goes_on(_: Any) -> Any:
                return L[k + 1] == weighted(self.continuation, times)

    @cached_property
    def _ranked(self) -> list[str]:
        return sorted(self.continuation, key=self.effect, reverse=True)

    def span(self, data: Instance, stage: int, beside: str | None = None) -> Range:
        earlier = [self.continuation[i] for i in self._ranked[:stage] if i != beside]
        return Range(float(stage == 1), math.prod(earlier[: stage - 1], start=1.0))

    def effect(self, product: str) -> float:
        return self.continuation[product]

    def viewers(self, block: Any, product: str) -> Any:
        return sum(step.times[product] for step in block.reaching.values())


@dataclass(frozen=True)
class _Budget(_CausedReach):
    """A customer goes on while E_k, the effort of stages 1 to k, is within a random budget."""

    effort: Mapping[str, float]

    def effect(self, product: str) -> float:
        return self.effort[product]

    def spent(self, model: Any, k: int, cap: float = math.inf) -> Any:
        """E_k, with no showing counted for more than `cap`."""
        efforts = [(i, min(effort, cap)) for i, effort in self.effort.items()]
        return pyo.quicksum(e * model.show[i, j] for j in range(1, k + 1) for i, e in efforts)

    def most_spent(self, data: Instance, k: int, cap: float = math.inf) -> float:
        efforts = sorted((min(self.effort[i], cap) for i, _ in data.rivals(k)), reverse=True)
        return sum(efforts[: data.room(1, k)])


@dataclass(frozen=True)
class ExponentialBudget(_Budget):
    """Each product shown keeps the share exp(-effort / mean) of those `left` by the one before."""

    mean: float

    def add_step(self, step: Any, data: Instance, k: int, L: dict[int, Any], span: Span) -> None:
        if k + 1 not in L:
            return
        show, within = step.model().show, span(k + 1)
        left = step.left = pyo.Var(data.products, bounds=within)
        before = dict(zip(data.products, [L[k], *left.values()], strict=False))
        choices = [Choice(before[i], {i: (show[i, k], within)}, within) for i in before]
        times = linearise(step, choices)  # show[i, k] left[i-1]

        @step.Constraint(step.cases, doc="left[i] = left[i-1] - (1 - exp(-e[i] / mean)) times[i]")
        def keeps(_: Any, i: str) -> Any:
            return left[i] == before[i] + math.expm1(-self.effort[i] / self.mean) * times[i]

        @step.Constraint(doc="L[k+1] = left[n]")
        def goes_on(_: Any) -> Any:
            return L[k + 1] == left[data.products[-1]]

    def span(self, data: Instance, stage: int, beside: str | None = None) -> Range:
        return Range(math.exp(-self.most_spent(data, stage - 1) / self.mean), 1.0)

    def chord(self, model: Any, data: Instance, stage: int) -> Any:
        if (most := self.most_spent(data, stage)) > 0:  # exp(-E / mean) is convex
            return 1 + math.expm1(-most / self.mean) / most * self.spent(model, stage)
        return None


@dataclass(frozen=True)
class UniformBudget(_Budget):
    """L_{k+1} = max(0, 1 - E_k / maximum)."""

    maximum: float

    def add_step(self, step: Any, data: Instance, k: int, L: dict[int, Any], span: Span) -> None:
        if k + 1 not in L:
            return
        left = 1 - self.spent(step.model(), k, self.maximum) / self.maximum
        excess = max(0.0, self.most_spent(data, k, self.maximum) / self.maximum - 1)
        step.reached = pyo.Var(domain=pyo.Binary)

        @step.Constraint(doc="L[k+1] >= 1 - E[k] / maximum")
        def at_least(_: Any) -> Any:
            return L[k + 1] >= left

        @step.Constraint(doc="L[k+1] <= 1 - E[k] / maximum + M (1 - reached)")
        def at_most(b: Any) -> Any:
            return L[k + 1] <= left + excess * (1 - b.reached)

        @step.Constraint(doc="L[k+1] <= reached")
        def if_reached(b: Any) -> Any:
            return L[k + 1] <= b.reached


@dataclass(frozen=True)
class DiscreteBudget(_Budget):
    """The budget is one of `values`, and lasts[j] says whether value j covers E_k."""

    values: tuple[float, ...]
    probabilities: tuple[float, ...]

    def add_step(self, step: Any, data: Instance, k: int, L: dict[int, Any], span: Span) -> None:
        if k + 1 not in L:
            return
        budget = dict(enumerate(self.values, 1))
        above = {j: self._next_sum(value) for j, value in budget.items()}
        spent = {j: self.spent(step.model(), k, 2 * above[j]) for j in budget}
        lasts = step.lasts = pyo.Var(list(budget), domain=pyo.Binary)

        @step.Constraint(list(budget), doc="E[k] <= budget[j] + M (1 - lasts[j])")
        def within(_: Any, j: int) -> Any:
            excess = max(0.0, self.most_spent(data, k, 2 * above[j]) - budget[j])
            return spent[j] + excess * lasts[j] <= budget[j] + excess

        @step.Constraint(list(budget), doc="E[k] >= above[j] (1 - lasts[j])")
        def beyond(_: Any, j: int) -> Any:
            return spent[j] + above[j] * lasts[j] >= above[j]

        @step.Constraint(doc="L[k+1] = sum_j p[j] lasts[j]")
        def goes_on(_: Any) -> Any:
            return L[k + 1] == sum(p * lasts[j] for j, p in enumerate(self.probabilities, 1))

    def _next_sum(self, budget: float) -> float:
        """A positive number that no sum of efforts above `budget` is below.

        Efforts with few decimals leave a clear step above the budget. For others, a sum within a
        solver's tolerance of the budget may count on either side, which only relaxes the model.
        """
        efforts = self.effort.values()
        least = min((effort for effort in efforts if effort > 0), default=budget + 1)
        for scale in (10**decimals for decimals in range(6)):
            if all(math.isclose(e * scale, round(e * scale), rel_tol=1e-13) for e in efforts):
                return max(least, (math.floor(budget * scale * (1 + 1e-12)) + 1) / scale)
        return max(least, budget)
