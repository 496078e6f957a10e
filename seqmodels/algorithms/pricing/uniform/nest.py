"""NEST-P of Gallego, Li, Truong and Wang: one price for the first pages, then page by page."""

import math

import numpy as np

from seqmodels.algorithms.pricing.uniform.placement import sorted_fill
from seqmodels.algorithms.pricing.uniform.scaled import Scaled, logit_value, stops
from seqmodels.algorithms.pricing.uniform.start import clairvoyant_bound
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.problem import Problem
from seqmodels.search import Search


def nest_margins(log_attraction: Floats, log_outside: Floats, pages: Ints) -> tuple[Floats, Floats]:
    """Margins, and what each type of customer earns, by page; one row for each count in `pages`.

    Given earlier pages of total weight D (outside option included) that earn R, the best margin
    for the next is 1 + R', where R' = R + W(exp(A - 1 - R) / D) is what both then earn.
    """
    common = 1 + logit_value(np.logaddexp.accumulate(log_attraction) - log_outside)[pages - 1]
    margin, earned = np.empty((2, len(pages), len(log_attraction)))
    seen, average = np.full(len(pages), -np.inf), np.zeros(len(pages))
    for k, (own, outside) in enumerate(zip(log_attraction, log_outside, strict=True)):
        total = np.logaddexp(outside, seen)
        before = average * np.exp(seen - total)
        margin[:, k] = np.where(k < pages, common, 1 + before + logit_value(own - before - total))
        if own > -np.inf:
            seen = np.logaddexp(seen, own - margin[:, k])
            average += np.exp(own - margin[:, k] - seen) * (margin[:, k] - average)
        earned[:, k] = average * np.exp(seen - np.logaddexp(outside, seen))
    return margin, earned


def _offer_best(scaled: Scaled, pages: Ints) -> None:
    layout, shares = scaled.arranged(sorted_fill(scaled)), stops(scaled.given_reach)
    scaled.offer_bound(clairvoyant_bound(scaled))
    attraction = scaled.attraction(layout)
    for some in np.array_split(pages, 1 + len(pages) // 200):
        margin, earned = nest_margins(attraction, scaled.log_outside, some)
        best = int(np.argmax(earned @ shares))
        if scaled.offer(layout, margin[best]):
            scaled.search.stats["pages"] = int(some[best])
        if scaled.search.should_stop():
            return


def _has_guarantee(scaled: Scaled) -> bool:
    """Theorem 7 needs equal pages, no types or factors, and a reach that is NBUE."""
    reach = scaled.given_reach
    still_to_view = np.cumsum(reach[::-1])[::-1]
    nbue = (still_to_view <= reach * still_to_view[0] * (1 + 1e-12)).all()
    plain = scaled.log_factors is None and not scaled.segment.has_types
    return bool(plain and nbue and np.ptp(scaled.constraints.capacity) == 0)


def run(problem: Problem, search: Search) -> None:
    scaled = Scaled(search)
    _offer_best(scaled, np.arange(1, scaled.constraints.stages + 1))
    if _has_guarantee(scaled) and not search.should_stop():
        search.guarantee = f"at least 6/pi^2 = {6 / math.pi**2:.1%} of the optimum"


def run_first(problem: Problem, search: Search) -> None:
    _offer_best(Scaled(search), np.array([1]))


def run_last(problem: Problem, search: Search) -> None:
    _offer_best(Scaled(search), np.array([search.market.stages]))
