"""Checking a whole certificate: its tree, its claim and its layout."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from seqmodels.certificates.check.format import AddedRules, Document
from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Floats, exact
from seqmodels.certificates.check.layout import check_layout
from seqmodels.certificates.check.leaf import batch_size, leaf_bounds
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.certificates.check.tree import leaves

_WAITING_CELLS = 2**16  # of leaves that are gathered to be bounded together


@dataclass(frozen=True)
class Verdict:
    """What a check found. It is true if the certificate holds.

    Attributes:
        holds: whether every step was confirmed.
        reason: if not, the first step that failed, and why.
        bound: no allowed layout earns more; None if none is allowed, or if it does not hold.
        infeasible: whether it proves that no layout is allowed.
        revenue: the least and the most that the attached layout earns.
        gap: at least (bound - revenue) / abs(bound), if that layout is known to be allowed.
        leaves: how many the tree has.
        assumes: the names of the added rules and variables that the bound depends on.
        assumptions: those rules and the ranges of those variables, written out.
        unchecked: added rules that the attached layout is not known to meet.
    """

    holds: bool
    reason: str | None = None
    bound: float | None = None
    infeasible: bool = False
    revenue: tuple[float, float] | None = None
    gap: float | None = None
    leaves: int = 0
    assumes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.holds


def check(
    limits: Limits, document: Document, for_layout: Limits, unchecked: tuple[str, ...] = ()
) -> Verdict:
    """The verdict on a certificate that holds. Any other is refused at its first false step.

    The bound may use `limits`. The layout must meet `for_layout`, which may have more added rules.
    """
    bound, count, revenue, gap = document.bound, 0, None, None
    claim = -math.inf if bound is None else bound
    for steps, bounds in proved_bounds(limits, document):
        count += len(steps)
        for at in np.flatnonzero(~(bounds <= claim))[:1]:
            raise Refusal(_shortfall(steps[at], float(bounds[at]), bound))
    if document.stages is not None:
        revenue, undecided = check_layout(for_layout, document.stages, document.prices)
        unchecked += undecided
        if bound is None or (revenue is not None and revenue[0] > bound):
            raise Refusal("stages: the certificate's own layout beats its claim")
        if revenue is not None and not unchecked:
            gap = _gap(bound, revenue[0])
    assumed = list(_assumed(limits.added))
    names, texts = tuple(dict.fromkeys(n for n, _ in assumed)), tuple(t for _, t in assumed)
    unchecked = () if document.stages is None else unchecked
    return Verdict(True, None, bound, bound is None, revenue, gap, count, names, texts, unchecked)


def proved_bounds(limits: Limits, document: Document) -> Iterator[tuple[list[int], Floats]]:
    """The steps of the leaves and the bounds proved there, in batches that share an argument.

    Batches start with one leaf and double, so a false leaf wastes no more work than came before it.
    """
    walk = leaves(
        document.tree, limits.first, limits.last, gap=1, arguments=len(document.arguments)
    )
    gathered = 1
    while some := list(islice(walk, gathered)):
        gathered = min(2 * gathered, 1 + _WAITING_CELLS // limits.instance.offers)
        by_argument: dict[int, list[Any]] = {}
        for step, number, first, last in some:
            by_argument.setdefault(number, []).append((step, first, last))
        for number, batch in by_argument.items():
            argument = document.arguments[number]
            size = batch_size(limits, argument)
            for start in range(0, len(batch), size):
                steps, firsts, lasts = zip(*batch[start : start + size], strict=True)
                try:
                    bounds = leaf_bounds(limits, argument, Nodes(np.array(firsts), np.array(lasts)))
                except Refusal as refusal:
                    place = f"tree[{steps[0]}], arguments[{number}] ({argument.kind})"
                    raise Refusal(f"{place}: {refusal}") from None
                yield list(steps), bounds


def _gap(bound: float, revenue: float) -> float | None:
    if revenue >= bound:
        return 0.0
    return float(((exact(bound) - revenue) / abs(bound)).hi) if bound else None


def _shortfall(step: int, proved: float, claim: float | None) -> str:
    if claim is None:
        return f"tree[{step}]: this leaf is not shown to be without an allowed layout"
    found = f"only {proved!r}" if math.isfinite(proved) else "no finite bound"
    return f"tree[{step}]: this leaf proves {found}, and the claim is {claim!r}"


def _assumed(added: AddedRules) -> Iterator[tuple[str, str]]:
    """The name and the statement of everything that the added rules say."""
    purchases, whole = dict(added.purchases), set(added.integers)
    labels = [
        f"purchase[{purchases[at]!r}]" if at in purchases else f"variables[{at}]"
        for at in range(len(added.variables))
    ]
    for row in added.rows:
        terms = [f"{times!r} show[{name!r}, {stage}]" for name, stage, times in row.show]
        terms += [f"{times!r} {labels[at]}" for at, times in row.own]
        within = f", within {row.tolerance!r}" if row.tolerance else ""
        yield row.name, f"{row.name}: {' + '.join(terms) or 0} <= {row.at_most!r}{within}"
    for at, (least, most) in enumerate(added.variables):
        if at not in purchases:
            kind = "a whole number" if at in whole else "a number"
            yield labels[at], f"{labels[at]} is {kind} from {least!r} to {most!r}"
