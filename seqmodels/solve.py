"""From a problem to a result."""

from __future__ import annotations

import math
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from seqmodels import loading
from seqmodels.errors import InputError, suggest
from seqmodels.methods import all_options, applicable, auto, find
from seqmodels.methods.row import Method, resolve
from seqmodels.methods.supervisor import supervise
from seqmodels.search import Search

if TYPE_CHECKING:
    from seqmodels.methods.own import Algorithm
    from seqmodels.methods.own_constraints import FormulationRun
    from seqmodels.problem.problem import Problem
    from seqmodels.programs.mip.formulation import Formulation
    from seqmodels.result import Result


def solve(
    problem: Problem | Formulation,
    method: str | Algorithm = "auto",
    *,
    time_limit: float | None = 30.0,
    gap: float = 1e-6,
    seed: int = 0,
    threads: int | None = None,
    certify: bool = False,
    baseline: Any = None,
    progress: bool | None = None,
    rule_costs: bool = False,
    **options: Any,
) -> Result:
    """The best layout and bound that the method finds in time. Ctrl-C returns the best so far.

    Args:
        problem: a Problem, or a Formulation, whose Pyomo model is solved and then holds the answer.
        method: a name from `methods`, or your own function, or "FILE.py:NAME".
        time_limit: seconds, model building included; None for no limit.
        gap: the relative gap at which a layout counts as optimal.
        seed: a search that finishes gives the same layout for the same seed.
        threads: the most to use; by default the cores available, up to 8.
        certify: spend half the time on a certificate, check it, and report its bound.
        baseline: today's stages, or a result or dict with `stages` and `prices`, to report the
            gain.
        progress: show progress on standard error; by default, when that is a terminal.
        rule_costs: spend half the time on what each rule costs, by solving without it.
        **options: those of the method, such as `solver`, `formulation` or `epsilon`.
    """
    from seqmodels.methods import explanation
    from seqmodels.problem.decisions import baseline_revenue
    from seqmodels.report.progress import watching
    from seqmodels.result import Result

    seconds = math.inf if time_limit is None else time_limit
    check_settings(seconds, gap, seed, threads)
    options = {name: value for name, value in options.items() if value is not None}
    if certify:
        from seqmodels.certify import solve_and_certify

        settings = {"seed": seed, "threads": threads, "baseline": baseline, "progress": progress}
        plain = partial(solve, problem, method, rule_costs=rule_costs)
        return solve_and_certify(problem, plain, seconds, 0.5, gap=gap, **settings, **options)
    convex = problem if hasattr(problem, "constraints") else None
    problem, formulation, row = _unwrap(problem, method, options)
    _check_options(problem, row if formulation is None else find("mip", problem, True), options)
    today = None if baseline is None else baseline_revenue(problem, baseline)
    search, on_model = Search(problem.market, seconds, gap, int(seed), threads), None
    if formulation is not None:
        with loading.importing():
            from seqmodels.methods.own_constraints import FormulationRun
        on_model = FormulationRun(formulation, search, options.get("solver"))
    others = _other_constraints(on_model, convex, options)
    share = 0.5 if rule_costs and explanation.has_rules_to_cost(search, others) else 1.0

    def work() -> None:
        if on_model is not None:
            on_model.work(row, options)
        elif row.name == "auto":
            auto.run(problem, search, **options)
        elif convex is not None:
            resolve(row.run)(problem, search, formulation=convex, **options)
        else:
            row(problem, search, options, solve=auto.solve_restated)

    with watching(search, seconds, progress) as tick:
        with search.within(share * seconds):
            if supervise(work, search, share * seconds, tick):
                search.stats["interrupted"] = True
        if on_model is not None:
            on_model.finish()
        if search.infeasible != "claimed" and (search.infeasible or share < 1):
            explanation.explain(problem, search, seconds, tick, others)
    return Result.of(problem, search, row.name, today)


def bound(
    problem: Problem | Formulation,
    method: str | Algorithm = "auto",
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
    is a certificate however short the time, and on Ctrl-C.

    Args:
        problem: a Problem, or a Formulation with added rules.
        method: finds the layout, as in `solve`.
        certify: False gives the method's own bound, unchecked.
        kind: the kind of argument to use, such as "lp"; "auto" tries all that apply.
        time_limit: seconds for the method and the proof together; None for no limit.
        gap: the proof stops once this relative gap is certified.
        seed: a search that finishes gives the same layout for the same seed.
        threads: the most to use; by default the cores available, up to 8.
        progress: show progress on standard error; by default, when that is a terminal.
        **options: those of the method. `solver` is also the backend of the argument "lp".
    """
    seconds = math.inf if time_limit is None else time_limit
    check_settings(seconds, gap, seed, threads)
    options |= {"gap": gap, "seed": seed, "threads": threads, "progress": progress}
    plain = partial(solve, problem, method)
    if certify:
        from seqmodels.certify import solve_and_certify

        return solve_and_certify(problem, plain, seconds, 0.35, kind, **options)
    if kind != "auto":
        raise InputError("kind is for a certificate; ask for one, or leave it out")
    return plain(time_limit=seconds, **options)


def check_settings(time_limit: Any, gap: Any, seed: Any, threads: Any) -> None:
    if not isinstance(time_limit, Real) or not float(time_limit) > 0:
        raise InputError(f"the time limit is {time_limit!r}; give a number of seconds above 0")
    if not isinstance(gap, Real) or not 0 <= float(gap) < 1:
        raise InputError(f"the gap is {gap!r}; give a fraction from 0 to below 1, such as 0.01")
    if not isinstance(seed, Integral) or not 0 <= int(seed) < 2**31:
        raise InputError(f"the seed is {seed!r}; give a whole number from 0 to {2**31 - 1}")
    if threads is not None and (not isinstance(threads, Integral) or int(threads) < 1):
        raise InputError(f"threads is {threads!r}; give a whole number of at least 1")


def _unwrap(
    target: Any, method: str | Algorithm, options: dict[str, Any]
) -> tuple[Problem, Formulation | None, Method]:
    """The problem, its formulation if one was given, and the method."""
    from seqmodels.io.code import is_reference
    from seqmodels.methods import own
    from seqmodels.problem.arguments import problem_of

    problem = problem_of(target, "solve")
    name = own.name_of(method) if callable(method) else method
    if problem is target:
        if hasattr(options.get("formulation"), "model"):
            raise InputError("pass a Formulation in the problem's place: solve(formulation)")
        if callable(method) or is_reference(method):
            return problem, None, own.OwnMethod.of(method)
        is_own = _is_own(options.get("formulation"))
        return problem, None, find("mip" if is_own and name == "auto" else name, problem, is_own)
    if not hasattr(target, "model"):
        if name not in ("auto", "conic"):
            raise InputError(f"the method {name!r} cannot honour the cvxpy program; use conic")
        return problem, None, find("conic", problem)
    if name not in ("auto", "mip", "lp"):
        raise InputError(f"the method {name!r} cannot honour a formulation's rules; use mip")
    if "formulation" in options:
        raise InputError("a formulation is given twice; leave out the option")
    return problem, target, find(name, problem, True)


def _other_constraints(
    on_model: FormulationRun | None, convex: Any, options: dict[str, Any]
) -> list[str]:
    """Names for what the user constrains beyond the rows that the search has."""
    if on_model is not None:
        return on_model.other_constraints()
    if convex is not None:
        return ["formulation.constraints"]
    return ["formulation"] if _is_own(options.get("formulation")) else []


def _is_own(formulation: Any) -> bool:
    return callable(formulation) or ".py:" in str(formulation)


def _check_options(problem: Problem, row: Method, options: dict[str, Any]) -> None:
    """Refuse an option that no step would read, and test values before any time is spent."""
    if not options:
        return
    readers = [step for step, _ in auto.plan(problem)] if row.name == "auto" else [row]
    own = {option.name: option for reader in readers for option in reader.options}
    for name, value in options.items():
        if name not in all_options():
            known = [
                *all_options(),
                "time_limit",
                "gap",
                "seed",
                "threads",
                "certify",
                "rule_costs",
            ]
            raise InputError(f"unknown option {name!r}; {suggest(name, known)}")
        if name not in own:
            takers = [r.name for r in applicable(problem) if name in [o.name for o in r.options]]
            other = f", or use {' or '.join(dict.fromkeys(takers))}" if takers else ""
            raise InputError(
                f"the method {row.name!r} has no option {name!r} here; leave it out{other}"
            )
        if check := own[name].check:
            resolve(check)(value)
