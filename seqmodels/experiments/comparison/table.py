"""The table of runs: its columns, and the disagreements between its rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from seqmodels.experiments.attempt import Failure, read_outcome, solver_version
from seqmodels.experiments.comparison.plan import Run
from seqmodels.experiments.execution.jobs import Outcome
from seqmodels.experiments.journal import FORMAT, Record
from seqmodels.problem.arguments import problem_of
from seqmodels.result import Result
from seqmodels.search import Point, relative_gap

TOLERANCE = 1e-6  # relative: the accuracy that MIP solvers work to
_OBJECTIVE_TOLERANCE = 1e-4  # an objective also gathers the slack of every row
_ZERO = 1e-9
_MOST_POINTS = 200

COLUMNS: dict[str, Any] = {
    "format": int,
    **dict.fromkeys(("instance", "method", "formulation", "solver", "status"), str),
    **dict.fromkeys(("revenue", "bound", "gap", "seconds"), float),
    **dict.fromkeys(("bound_kind", "disagreement", "message", "model"), str),
    **dict.fromkeys(("products", "stage_count", "variables", "constraints", "nonzeros"), "Int64"),
    **dict.fromkeys(("build_seconds", "solve_seconds", "root_bound", "root_gap"), float),
    "nodes": "Int64",
    **dict.fromkeys(("peak_memory_mb", "time_limit", "target_gap"), float),
    **dict.fromkeys(("threads", "seed"), int),
    **dict.fromkeys(("options", "solver_version", "seqmodels_version", "python_version"), str),
    **dict.fromkeys(("library_versions", "platform", "cpu"), str),
    "cores": "Int64",
    "memory_gb": float,
    **dict.fromkeys(("finished", "key"), str),
}
_FROM_RESULT = ("status", "revenue", "bound", "gap", "bound_kind", "seconds", "stages", "prices")
_FROM_STATS = (
    "variables", "constraints", "nonzeros", "build_seconds", "solve_seconds", "root_bound", "nodes",
)  # fmt: skip
_HAVE_COLUMNS = ("method", "formulation", "solver", "time_limit", "gap", "threads", "seed")


def record_of(run: Run, outcome: Outcome) -> Record:
    """A finished run's row, and beside it `stages`, `prices`, `history` and `conflict`."""
    problem, settings = problem_of(run.attempt.target), run.attempt.settings
    options = [f"{name}={value}" for name, value in settings.items() if name not in _HAVE_COLUMNS]
    record = {
        "format": FORMAT,
        "key": run.key,
        "instance": run.instance,
        "method": run.method,
        "formulation": run.formulation,
        "solver": run.solver,
        "model": problem.model.name,
        "products": problem.market.size,
        "stage_count": problem.market.stages,
        "target_gap": settings["gap"],
        **{name: settings[name] for name in ("time_limit", "threads", "seed")},
        "options": " ".join(options),
        "peak_memory_mb": outcome.peak_megabytes and round(outcome.peak_megabytes, 1),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        **outcome.environment,
    }
    answer = read_outcome(outcome, problem)
    if isinstance(answer, Failure):
        seconds = None if answer.status == "refused" else outcome.seconds
        return record | {"status": answer.status, "message": answer.message, "seconds": seconds}
    return record | {
        **{name: getattr(answer, name) for name in _FROM_RESULT},
        **{name: answer.stats.get(name) for name in _FROM_STATS},
        "solver_version": answer.stats.get("solver_version") or solver_version(run.solver),
        "message": " ".join(answer.notes),
        "conflict": _conflict_within(answer),
        "history": _thinned(answer.history),
    }


def frame_of(records: Sequence[Record]) -> pd.DataFrame:
    """The table, each row judged against the best layout that any run found for its instance."""
    rivals = defaultdict(list)
    for record in records:
        if record.get("revenue") is not None:
            rivals[record["instance"]].append(record)
    best = {name: max(found, key=lambda r: r["revenue"]) for name, found in rivals.items()}
    rows = [judged(record, best.get(record["instance"])) for record in records]
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)


def judged(record: Record, best: Record | None) -> Record:
    """The record's row, with its root gap and with what contradicts it."""
    row = record | {"disagreement": record.get("conflict")}
    if best is not None:
        row["root_gap"] = relative_gap(best["revenue"], _root_bound(record))
        row["disagreement"] = _conflict_with(record, best) or row["disagreement"]
    return {
        name: (row.get(name) or "") if kind is str else row.get(name)
        for name, kind in COLUMNS.items()
    }


def label_of(record: Record) -> str:
    """The run's configuration: its method, formulation and solver."""
    return " / ".join(filter(None, (record[part] for part in ("method", "formulation", "solver"))))


def _root_bound(record: Record) -> float | None:
    """A run that stopped in the root counts with the bound it had, or means would flatter it."""
    in_root = record.get("nodes") in (0, 1) and record.get("bound_kind") == "solver"
    if record.get("root_bound") is None and in_root:
        return record["bound"]
    return record.get("root_bound")


def _conflict_with(record: Record, best: Record) -> str | None:
    earned = f"{label_of(best)} found a layout that earns {best['revenue']:.9g}"
    if record["status"] == "infeasible":
        return f"it says infeasible, but {earned}"
    for column in ("bound", "root_bound"):
        if _is_below(record.get(column), best["revenue"], TOLERANCE):
            return f"its {column.replace('_', ' ')} is {record[column]:.9g}, but {earned}"
    return None


def _conflict_within(result: Result) -> str | None:
    """A wrong claim that the run's own layouts exposed, and that its result therefore omits."""
    if fault := result.stats.get("not_allowed"):
        return f"it returned a layout that is not allowed: {fault}"
    claim = result.stats.get("contradicted_bound")
    if result.revenue is not None and _is_below(claim, result.revenue, TOLERANCE):
        said = "infeasible" if claim == -float("inf") else f"a bound of {claim:.9g}"
        return f"it claimed {said}, but knew a layout that earns {result.revenue:.9g}"
    objective, true = result.stats.get("objective"), result.stats.get("objective_revenue")
    # A solver that stops early may leave the objective short, but never too high.
    if objective is not None and _is_below(true, objective, _OBJECTIVE_TOLERANCE):
        return f"its objective is {objective:.9g} at a layout that earns {true:.9g}"
    return None


def _is_below(low: float | None, high: float, tolerance: float) -> bool:
    return low is not None and low < high - tolerance * abs(high) - _ZERO


def _thinned(history: Sequence[Point]) -> list[Point]:
    """Early points at their own density, since curves are drawn against log time."""
    if len(history) <= _MOST_POINTS:
        return list(history)
    last = len(history) - 1
    kept = {round(last ** (step / _MOST_POINTS)) for step in range(_MOST_POINTS + 1)}
    return [history[index] for index in sorted({0, *kept})]
