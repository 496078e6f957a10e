"""The report of a comparison, as a page and for the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import matplotlib.style
import pandas as pd

from seqmodels.experiments.comparison import statistics
from seqmodels.report import charts
from seqmodels.report.html import embedded, render
from seqmodels.report.listings import RUNS, SUMMARY, Listing
from seqmodels.report.numbers import amount

if TYPE_CHECKING:
    from seqmodels.report.charts import History

_MOST_CURVES = 8
_MOST_ROWS = 3000
_MOST_LINES = 10

_PLACE = {"instance": ("instance", str), "configuration": ("configuration", str)}
_DISPUTES = {**_PLACE, "disagreement": ("what contradicts it", str)}
_FAILURES = {**_PLACE, "status": ("status", str), "message": ("cause", str)}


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
        summary=Listing.of(summary.reset_index(), SUMMARY),
        disputes=Listing.of(_disputed(runs)[:_MOST_ROWS], _DISPUTES),
        failures=Listing.of(_unanswered(runs)[:_MOST_ROWS], _FAILURES),
        runs=Listing.of(runs[:_MOST_ROWS], RUNS),
        most_curves=_MOST_CURVES,
        setting=_setting(runs),
        **figures,
    )


def comparison_text(runs: pd.DataFrame) -> str:
    runs = runs.assign(configuration=statistics.configurations(runs))
    summary = Listing.of(statistics.summarise(runs).reset_index(), SUMMARY).text()
    key = "(to prove: shifted geometric mean, with no proof at the time limit; taken: median)"
    parts = [f"{summary}\n{key}"]
    for title, rows, columns in (
        ("Runs without a result", _unanswered(runs), _FAILURES),
        ("Disagreements", _disputed(runs), _DISPUTES),
    ):
        if len(rows):
            more = f"\n({len(rows) - _MOST_LINES:,} more)" if len(rows) > _MOST_LINES else ""
            parts.append(f"{title}:\n{Listing.of(rows[:_MOST_LINES], columns).text()}{more}")
    return "\n\n".join(parts)


def _disputed(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[~statistics.undisputed(runs)]


def _unanswered(runs: pd.DataFrame) -> pd.DataFrame:
    """Failures first, since refusals are often expected."""
    rows = runs[~runs["status"].isin(statistics.ANSWERS)]
    return rows.sort_values("status", key=lambda status: status == "refused", kind="stable")


def _figures(
    runs: pd.DataFrame, summary: pd.DataFrame, histories: Mapping[str, History]
) -> dict[str, Any]:
    styles = charts.styles_for(list(summary.index))
    gaps, curves = statistics.root_gaps(runs), _hardest(runs, histories)
    ratios = statistics.time_ratios(runs) if summary["proved"].any() else None
    return {
        "profile": None if ratios is None else embedded(charts.profile_chart(ratios, styles)),
        "means": embedded(charts.means_chart(summary, styles)),
        "root_gaps": None if gaps.empty else embedded(charts.root_gap_chart(gaps, styles)),
        "progress": embedded(charts.progress_chart(curves, styles)) if curves else None,
    }


def _hardest(runs: pd.DataFrame, histories: Mapping[str, History]) -> dict[str, dict[str, History]]:
    """The histories of the instances that took longest, by instance and configuration."""
    drawn = runs[runs["revenue"].notna() | runs["bound"].notna()]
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
