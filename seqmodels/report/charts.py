"""The figures of a comparison."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from seqmodels.report.figures import COLOURS, LITERAL, MUTED, picture, shortened, tidy
from seqmodels.report.numbers import amount, percent, seconds

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 10.0
_LABEL = 44
_MARKERS = "osD^vPX*<>h"  # one more than there are colours, so that no pair soon repeats
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 1.5, 1, 1.5)))
_LEAST_GAP = 1e-5  # a scale of gaps is logarithmic above this, and linear from here to 0

Styles = Mapping[str, dict[str, Any]]
History = Sequence[Sequence[float | None]]  # seconds, revenue, bound


def styles_for(labels: Sequence[str]) -> Styles:
    """A colour, marker and dash for each configuration, the same in every figure."""
    styles = {}
    for index, label in enumerate(labels):
        lap, colour = divmod(index, len(COLOURS))
        styles[label] = {
            "color": COLOURS[colour],
            "marker": _MARKERS[index % len(_MARKERS)],
            "linestyle": _DASHES[lap % len(_DASHES)],
            "markerfacecolor": "white" if lap % 2 else COLOURS[colour],
        }
    return styles


def profile_chart(ratios: pd.DataFrame, styles: Styles) -> Figure:
    """The share of instances proved within a factor of the fastest time."""
    styles = {label: style for label, style in styles.items() if label in ratios}
    figure = picture(WIDTH, max(3.8, 0.24 * len(styles)))
    axes = tidy(figure.subplots())
    values = ratios.to_numpy()
    end = 1.3 * max(2.0, values[np.isfinite(values)].max(initial=1))
    widths = np.linspace(3.2, 1.0, len(styles))  # so that lines which coincide all show
    for width, (label, style) in zip(widths, styles.items(), strict=True):
        steps = np.sort(ratios[label][np.isfinite(ratios[label])].to_numpy())
        factors = np.concatenate([[1.0], steps, [end]])
        shares = np.searchsorted(steps, factors, side="right") / len(ratios)
        marked = slice(1, -1, 1 + len(steps) // 12)
        line = {"where": "post", "lw": width, "ms": 5, "markevery": marked, "clip_on": False}
        axes.step(factors, shares, **line, **style)
    _log_axis(axes, end)
    axes.set(xlim=(1, end), ylim=(0, 1.02), xlabel="time to a proof, as a multiple of the fastest")
    axes.set_ylabel("instances proved")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(figure, styles, "outside right upper")
    return figure


def means_chart(summary: pd.DataFrame, styles: Styles) -> Figure:
    """The shifted geometric mean of each configuration's times."""
    figure, axes = _by_configuration(list(summary.index))
    colours = [styles[label]["color"] for label in summary.index]
    bars = axes.barh(range(len(summary)), summary["seconds"], 0.65, color=colours)
    notes = [f"{seconds(s.seconds)} s, {s.proved} of {s.runs} proved" for s in summary.itertuples()]
    axes.bar_label(bars, notes, padding=4, fontsize=9)
    axes.set(xlim=(0, 1.35 * summary["seconds"].max() or 1), xlabel="seconds")
    return figure


def gap_chart(gaps: pd.DataFrame, styles: Styles, name: str) -> Figure:
    """A dot for each instance, and a stroke at the mean."""
    labels = [label for label in styles if label in gaps]
    figure, axes = _by_configuration(labels)
    spread = np.linspace(-0.22, 0.22, len(gaps)) if len(gaps) > 1 else np.zeros(1)
    for row, label in enumerate(labels):
        dots = styles[label] | {"linestyle": "", "ms": 5, "alpha": 0.75, "clip_on": False}
        axes.plot(gaps[label], row + spread, **dots)
        axes.vlines(gaps[label].mean(), row - 0.38, row + 0.38, "black", lw=1.5, clip_on=False)
    axes.set_xscale("symlog", linthresh=_LEAST_GAP, linscale=0.6)
    _mark_gaps(axes.xaxis, [0, *_LEAST_GAP * 10.0 ** np.arange(8)])
    axes.set(xlim=(-0.2 * _LEAST_GAP, max(2 * gaps.max().max(), 0.01)), xlabel=name)
    return figure


def progress_chart(instances: Mapping[str, Mapping[str, History]], styles: Styles) -> Figure:
    """For each instance, the gaps from every run's bound and revenue to the best, over time."""
    columns = min(2, len(instances))
    rows = -(-len(instances) // columns)
    figure = picture(WIDTH, 2.9 * rows + 0.25 * (2 + len(styles) // 3))
    figure.set_layout_engine("constrained", h_pad=0.1, w_pad=0.1)
    for number, (name, histories) in enumerate(instances.items(), start=1):
        axes = tidy(figure.add_subplot(rows, columns, number))
        _draw_progress(axes, histories, styles)
        axes.set_title(shortened(name, _LABEL), fontsize=10, **LITERAL)
    drawn = {label: s for label, s in styles.items() if any(label in h for h in instances.values())}
    _legend(figure, drawn, "outside upper center", ncols=3)
    return figure


def _draw_progress(axes: Any, histories: Mapping[str, History], styles: Styles) -> None:
    curves = {label: np.array(points, dtype=float) for label, points in histories.items()}
    everything = np.concatenate(list(curves.values()))
    best = np.nanmax(everything[:, 1])
    for label, curve in curves.items():
        times, values = np.maximum(curve[:, 0], 1e-3), curve[:, 1:]
        gaps = (values - best) / np.maximum(np.maximum(abs(values), abs(best)), 1e-300)
        axes.step(times, gaps, where="post", markevery=[-1], ms=5, lw=1.3, **styles[label])
    axes.axhline(0, color=MUTED, linewidth=0.6, zorder=1)
    axes.set_yscale("symlog", linthresh=_LEAST_GAP, linscale=0.6)
    _mark_gaps(axes.yaxis, [-1, -1e-2, -1e-4, 0, 1e-4, 1e-2, 1])
    axes.set_ylim(-2, 2)
    axes.set_ylabel("revenue short  |  bound above", fontsize=9)
    times = np.maximum(everything[:, 0], 1e-3)
    _log_axis(axes, 2 * times.max() / times.min())
    axes.set_xlim(times.min() / 1.5, 1.5 * times.max())
    axes.set_xlabel("seconds", fontsize=9)


def _by_configuration(labels: Sequence[str]) -> tuple[Figure, Any]:
    figure = picture(WIDTH, 0.8 + 0.32 * len(labels))
    axes = tidy(figure.subplots(), "x")
    axes.set_yticks(range(len(labels)), [shortened(label, _LABEL) for label in labels], **LITERAL)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    return figure, axes


def _mark_gaps(axis: Any, ticks: Sequence[float]) -> None:
    axis.set_ticks(ticks, [percent(abs(tick)) for tick in ticks])
    axis.set_ticks([], minor=True)


def _log_axis(axes: Any, span: float) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 500 else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: amount(value)))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _legend(figure: Figure, styles: Styles, place: str, ncols: int = 1) -> None:
    lines = [Line2D([], [], markersize=5, **style) for style in styles.values()]
    # The labels are set afterwards, since a legend skips those that begin with an underscore.
    blank = [" "] * len(lines)
    legend = figure.legend(
        lines, blank, loc=place, ncols=ncols, frameon=False, fontsize=9, handlelength=3.5
    )
    for text, label in zip(legend.get_texts(), styles, strict=True):
        text.set(text=shortened(label, _LABEL), **LITERAL)
