"""Ever better certificates for one problem, each checked before it is handed over."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from seqmodels.certificates.added import added_rules
from seqmodels.certificates.certificate import Certificate
from seqmodels.certificates.check.format import MAX_BYTES, AddedRules, Document
from seqmodels.certificates.check.instance import Instance, Refusal
from seqmodels.certificates.check.layout import check_layout
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.make.plan import check_kind, first_proof, turns
from seqmodels.certificates.make.proof import Goal, OutOfTime, Proof
from seqmodels.errors import InputError
from seqmodels.problem.arguments import problem_of
from seqmodels.problem.problem import Problem
from seqmodels.programs.backends.table import BACKENDS, find_backend
from seqmodels.search import Handover, Incumbent, Search

if TYPE_CHECKING:
    from seqmodels.programs.mip.formulation import Formulation

# A claim stands this far above what was proved, for a machine that adds in another order.
_MARGIN = 1e-12
# Without a time limit, a turn that must leave time for later ones takes its share of this.
_OPEN_ENDED_SECONDS = 600.0
_SHOWINGS_A_SECOND = 50_000  # whose check takes a small part of that second
# From this gap up, a proof that carries the method's search on is likely to close it alone.
_LOOSE_GAP = 1e-3


class Prover:
    """A problem that the checker cannot read is refused here, before any time goes on solving."""

    def __init__(
        self, target: Problem | Formulation, search: Search, kind: str, solver: str | None
    ) -> None:
        check_kind(kind)
        self._search, self._kind, self._best = search, kind, math.inf
        self._rules = None if isinstance(target, Problem) else _rules_of(target, search)
        try:
            with np.errstate(all="ignore"):
                limits = Limits(Instance(problem_of(target, "certifying")), self._rules)
        except Refusal as refusal:
            raise InputError(f"{refusal}; solve without a certificate") from None
        self.may_offer = isinstance(target, Problem)  # layouts that turn up on the way
        self._goal = Goal(limits, search, _solver_for_duals(solver, kind))
        self._attached: tuple[Incumbent | None, dict[str, Any]] = None, {}
        self._document: Document | None = None  # that proves the best bound

    def handover(self, needs_bound: bool) -> Handover:
        """For the method that runs before the proof, and which `needs_bound` of its own or not."""
        is_loose = self._kind == "auto" and self._search.gap >= _LOOSE_GAP
        is_early = is_loose and self.may_offer and not needs_bound
        handover = self._goal.kept["handover"] = Handover(self._search.market, is_early)
        return handover

    def first(self) -> Certificate | None:
        """A certificate however short the time; None if the numbers overflow."""
        with np.errstate(all="ignore"):
            return self._if_better(first_proof(self._goal))

    def better(self) -> Iterator[Certificate]:
        """Each kind of argument gets a turn, until the gap asked for is certified."""
        goal = replace(self._goal, may_offer=self.may_offer)
        goal.limits.poll = goal.poll
        planned = turns(goal, self._kind)
        for turn in planned:
            seconds = goal.remaining()
            if not seconds or self._best == -math.inf or self._best <= goal.target:
                return
            aim = replace(goal, to_beat=self._best, least_gap=turn.least_gap)
            if self._best <= aim.target:
                continue
            if turn is not planned[-1]:
                seconds = turn.share * (_OPEN_ENDED_SECONDS if math.isinf(seconds) else seconds)
            try:
                with np.errstate(all="ignore"):
                    proof = turn.make(aim.within(seconds))
                if self._document is not None and self._search.best is not self._attached[0]:
                    yield self._certificate(self._document)  # with the layout that it met
                with np.errstate(all="ignore"):
                    found = None if self._best <= goal.target else self._if_better(proof)
            except (OutOfTime, Refusal):
                continue
            except InputError as too_large:
                self._search.note(f"The argument '{turn.kind}' was left out: {too_large}.")
                continue
            if found is not None:
                yield found

    def _if_better(self, proof: Proof) -> Certificate | None:
        document = Document(bound=0.0, arguments=proof.arguments, tree=proof.tree)
        if len(document.model_dump_json()) > MAX_BYTES / 2:  # `verify` could not read it
            return None
        proved = self._goal.checks.proved(document)
        if not proved < self._best:
            return None
        self._best, self._document = proved, document
        return self._certificate(document)

    def _certificate(self, document: Document) -> Certificate:
        keys: dict[str, Any] = {"bound": None, "rules": self._rules}
        if self._best > -math.inf:
            keys |= {"bound": self._best + _MARGIN * abs(self._best), **self._layout_keys()}
        return Certificate(document.model_copy(update=keys))

    def _layout_keys(self) -> dict[str, Any]:
        """The best layout, once checked, so that `verify` can certify the gap as well."""
        best = self._search.best
        if best is not None and best is not self._attached[0]:
            self._attached = best, self._checked(best)
        return self._attached[1]

    def _checked(self, best: Incumbent) -> dict[str, Any]:
        search, market = self._search, self._search.market
        if sum(map(len, best.layout)) > _SHOWINGS_A_SECOND * (0.1 + search.remaining()):
            search.note("The layout is not in the certificate, for lack of time to check it.")
            return {}
        stages, prices = market.named(best.layout), None
        if best.prices is not None:
            prices = {market.ids[p]: float(best.prices[p]) for stage in best.layout for p in stage}
        try:
            check_layout(self._goal.limits, stages, prices)
        except (Refusal, InputError) as refusal:
            search.note(f"The layout is not in the certificate, as its check says: {refusal}.")
            return {}
        return {"stages": stages, "prices": prices}


def _solver_for_duals(name: str | None, kind: str) -> str:
    """The solver named, if it can give multipliers. Only the kind `lp` insists on that."""
    if name is None or (
        kind != "lp" and name in BACKENDS and "duals" not in BACKENDS[name].features
    ):
        return "highs"
    find_backend(name, "lp").require("duals")
    return name


def _rules_of(formulation: Formulation, search: Search) -> AddedRules | None:
    rules, left_out = added_rules(formulation)
    if left_out:
        search.note(
            f"The certificate does without {', '.join(left_out[:5])}: it can use only added rules "
            "on `show`, `purchase` and bounded variables of your own. Its bound holds all the same."
        )
    if rules.rows:
        search.note("The certified bound assumes the added rules, as read from the model.")
    return rules if rules.rows else None
