"""Single-leg capacity control: what to show, by the time and the stock that are left.

Every sale uses one unit of the same stock, and at most one customer arrives in a period. With
J_t(c) the revenue to come from t periods and c units, and D = J_{t-1}(c) - J_{t-1}(c - 1),

    J_t(c) = J_{t-1}(c) + arrival_t * max over layouts of (revenue - D * sales),

so only layouts on the efficient frontier are ever used.
"""

from __future__ import annotations

import json
import math
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from seqmodels.errors import InputError
from seqmodels.evaluation import Simulation
from seqmodels.io.files import to_json
from seqmodels.planning.frontier import Frontier, frontier
from seqmodels.problem.arguments import require_problem
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.problem import FORMAT, Problem
from seqmodels.problem.simulation import simulate_sales
from seqmodels.problem.sizes import check_memory, check_size
from seqmodels.problem.spec import Count, Probability, Spec
from seqmodels.report.text import stages_text, table_text
from seqmodels.solve import check_settings

_MOST_STATES = 20_000_000
_SHOWN_PER_SIDE = 12
_SECONDS_PER_PERIOD, _SECONDS_PER_STATE = 1e-5, 3e-8  # roughly, to share out the time limit
_GRACE_SECONDS = 0.4  # for the recursion, even if the frontier took all the time
_PERIODS_BETWEEN_CHECKS = 64
_FIRST_BATCH, _LARGEST_BATCH = 2000, 100_000  # seasons simulated side by side


class _Horizon(Spec):
    periods: Annotated[Count, Field(ge=1)]
    stock: Annotated[Count, Field(ge=1)]
    arrival: Probability | tuple[Probability, ...]


class _SimulationSettings(Spec):
    seasons: Annotated[Count, Field(ge=2, le=10**8)]
    seed: Count


@dataclass(frozen=True)
class SeasonSimulation(Simulation):
    """The mean revenue of the `seasons` that were played to their end."""

    seasons: int


@dataclass(frozen=True, repr=False, eq=False)
class Policy:
    """The layout to show in each state."""

    frontier: Frontier
    arrival: Floats  # by period, in order of time
    values: Floats  # by periods left and stock left
    choices: Ints  # likewise: a row of the frontier

    @property
    def revenue(self) -> float:
        """Expected revenue of the whole season."""
        return float(self.values[-1, -1])

    @property
    def status(self) -> str:
        return "optimal" if self.frontier.complete else "feasible"

    def stages(self, periods_left: int, stock_left: int) -> list[list[str]]:
        """What to show now; the periods left include this one.

        Args:
            periods_left: from 1 to the length of the season.
            stock_left: the units not yet sold.
        """
        periods, stock = (size - 1 for size in self.values.shape)
        if periods_left not in range(1, periods + 1) or stock_left not in range(1, stock + 1):
            raise InputError(f"give periods left from 1 to {periods} and stock from 1 to {stock}")
        offer = self.frontier.offers[self.choices[periods_left, stock_left]]
        return self.frontier.problem.market.named(offer.layout)

    def to_frame(self) -> pd.DataFrame:
        """One row for each state. `layout` is a row of `frontier.to_frame()`, from 0."""
        check_memory("a table of the states", 90 * self.values.size, "use `stages` to look one up")
        periods, stock = np.indices(self.values[1:, 1:].shape) + 1
        columns: dict[str, Any] = {
            "periods_left": periods,
            "stock_left": stock,
            "layout": self.choices[1:, 1:],
            "opportunity_cost": np.diff(self.values[:-1], axis=1),
            "revenue_to_go": self.values[1:, 1:],
        }
        return pd.DataFrame({name: column.ravel() for name, column in columns.items()})

    def to_dict(self) -> dict[str, Any]:
        """`policy[t - 1][c - 1]` indexes `layouts`, for t periods and c units left."""
        needed = 72 * len(self.choices) + 8 * self.choices.size
        check_memory("the policy as lists", needed, "use longer periods")
        return self._summary() | {"policy": self.choices[1:, 1:].tolist()}

    def to_json(self, **more: Any) -> str:
        """The JSON of `to_dict()` and more keys. A row that repeats is encoded only once."""
        rows = self.choices[1:, 1:]
        check_memory("the policy as JSON", 20 * (rows.size + len(rows)), "use longer periods")
        starts = [0, *np.flatnonzero((rows[1:] != rows[:-1]).any(axis=1)) + 1, len(rows)]
        runs = (f"{json.dumps(rows[a].tolist())}, " * (b - a) for a, b in pairwise(starts))
        return f'{to_json(self._summary() | more)[:-1]}, "policy": [{"".join(runs)[:-2]}]}}'

    def _summary(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "status": self.status,
            "revenue": self.revenue,
            "notes": self.frontier.notes,
            "layouts": self.frontier.to_frame()["stages"].tolist(),
        }

    def simulate(
        self, seasons: int, seed: int = 0, *, time_limit: float | None = None
    ) -> SeasonSimulation:
        """Play the policy against customers who draw their utilities and patience.

        Seasons are played in batches. The time limit, or Ctrl-C, keeps the finished batches.

        Args:
            seasons: how many to play.
            seed: of the draws.
            time_limit: seconds; None for no limit.
        """
        settings = _SimulationSettings(seasons=seasons, seed=seed)
        deadline, rng = _deadline(time_limit), np.random.default_rng(settings.seed)
        played, customers, total, squares = 0, 0, 0.0, 0.0
        with suppress(TimeoutError, KeyboardInterrupt):
            while played < settings.seasons:
                count = min(
                    max(_FIRST_BATCH, played // 2), _LARGEST_BATCH, settings.seasons - played
                )
                earned, served = self._play(count, rng, deadline)
                excess = earned - self.revenue  # centred, so that the variance does not cancel
                total, squares = total + float(excess.sum()), squares + float(excess @ excess)
                played, customers = played + count, customers + served
        if not played:
            raise InputError("no season was simulated to its end in time; raise the time limit")
        error = math.sqrt(max(0.0, squares - total**2 / played) / (played - 1) / played)
        mean = self.revenue + total / played
        return SeasonSimulation(customers, settings.seed, mean, error, played)

    def _play(self, seasons: int, rng: np.random.Generator, deadline: float) -> tuple[Floats, int]:
        """The revenue of each season, and the number of customers served in all."""
        market = self.frontier.problem.market
        stock = np.full(seasons, self.values.shape[1] - 1)
        earned, customers = np.zeros(seasons), 0
        for period, arrival in enumerate(self.arrival):
            if not stock.any():
                break
            if time.monotonic() > deadline:
                raise TimeoutError
            served = np.flatnonzero((rng.random(seasons) < arrival) & (stock > 0))
            shown = self.choices[len(self.arrival) - period, stock[served]]
            customers += len(served)
            for choice in np.unique(shown):
                layout, group = self.frontier.offers[choice].layout, served[shown == choice]
                sales = simulate_sales(market, layout, None, len(group), int(rng.integers(2**62)))
                buyers = rng.permutation(group)[: sales.sum()]
                revenue = market.revenue[market.showings([layout]).product]
                earned[buyers] += np.repeat(revenue, sales)
                stock[buyers] -= 1
        return earned, customers

    def __repr__(self) -> str:
        periods, stock = (
            np.unique(np.linspace(1, size - 1, _SHOWN_PER_SIDE).round().astype(int))
            for size in self.values.shape
        )
        grid = self.choices[np.ix_(periods, stock)]
        rows = [["periods left \\ stock left", *map(str, stock)]]
        rows += [[str(t), *map(str, row)] for t, row in zip(periods, grid, strict=True)][::-1]
        layouts = self.frontier.to_frame()["stages"]
        legend = [[f"layout {number}", stages_text(layouts[number])] for number in np.unique(grid)]
        head = f"{self.status}, expected revenue {self.revenue:.8g}"
        tables = table_text(rows), table_text(legend, left=(0, 1))
        return "\n\n".join([head, *tables, *self.frontier.notes])


def capacity_control(
    problem: Problem,
    periods: int,
    stock: int,
    arrival: Any = 1.0,
    *,
    time_limit: float | None = 30.0,
) -> Policy:
    """The best layout for every number of periods and units left.

    Args:
        problem: any with fixed prices. Its rules hold for each customer served.
        periods: the length of the season.
        stock: the units at its start. Every sale uses one.
        arrival: the probability of a customer in a period; one number, or one for each period.
        time_limit: for the frontier and the recursion together. A frontier that is cut short gives
            a policy that may not be optimal; a recursion that cannot finish is refused.
    """
    require_problem(problem, "capacity_control")
    deadline = _deadline(time_limit)
    horizon = _Horizon(periods=periods, stock=stock, arrival=arrival)
    states = horizon.periods * horizon.stock
    check_size("states", states, _MOST_STATES, "use longer periods")
    needed = 16 * (horizon.periods + 1) * (horizon.stock + 1) + 48 * horizon.stock
    check_memory(f"a table of {states:,} states", needed, "use longer periods")
    if isinstance(horizon.arrival, tuple) and len(horizon.arrival) != horizon.periods:
        raise InputError(
            f"arrival: {len(horizon.arrival)} numbers for {periods} periods; "
            "give one number, or one for each period"
        )
    rates = np.broadcast_to(horizon.arrival, horizon.periods)
    if time_limit is not None:
        recursion = _SECONDS_PER_PERIOD * horizon.periods + _SECONDS_PER_STATE * states
        time_limit -= min(recursion, time_limit / 2)
    efficient = frontier(problem, time_limit=time_limit)
    deadline = max(deadline, time.monotonic() + _GRACE_SECONDS)
    return Policy(efficient, rates, *_backward_induction(efficient, rates, horizon.stock, deadline))


def check_seasons(seasons: int, seed: int) -> None:
    """Refuse, before a policy is computed, what `Policy.simulate` would."""
    _SimulationSettings(seasons=seasons, seed=seed)


def _backward_induction(
    efficient: Frontier, rates: Floats, stock: int, deadline: float
) -> tuple[Floats, Ints]:
    """J_t(c), and the row of the frontier that attains it."""
    table = efficient.to_frame()
    sales, revenue, ties = (table[name].to_numpy() for name in ("sales", "revenue", "bonus_to"))
    values = np.zeros((len(rates) + 1, stock + 1))
    choices = np.zeros(values.shape, np.int64)
    is_stationary = rates.min() == rates.max()
    for left, rate in enumerate(rates[::-1], start=1):
        cost = np.diff(values[left - 1])
        best = choices[left, 1:] = np.searchsorted(ties, -cost)
        values[left, 1:] = values[left - 1, 1:] + rate * (revenue[best] - cost * sales[best])
        if left % _PERIODS_BETWEEN_CHECKS or left == len(rates):
            continue
        if is_stationary and np.array_equal(values[left], values[left - 1]):
            values[left:], choices[left:] = (
                values[left].copy(),
                choices[left].copy(),
            )  # a fixed point
            break
        if time.monotonic() > deadline:
            raise InputError(
                f"the time limit came after {left:,} of {len(rates):,} periods; "
                "raise it, or use fewer and longer periods"
            )
    return values, choices


def _deadline(time_limit: float | None) -> float:
    seconds = math.inf if time_limit is None else time_limit
    check_settings(seconds, 0, 0, None)
    return time.monotonic() + seconds
