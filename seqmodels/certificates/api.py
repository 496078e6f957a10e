"""Bounds with proofs: `bound`, `verify`, and the step behind `solve(certify=True)`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from seqmodels.certificates.added import added_rules
from seqmodels.certificates.certificate import Certificate, verify
from seqmodels.certificates.check.format import AddedRules
from seqmodels.certificates.check.instance import Instance, Refusal
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.verdict import enclose_layout
from seqmodels.certificates.make.plan import check_kind, improving_proofs
from seqmodels.certificates.make.proof import Goal, OutOfTime
from seqmodels.errors import InputError
from seqmodels.methods.supervisor import OUT_OF_TIME, supervise
from seqmodels.problem.arguments import problem_of
from seqmodels.problem.problem import Problem
from seqmodels.report.progress import watching
from seqmodels.result import Result
from seqmodels.search import Search
from seqmodels.solve import check_settings, solve

if TYPE_CHECKING:
    from seqmodels.programs.mip.formulation import Formulation

__all__ = ["Certificate", "bound", "solve_and_certify", "verify"]

_SOLVING_SHARE = 0.35
_SHOWINGS_A_SECOND = 50_000  # whose check takes a small part of that second


def bound(
    problem: Problem | Formulation,
    method: str = "auto",
    *,
    certify: bool = True,
    kind: str = "auto",
    time_limit: float | None = 30.0,
    gap: float = 1e-6,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Result:
    """The lowest bound that can be proved in time. The result's `certificate` is its proof.

    The method has about a third of the time to find a layout, and the proof has the rest. There
    is a certificate however short the time, and on Ctrl-C. Other arguments are those of `solve`.

    certify: False gives the method's own bound, unchecked.
    kind: the kind of argument to use, such as "lp"; "auto" tries all that apply.
    """
    seconds = math.inf if time_limit is None else time_limit
    check_settings(seconds, gap, seed, threads)
    settings: dict[str, Any] = {"gap": gap, "seed": seed, "threads": threads, "progress": progress}
    if certify:
        return solve_and_certify(
            problem, method, seconds, _SOLVING_SHARE, kind, **settings, **options
        )
    if kind != "auto":
        raise InputError("kind is for a certificate; ask for one, or leave it out")
    return solve(problem, method, time_limit=seconds, **settings, **options)


def solve_and_certify(
    target: Problem | Formulation,
    method: str,
    seconds: float,
    share: float,
    kind: str = "auto",
    *,
    gap: float,
    **settings: Any,
) -> Result:
    """Give the method its share of the time, and the proof the rest, however late the method is."""
    problem = problem_of(target, "certifying")
    check_kind(kind)
    solver = _solver_for_duals(settings.get("solver"), kind)
    search = Search(problem.market, seconds, gap, int(settings["seed"]), settings["threads"])
    # The proof needs room above the layout, within the same gap.
    found = solve(target, method, time_limit=share * seconds, gap=gap / 4, **settings)
    _carry_over(found, search)
    with watching(search, seconds, settings["progress"]) as tick:
        certificate = _latest(_certificates(target, search, kind, solver), search, tick)
    if certificate is None and found.bound is not None and found.bound_kind is not None:
        search.offer_bound(found.bound, found.bound_kind)
    return Result.of(problem, search, found.method, found.baseline_revenue, certificate)


def _solver_for_duals(name: str | None, kind: str) -> str:
    """The solver named, if it can give multipliers. Only the kind `lp` insists on that."""
    from seqmodels.programs.backends.table import BACKENDS, find_backend

    if name is None or (
        kind != "lp" and name in BACKENDS and "duals" not in BACKENDS[name].features
    ):
        return "highs"
    find_backend(name, "lp").require("duals")
    return name


def _carry_over(found: Result, search: Search) -> None:
    from seqmodels.evaluation import read_decision

    if found.stages is not None:
        search.offer(*read_decision(found.problem, found.stages, found.prices or {}))
    if found.status == "infeasible":
        search.prove_infeasible()
    for note in found.notes:
        if note != OUT_OF_TIME:  # that limit was only the method's share
            search.note(note)
    search.guarantee, search.stats = found.guarantee, dict(found.stats)
    search.stats["unchecked_bound"] = found.bound
    if found.stats.get("interrupted"):
        search.stop()


def _latest(
    certificates: Iterator[Certificate], search: Search, tick: Callable[[], None]
) -> Certificate | None:
    """The first certificate in any case, or the last one finished when the search stops."""
    found = [next(certificates, None)]

    def watch() -> None:
        tick()
        if search.should_stop():
            raise OutOfTime

    try:
        if supervise(lambda: found.extend(certificates), search, math.inf, watch):
            search.stats["interrupted"] = True
    except OutOfTime:
        if "interrupted" not in search.stats:
            search.note(OUT_OF_TIME)
    certificate = found[-1]
    _record(certificate, search)
    return certificate


def _certificates(
    target: Problem | Formulation, search: Search, kind: str, solver: str
) -> Iterator[Certificate]:
    rules = None if isinstance(target, Problem) else _rules_of(target, search)
    with np.errstate(all="ignore"):
        try:
            limits = Limits(Instance(problem_of(target, "bound")), rules)
        except Refusal as refusal:
            raise InputError(f"{refusal}; solve without a certificate") from None
    may_offer = isinstance(target, Problem) or not target.is_restricted()
    goal, attached, layout = Goal(limits, search, solver, may_offer), None, {}
    for document in improving_proofs(goal, kind):
        if search.best is not attached:
            attached, layout = search.best, _layout_keys(limits, search)
        keys = {"rules": rules} | (layout if document.bound is not None else {})
        yield Certificate(document.model_copy(update=keys))


def _rules_of(formulation: Formulation, search: Search) -> AddedRules | None:
    rules, left_out = added_rules(formulation)
    if left_out:
        search.note(
            f"The certificate does without {', '.join(left_out[:5])}: it can use only rules on "
            "`show`, `purchase` and bounded variables of your own. Its bound holds all the same."
        )
    if rules.rows:
        search.note("The certified bound assumes the added rules, as read from the model.")
    return rules if rules.rows else None


def _layout_keys(limits: Limits, search: Search) -> dict[str, Any]:
    """The best layout, once checked, so that `verify` can certify the gap as well."""
    best, market = search.best, search.market
    assert best is not None
    if sum(map(len, best.layout)) > _SHOWINGS_A_SECOND * (0.1 + search.remaining()):
        search.note("The layout is not in the certificate, for lack of time to check it.")
        return {}
    stages, prices = market.named(best.layout), None
    if best.prices is not None:
        prices = {market.ids[p]: float(best.prices[p]) for stage in best.layout for p in stage}
    try:
        with np.errstate(all="ignore"):
            enclose_layout(limits, stages, prices)
    except Refusal as refusal:
        search.note(f"The layout is not in the certificate, because in exact arithmetic {refusal}.")
        return {}
    return {"stages": stages, "prices": prices}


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
