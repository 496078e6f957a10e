"""The warnings of a fit: signs that a log does not mean what the model takes it to mean."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from seqmodels.estimation.design import make_blocks
from seqmodels.estimation.families import Family
from seqmodels.estimation.log import Log
from seqmodels.estimation.sample import Sample
from seqmodels.io.headers import name_key
from seqmodels.problem.arrays import Floats

_ROUNDING = 1e-6
_MOST_RANKED_ROWS = 100_000
# Purchases that some rows would have at the log's rate. To see none is then no accident.
_MISSED_PURCHASES = 8
_TELLING_NAMES = {
    "--available": (
        re.compile(r"(is_?)?((un|not_)?avail(able|ability)?|in_?stock|out_?of_?stock|sold_?out)"),
        "which products were on offer",
    ),
    "--none-rows": (
        re.compile(r"(is_?)?(none|no_?(choice|purchase|buy)|opt_?out|outside)(_option|_good)?"),
        "the rows that stand for buying nothing",
    ),
}


def row_notes(log: Log) -> Iterator[str]:
    """Signs that some rows are not products on offer, though no option says so."""
    frame, given = log.table.frame, log.columns.conditions
    for name in frame.attrs.get("columns", frame.columns):
        for flag, (pattern, meaning) in _TELLING_NAMES.items():
            if flag not in given and pattern.fullmatch(name_key(name)):
                yield f"If column '{name}' marks {meaning}, say so with {flag}."
    purchase = log.purchase[log.order]
    for name, feature in log.features.items():
        values = log.values[name][log.order]
        placeholders = {"empty": np.isnan(values)}
        if not feature.categories and feature.lowest <= 0:
            placeholders[f"{feature.lowest:g}"] = values == feature.lowest
        for value, rows in placeholders.items():
            if rows.sum() * purchase.mean() >= _MISSED_PURCHASES and not purchase[rows].any():
                yield (
                    f"None of the {rows.sum():,} rows where '{name}' is {value} was purchased. If "
                    "they were not on offer they distort the fit: leave them out with --available."
                )


def stage_notes(
    sample: Sample, family: Family, page_size: int | None, reach: Floats
) -> Iterator[str]:
    log = sample.log
    if family.continues and (
        log.position[log.order].sum() > (log.lengths**2 + log.lengths).sum() / 2
    ):
        yield "Positions have gaps. Cascade has no empty slots, so each list was closed up."
    if page_size:
        empty = np.setdiff1d(np.arange(len(reach)), (sample.positions - 1) // page_size) + 1
        if len(empty):
            yield (
                f"No session shows anything on page {', '.join(map(str, empty[:10]))}"
                f"{', ...' * (len(empty) > 10)}. Such a page has the reach of the next one."
            )
    if family.paged and reach[-1] == 0:
        yield (
            f"Nothing was purchased from page {(reach > 0).sum() + 1} on, so the reach there is 0 "
            "and a layout will gain nothing from those pages."
        )
    if family.paged and len(reach) == 1:
        yield "Every list fits on one page, so this fit is the MNL."
    elif len(reach) > 1 and reach[-1] > 1 - _ROUNDING:
        yield "The reach is 1 throughout: the log shows no sign of customers giving up early."


def confounding_notes(sample: Sample, coefficients: Floats) -> Iterator[str]:
    """The warning that every log with positions gets, with the evidence that it was ranked."""
    if not sample.log.has_positions:
        return
    correlation, evidence = _rank_correlation(sample, coefficients), ""
    if correlation is not None:
        evidence = f" (here a high place and fitted utility correlate at {correlation:.2f})"
    yield (
        f"A ranked log confounds position with quality{evidence}: if better products were put "
        "first, appeal that the features miss is read as impatience, and the gain from a new "
        "order is overstated. Fit on searches shown in random order where you can."
    )


def _rank_correlation(sample: Sample, coefficients: Floats) -> float | None:
    """Spearman's correlation of utility with a high place, pooled over evenly spaced sessions."""
    log, moments = sample.log, np.zeros((2, 2))
    sessions = log.spaced_sessions(_MOST_RANKED_ROWS)
    for block in make_blocks(log, sessions, sample.utility, sample.continuation):
        utility = (block.features @ coefficients).round(9)  # so that equal products tie
        pair = pd.DataFrame({"utility": utility, "height": -block.position})
        middle = (np.bincount(block.session)[block.session] + 1) / 2
        ranks = pair.groupby(block.session).rank().to_numpy() - middle[:, None]
        moments += ranks.T @ ranks
    scale = np.sqrt(moments[0, 0] * moments[1, 1])
    return float(moments[0, 1] / scale) if scale else None
