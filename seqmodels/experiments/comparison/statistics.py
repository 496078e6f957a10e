"""Summaries of a table of runs. Each configuration is judged by what its method is for."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from seqmodels.methods import TABLE
from seqmodels.methods.row import ROLES

SHIFT_SECONDS = 1.0
FASTEST_SECONDS = 0.001  # ratios of shorter times are noise
ANSWERS = ("optimal", "feasible", "infeasible")
_SAME_REVENUE = 1e-6  # relative
FAILURES = ("error", "crashed", "timeout", "memory")


def configurations(runs: pd.DataFrame) -> pd.Series[str]:
    """Each run's method, formulation and solver as one label."""
    parts = runs[["method", "formulation", "solver"]].fillna("").to_numpy()
    return pd.Series([" / ".join(filter(None, row)) for row in parts], index=runs.index, dtype=str)


def undisputed(runs: pd.DataFrame) -> pd.Series[bool]:
    """The runs whose claims nothing contradicts."""
    return runs["disagreement"].fillna("") == ""


def proved(runs: pd.DataFrame) -> pd.Series[bool]:
    """The runs that settled their instance."""
    return runs["status"].isin(["optimal", "infeasible"]) & undisputed(runs)


def answered(runs: pd.DataFrame) -> pd.Series[bool]:
    return runs["status"].isin(ANSWERS) | runs["bound"].notna()


def roles(runs: pd.DataFrame) -> pd.Series[str]:
    """That of each run's method. A user's own has the role that its answers show."""

    def anywhere(holds: pd.Series[bool]) -> pd.Series[bool]:
        return holds.groupby(runs["method"]).transform("any")

    proves = anywhere(runs["status"].isin(["optimal", "infeasible"]))
    finds, bounds = (anywhere(runs[column].notna()) for column in ("revenue", "bound"))
    shown = np.select([proves | (finds == bounds), bounds], ["exact", "relaxation"], "heuristic")
    known = {row.name: row.role for row in reversed(TABLE)}
    return pd.Series(list(map(known.get, runs["method"], shown)), runs.index, dtype=str)


def shortfalls(runs: pd.DataFrame) -> pd.Series[float]:
    """The share of the best revenue of any run that each loses: all of it without a layout."""
    best = runs.groupby("instance")["revenue"].transform("max")
    lost = ((best - runs["revenue"]) / best.abs()).where(runs["revenue"] != best, 0.0)
    return lost.clip(upper=1).fillna(1.0).where(best.notna() & (runs["status"] != "refused"))


def bound_gaps(runs: pd.DataFrame) -> pd.Series[float]:
    """The gap from each bound to the best revenue of any run, whatever the run found itself."""
    best, bound = runs.groupby("instance")["revenue"].transform("max"), runs["bound"]
    gaps = ((bound - best) / bound.abs()).mask(bound <= best, 0.0)
    return gaps.where(undisputed(runs) & np.isfinite(gaps))


def shifted_geometric_mean(values: ArrayLike, shift: float) -> float:
    """exp(mean(log(value + shift))) - shift, which neither tiny nor huge values dominate."""
    return float(np.expm1(np.log1p(np.asarray(values, dtype=float) / shift).mean()) * shift)


def time_ratios(runs: pd.DataFrame) -> pd.DataFrame:
    """Time to a proof over the fastest such time, by instance and configuration; inf for none.

    The distribution of a column is that configuration's performance profile (Dolan and More).
    """
    seconds = by_instance(runs, runs["seconds"].clip(lower=FASTEST_SECONDS).where(proved(runs)))
    return seconds.div(seconds.min(axis=1), axis=0).fillna(np.inf)


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """One row for each configuration: by role, and the best of each role first."""
    scored = runs.assign(
        role=roles(runs),
        configuration=configurations(runs),
        proved=proved(runs),
        failed=runs["status"].isin(FAILURES),
        refused=runs["status"] == "refused",
        disputed=~undisputed(runs),
        charged=runs["seconds"].where(proved(runs), runs["time_limit"]),
        gap=runs["gap"].where(undisputed(runs)),
        root_gap=runs["root_gap"].where(undisputed(runs)),
        shortfall=shortfalls(runs),
        best=shortfalls(runs) <= _SAME_REVENUE,
        bound_gap=bound_gaps(runs),
    )
    summary = scored.groupby("configuration", sort=False).agg(
        role=("role", "first"),
        runs=("instance", "size"),
        proved=("proved", "sum"),
        failed=("failed", "sum"),
        refused=("refused", "sum"),
        disputed=("disputed", "sum"),
        seconds=("charged", lambda times: shifted_geometric_mean(times, SHIFT_SECONDS)),
        taken=("seconds", "median"),
        gap=("gap", "mean"),
        shortfall=("shortfall", "mean"),
        worst_shortfall=("shortfall", "max"),
        best=("best", "sum"),
        with_layout=("revenue", "count"),
        bound_gap=("bound_gap", "mean"),
        worst_bound_gap=("bound_gap", "max"),
        bounded=("bound_gap", "count"),
        root_gap=("root_gap", "mean"),
        nodes=("nodes", "median"),
        nonzeros=("nonzeros", "median"),
    )
    # A mean over fewer instances is not comparable, so the count comes first.
    keys = [("proved", "seconds"), ("bounded", "bound_gap"), ("with_layout", "shortfall")]
    return pd.concat(
        summary[summary["role"] == role].sort_values([*by, "taken"], ascending=[False, True, True])
        for role, by in zip(ROLES, keys, strict=True)
    )


def by_instance(runs: pd.DataFrame, values: pd.Series[float]) -> pd.DataFrame:
    """A value of each run, by instance and configuration."""
    labels = configurations(runs)
    long = pd.DataFrame({"instance": runs["instance"], "label": labels, "value": values})
    return long.pivot(index="instance", columns="label", values="value")[list(labels.unique())]
