"""Figures of one result and of the efficient frontier."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from seqmodels.errors import InputError
from seqmodels.report.figures import COLOURS, LITERAL, MUTED, PALE, picture, shortened, tidy
from seqmodels.report.funnel import Stage, funnel
from seqmodels.report.numbers import amount, percent

if TYPE_CHECKING:
    import pandas as pd

    from seqmodels.answer import Answer

_MOST_ROWS = 48
_MOST_STAGES = 24


def plot_result(result: Answer) -> Figure:
    """The purchase funnel beside the products of each stage, with their prices."""
    if result.stages is None:
        raise InputError(f"the result is {result.status} and has no layout to plot")
    used = min(_MOST_STAGES, max(1, sum(map(bool, result.stages))))
    stages = funnel(result, _MOST_ROWS // used, _MOST_STAGES)
    heights = [max(1, len(stage.items)) for stage in stages]
    figure = picture(9.5, 1.7 + 0.27 * max(sum(heights), 3))
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    starts = [sum(heights[:number]) for number in range(len(heights))]
    _draw_funnel(tidy(left, "x"), stages, starts, heights)
    _draw_products(tidy(right, "x"), stages, starts, priced=result.prices is not None)
    for axes in (left, right):
        axes.set_ylim(sum(heights), 0)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.tick_params(axis="y", length=0)
        for start in starts[1:]:
            axes.axhline(start, color=MUTED, linewidth=0.5)
    gap = "" if result.gap is None else f", gap {percent(result.gap)}"
    objective = result.problem.objective.capitalize()
    figure.suptitle(f"{objective} {amount(result.revenue)} per customer ({result.status}{gap})")
    return figure


def plot_frontier(frame: pd.DataFrame) -> Figure:
    """The column `revenue` against the column `sales`, the probability of a sale."""
    if not {"sales", "revenue"} <= set(frame.columns) or not len(frame):
        raise InputError("a frontier needs rows with the columns 'sales' and 'revenue'")
    points = frame.sort_values("sales")
    figure = picture(7.5, 4.2)
    axes = tidy(figure.subplots())
    size = 5 if len(points) <= 60 else 2
    axes.plot(points["sales"], points["revenue"], "o-", color=COLOURS[0], markersize=size)
    top = points.iloc[points["revenue"].argmax()]
    best = f"most revenue: {amount(top['revenue'])}, selling to {percent(top['sales'])}"
    axes.plot(top["sales"], top["revenue"], "D", color=COLOURS[1], markersize=8, label=best)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize=9)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(xlabel="customers who buy", ylabel="revenue per customer")
    return figure


def _draw_funnel(axes: Any, stages: list[Stage], starts: list[int], heights: list[int]) -> None:
    middles = [start + height / 2 for start, height in zip(starts, heights, strict=True)]
    thick, seen = [height - 0.25 for height in heights], [stage.seen for stage in stages]
    if all(share >= 0 for share in seen):  # or the model does not tell
        bars = axes.barh(middles, seen, thick, color=PALE, label="see the stage")
        axes.bar_label(bars, list(map(percent, seen)), padding=3, fontsize=8)
    axes.barh(middles, [s.bought for s in stages], thick, color=COLOURS[0], label="buy from it")
    axes.set_yticks(middles, [f"stage {stage.label}" for stage in stages])
    axes.set(xlim=(0, 1.2), xticks=(0, 0.25, 0.5, 0.75, 1), xlabel="share of all customers")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9)


def _draw_products(axes: Any, stages: list[Stage], starts: list[int], priced: bool) -> None:
    placed = [
        (start + position + 0.5, item)
        for start, stage in zip(starts, stages, strict=True)
        for position, item in enumerate(stage.items)
    ]
    rows, items = [row for row, _ in placed], [item for _, item in placed]
    colours = [MUTED if item.amount is None else COLOURS[0] for item in items]
    bars = axes.barh(rows, [item.probability for item in items], 0.7, color=colours)
    word = "price" if priced else "earns"
    notes = ["" if item.amount is None else f"{word} {amount(item.amount)}" for item in items]
    axes.bar_label(bars, notes, padding=3, fontsize=8)
    axes.set_yticks(rows, [shortened(item.name) for item in items], **LITERAL)
    widest = max((item.probability for item in items), default=0) or 1
    axes.set(xlim=(0, 1.28 * widest), xlabel="purchase probability")
