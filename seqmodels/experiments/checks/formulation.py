"""Holds a formulation against enumeration, layout by layout."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from seqmodels.errors import InputError, NotCovered
from seqmodels.experiments.checks.trials import Check, Counterexample, check, choices
from seqmodels.problem.problem import Problem
from seqmodels.programs.backends.highs import Relaxation
from seqmodels.programs.backends.program import Outcome, Program, Settings
from seqmodels.programs.backends.run import run
from seqmodels.programs.backends.table import find_backend
from seqmodels.programs.mip.encoding import Decision, Encoding, Placements
from seqmodels.programs.mip.formulation import build
from seqmodels.programs.mip.matrices import compile_model
from seqmodels.programs.mip.scaling import scaled
from seqmodels.programs.mip.variants import Builder, find_builder, name_of

_TOLERANCE = 1e-6  # of the largest revenue of a product


def check_formulation(
    formulation: str | Builder,
    models: Any = None,
    *,
    instances: int = 40,
    seed: int = 0,
    solver: str | None = None,
) -> Check:
    """Try a formulation on small synthetic instances, and shrink the first that it gets wrong.

    Each allowed layout must be feasible and have its expected revenue as the highest objective,
    no other layout may be feasible, and the block `cuts`, if any, must leave an optimum.

    Args:
        formulation: a function, "FILE.py:FUNCTION", or the name of a built-in one.
        models: the names of the choice models to draw from, all by default; or problems, of which
            small parts are drawn, with the same model and kinds of limits.
        instances: how many of each.
        seed: decides which are drawn.
        solver: highs by default, and scip for quadratic rows.
    """
    builder, name = find_builder(formulation), name_of(formulation)
    examine = partial(_examine, builder, solver and find_backend(solver, "mip").name)
    return check(examine, "formulation", name, models, instances, seed)


def _examine(
    builder: Builder, solver: str | None, problem: Problem
) -> tuple[Counterexample | None, int]:
    if problem.pricing is not None and problem.pricing.price_levels is None:
        raise NotCovered("a MIP needs fixed prices or a list of them; add price_levels")
    try:
        trial = _Trial(problem, builder, solver)
    except NotCovered:
        raise
    except InputError as error:
        return Counterexample(problem, "fails", detail=str(error)), 0
    revenues = [(Decision(*c), problem.market.value(*c)) for c in choices(problem.market)]
    faults = chain(trial.misvalued(revenues), trial.intruders(revenues), trial.overcut(revenues))
    return next(faults, None), len(revenues)


class _Trial:
    """A formulation built for one problem."""

    def __init__(self, problem: Problem, builder: Builder, solver: str | None) -> None:
        built = build(problem, builder)
        compiled = compile_model(built.model)
        self._problem, self._solver = problem, solver
        self._fault = partial(Counterexample.at, problem)
        placements = Placements(problem.market, built.data)
        self._encoding = Encoding(placements, built.model, compiled.columns)
        self._program = scaled(compiled.program)
        self._with_cuts = scaled(compile_model(built.model, cuts=True).program)
        revenues = [abs(offer.revenue) for offer in built.data.offers.values()]
        self._tolerance = _TOLERANCE * max([1.0, *revenues])

    def misvalued(self, revenues: list[tuple[Decision, float]]) -> Iterator[Counterexample]:
        """Allowed layouts that are cut off, or whose highest objective is not their revenue."""
        quick = Relaxation(self._program.linear_part())
        for decision, revenue in revenues:
            fixed = self._encoding.fixed(self._program, decision)
            if self._settles(quick.solve(fixed.lower, fixed.upper), revenue):
                continue
            outcome = self._solve(fixed)
            if outcome.status == "infeasible":
                yield self._fault("cuts off", decision, revenue)
            elif outcome.status != "optimal" or outcome.objective is None:
                detail = f"the solver ended with '{outcome.message or outcome.status}'"
                yield self._fault("fails", decision, revenue, detail=detail)
            elif abs(outcome.objective - revenue) > self._tolerance:
                yield self._fault("misvalues", decision, revenue, outcome.objective)

    def intruders(self, revenues: list[tuple[Decision, float]]) -> Iterator[Counterexample]:
        """A layout that is feasible though the problem forbids it."""
        others = self._encoding.excluding(self._program, *(decision for decision, _ in revenues))
        values = self._solve(replace(others, objective=np.zeros(len(others.lower)))).values
        if values is not None:
            decision = self._encoding.decode(values)
            reason = self._problem.market.violation(*decision) or "its offers do not fit together"
            yield self._fault("allows", decision, detail=reason)

    def overcut(self, revenues: list[tuple[Decision, float]]) -> Iterator[Counterexample]:
        """An optimal layout, if the cuts leave none."""
        if revenues and self._with_cuts.matrix.shape != self._program.matrix.shape:
            decision, revenue = max(revenues, key=lambda pair: pair[1])
            objective = self._solve(self._with_cuts).objective
            objective = -math.inf if objective is None else objective
            if objective < revenue - self._tolerance:
                yield self._fault("cuts off optimum", decision, revenue, objective)

    def _settles(self, relaxed: Outcome, revenue: float) -> bool:
        """Whether the LP, which is far quicker, has the right value at a true solution."""
        if relaxed.status != "optimal" or relaxed.values is None:
            return False
        right = abs(relaxed.bound - revenue) <= self._tolerance
        return right and self._program.violation(relaxed.values) < 1e-7

    def _solve(self, program: Program) -> Outcome:
        solver = self._solver or ("scip" if program.quadratic else "highs")
        return run(program, solver, Settings(time_limit=60.0))
