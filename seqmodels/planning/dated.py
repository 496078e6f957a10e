"""One assortment for each date, for customers who arrive on any date and may come back.

A customer who arrives on date t meets the assortments of dates t, t + 1, ... as her stages, less
the products that she has already passed over (Chen, Gallego, Gao and Li, Section 7).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from seqmodels.algorithms.common.mnl import best_assortment
from seqmodels.algorithms.exact.revenue_ordered import best_layout
from seqmodels.errors import InputError
from seqmodels.methods.row import needs
from seqmodels.problem.arguments import require_problem
from seqmodels.problem.arrays import Layout
from seqmodels.problem.market import Market
from seqmodels.problem.models import Impatient
from seqmodels.problem.models.base import ReachList
from seqmodels.problem.problem import FORMAT, Problem
from seqmodels.problem.rules import names_of
from seqmodels.problem.sizes import MAX_STAGES, check_memory
from seqmodels.problem.spec import NonNegative, Spec
from seqmodels.report.text import stages_text, table_text
from seqmodels.search import relative_gap

_BYTES_PER_SHOWING = 60  # in the plan, and then in its JSON


class _Calendar(Spec):
    arrivals: tuple[NonNegative, ...] = Field(min_length=1, max_length=MAX_STAGES)
    reach: tuple[ReachList, ...] | None


@dataclass(frozen=True, repr=False, eq=False)
class DatedPlan:
    """Expected revenue over all dates, and a bound on what any plan can earn."""

    dates: list[list[str]]
    revenue: float
    bound: float
    guarantee: str | None
    _cohorts: pd.DataFrame

    @property
    def gap(self) -> float | None:
        """(bound - revenue) / abs(bound)."""
        return relative_gap(self.revenue, self.bound)

    def to_frame(self) -> pd.DataFrame:
        """For each date, its arrivals, what they earn in all, and the most that they could."""
        return self._cohorts.copy()

    def to_dict(self) -> dict[str, Any]:
        """The same as JSON can hold it."""
        keys = ("dates", "revenue", "bound", "gap", "guarantee")
        summary = {"format": FORMAT} | {key: getattr(self, key) for key in keys}
        return summary | {"cohorts": self._cohorts.to_dict("records")}

    def __repr__(self) -> str:
        rows = [["date", "arrivals", "revenue", "bound", "shown"]]
        for row, shown in zip(self._cohorts.itertuples(index=False), self.dates, strict=True):
            rows.append([*(f"{number:.6g}" for number in row), stages_text([shown])])
        rows.append(["all", "", f"{self.revenue:.6g}", f"{self.bound:.6g}", ""])
        guarantee = f"\nguarantee: {self.guarantee}" if self.guarantee else ""
        return table_text(rows, left=(0, 4)) + guarantee


def dated_plan(problem: Problem, arrivals: Any, dates: Any = None, reach: Any = None) -> DatedPlan:
    """Value a plan, or without one the static policy: the best MNL assortment on every date.

    Args:
        problem: impatient, with fixed prices and no limits or rules.
        arrivals: the expected number of new customers on each date.
        dates: the ids shown on each date.
        reach: for each date of arrival, the share still looking 0, 1, ... dates later. By default
            it is the problem's reach.
    """
    require_problem(problem, "dated_plan")
    ruled = problem.rules and f"it cannot honour the rule {', '.join(names_of(problem.rules)[:5])}"
    if reason := ruled or needs(["impatient"], limits=())(problem):
        raise InputError(
            f"a dated plan does not apply because {reason}; "
            "give an impatient problem with fixed prices and no limits or rules"
        )
    calendar = _Calendar(arrivals=arrivals, reach=reach)
    market, count = problem.market, len(calendar.arrivals)
    weight = market.segments[0].weight[:, 0]
    reaches = calendar.reach or (tuple(market.segments[0].given_reach.tolist()),) * count
    for name, given in (("reach", reaches), ("dates", dates)):
        if hasattr(given, "__len__") and len(given) != count:
            raise InputError(f"{name}: {len(given)} lists for {count} dates; give one for each")
    if dates is None:
        plan = (tuple(best_assortment(market.revenue, weight, market.size)[0].tolist()),) * count
        what = f"a plan of {len(plan[0]):,} products on {count:,} dates"
        check_memory(what, _BYTES_PER_SHOWING * len(plan[0]) * count, "use fewer dates")
    else:
        plan = problem.replace(model=Impatient(reach=(1.0,) * count)).read_layout(dates, "dates")

    @lru_cache(maxsize=4)  # each holds a copy of the products
    def cohort(own_reach: tuple[float, ...]) -> tuple[Market, float]:
        model = problem.model.model_copy(update={"reach": own_reach})
        alone = problem.replace(model=model, limits=None).market
        return alone, alone.value(best_layout(market.revenue, weight, np.array(own_reach)))

    rows = []
    for date, customers in enumerate(calendar.arrivals):
        alone, most = cohort(reaches[date][: count - date])
        earned = alone.value(_first_showings(plan[date : date + alone.stages]))
        rows.append((date + 1, customers, customers * earned, customers * max(most, earned)))
    table = pd.DataFrame(rows, columns=["date", "arrivals", "revenue", "bound"])
    guarantee = "at least half of what any plan earns (Theorem 5)" if dates is None else None
    revenue, bound = float(table["revenue"].sum()), float(table["bound"].sum())
    return DatedPlan(market.named(plan), revenue, bound, guarantee, table)


def _first_showings(plan: Layout) -> Layout:
    first: dict[int, int] = {}
    for date, shown in enumerate(plan):
        for product in shown:
            first.setdefault(product, date)
    return tuple(
        tuple(product for product in dict.fromkeys(shown) if first[product] == date)
        for date, shown in enumerate(plan)
    )
