"""The `trace` argument: the model's exact search runs again from the best layout, and records."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from seqmodels.algorithms.common.record import Record, Recording
from seqmodels.algorithms.common.sales_rows import SalesRows
from seqmodels.algorithms.exact.cascade import solver as cascade
from seqmodels.algorithms.exact.logits import solver as logits
from seqmodels.algorithms.exact.sales import solver as sales
from seqmodels.algorithms.exact.sequential import solver as sequential
from seqmodels.certificates.check.format import Trace
from seqmodels.certificates.check.interval import Floats, Ints
from seqmodels.certificates.check.trace.domain import coefficients
from seqmodels.certificates.make.proof import Goal, OutOfTime, Proof, sparse_pairs
from seqmodels.problem.arrays import Layout
from seqmodels.problem.market import Market
from seqmodels.problem.rows import Rows
from seqmodels.search import Search

Recorder: TypeAlias = Callable[[Search, float], Recording]

RECORDERS: dict[str, Recorder] = {
    "planes": partial(logits.record, decomposed=False),
    "segments": partial(logits.record, decomposed=True),
    "arcs": sequential.record,
    "lists": cascade.record,
}
_SEARCH_SHARE, _CHECK_SHARE = 0.5, 0.3  # of a turn's time
_LONGEST_CHECK_SECONDS = 120.0
_PRICING_SHARE = 0.35
_LOOSENESS = 0.1  # the share by which traces may widen the gap that branch and price has left
_ROOM = 0.02  # the share of the gap by which the checker's level is above the search's cutoff


def suits(goal: Goal, kind: str) -> bool:
    market = goal.search.market
    if market.pricing is not None:
        return False
    if kind in ("arcs", "lists"):
        return market.structure in (("cascade",) if kind == "lists" else ("impatient", "exposure"))
    if market.structure not in ("framing", "mixture"):
        return False
    return logits.all_browse(market) if kind == "planes" else not market.shape.ordered


def prove(goal: Goal, kind: str, most_leaves: int = 1) -> Proof:
    """Under rules on sales, a trace for each leaf of the first splits of branch and price."""
    market, best = _market(goal), goal.search.best
    layout = None if best is None else best.layout
    if not market.constraints.sales:
        return Proof.at_root(_recorded(goal, kind, market, layout, goal.target))
    search = goal.search.aside(market, _PRICING_SHARE * goal.remaining(), goal.gap)
    if layout is not None:
        search.offer(layout)
    problem = goal.limits.instance.problem.restated(market)
    branches = list(sales.record(problem, search, most_leaves))
    if search.best is not None and goal.may_offer:
        goal.search.offer(search.best.layout)
    leaves = [branch for branch in branches if branch.split is None]
    claim = max([goal.target, *(leaf.bound for leaf in leaves)])
    claim += _LOOSENESS * (claim - goal.target if goal.search.best else 0.0)
    if not leaves or not -math.inf < claim < goal.to_beat:
        raise OutOfTime
    proof, instance = Proof([], []), goal.limits.instance
    translate = _sales_translation(goal, leaves[0].region.rows)
    for region, _, multipliers, near, split in branches:
        if split is not None:
            proof.tree.append((split.product * instance.variants, int(instance.stops[split.last])))
            continue
        revenue = market.revenue - region.coefficient @ multipliers
        level = claim + float(region.constant @ multipliers)
        turn = goal.within(goal.remaining() * min(1.0, 2 / (len(leaves) - len(proof.arguments))))
        trace = _recorded(turn, kind, region.market.with_revenue(revenue), near, level)
        proof.tree.append(len(proof.arguments))
        proof.arguments.append(trace.model_copy(update={"sales": translate(multipliers)}))
    return proof


def _market(goal: Goal) -> Market:
    """With those of a formulation's added rules that have no variables of the user's own."""
    market, added = goal.search.market, goal.limits.added
    number, purchases = goal.limits.instance.number, dict(added.purchases)
    return market.with_rows(
        Rows.single(
            row.name,
            {(number(name), stage - 1): times for name, stage, times in row.show},
            upper=row.at_most,
            sales={
                (number(purchases[at]), k): times
                for at, times in row.own
                for k in range(market.stages)
            },
        )
        for row in added.rows
        if all(at in purchases for at, _ in row.own)
    )


def _recorded(goal: Goal, kind: str, market: Market, near: Layout | None, level: float) -> Trace:
    """A trace that aims to show that no layout of this market earns more than `level`."""
    seconds, best = goal.remaining(), goal.search.best
    room = 0.0 if best is None else _ROOM * goal.gap * abs(best.revenue)
    search = goal.search.aside(market, _SEARCH_SHARE * seconds, 0.0)
    search.threshold = level - 2 * room
    if near is not None:
        search.offer(near)
    recording = RECORDERS[kind](search, min(_CHECK_SHARE * seconds, _LONGEST_CHECK_SECONDS))
    if search.best is not None and goal.may_offer:
        goal.search.offer(search.best.layout)
    steps = _steps(recording.root, _translation(goal, recording))
    return Trace.model_validate({"level": search.cutoff() + room, "steps": list(steps)})


def _steps(root: Record, translate: Callable[[Floats], Any]) -> Iterator[dict[str, Any]]:
    waiting = [root]
    while waiting:
        record = waiting.pop()
        for step in record.steps:
            own = step.get("multipliers")
            yield step if own is None else step | {"multipliers": translate(own)}
        if record.split is None:
            yield {"step": "end"}
        else:
            yield {"step": "split", "offer": record.split[0], "cut": record.split[1]}
            waiting += record.parts[::-1]


def _translation(goal: Goal, recording: Recording) -> Callable[[Floats], Any]:
    """From multipliers of the search's rows to those of the checker's.

    Two rows say the same if they differ by a factor, and by a constant for each offer. They then
    have the same direction on two random vectors that add up to 0 over each offer's options.
    """
    matrix, limit = coefficients(goal.limits)
    offers, slots = matrix.shape[1:]
    has_hidden = np.isin(np.arange(offers), recording.offer[recording.slot < 0])
    # An offer that a search may leave out has no option for that. Its rows count 0 there.
    lacking = np.flatnonzero(~has_hidden & (goal.root.last[0] == slots - 1))
    offer = np.append(recording.offer, lacking)
    slot = np.append(recording.slot, np.full(len(lacking), -1))
    probe = np.random.default_rng(0).normal(size=(len(offer), 2)) @ np.array([1, 1j])
    even = 1 / np.bincount(offer)[offer]
    probe -= (np.bincount(offer, probe.real) + 1j * np.bincount(offer, probe.imag))[offer] * even
    own = [
        _sums(rows.row, rows.coefficient * probe[rows.option], len(rows.limit))
        for rows in recording.rows
    ]
    columns = matrix[:, offer, slot]
    row, factor = _matching(np.concatenate(own), columns @ probe, limit - columns @ even)
    return lambda given: sparse_pairs(np.bincount(row, given * factor, len(limit)).clip(min=0))


def _sales_translation(goal: Goal, own: SalesRows) -> Callable[[Floats], Any]:
    """The same for the rows on sales, by their coefficients on each product in each stage."""
    limits, instance = goal.limits, goal.limits.instance
    on_sales = np.unique(limits.rows.extra_row)
    product, stage = np.indices(own.sales.shape[:2]).reshape(2, -1)
    cells = product * instance.variants, instance.starts[stage]
    shown, sold, limit = limits.coefficients(on_sales.tolist(), *cells)
    probe = np.random.default_rng(0).normal(size=(2, len(product), 2)) @ np.array([1, 1j])
    wanted = probe[0] @ own.sales[product, stage] + probe[1] @ own.shown[product, stage]
    row, factor = _matching(wanted, sold.hi @ probe[0] + shown.hi @ probe[1], limit)
    return lambda given: sparse_pairs(np.bincount(on_sales[row], given * factor))


def _matching(wanted: Any, known: Any, spare: Floats) -> tuple[Ints, Floats]:
    """For each complex number, the known one in its direction with the least to `spare` for its
    size, and the factor between them, which is 0 if there is none."""
    size = np.abs(known)
    usable = np.flatnonzero(size > 1e-100)
    loosest_first = usable[np.argsort(-spare[usable] / size[usable])]
    by_angle = dict(zip(np.angle(known[loosest_first]).round(7), loosest_first, strict=True))
    row = np.array([by_angle.get(angle, -1) for angle in np.angle(wanted).round(7)], np.int64)
    return np.maximum(row, 0), np.abs(wanted) / np.append(size, np.inf)[row]


def _sums(group: Ints, terms: Any, groups: int) -> Any:
    return np.bincount(group, terms.real, groups) + 1j * np.bincount(group, terms.imag, groups)
