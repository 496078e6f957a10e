"""The tables about many runs, as rows of text for the terminal, a page or a benchmark."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len, chop_cells

from seqmodels.report.numbers import amount, count, percent, seconds
from seqmodels.report.safe import printable
from seqmodels.report.text import table_text

if TYPE_CHECKING:
    import pandas as pd

_MOST_LINES = 40
_TERMINAL_WIDTH = 80

Columns = Mapping[str, tuple[str, Callable[[Any], str]]]  # column: heading, how it is written

_ANSWER: Columns = {
    "status": ("status", str),
    "revenue": ("revenue", lambda value: amount(value, 8)),
    "bound": ("bound", lambda value: amount(value, 8)),
    "gap": ("gap", percent),
    "seconds": ("seconds", seconds),
}
RESULTS: Columns = {"instance": ("instance", str), **_ANSWER}
RUNS: Columns = {
    "instance": ("instance", str),
    "configuration": ("configuration", str),
    **_ANSWER,
    "build_seconds": ("of which build", seconds),
    "root_gap": ("root gap", percent),
    "nodes": ("nodes", count),
    "nonzeros": ("nonzeros", count),
    "peak_memory_mb": ("MB", count),
    "message": ("notes", str),
}
SUMMARY: Columns = {
    "configuration": ("configuration", str),
    **{name: (name, count) for name in ("runs", "proved", "failed", "refused", "disputed")},
    "seconds": ("to prove, s", seconds),
    "taken": ("taken, s", seconds),
    "gap": ("gap", percent),
    "shortfall": ("shortfall", percent),
    "root_gap": ("root gap", percent),
    "nodes": ("nodes", count),
    "nonzeros": ("nonzeros", count),
}
_COUNTS: Columns = {key: SUMMARY[key] for key in list(SUMMARY)[:6] if key != "proved"}
RELAXATIONS: Columns = {
    **_COUNTS,
    "bounded": ("bounded", count),
    "bound_gap": ("gap", percent),
    "worst_bound_gap": ("worst gap", percent),
    **{key: SUMMARY[key] for key in ("taken", "nonzeros")},
}
HEURISTICS: Columns = {
    **_COUNTS,
    "with_layout": ("layouts", count),
    "best": ("best found", count),
    "shortfall": SUMMARY["shortfall"],
    "worst_shortfall": ("worst", percent),
    "taken": SUMMARY["taken"],
}


@dataclass(frozen=True)
class Listing:
    """`left` holds the indices of the columns of words, which are aligned to the left."""

    headings: list[str]
    rows: list[list[str]]
    left: list[int]

    @classmethod
    def of(cls, frame: pd.DataFrame, columns: Columns) -> Listing:
        """Columns that hold nothing are left out."""
        kept = {name: how for name, how in columns.items() if frame[name].dropna().ne("").any()}
        cells = [list(map(write, frame[name])) for name, (_, write) in kept.items()]
        return cls(
            [heading for heading, _ in kept.values()],
            [list(row) for row in zip(*cells, strict=True)],
            [index for index, (_, write) in enumerate(kept.values()) if write is str],
        )

    def text(self) -> str:
        return table_text([self.headings, *self.rows], self.left)

    def fitted(self) -> str:
        """The text within a terminal's width. The widest columns of words are wrapped."""
        rows = [list(map(printable, row)) for row in (self.headings, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
        for _ in range(sum(widths) + 2 * (len(widths) - 1) - _TERMINAL_WIDTH):
            widths[max(self.left, key=widths.__getitem__)] -= 1
        wrapped = (zip_longest(*map(_wrapped, row, widths), fillvalue="") for row in rows)
        return table_text([line for lines in wrapped for line in lines], self.left)


def paragraph(text: str, indent: str = "") -> str:
    """Text within a terminal's width. If it is indented, later lines are indented twice."""
    lines = _wrapped(printable(text), _TERMINAL_WIDTH - 2 * len(indent))
    return indent + f"\n{2 * indent}".join(lines)


def _wrapped(text: str, width: int) -> list[str]:
    lines = textwrap.wrap(text, max(width, 2), break_on_hyphens=False) or [""]
    return [piece for line in lines for piece in chop_cells(line, max(width, 2)) or [""]]


def tally(summary: pd.DataFrame) -> str:
    """Such as "12 instances: 11 optimal, 1 infeasible"."""
    counts = ", ".join(f"{n:,} {status}" for status, n in summary["status"].value_counts().items())
    return f"{len(summary):,} instance{'' if len(summary) == 1 else 's'}: {counts}"


def results_text(summary: pd.DataFrame, most: int | None = _MOST_LINES) -> str:
    listed = summary[:most]
    lines = [Listing.of(listed, RESULTS).text()]
    if len(listed) < len(summary):
        lines.append(f"({len(summary) - len(listed):,} more)")
    if reasons := without_layout(summary)[:most]:
        lines += ["", table_text(reasons, left=(0, 1))]
    return "\n".join([*lines, "", tally(summary)])


def without_layout(summary: pd.DataFrame) -> list[list[str]]:
    """The instances that have no layout, each with the reason where one is known."""
    explained = summary[summary["revenue"].isna() & (summary["message"] != "")]
    return explained[["instance", "message"]].to_numpy().tolist()
