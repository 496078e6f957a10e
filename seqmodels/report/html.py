"""HTML for notebooks and as pages. A page has no script and loads nothing from outside."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import Markup

from seqmodels.report import listings, numbers
from seqmodels.report.funnel import funnel
from seqmodels.report.rules import conflict_text, rule_lines
from seqmodels.report.safe import printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from seqmodels.answer import Answer

_NOTEBOOK_ROWS = 40
_PAGE_ROWS = 2000


def result_html(result: Answer) -> str:
    """A fragment for a notebook, with long stages cut short."""
    return render("notebook.html", part="result.html", **_result_parts(result, 12, 20))


def result_page(result: Answer, name: str = "") -> str:
    parts = _result_parts(result, 200, 100)
    return render("page.html", title=_title("Layout", name), part="result.html", **parts)


def results_html(summary: pd.DataFrame) -> str:
    """A fragment for a notebook, of many results."""
    return render(
        "notebook.html",
        part="results.html",
        tally=listings.tally(summary),
        listing=listings.Listing.of(summary[:_NOTEBOOK_ROWS], listings.RESULTS),
        more=max(0, len(summary) - _NOTEBOOK_ROWS),
        reasons=listings.without_layout(summary)[:_NOTEBOOK_ROWS],
    )


def frontier_page(frame: pd.DataFrame, notes: Sequence[str] = (), name: str = "") -> str:
    from seqmodels.report.plots import plot_frontier

    chart = embedded(plot_frontier(frame))
    columns: dict[str, Any] = {
        "sales": ("customers who buy", numbers.percent),
        "revenue": ("revenue per customer", numbers.amount),
    }
    for column in frame.columns.difference(list(columns), sort=False):
        write = numbers.amount if frame[column].dtype.kind in "iuf" else str
        columns[column] = (str(column).replace("_", " "), write)
    points = frame.sort_values("sales")[:_PAGE_ROWS]
    if "stages" in points:
        points = points.assign(stages=points["stages"].map(_layout_line))
    listing, more = listings.Listing.of(points, columns), len(frame) - len(points)
    parts = {"chart": chart, "listing": listing, "more": more, "notes": notes}
    return render(
        "page.html", title=_title("Efficient frontier", name), part="frontier.html", **parts
    )


def render(template: str, **values: Any) -> str:
    """Every value is escaped, unless it is a figure from `embedded`."""
    return _templates().get_template(template).render(**values)


def embedded(figure: Figure) -> Markup:
    from seqmodels.report.figures import inline_svg

    return Markup(inline_svg(figure))


def _title(kind: str, name: str) -> str:
    return f"{kind} for {name}" if name else kind


def _result_parts(result: Answer, most_items: int, most_stages: int) -> dict[str, Any]:
    stages = funnel(result, most_items, most_stages)
    chances = [item.probability for s in stages for item in s.items if item.amount is not None]
    lines = rule_lines(result.rules or ())
    return {
        "result": result,
        "stages": stages,
        "likeliest": max(chances, default=0) or 1,
        "rules": listings.Listing(lines[0], lines[1:], [0, 2, 3]) if lines else None,
        "conflict": conflict_text(result.conflict) if result.conflict else None,
    }


def _layout_line(stages: Any) -> str:
    from seqmodels.report.figures import shortened

    if not isinstance(stages, str):
        stages = " | ".join(", ".join(map(str, stage)) or numbers.MISSING for stage in stages)
    return shortened(stages, 300)


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("seqmodels.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for write in (numbers.amount, numbers.percent, numbers.seconds, numbers.count):
        environment.filters[write.__name__] = write
    environment.filters["width"] = lambda share: f"{100 * min(max(share, 0), 1):.2f}%"
    return environment
