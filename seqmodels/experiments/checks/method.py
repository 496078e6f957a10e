"""Holds a method's layouts and claims against the best layout that enumeration finds."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from seqmodels.errors import CodeError, InputError, NotCovered
from seqmodels.experiments.checks.trials import Check, Choice, Counterexample, check, choices
from seqmodels.io.code import is_reference
from seqmodels.methods import find
from seqmodels.methods.own import Algorithm, Claim, OwnMethod, is_close
from seqmodels.methods.row import price_kind
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

_SECONDS = 10.0  # for one small instance


def check_method(
    method: str | Algorithm,
    models: Any = None,
    *,
    instances: int = 40,
    seed: int = 0,
    exact: bool = True,
) -> Check:
    """Try your own method on small synthetic instances, and shrink the first that it gets wrong.

    Its layouts must be allowed, and what it says of revenue, bound and status must be true.

    Args:
        method: a function, or "FILE.py:NAME".
        models: the names of the choice models to draw from, all by default; or problems, of which
            small parts are drawn, with the same model and kinds of limits.
        instances: how many of each.
        seed: decides which are drawn.
        exact: it must also find an optimum. Give False for a heuristic or a bound.
    """
    if not (callable(method) or is_reference(method)):
        raise InputError(f"the method is {method!r}; give a function of your own, or FILE.py:NAME")
    own = OwnMethod.of(method)
    return check(partial(_examine, own, exact, seed), "method", own.name, models, instances, seed)


def _examine(
    method: OwnMethod, exact: bool, seed: int, problem: Problem
) -> tuple[Counterexample | None, int]:
    search, claims = Search(problem.market, _SECONDS, gap=0.0, seed=seed), []
    try:
        for claim in method.claims(problem, search):
            claims.append(claim)
            if search.should_stop():
                break
    except CodeError as error:
        return Counterexample(problem, "fails", detail=str(error)), 0
    best, count = _optimum(problem)
    return next(_faults(problem, claims, best, exact), None), count


def _optimum(problem: Problem) -> tuple[Choice | None, int]:
    market = problem.market
    if price_kind(problem) != "continuous":
        every = list(choices(market))
        return max(every, key=lambda choice: market.value(*choice), default=None), len(every)
    try:
        row = find("enumerate", problem)
    except InputError as refusal:
        raise NotCovered(str(refusal)) from None
    row(problem, search := Search(market), {})
    return (None if search.best is None else search.best[:2]), search.stats.get("layouts", 0)


def _faults(
    problem: Problem, claims: list[Claim], best: Choice | None, exact: bool
) -> Iterator[Counterexample]:
    market, fault = problem.market, partial(Counterexample.at, problem)
    earnings: list[tuple[float, Claim]] = []
    for claim in claims:
        if claim.layout is not None:
            choice = claim.layout, claim.prices
            if broken := market.violation(*choice):
                yield fault("allows", choice, detail=broken)
            earnings.append((revenue := market.value(*choice), claim))
            if claim.revenue is not None and not is_close(claim.revenue, revenue):
                yield fault("misvalues", choice, revenue, claim.revenue)
    if best is None:
        return
    optimum = market.value(*best)

    def is_short(value: float) -> bool:
        return value < optimum and not is_close(value, optimum)

    def described(revenue: float, claim: Claim) -> str:
        return f"{market.named(claim.layout or ())}, which earns {revenue:.8g}"

    for claim in claims:
        if claim.status == "infeasible":
            yield fault("overclaims", best, optimum, detail="that no layout is allowed")
        if claim.bound is not None and is_short(claim.bound):
            yield fault("overclaims", best, optimum, claim.bound, f"a bound of {claim.bound:.8g}")
    for revenue, claim in earnings:
        if claim.status == "optimal" and is_short(revenue):
            said = f"the optimum for {described(revenue, claim)}"
            yield fault("overclaims", best, optimum, revenue, said)
    found = max(earnings, key=lambda pair: pair[0], default=None)
    if exact and found is None:
        yield fault("misses", best, optimum, detail="no layout")
    elif exact and found is not None and is_short(found[0]):
        yield fault("misses", best, optimum, found[0], described(*found))
