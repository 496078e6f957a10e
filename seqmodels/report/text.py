"""Results as plain text for a terminal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich.cells import cell_len

from seqmodels.problem.standing import Standing
from seqmodels.report.numbers import percent
from seqmodels.report.rules import conflict_text, rule_lines
from seqmodels.report.safe import printable

if TYPE_CHECKING:
    import pandas as pd

    from seqmodels.answer import Answer

_ROWS_PER_STAGE = 25


def table_text(rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> str:
    """Aligned columns, to the right but for those in `left`."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(column: int, cell: str) -> str:
        room = " " * (widths[column] - cell_len(cell))
        return cell + room if column in left else room + cell

    return "\n".join("  ".join(padded(*c) for c in enumerate(row)).rstrip() for row in cells)


def stages_text(stages: list[list[str]]) -> str:
    """A layout on one line."""
    text = " | ".join(", ".join(stage) or "-" for stage in stages)
    return text if len(text) < 100 else " | ".join(f"{len(stage)} shown" for stage in stages)


def result_text(result: Answer) -> str:
    lines = [f"{result.status}, by {result.method} in {result.seconds:.2f} s"]
    facts = []
    if result.stages is not None:
        objective = result.problem.objective
        lines += ["", showings_text(result.to_frame(), len(result.stages), objective), ""]
        lines += [rules_text(result.rules), ""] if result.rules else []
        facts.append((objective, f"{result.revenue:.8g} per customer"))
    if result.bound is not None:
        facts.append(("bound", f"{result.bound:.8g} ({result.bound_kind})"))
    own = {"objective": result.objective, "its bound": result.objective_bound}
    facts += [(name, f"{value:.8g}") for name, value in own.items() if value is not None]
    if result.stages is not None:
        name, gap = (
            ("gap", result.gap) if own["objective"] is None else ("its gap", result.objective_gap)
        )
        facts.append((name, "unknown" if gap is None else percent(gap)))
    if result.gain is not None and result.baseline_revenue is not None:
        today = result.baseline_revenue
        share = f" ({result.gain / abs(today):+.2%})" if today else ""
        facts.append(("gain", f"{result.gain:+.6g}{share} over the baseline's {today:.6g}"))
    if result.guarantee not in (None, result.status):
        facts.append(("guarantee", str(result.guarantee)))
    if result.conflict:
        facts.append(("conflict", conflict_text(result.conflict)))
    facts += [("note", note) for note in result.notes]
    return "\n".join([*lines, table_text(facts, left=(0, 1))]).rstrip()


def rules_text(rules: Sequence[Standing]) -> str:
    return table_text(rule_lines(rules), left=(0, 2, 3))


def showings_text(table: pd.DataFrame, stages: int, objective: str) -> str:
    money = ["price", "revenue"] if "price" in table else ["revenue"]
    rows = [["stage", "id", *money[:-1], objective, "purchase probability", f"{objective} share"]]
    blank = [""] * len(money)
    last = int(table["stage"].max()) if len(table) else 0
    for stage in range(1, last + 1):
        part = table[table["stage"] == stage]
        if not len(part):
            rows.append([str(stage), "(empty)", *blank, "", ""])
        for _, row in part[:_ROWS_PER_STAGE].iterrows():
            label = str(stage) if row["position"] == 1 else ""
            amounts = [f"{row[column]:.6g}" for column in money]
            rows.append([label, row["id"], *amounts, *_shares(row)])
        if len(rest := part[_ROWS_PER_STAGE:]):
            sums = rest[["probability", "revenue_share"]].sum()
            rows.append(["", f"({len(rest):,} more)", *blank, *_shares(sums)])
    if last < stages:
        label = str(stages) if last + 1 == stages else f"{last + 1}-{stages}"
        rows.append([label, "(empty)", *blank, "", ""])
    return table_text(rows, left=(0, 1))


def _shares(row: pd.Series) -> list[str]:
    return [f"{row['probability']:.2%}", f"{row['revenue_share']:.1%}"]
