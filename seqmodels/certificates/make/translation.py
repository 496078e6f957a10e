"""From a search's numbers for offers and rows to the checker's, which reads its own.

Rows are matched by what they say: equal rows have the same direction on two random vectors, which
stand here as one complex vector. A row without a match loses its multiplier, and the bound with it
only strength.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from seqmodels.algorithms.common.record import Recording
from seqmodels.algorithms.common.sales_rows import SalesRows
from seqmodels.certificates.check.interval import Floats, Ints
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.trace.domain import coefficients
from seqmodels.certificates.make.proof import sparse_pairs

Translation: TypeAlias = Callable[[Floats], list[tuple[int, float]]]


def written(recording: Recording, limits: Limits, offers: Ints) -> Iterator[dict[str, Any]]:
    """The steps of a trace, depth first."""
    translate, number = _translation(recording, limits, offers), offers.tolist()

    def renumbered(step: dict[str, Any]) -> dict[str, Any]:
        changes: dict[str, Callable[[Any], Any]] = {
            "multipliers": translate,
            "charges": lambda charges: [(number[offer], *rest) for offer, *rest in charges],
            "subproblems": lambda subproblems: list(map(renumbered, subproblems)),
            "knapsacks": lambda by_slot: list(map(translate, by_slot)),
            "knapsack": translate,
            "pages": renumbered,
        }
        return {key: changes[key](part) if key in changes else part for key, part in step.items()}

    waiting = [recording.root]
    while waiting:
        record = waiting.pop()
        yield from map(renumbered, record.steps)
        if record.split is None:
            yield {"step": "end"}
        else:
            yield {"step": "split", "offer": number[record.split[0]], "cut": record.split[1]}
            waiting += record.parts[::-1]


def _translation(recording: Recording, limits: Limits, offers: Ints) -> Translation:
    """The vectors add up to 0 over each offer's options, of which a layout takes one. So a cap on
    what is shown matches the same cap written as a minimum on what is hidden."""
    matrix, limit = coefficients(limits)
    offer, may_hide = offers[recording.offer], limits.last == limits.instance.hidden
    # Where a search has no option for leaving an offer out, its rows count 0 for that.
    lacking = np.setdiff1d(np.flatnonzero(may_hide), offer[recording.slot < 0])
    offer, slot = np.append(offer, lacking), np.append(recording.slot, np.full(len(lacking), -1))
    probe, even = _probe(len(offer)), 1 / np.bincount(offer)[offer]
    probe -= _sums(offer, probe, 0)[offer] * even
    own = [_sums(r.row, r.coefficient * probe[r.option], len(r.limit)) for r in recording.rows]
    columns = matrix[:, offer, slot]
    return _matching(
        np.concatenate(own), columns @ probe, limit - columns @ even, np.arange(len(limit))
    )


def sales_translation(limits: Limits, own: SalesRows, offers: Ints) -> Translation:
    rows = np.unique(limits.rows.extra_row)
    product, stage = np.indices(own.sales.shape[:2]).reshape(2, -1)
    cells = offers[product], limits.instance.starts[stage]
    shown, sold, limit = limits.coefficients(rows.tolist(), *cells)
    on_sales, on_shown = _probe(2 * len(product)).reshape(2, -1)
    wanted = on_sales @ own.sales[product, stage] + on_shown @ own.shown[product, stage]
    return _matching(wanted, sold.hi @ on_sales + shown.hi @ on_shown, limit, rows)


def _matching(wanted: Any, known: Any, spare: Floats, rows: Ints) -> Translation:
    """Of the known rows in one direction, the one with the least to `spare` for its size."""
    size = np.abs(known)
    usable = np.flatnonzero(size > 1e-100)
    loosest_first = usable[np.argsort(-spare[usable] / size[usable])]
    by_angle = dict(zip(np.angle(known[loosest_first]).round(7), loosest_first, strict=True))
    match = np.array([by_angle.get(angle, -1) for angle in np.angle(wanted).round(7)], np.int64)
    row, factor = np.append(rows, 0)[match], np.abs(wanted) / np.append(size, np.inf)[match]
    return lambda given: sparse_pairs(np.bincount(row, given * factor).clip(min=0))


def _probe(size: int) -> Any:
    return np.random.default_rng(0).normal(size=(size, 2)) @ np.array([1, 1j])


def _sums(group: Ints, terms: Any, groups: int) -> Any:
    return np.bincount(group, terms.real, groups) + 1j * np.bincount(group, terms.imag, groups)
