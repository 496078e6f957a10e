"""The `trace` argument: the model's exact search runs again from the best layout, and records."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from pydantic import ValidationError

from seqmodels.algorithms.common.record import Recording
from seqmodels.algorithms.exact.cascade import solver as cascade
from seqmodels.algorithms.exact.logits import solver as logits
from seqmodels.algorithms.exact.sequential import solver as sequential
from seqmodels.algorithms.pricing.variants import Variants
from seqmodels.certificates.check.format import Trace
from seqmodels.certificates.make.proof import Goal, OutOfTime, Proof
from seqmodels.certificates.make.translation import written
from seqmodels.problem.market import Market
from seqmodels.problem.rows import Rows
from seqmodels.search import Search

RECORDERS: dict[str, Callable[[Search, float], Recording]] = {
    "planes": partial(logits.record, decomposed=False),
    "segments": partial(logits.record, decomposed=True),
    "pages": logits.record_pages,
    "arcs": sequential.record,
    "ordered": partial(sequential.record, ordered=True),
    "lists": cascade.record,
}
_SEARCH_SHARE, _CHECK_SHARE = 0.6, 0.3  # of a turn's time
_LONGEST_CHECK_SECONDS = 15.0  # which keeps a file to about 100 MB
_ROOM = 0.02  # the share of the gap by which the checker's level is above the search's cutoff


def suits(goal: Goal, kind: str) -> bool:
    instance, market = goal.limits.instance, goal.search.market
    is_settled = market.pricing is not None and market.pricing.layout is not None
    if instance.free_prices or (is_settled and instance.has_positions):
        return False
    if kind in ("arcs", "lists"):
        return market.structure in (("cascade",) if kind == "lists" else ("impatient", "exposure"))
    if kind == "ordered":
        constraints, is_roomy = market.constraints, (instance.room == instance.products).all()
        is_free = bool(is_roomy and constraints.is_stage_free and not constraints.pins)
        return market.structure == "impatient" and is_free and not is_settled
    if kind == "pages":
        is_logit = market.structure in ("impatient", "framing", "mixture")
        return is_logit and logits.suits_pages(market.only_on_showings())
    if market.structure not in ("framing", "mixture"):
        return False
    return logits.all_browse(market) if kind == "planes" else not market.shape.ordered


def prove(goal: Goal, kind: str) -> Proof:
    """For a market without rules on sales."""
    task, seconds = Task(goal), goal.remaining()
    search = goal.search.aside(task.market, _SEARCH_SHARE * seconds, 0.0)
    if task.best is not None:
        search.offer(task.best)
    trace = task.trace(goal, kind, search, goal.target, _CHECK_SHARE * seconds)
    task.offer(search)
    return Proof.at_root(trace)


class Task:
    """The market that the search works on. `offers` has the checker's number of each of its own."""

    def __init__(self, goal: Goal) -> None:
        self._goal, self._variants = goal, None
        instance, best = goal.limits.instance, goal.search.best
        self.market, self.offers = _with_added_rows(goal), np.arange(instance.offers)
        self.best = None if best is None else best.layout
        if self.market.pricing is not None:
            offers = np.flatnonzero(goal.limits.first < instance.hidden)
            problem, product = instance.problem.restated(self.market), offers // instance.levels
            self._variants = variants = Variants(problem, product, instance.price[offers])
            level = np.searchsorted(instance.price[: instance.levels], variants.price)
            self.market, self.offers = variants.market, variants.product * instance.levels + level
            if best is not None and best.prices is not None:
                self.best = variants.nearest(best.layout, best.prices)
            if not len(self.offers):
                raise OutOfTime

    def offer(self, search: Search) -> None:
        if search.best is not None and self._goal.may_offer:
            layout = search.best.layout
            decision = self._variants.decision(layout) if self._variants else (layout, None)
            self._goal.search.offer(*decision)

    def trace(self, goal: Goal, kind: str, search: Search, level: float, budget: float) -> Trace:
        """It aims to show that no layout of the search's market earns more than `level`, in steps
        that take about `budget` seconds to check."""
        best = goal.search.best
        room = 0.0 if best is None else _ROOM * goal.gap * abs(best.revenue)
        search.threshold = level - 1.25 * room
        recording = RECORDERS[kind](search, min(budget, _LONGEST_CHECK_SECONDS))
        steps = written(recording, goal.limits, self.offers)
        try:
            return Trace.model_validate({"level": search.cutoff() + room, "steps": list(steps)})
        except ValidationError:  # the search's numbers overflowed
            raise OutOfTime from None


def _with_added_rows(goal: Goal) -> Market:
    """With those of a formulation's added rules that have no variables of the user's own."""
    market, added = goal.search.market, goal.limits.added
    number, purchases = goal.limits.instance.number, dict(added.purchases)
    families = []
    for row in (row for row in added.rows if all(at in purchases for at, _ in row.own)):
        shown = {(number(name), stage - 1): times for name, stage, times in row.show}
        sold = {(number(purchases[at]), k): a for at, a in row.own for k in range(market.stages)}
        families.append(Rows.single(row.name, shown, upper=row.at_most, sales=sold))
    return market.with_rows(families) if families else market
