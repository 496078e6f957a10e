"""Solving and then proving, within one time limit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from seqmodels.certificates.certificate import Certificate
from seqmodels.certificates.make.prover import Prover
from seqmodels.errors import InputError
from seqmodels.methods.explanation import explain
from seqmodels.methods.supervisor import OUT_OF_TIME, supervise
from seqmodels.problem.arguments import problem_of
from seqmodels.problem.decisions import read_decision
from seqmodels.report.progress import watching
from seqmodels.result import Result
from seqmodels.search import Search

if TYPE_CHECKING:
    from seqmodels.problem.problem import Problem
    from seqmodels.programs.mip.formulation import Formulation
    from seqmodels.programs.mip.own_rows import OwnRows


class _Stopped(Exception):
    """Ends the wait for a proof."""


def solve_and_certify(
    target: Problem | Formulation,
    solve: partial[Result],
    seconds: float,
    share: float,
    kind: str = "auto",
    *,
    gap: float,
    **settings: Any,
) -> Result:
    """Give `solve` its share of the time, and the proof the rest, however late the method is."""
    problem = problem_of(target, "certifying")
    own = _own_rows(target)
    search = Search(problem.market, seconds, gap, int(settings["seed"]), settings["threads"])
    prover = Prover(target, search, kind, settings.get("solver"))
    prover.may_offer &= settings.get("formulation") is None  # whose own rows it knows nothing of
    # What a rule costs is measured against the method's own bound.
    with prover.handover(needs_bound=solve.keywords.get("rule_costs", False)).expected():
        # The proof needs room above the layout, within the same gap.
        found = solve(time_limit=share * seconds, gap=gap / 4, **settings)
    _carry_over(found, search)
    with watching(search, seconds, settings["progress"]) as tick:
        certificate = _latest(prover.first(), prover.better(), search, tick)
        _record(certificate, search)
        others = (
            [] if target is problem and settings.get("formulation") is None else ["formulation"]
        )
        if own is not None and own and not own.is_own:  # for the result to report them as rules
            from seqmodels.programs.mip.lowering import lowered

            search.market = problem.market.with_rows(lowered(own).families)
        if search.infeasible and search.conflict is None:
            explain(problem, search, seconds, tick, others)
    if certificate is None and found.bound is not None and found.bound_kind is not None:
        search.offer_bound(found.bound, found.bound_kind)
    result = Result.of(problem, search, found.method, found.baseline_revenue, certificate)
    if own is not None and result.stages != found.stages:  # the proof met a better layout
        from seqmodels.programs.mip.answers import write_layout

        write_layout(own, search)
    return result


def _own_rows(target: Problem | Formulation) -> OwnRows | None:
    if not hasattr(getattr(target, "model", None), "show"):
        return None
    from seqmodels.programs.mip.own_rows import OwnRows

    own = OwnRows(target)  # type: ignore[arg-type]
    if own.objective is not None:
        raise InputError(
            "a certificate bounds revenue, and the model has another objective; restore "
            "model.revenue, or solve without a certificate"
        )
    return own


def _carry_over(found: Result, search: Search) -> None:
    if found.stages is not None:
        search.offer(*read_decision(found.problem, found.stages, found.prices or {}))
    if found.status == "infeasible":
        search.prove_infeasible()
    for note in found.notes:
        if note != OUT_OF_TIME:  # that limit was only the method's share
            search.note(note)
    search.guarantee, search.stats = found.guarantee, dict(found.stats)
    search.conflict = found.conflict
    search.rule_costs = {rule["name"]: rule["cost"] for rule in found.rules or () if "cost" in rule}
    search.stats["unchecked_bound"] = found.bound
    if found.stats.get("interrupted"):
        search.stop()


def _latest(
    first: Certificate | None,
    better: Iterator[Certificate],
    search: Search,
    tick: Callable[[], None],
) -> Certificate | None:
    """The last certificate that is finished when the search stops."""
    found = [first]

    def watch() -> None:
        tick()
        if search.should_stop():
            raise _Stopped

    try:
        if supervise(lambda: found.extend(better), search, float("inf"), watch):
            search.stats["interrupted"] = True
    except _Stopped:
        if "interrupted" not in search.stats:
            search.note(OUT_OF_TIME)
    return found[-1]


def _record(certificate: Certificate | None, search: Search) -> None:
    if certificate is None:
        search.note("No certificate could be made: the numbers overflow.")
    elif certificate.bound is None:
        search.prove_infeasible(kind="certified")
        search.note("The certificate proves that no layout meets the rules.")
    else:
        search.offer_bound(certificate.bound, "certified")
        if search.infeasible:
            search.note("The certificate gives a bound, but does not prove that no layout exists.")
