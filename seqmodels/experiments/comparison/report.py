"""The report of a comparison, as a page and for the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import matplotlib.style
import pandas as pd

from seqmodels.experiments.comparison import statistics
from seqmodels.report import charts
from seqmodels.report.html import embedded, render
from seqmodels.report.listings import HEURISTICS, RELAXATIONS, RUNS, SUMMARY, Listing, paragraph
from seqmodels.report.numbers import amount

if TYPE_CHECKING:
    from seqmodels.report.charts import History

_MOST_CURVES = 8
_MOST_ROWS = 3000
_MOST_LINES = 10

_PLACE = {"instance": ("instance", str), "configuration": ("configuration", str)}
_DISPUTES = {**_PLACE, "disagreement": ("what contradicts it", str)}
_FAILURES = {**_PLACE, "status": ("status", str), "message": ("cause", str)}
_COLUMNS = {"exact": SUMMARY, "relaxation": RELAXATIONS, "heuristic": HEURISTICS}
# For the terminal, by role: a title, and the columns that fit.
_BRIEFLY = {
    "exact": (
        "Exact methods, by the mean time to a proof (the time limit, without one):",
        ("runs", "proved", "seconds", "gap", "root_gap"),
    ),
    "relaxation": (
        "Relaxations, by the mean gap from their bound to the best layout of any run:",
        ("runs", "bounded", "bound_gap", "worst_bound_gap", "taken"),
    ),
    "heuristic": (
        "Heuristics, by their mean shortfall from the best layout of any run:",
        ("runs", "with_layout", "shortfall", "worst_shortfall", "taken"),
    ),
}


def comparison_page(runs: pd.DataFrame, histories: Mapping[str, History], planned: int) -> str:
    """`histories` are by the runs' keys, and `planned` counts the unfinished runs too."""
    runs = runs.assign(configuration=statistics.configurations(runs))
    summary = statistics.summarise(runs)
    with matplotlib.style.context("default"):
        figures = _figures(runs, summary, histories)
    return render(
        "page.html",
        title="Comparison",
        part="comparison.html",
        finished=len(runs),
        planned=planned,
        instances=runs["instance"].nunique(),
        first=runs.iloc[0],
        shift=statistics.SHIFT_SECONDS,
        configurations=len(summary),
        summaries={role: Listing.of(rows, _COLUMNS[role]) for role, rows in _by_role(summary)},
        disputes=Listing.of(_disputed(runs)[:_MOST_ROWS], _DISPUTES),
        failures=Listing.of(_unanswered(runs)[:_MOST_ROWS], _FAILURES),
        runs=Listing.of(runs[:_MOST_ROWS], RUNS),
        most_curves=_MOST_CURVES,
        setting=_setting(runs),
        **figures,
    )


def comparison_text(runs: pd.DataFrame) -> str:
    runs = runs.assign(configuration=statistics.configurations(runs))
    parts = []
    for role, rows in _by_role(statistics.summarise(runs)):
        title, names = _BRIEFLY[role]
        columns = {name: _COLUMNS[role][name] for name in ("configuration", *names)}
        parts.append(f"{title}\n{Listing.of(rows, columns).fitted()}")
    failed, disputed = _unanswered(runs), _disputed(runs)
    for title, rows, causes in (
        ("Runs without a result", failed, failed["status"] + ". " + failed["message"]),
        ("Disagreements", disputed, disputed["disagreement"]),
    ):
        places = rows["instance"] + ", " + rows["configuration"] + ": "
        lines = [paragraph(line, "  ") for line in (places + causes)[:_MOST_LINES]]
        lines += [f"  ({len(rows) - _MOST_LINES:,} more)"] * (len(rows) > _MOST_LINES)
        parts += ["\n".join([f"{title}:", *lines])] * bool(lines)
    return "\n\n".join(parts)


def _by_role(summary: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    return [(str(role), rows.reset_index()) for role, rows in summary.groupby("role", sort=False)]


def _disputed(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[~statistics.undisputed(runs)]


def _unanswered(runs: pd.DataFrame) -> pd.DataFrame:
    """Failures first, since refusals are often expected."""
    rows = runs[~statistics.answered(runs)]
    return rows.sort_values("status", key=lambda status: status == "refused", kind="stable")


def _figures(
    runs: pd.DataFrame, summary: pd.DataFrame, histories: Mapping[str, History]
) -> dict[str, Any]:
    styles, role = charts.styles_for(list(summary.index)), statistics.roles(runs)
    exact, provers = runs[role == "exact"], summary[summary["role"] == "exact"]
    figures = {}
    if len(provers):
        figures["means"] = charts.means_chart(provers, styles)
    if provers["proved"].any():
        figures["profile"] = charts.profile_chart(statistics.time_ratios(exact), styles)
    for name, of_role, values, label in (
        ("root_gaps", "exact", runs["root_gap"].where(statistics.undisputed(runs)), "root gap"),
        ("bound_gaps", "relaxation", statistics.bound_gaps(runs), "gap to the best layout"),
        ("shortfalls", "heuristic", statistics.shortfalls(runs), "shortfall"),
    ):
        gaps = statistics.by_instance(runs, values.where(role == of_role)).dropna(axis=1, how="all")
        if not gaps.empty:
            figures[name] = charts.gap_chart(gaps, styles, label)
    if curves := _hardest(runs, histories):
        figures["progress"] = charts.progress_chart(curves, styles)
    return {"figures": {name: embedded(figure) for name, figure in figures.items()}}


def _hardest(runs: pd.DataFrame, histories: Mapping[str, History]) -> dict[str, dict[str, History]]:
    """The histories of the instances that took longest, by instance and configuration."""
    drawn = runs[runs["revenue"].notna() | runs["bound"].notna()]
    drawn = drawn[drawn.groupby("instance")["revenue"].transform("count") > 0]
    names = drawn.groupby("instance", sort=False)["seconds"].sum().nlargest(_MOST_CURVES).index
    return {
        name: {
            run.configuration: histories[run.key]
            for run in drawn[drawn["instance"] == name].itertuples()
        }
        for name in names
    }


def _setting(runs: pd.DataFrame) -> dict[str, list[str]]:
    """The distinct machines and versions that the runs met."""
    placed = runs[runs["platform"] != ""].itertuples()
    lines: dict[str, list[str]] = {"Hardware": [], "Software": [], "Solvers": [], "Options": []}
    for run in placed:
        size = f"{run.cores} cores, {amount(run.memory_gb)} GB"
        lines["Hardware"].append(f"{run.cpu}, {size}, {run.platform}")
        ours = f"seqmodels {run.seqmodels_version}, Python {run.python_version}"
        lines["Software"].append(", ".join([ours, *run.library_versions.split()]).replace("=", " "))
        if run.solver_version:
            lines["Solvers"].append(f"{run.solver} {run.solver_version}")
        if run.options:
            lines["Options"].append(f"{run.method}: {run.options}")
    return {topic: list(dict.fromkeys(found)) for topic, found in lines.items() if found}
