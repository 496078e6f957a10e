"""The answer to a problem: a layout, and how good it is known to be."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias

from seqmodels.problem.decisions import read_decision, showings_table
from seqmodels.problem.problem import FORMAT, Problem
from seqmodels.problem.standing import Standing, standings
from seqmodels.search import BoundKind, Incumbent, Point, Search, relative_gap

if TYPE_CHECKING:
    import pandas as pd

    from seqmodels.certificates.certificate import Certificate

Status: TypeAlias = Literal["optimal", "feasible", "infeasible", "unknown"]

_KEYS = (
    "status", "stages", "prices", "revenue", "bound", "gap", "bound_kind", "method", "seconds",
    "guarantee", "baseline_revenue", "gain", "notes", "stats",
)  # fmt: skip
_WHERE_KNOWN = (
    "rules",
    "conflict",
    "objective",
    "objective_bound",
    "objective_gap",
    "fractional",
    "duals",
)


@dataclass(frozen=True, repr=False, eq=False)
class Answer:
    """The values of a result, which is all that a report reads."""

    problem: Problem
    status: Status
    stages: list[list[str]] | None
    prices: dict[str, float] | None
    revenue: float | None
    bound: float | None
    gap: float | None
    bound_kind: BoundKind | None
    method: str
    seconds: float
    guarantee: str | None  # what theory promises, its conditions checked on this problem
    baseline_revenue: float | None
    notes: tuple[str, ...]
    stats: dict[str, Any]
    history: tuple[Point, ...]
    certificate: Certificate | None
    # Under an objective of the user's own, to which `status` then refers:
    objective: float | None = None
    objective_bound: float | None = None
    objective_gap: float | None = None
    # From a relaxation, by name. A dual is the objective's rate of change in a row's bound.
    fractional: dict[str, float] | None = None
    duals: dict[str, float] | None = None
    rules: list[Standing] | None = None  # with a layout, if there are any
    conflict: list[str] | None = None  # when infeasible

    @classmethod
    def of(
        cls,
        problem: Problem,
        search: Search,
        method: str,
        baseline_revenue: float | None = None,
        certificate: Certificate | None = None,
    ) -> Self:
        with search.lock:
            best, infeasible = search.best, search.infeasible
            # A checked bound is reported even where an unchecked one is lower.
            bound = None if infeasible else search.bound("certified") or search.bound()
            history = (*search.history, search.point())
            notes, stats = tuple(search.notes), dict(search.stats)
        revenue = None if best is None else best.revenue
        gap = relative_gap(revenue, None if bound is None else bound.value)
        status: Status = "infeasible" if infeasible else "unknown"
        stages = prices = None
        if best is not None:
            status = "optimal" if gap is not None and gap <= search.gap else "feasible"
            stages, ids = problem.market.named(best.layout), problem.market.ids
            if best.prices is not None:
                prices = {ids[p]: float(best.prices[p]) for stage in best.layout for p in stage}
        result = cls(
            problem=problem,
            status=status,
            stages=stages,
            prices=prices,
            revenue=revenue,
            bound=None if bound is None else bound.value,
            gap=gap,
            bound_kind=None if bound is None else bound.kind,
            method="+".join(dict.fromkeys(search.ran)) or method,
            seconds=search.solving_seconds(),
            guarantee=None if best is None else search.guarantee,
            baseline_revenue=baseline_revenue,
            notes=notes,
            stats=stats,
            history=history,
            certificate=certificate,
            fractional=search.fractional,
            duals=search.duals,
            rules=None if best is None else _rules(search, best),
            conflict=search.conflict if infeasible else None,
        )
        if search.objective is None:
            return result
        # What the search called revenue was that objective, and nothing bounds the revenue.
        sign = search.objective.sign
        earned = None if best is None else problem.market.value(best.layout, best.prices)
        return replace(
            result,
            objective=None if revenue is None else sign * revenue + 0.0,
            objective_bound=None if bound is None else sign * bound.value + 0.0,
            objective_gap=gap,
            revenue=earned,
            bound=None,
            gap=None,
            bound_kind=None,
            history=(Point(result.seconds, earned, None),),
        )

    @property
    def gain(self) -> float | None:
        """Expected revenue per customer above the baseline's."""
        if self.revenue is None or self.baseline_revenue is None:
            return None
        return self.revenue - self.baseline_revenue

    def to_frame(self) -> pd.DataFrame:
        """One row for each showing, with its purchase probability and share of the revenue."""
        decision = read_decision(self.problem, self.stages or [], self.prices or {})
        return showings_table(self.problem, *decision)

    def to_dict(self) -> dict[str, Any]:
        """The result as it stands in a file."""
        keys = [key for key in _KEYS if key != "prices" or self.problem.pricing is not None]
        keys += [key for key in _WHERE_KNOWN if getattr(self, key) is not None]
        return {"format": FORMAT} | {key: getattr(self, key) for key in keys}


def _rules(search: Search, best: Incumbent) -> list[Standing] | None:
    rules = standings(search.market, best.layout, best.prices)
    for rule in rules:
        if rule["name"] in search.rule_costs:
            rule["cost"] = search.rule_costs[rule["name"]]
    return rules or None
