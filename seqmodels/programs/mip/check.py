"""Holds a formulation against enumeration, layout by layout."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, product
from typing import Any, Literal

import numpy as np

from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.errors import InputError, suggest
from seqmodels.io.instances import parse_instance
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.programs.backends.highs import Relaxation
from seqmodels.programs.backends.program import Outcome, Program, Settings
from seqmodels.programs.backends.run import run
from seqmodels.programs.backends.table import find_backend
from seqmodels.programs.mip.encoding import Decision, Encoding, Placements
from seqmodels.programs.mip.formulation import NotCovered, build
from seqmodels.programs.mip.matrices import compile_model
from seqmodels.programs.mip.scaling import scaled
from seqmodels.programs.mip.small_problems import (
    MODEL_KEYS,
    Document,
    simplifications,
    small_instances,
)
from seqmodels.programs.mip.variants import Builder, find_builder, name_of

Fault = Literal["cuts off", "misvalues", "allows", "cuts off optimum", "fails"]

_TOLERANCE = 1e-6  # of the largest revenue of a product
_VERDICTS: dict[Fault, str] = {
    "cuts off": "It cuts off {layout}, which is allowed and earns {revenue:.8g}.",
    "misvalues": "It values {layout} at {objective:.8g}, but that earns {revenue:.8g}.",
    "allows": "It allows {layout}, but {detail}.",
    "cuts off optimum": (
        "With model.cuts its optimum is {objective:.8g}, but {layout} earns {revenue:.8g}."
    ),
    "fails": "It cannot be built or solved: {detail}.",
}


@dataclass(frozen=True)
class Counterexample:
    """A problem on which a formulation is wrong, with the layout that shows it."""

    problem: Problem
    fault: Fault
    stages: list[list[str]] | None = None
    prices: dict[str, float] | None = None
    revenue: float | None = None  # by the choice model
    objective: float | None = None  # by the formulation
    detail: str = ""

    def __str__(self) -> str:
        layout = f"{self.stages}" + (f" at prices {self.prices}" if self.prices else "")
        return _VERDICTS[self.fault].format(layout=layout, **vars(self))


@dataclass(frozen=True, repr=False)
class Check:
    """What `check_formulation` found. It is true if nothing was wrong."""

    formulation: str
    instances: int
    layouts: int
    skipped: int  # instances for which it raised Unsupported
    counterexample: Counterexample | None

    def __bool__(self) -> bool:
        return self.counterexample is None

    def to_dict(self) -> dict[str, Any]:
        """The same as JSON can hold it."""
        found, example = self.counterexample, None
        if found is not None:
            example = {name: value for name, value in vars(found).items() if name != "problem"}
            example |= {"message": str(found), "instance": found.problem.to_dict()}
        return {"format": 1, "passed": bool(self), **vars(self), "counterexample": example}

    def __repr__(self) -> str:
        if self.counterexample is None:
            skipped = f" ({self.skipped} more are unsupported)" if self.skipped else ""
            return (
                f"{self.formulation} agrees with enumeration on {self.layouts:,} layouts "
                f"of {self.instances} instances{skipped}."
            )
        problem = self.counterexample.problem
        return f"{self.formulation} is wrong on {problem!r}.\n{self.counterexample}"


def check_formulation(
    formulation: str | Builder,
    models: Sequence[str] | None = None,
    *,
    instances: int = 40,
    seed: int = 0,
    solver: str | None = None,
) -> Check:
    """Try a formulation on small synthetic instances, and shrink the first that it gets wrong.

    Each allowed layout must be feasible and have its expected revenue as the highest objective,
    no other layout may be feasible, and the block `cuts`, if any, must leave an optimum.

    models: the choice models to draw from; all by default.
    instances: how many of each model.
    solver: highs by default, and scip for quadratic rows.
    """
    builder, name = find_builder(formulation), name_of(formulation)
    chosen = _check_arguments(models, instances, seed)
    solver = solver and find_backend(solver, "mip").name
    tried = seen = skipped = 0
    for instance in small_instances(chosen, instances, seed):
        try:
            found, count = _examine(parse_instance(instance), builder, solver)
        except NotCovered:
            skipped += 1
            continue
        tried, seen = tried + 1, seen + count
        if found is not None:
            return Check(name, tried, seen, skipped, _shrink(instance, found, builder, solver))
    if not tried:
        raise InputError(f"formulation {name} supports none of the instances; name other models")
    return Check(name, tried, seen, skipped, None)


def _check_arguments(models: Sequence[str] | None, instances: int, seed: int) -> list[str]:
    chosen = [models] if isinstance(models, str) else list(models or MODEL_KEYS)
    for model in chosen:
        if model not in MODEL_KEYS:
            raise InputError(f"unknown model {model!r}; {suggest(model, MODEL_KEYS)}")
    for what, number, least in (("instances", instances, 1), ("seed", seed, 0)):
        if not isinstance(number, int | np.integer) or number < least:
            raise InputError(f"{what} is {number!r}; give a whole number of at least {least}")
    return chosen


def _shrink(
    instance: Document, found: Counterexample, builder: Builder, solver: str | None
) -> Counterexample:
    for smaller in simplifications(instance):
        try:
            again, _ = _examine(parse_instance(smaller), builder, solver)
        except InputError:  # no longer a valid instance, or no longer covered
            continue
        if again is not None:
            return _shrink(smaller, again, builder, solver)
    return found


def _examine(
    problem: Problem, builder: Builder, solver: str | None
) -> tuple[Counterexample | None, int]:
    """The first fault on this problem, and how many layouts it has."""
    try:
        trial = _Trial(problem, builder, solver)
    except NotCovered:
        raise
    except InputError as error:
        return Counterexample(problem, "fails", detail=str(error)), 0
    revenues = [(d, problem.market.value(*d)) for d in _decisions(problem.market)]
    faults = chain(trial.misvalued(revenues), trial.intruders(revenues), trial.overcut(revenues))
    return next(faults, None), len(revenues)


def _decisions(market: Market) -> Iterator[Decision]:
    for layout in layouts(market):
        if market.pricing is None or market.pricing.levels is None:
            yield Decision(layout, None)
            continue
        shown = list(chain.from_iterable(layout))
        for levels in product(market.pricing.levels, repeat=len(shown)):
            prices = np.zeros(market.size)
            prices[shown] = levels
            yield Decision(layout, prices)


class _Trial:
    """A formulation built for one problem."""

    def __init__(self, problem: Problem, builder: Builder, solver: str | None) -> None:
        built = build(problem, builder)
        compiled = compile_model(built.model)
        self._problem, self._solver = problem, solver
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
                yield replace(self._fault("fails", decision, revenue), detail=detail)
            elif abs(outcome.objective - revenue) > self._tolerance:
                yield self._fault("misvalues", decision, revenue, outcome.objective)

    def intruders(self, revenues: list[tuple[Decision, float]]) -> Iterator[Counterexample]:
        """A layout that is feasible though the problem forbids it."""
        others = self._encoding.excluding(self._program, *(decision for decision, _ in revenues))
        values = self._solve(replace(others, objective=np.zeros(len(others.lower)))).values
        if values is not None:
            decision = self._encoding.decode(values)
            reason = self._problem.market.violation(*decision) or "its offers do not fit together"
            yield replace(self._fault("allows", decision), detail=reason)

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

    def _fault(
        self,
        fault: Fault,
        decision: Decision,
        revenue: float | None = None,
        objective: float | None = None,
    ) -> Counterexample:
        market, prices = self._problem.market, None
        if decision.prices is not None:
            shown = chain.from_iterable(decision.layout)
            prices = {market.ids[i]: float(decision.prices[i]) for i in shown}
        stages = market.named(decision.layout)
        return Counterexample(self._problem, fault, stages, prices, revenue, objective)
