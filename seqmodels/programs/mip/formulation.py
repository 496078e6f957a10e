"""A problem together with its Pyomo model, which a user may extend."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from formulations.data import Instance, Unsupported
from seqmodels.errors import InputError, NotCovered, failure
from seqmodels.problem.problem import Problem
from seqmodels.programs.algebra import Algebra
from seqmodels.programs.mip.algebra import algebra_of
from seqmodels.programs.mip.instance import instance_of
from seqmodels.programs.mip.rules import AddedRules, Changes, Snapshot
from seqmodels.programs.mip.terms import check_components
from seqmodels.programs.mip.variants import (
    DEFAULT,
    Builder,
    find_builder,
    is_built_in,
    name_of,
)


@dataclass(frozen=True, eq=False)
class Formulation:
    """`model` is a plain Pyomo model, and `data` the plain data that it was built from.

    Add constraints and variables to the model, or fix its variables, and pass this to `solve`.
    Rules are best written in `model.show[id, stage]`, `model.seen[id, stage]` and
    `model.purchase[id]`; stages count from 1. The objective may be changed too.
    After a solve the variables hold the layout.

    Attributes:
        problem: the problem that it states.
        name: that of the formulation.
        model: a plain Pyomo model.
        data: the `formulations.blocks.Instance` that it was built from.
    """

    problem: Problem
    name: str
    model: Any = field(repr=False)
    data: Instance = field(repr=False)
    _built: Snapshot | None = field(default=None, repr=False)

    def parts(self) -> dict[str, dict[str, int]]:
        """How many `variables`, `constraints` and `cuts` there are under each name."""
        found: dict[str, Counter[str]] = {
            k: Counter() for k in ("variables", "constraints", "cuts")
        }
        for part in self.model.component_objects((pyo.Var, pyo.Constraint)):
            name = re.sub(r"\[.*?\]", "", part.name)
            kind = "variables" if part.ctype is pyo.Var else "constraints"
            if part.is_reference() or not len(part):
                continue
            if not name.startswith("cuts."):
                found[kind][name] += len(part)
            elif kind == "constraints":
                found["cuts"][name] += len(part)
        return {kind: dict(counts) for kind, counts in found.items()}

    def algebra(self) -> Algebra:
        """One line for each family of variables and rows."""
        return algebra_of(f"{self.name} formulation of {self.problem!r}", self.model, self.data)

    def __repr__(self) -> str:
        return self.algebra().text()

    def _repr_latex_(self) -> str:
        return self.algebra().latex()

    def changes(self) -> Changes:
        """What was added since it was built. Taking anything away is refused."""
        return Changes() if self._built is None else self._built.changes(self.model)

    def added_rules(self) -> AddedRules:
        """The user's constraints, fixings and bounds as linear rows."""
        return AddedRules.of(self.changes(), self.model, self.data)

    def is_restricted(self, changes: Changes | None = None) -> bool:
        """Whether the model may forbid layouts that the problem allows."""
        return bool(self.changes() if changes is None else changes) or not is_built_in(self.name)

    @property
    def may_hold_rules(self) -> bool:
        """Whether even its rows on probabilities may be meant to forbid layouts."""
        return self._built is not None

    def keeps_cuts(self, changes: Changes) -> bool:
        """Whether `model.cuts` leaves an optimum. Ours may not, beside any row of a user's."""
        if is_built_in(self.name):
            return not changes
        return not self.may_hold_rules and self.model.component("segment") is None


def formulate(problem: Problem, formulation: str | Builder = DEFAULT) -> Any:
    """Build the MIP of a problem with fixed prices or price levels, as a `Formulation`.

    With free prices, a fixed layout and impatient customers, build the cvxpy program instead:
    append convex constraints on its `purchase[id]` to its `constraints`, and pass it to `solve`.

    Args:
        problem: its limits and rules become rows of the model.
        formulation: "strong", "textbook" or "misocp", with any "+BLOCK" or "-BLOCK" after it; your
            own function; or "FILE.py:FUNCTION".
    """
    if not isinstance(problem, Problem):
        raise InputError("formulate takes a Problem; seqmodels.load reads one from a file")
    if problem.pricing is not None and problem.pricing.price_levels is None:
        from seqmodels.programs.conic.formulation import convex_formulation  # loads cvxpy

        return convex_formulation(problem, is_named=formulation not in (DEFAULT, "conic"))
    built = build(problem, formulation)
    with PauseGC():
        return Formulation(problem, built.name, built.model, built.data, Snapshot.of(built.model))


def build(problem: Problem, formulation: str | Builder = DEFAULT) -> Formulation:
    """A formulation that no user gets to change once it is built."""
    builder, name = find_builder(formulation), name_of(formulation)
    is_custom = problem.market.structure == "custom"
    if is_custom and is_built_in(name):
        raise NotCovered(
            f"there is no built-in formulation of this {type(problem.model).__name__}; give your "
            "own function as the formulation, or use the method auto"
        )
    table = problem.products.set_index("id")
    data = replace(instance_of(problem.market), columns={c: table[c].to_dict() for c in table})
    try:
        with PauseGC():  # or collections, which walk the whole model, make building superlinear
            model = builder(data)
    except Unsupported as refusal:
        raise NotCovered(
            f"formulation {name} does not take this {problem.model.name} problem: "
            f"{str(refusal) or 'no reason given'}; use {'another' if is_custom else DEFAULT}"
        ) from None
    except Exception as error:
        if not is_built_in(name):
            raise failure(f"formulation {name}", error) from error
        raise
    _check_shape(model, name)
    check_components(model)
    return Formulation(problem, name, model, data)


def _check_shape(model: Any, name: str) -> None:
    if (
        not isinstance(model, pyo.Block)
        or not hasattr(model, "show")
        or not hasattr(model, "place")
    ):
        raise InputError(
            f"formulation {name} did not return a layout model; "
            "start from formulations.blocks.layout_model(data), and return that model"
        )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1 or objectives[0].sense != pyo.maximize:
        raise InputError(
            f"formulation {name} needs one objective, the expected revenue; "
            "add pyo.Objective(expr=..., sense=pyo.maximize)"
        )
