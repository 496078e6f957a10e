"""What a given layout earns, by the closed form and by simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from seqmodels.errors import InputError, located
from seqmodels.problem.arguments import require_problem
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.problem import FORMAT, Problem
from seqmodels.problem.simulation import simulate_sales
from seqmodels.problem.standing import Standing, standings


@dataclass(frozen=True)
class Simulation:
    customers: int
    seed: int
    revenue: float
    standard_error: float


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation:
    """Expected revenue per customer, and the probability that a customer buys anything.

    `violation` names a limit or rule that the layout breaks, or is None. `rules` is as in a result.
    """

    revenue: float
    purchase_probability: float
    violation: str | None
    simulation: Simulation | None
    _table: pd.DataFrame = field(repr=False)
    objective: str = "revenue"  # what output calls it
    rules: Sequence[Standing] = ()

    def to_frame(self) -> pd.DataFrame:
        """One row for each showing."""
        return self._table.copy()

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "revenue": self.revenue,
            "purchase_probability": self.purchase_probability,
            "feasible": self.violation is None,
            "violation": self.violation,
            "simulation": None if self.simulation is None else vars(self.simulation),
            "showings": self._table.to_dict("records"),
        } | ({"rules": self.rules} if self.rules else {})

    def __repr__(self) -> str:
        from seqmodels.report.text import evaluation_text

        return evaluation_text(self)


def evaluate(
    problem: Problem,
    stages: Any,
    prices: Mapping[str, float] | None = None,
    *,
    simulate: int | None = None,
    seed: int = 0,
) -> Evaluation:
    """Value a layout: lists of ids, or a result or dict that has `stages` and `prices`.

    A layout that breaks a limit is valued all the same, and says so in `violation`.
    `simulate` also draws that many customers.
    """
    require_problem(problem, "evaluate")
    layout, price_list = read_decision(problem, stages, prices)
    table = showings_table(problem, layout, price_list)
    simulation = None
    if simulate is not None:
        if not isinstance(simulate, Integral) or not 2 <= simulate <= 10**10:
            raise InputError(f"simulate is {simulate!r}; give from 2 to 10^10 customers")
        if not isinstance(seed, Integral) or seed < 0:
            raise InputError(f"the seed is {seed!r}; give a whole number of at least 0")
        sold = simulate_sales(problem.market, layout, price_list, simulate, seed) / simulate
        table["simulated_probability"] = sold
        margin = table["revenue"].to_numpy()
        mean = float(sold @ margin)
        error = math.sqrt(max(0.0, sold @ margin**2 - mean**2) / (simulate - 1))
        simulation = Simulation(int(simulate), int(seed), mean, error)
    return Evaluation(
        problem.market.value(layout, price_list),
        float(table["probability"].sum()),
        problem.market.violation(layout, price_list),
        simulation,
        table,
        problem.objective,
        standings(problem.market, layout, price_list),
    )


def baseline_revenue(problem: Problem, baseline: Any) -> float:
    with located("baseline"):
        return problem.market.value(*read_decision(problem, baseline))


def read_decision(
    problem: Problem, stages: Any, prices: Any = None
) -> tuple[Layout, Floats | None]:
    """A user's layout and prices as arrays, refused if the choice model cannot value them."""
    if isinstance(stages, Mapping) or hasattr(stages, "stages"):
        given = stages if isinstance(stages, Mapping) else vars(stages)
        if given.get("stages") is None:
            raise InputError("there is no layout in it; give `stages`, a list of ids for each")
        stages, prices = given["stages"], given.get("prices") if prices is None else prices
    layout = problem.read_layout(stages)
    if fault := problem.shape_violation(layout):
        raise InputError(f"stages: {fault}; correct the layout")
    return layout, problem.read_prices(prices, layout)


def showings_table(problem: Problem, layout: Layout, prices: Floats | None) -> pd.DataFrame:
    """Each showing with its stage, purchase probability and share of the revenue."""
    market = problem.market
    shown = market.showings([layout])
    probability = market.probabilities(shown, prices)
    margin = market.margins(prices)[shown.product]
    earned = probability * margin
    table = {
        "stage": shown.stage + 1,
        "position": shown.position + 1,
        "id": [market.ids[product] for product in shown.product.tolist()],
        **({} if prices is None else {"price": prices[shown.product]}),
        "revenue": margin,
        "probability": probability,
        "expected_revenue": earned,
        "revenue_share": earned / earned.sum() if earned.sum() else np.zeros(len(earned)),
    }
    return pd.DataFrame(table)
