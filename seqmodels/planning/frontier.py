"""The efficient frontier of revenue against sales (Chen, Gallego, Gao and Li, Section 3.3).

A layout is efficient if it is best for some bonus z added to every sale. Between two efficient
layouts, the z at which they tie either reveals a third or proves that there is none, so the
whole frontier takes about two solves for each of its points.
"""

from __future__ import annotations

import heapq
import math
import time
from dataclasses import dataclass, replace
from itertools import count, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from seqmodels.errors import InputError
from seqmodels.problem.arguments import require_problem
from seqmodels.problem.arrays import Layout
from seqmodels.problem.problem import FORMAT, Problem
from seqmodels.report.rules import conflict_text
from seqmodels.report.text import stages_text, table_text
from seqmodels.solve import check_settings, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TOLERANCE = 1e-9


class Offer(NamedTuple):
    """A layout with its expected sales and revenue per customer: a point of the frontier."""

    sales: float
    revenue: float
    layout: Layout


@dataclass(frozen=True, repr=False, eq=False)
class Frontier:
    """Efficient layouts by rising sales. `complete` says that no other one exists."""

    problem: Problem
    complete: bool
    offers: tuple[Offer, ...]
    interrupted: bool = False

    @property
    def notes(self) -> list[str]:
        cause = "Interrupted" if self.interrupted else "Not proved complete in the time given"
        return [] if self.complete else [f"{cause}: better layouts may be missing."]

    def to_frame(self) -> pd.DataFrame:
        """Each layout, its sales and revenue per customer, and the bonuses at which it is best."""
        sales = np.array([offer.sales for offer in self.offers])
        revenue = np.array([offer.revenue for offer in self.offers])
        ties = -np.diff(revenue) / np.diff(sales)
        return pd.DataFrame(
            {
                "sales": sales,
                "revenue": revenue,
                "bonus_from": np.append(-np.inf, ties),
                "bonus_to": np.append(ties, np.inf),
                "stages": [self.problem.market.named(offer.layout) for offer in self.offers],
            }
        )

    def to_dict(self) -> dict[str, Any]:
        """The same as JSON can hold it."""
        points = self.to_frame().to_dict("records")
        return {"format": FORMAT, "complete": self.complete, "notes": self.notes, "points": points}

    def plot(self) -> Figure:
        """Revenue against sales, as a Matplotlib figure."""
        from seqmodels.report.plots import plot_frontier

        return plot_frontier(self.to_frame())

    def __repr__(self) -> str:
        rows = [["sales", "revenue", "best from bonus", "stages"]]
        for row in self.to_frame().itertuples():
            numbers = [f"{row.sales:.2%}", f"{row.revenue:.6g}", f"{row.bonus_from:.4g}"]
            rows.append([*numbers, stages_text(row.stages)])
        return "\n".join([table_text(rows, left=(3,)), *self.notes])


def frontier(problem: Problem, *, time_limit: float | None = 30.0) -> Frontier:
    """Every layout that is best for some trade between revenue and the number of sales.

    It works for every fixed-price model and limit. When time runs out, or on Ctrl-C, the points
    found so far are returned.

    Args:
        problem: any with fixed prices.
        time_limit: seconds for all the solves together; None for no limit.
    """
    require_problem(problem, "frontier")
    if problem.pricing is not None:
        raise InputError("the frontier is for fixed prices; give revenues and weights")
    seconds = math.inf if time_limit is None else time_limit
    check_settings(seconds, 0, 0, None)
    solver = _WeightedSum(problem, time.monotonic() + seconds)
    known: list[Offer] = []
    try:
        complete = _explore(solver, known)
    except KeyboardInterrupt:
        complete, solver.interrupted = False, True
    if not known:
        raise InputError("no layout was found that meets the limits; `solve` tells why")
    return Frontier(problem, complete, tuple(_upper_hull(known)), solver.interrupted)


def _explore(solver: _WeightedSum, known: list[Offer]) -> bool:
    """Add efficient layouts to `known`, the widest gaps first. Says whether none is missing."""
    known.extend(offer for ends in ((1, 0), (0, -1), (0, 1)) if (offer := solver.best(*ends)))
    ties = count()
    chords = [(0.0, next(ties), left, right) for left, right in pairwise(_upper_hull(known))]
    while chords and not solver.is_spent():
        _, _, left, right = heapq.heappop(chords)
        bonus = (left.revenue - right.revenue) / (right.sales - left.sales)
        found = solver.best(1, bonus)
        if found is not None and _rises_above(found, left, right):
            known.append(found)
            for low, high in ((left, found), (found, right)):
                if high.sales - low.sales > _TOLERANCE * high.sales:
                    heapq.heappush(chords, (low.sales - high.sales, next(ties), low, high))
    return solver.proved and not chords


class _WeightedSum:
    """Solves for a weighted sum of revenue and sales, and notes whether every answer was proved."""

    def __init__(self, problem: Problem, deadline: float) -> None:
        self._problem, self._deadline = problem, deadline
        self._calls = 0
        self.proved, self.interrupted = True, False

    def is_spent(self) -> bool:
        return self.interrupted or time.monotonic() >= self._deadline

    def best(self, revenue_share: float, bonus: float) -> Offer | None:
        if self._calls and self.is_spent():
            self.proved = False
            return None
        market = self._problem.market
        # The table stays as it is, since a rule may be stated in its column `revenue`.
        objective = revenue_share * market.revenue + bonus
        left = max(self._deadline - time.monotonic(), 1e-3)
        weighted = self._problem.restated(replace(market, revenue=objective))
        result = solve(weighted, time_limit=left / 4, gap=_TOLERANCE, progress=False)
        self._calls += 1
        self.proved &= result.status == "optimal"
        self.interrupted = "interrupted" in result.stats
        if result.conflict:
            raise InputError(f"no layout meets the limits: {conflict_text(result.conflict)}")
        if result.stages is None:
            return None
        layout = self._problem.read_layout(result.stages)
        sales = float(market.probabilities(market.showings([layout])).sum())
        return Offer(sales, market.value(layout), layout)


def _rises_above(middle: Offer, left: Offer, right: Offer) -> bool:
    along = (middle.sales - left.sales) / (right.sales - left.sales)
    chord = left.revenue + along * (right.revenue - left.revenue)
    return middle.revenue - chord > _TOLERANCE * max(abs(left.revenue), abs(right.revenue))


def _upper_hull(offers: list[Offer]) -> list[Offer]:
    hull: list[Offer] = []
    for offer in sorted(offers):
        if hull and offer.sales - hull[-1].sales <= _TOLERANCE * offer.sales:
            if offer.revenue <= hull[-1].revenue:
                continue
            hull.pop()
        while len(hull) > 1 and not _rises_above(hull[-1], hull[-2], offer):
            hull.pop()
        hull.append(offer)
    return hull
