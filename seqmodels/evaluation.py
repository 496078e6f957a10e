"""What a given layout earns, by the closed form and by simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import pandas as pd

from seqmodels.errors import InputError
from seqmodels.problem.arguments import require_problem
from seqmodels.problem.decisions import read_decision, showings_table
from seqmodels.problem.problem import FORMAT, Problem
from seqmodels.problem.simulation import simulate_sales
from seqmodels.problem.standing import Standing, standings
from seqmodels.report.text import rules_text, showings_text, table_text


@dataclass(frozen=True)
class Simulation:
    customers: int
    seed: int
    revenue: float
    standard_error: float


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation:
    """What a layout earns, and how it stands against the limits and rules.

    Attributes:
        revenue: expected per customer.
        purchase_probability: the probability that a customer buys anything.
        violation: a limit or rule that the layout breaks, or None.
        simulation: if asked for, its `customers`, `seed`, mean `revenue` and `standard_error`.
        objective: what output calls the revenue: "margin" where there are costs.
        rules: how the layout stands against each rule, as in a result.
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
        """The same as JSON can hold it."""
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
        facts = [
            (self.objective, f"{self.revenue:.8g} per customer"),
            ("purchases", f"{self.purchase_probability:.2%} of customers"),
        ]
        if run := self.simulation:
            spread = f"standard error {run.standard_error:.2g}, {run.customers:,} customers"
            facts.append(("simulated", f"{run.revenue:.6g} ({spread})"))
        if self.violation:
            facts.append(("not allowed", self.violation))
        stages = int(self._table["stage"].max()) if len(self._table) else 1
        showings = showings_text(self._table, stages, self.objective)
        parts = showings, rules_text(self.rules), table_text(facts, left=(0, 1))
        return "\n\n".join(filter(None, parts))


def evaluate(
    problem: Problem,
    stages: Any,
    prices: Mapping[str, float] | None = None,
    *,
    simulate: int | None = None,
    seed: int = 0,
) -> Evaluation:
    """Value a layout. One that breaks a limit is valued all the same, and says so in `violation`.

    Args:
        problem: gives the products, the model, and the limits and rules to check.
        stages: a list of ids for each stage, or a result or dict that has `stages` and `prices`.
        prices: id to price for the products shown, where prices are decisions.
        simulate: also draw this many customers.
        seed: of the simulation.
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
