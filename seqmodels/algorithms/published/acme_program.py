"""The dynamic program of ACME (Tang, Section 4.1), for its problem P.1.

P.1 asks for the most revenue from customers who never tire, within a budget of effort. Products
get their schedules, the stages that show them, one at a time. Of the states in one cell of a
geometric grid the one with least effort stays. A stage is rounded once for each product in it and
enters one numerator and two denominators, which sets the width of a cell. States that cannot beat
the best one known are dropped.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from seqmodels.algorithms.common.knapsack import fractional_knapsack_values, most_that_fit
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.exact.revenue_ordered import revenue_order
from seqmodels.algorithms.published.pareto import (
    Poll,
    cells,
    check_progress,
    joined,
    log_loss,
    take,
)
from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.problem.market import Market
from seqmodels.tolerances import BOUND_ROUNDING

_BEAM = 300


class _States(NamedTuple):
    showings: Floats  # by state and stage, like the next two
    weight: Floats
    gain: Floats  # the sum of revenue times weight
    revenue: Floats
    effort: Floats
    schedules: Ints  # by state and product


@dataclass(frozen=True, eq=False)
class PatientProblem(Presolved):
    """P.1 on the products that earn something, by falling revenue."""

    effort: Floats
    budget: float
    total: int  # the most showings within the limits and the budget

    @classmethod
    def at(cls, market: Market, rho: float) -> Self:
        """The budget is the most that a share rho will spend, by bisection, as it may be a step."""
        (segment,), constraints = market.segments, market.constraints
        order = revenue_order(market.revenue, segment.weight.max(axis=1))
        effort, survival = segment.reach.efforts(market.size)[order], segment.reach.survival()
        showings = np.repeat(effort, constraints.max_showings)
        low, high = 0.0, 2 * float(showings.sum())
        while low < (middle := (low + high) / 2) < high:
            low, high = (
                (middle, high) if survival.at(np.array([middle]))[0] >= rho else (low, middle)
            )
        budget = low * (1 + BOUND_ROUNDING / 2)  # efforts that sum to it fit, however rounded
        total = min(constraints.total, most_that_fit(showings, budget))
        return cls(
            **Presolved.of(market).take(order).parts(), effort=effort, budget=budget, total=total
        )

    @cached_property
    def schedules(self) -> list[tuple[int, ...]]:
        stages = np.flatnonzero(self.constraints.capacity).tolist()
        sizes = range(min(self.constraints.max_showings, self.total) + 1)
        return [chosen for size in sizes for chosen in itertools.combinations(stages, size)]

    def solve(self, epsilon: float, should_stop: Poll) -> Layout:
        """A layout that earns 1 - epsilon of the optimum of P.1."""
        stages, fullest = self.market.stages, min(int(self.constraints.capacity.max()), self.total)
        sums, zero = np.zeros((1, stages)), np.zeros(1)
        best = empty = _States(sums, sums, sums, zero, zero, np.zeros((1, 0), np.int16))
        width = log_loss(epsilon) / (3 * max(fullest, 1))
        for beam in (_BEAM, None):  # a narrow pass finds a good layout, with which the next prunes
            best = self._sweep(empty, best, width, beam, should_stop)
        chosen = [self.schedules[schedule] for schedule in best.schedules[0]]
        return self.layout([i for i, own in enumerate(chosen) if k in own] for k in range(stages))

    def _sweep(
        self, states: _States, best: _States, width: float, beam: int | None, should_stop: Poll
    ) -> _States:
        for product in range(self.size):
            parts, held = [], 0
            for schedule in range(len(self.schedules)):
                check_progress(should_stop, held)
                new = self._extended(states, product, schedule)
                if new.revenue.max(initial=0.0) > best.revenue[0]:
                    best = take(new, np.array([new.revenue.argmax()]))
                hopeful = new.revenue + self._most_to_add(new, product + 1) > best.revenue[0]
                parts.append(take(new, np.flatnonzero(hopeful)))
                held += parts[-1].showings.size
            states = _trimmed(joined(parts), width)
            if beam is not None:
                states = take(states, _promising(states, beam))
        return best

    def _extended(self, states: _States, product: int, schedule: int) -> _States:
        stages = list(self.schedules[schedule])
        shown, added = np.zeros((2, self.market.stages))
        shown[stages], added[stages] = 1, self.weight[0, product, : len(stages)]
        count, effort = states.showings + shown, states.effort + len(stages) * self.effort[product]
        fits = (count <= self.constraints.capacity).all(axis=1) & (count.sum(axis=1) <= self.total)
        fits = np.flatnonzero(fits & (effort <= self.budget))
        weight, gain = (
            states.weight[fits] + added,
            states.gain[fits] + self.revenue[product] * added,
        )
        after = 1 + np.cumsum(weight, axis=1)
        revenue = (gain / (np.column_stack([np.ones(len(fits)), after[:, :-1]]) * after)).sum(
            axis=1
        )
        schedules = np.column_stack(
            [states.schedules[fits], np.full(len(fits), schedule, np.int16)]
        )
        return _States(count[fits], weight, gain, revenue, effort[fits], schedules)

    def _most_to_add(self, states: _States, product: int) -> Floats:
        """Sales that later products take from earlier ones gain nothing, as they earn no more.

        So they add at most the next revenue times the rise in the chance of any sale.
        """
        if product == self.size:
            return np.zeros(len(states.effort))
        weight = self.weight[0, product:].ravel()
        effort = np.repeat(self.effort[product:], self.constraints.max_showings)
        room = self.total - states.showings.sum(axis=1).astype(int)
        heaviest = np.append(0.0, np.cumsum(np.sort(weight)[::-1]))[np.minimum(room, len(weight))]
        affordable = fractional_knapsack_values(weight, effort, self.budget - states.effort)
        added, shown = np.minimum(heaviest, affordable), 1 + states.weight.sum(axis=1)
        return np.asarray(self.revenue[product] * added / (shown * (shown + added)))


def _trimmed(states: _States, width: float) -> _States:
    """The state of least effort in each cell."""
    # Weight counts only through 1 + the sum over stages, so errors below 1 / stages are small.
    weight = cells(1 / states.weight.shape[1] + states.weight, width)
    keys = np.column_stack([states.showings, weight, cells(states.gain, width)])
    order = np.lexsort((states.effort, *keys.T))
    keys, is_first = keys[order], np.ones(len(order), bool)
    is_first[1:] = (keys[1:] != keys[:-1]).any(axis=1)
    return take(states, order[is_first])


def _promising(states: _States, beam: int) -> Ints:
    """The best states of each number of showings, so that fuller ones do not crowd out the rest."""
    count = states.showings.sum(axis=1)
    order = np.lexsort((-states.revenue, count))
    rank = np.arange(len(order)) - np.searchsorted(count[order], count[order])
    return order[rank < beam]
