"""A fitted model as text."""

import math
import textwrap
from collections.abc import Sequence

from seqmodels.estimation.estimates import Estimates, HeldOut
from seqmodels.report.safe import printable

_WIDTH = 100


def summary(fitted: Estimates, *, with_warnings: bool = True) -> str:
    pages = f", pages of {fitted.page_size}" if fitted.page_size else ""
    penalty = f", penalty {fitted.penalty:g}" if fitted.penalty else ""
    forced = ", forced choice" * fitted.forced_choice
    parts = [
        f"{fitted.model} model{forced}{pages}{penalty}: "
        f"log-likelihood {fitted.log_likelihood:.4f}\n"
        f"{fitted.sessions:,} sessions, {fitted.purchases:,} purchases, {fitted.rows:,} rows",
        _estimates(fitted),
    ]
    if fitted.continuation and len(fitted.reach) > 1:
        parts.append(f"On average, {fitted.reach[1]:.1%} of customers go on past a product.")
    if fitted.held_out:
        parts += _held_out(fitted, fitted.held_out)
    if with_warnings:
        parts += [
            textwrap.fill(f"Warning: {printable(warning)}", _WIDTH) for warning in fitted.warnings
        ]
    return "\n\n".join(parts)


def _estimates(fitted: Estimates) -> str:
    rows = [
        (printable(name), f"{value:.6g}", "-" if math.isnan(error) else f"{error:.3g}")
        for name, value, error in fitted.to_frame().itertuples()
    ]
    features = (*fitted.features, *fitted.continuation_features)
    bases = dict.fromkeys(f"{f.name}={f.categories[0]}" for f in features if f.categories)
    footer = f"\nCategories are measured against {printable(', '.join(bases))}." if bases else ""
    return _table(("parameter", "estimate", "standard error"), rows) + footer


def _held_out(fitted: Estimates, held_out: HeldOut) -> list[str]:
    parts = []
    if held_out.page_sizes:
        sizes = [
            (f"{size}{' (chosen)' * (size == fitted.page_size)}", f"{value:.2f}")
            for size, value in held_out.page_sizes.items()
        ]
        parts.append(_table(("page size", "validation log-likelihood"), sizes))
    scores = [
        (name, f"{score.log_likelihood:.2f}", *(f"{rate:.3f}" for rate in score.k_hit.values()))
        for name, score in {fitted.model: held_out.model, "mnl": held_out.mnl}.items()
    ]
    header = ("held out", "log-likelihood", *(f"{k}-hit" for k in held_out.model.k_hit))
    size = f"\n{held_out.sessions:,} sessions held out, {held_out.purchases:,} with a purchase."
    return [*parts, _table(header, scores) + size]


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=False))
    return "\n".join(
        "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)])
        for row in [header, *rows]
    )
