"""What a user has added to a model since it was built."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import pyomo.environ as pyo

from formulations.data import Instance
from seqmodels.errors import InputError
from seqmodels.programs.mip.terms import Terms, active_objective, check_components, read_variable

# ("show", product index, stage from 0), ("purchase", product index), ("user", name), or
# ("model", name) for an inner variable of the formulation.
Key: TypeAlias = tuple[Any, ...]


@dataclass(frozen=True)
class Changes:
    """New constraints and variables, variables with new bounds, and any new objective."""

    constraints: tuple[Any, ...] = ()
    variables: tuple[Any, ...] = ()
    bounded: tuple[Any, ...] = ()
    objective: bool = False

    def __bool__(self) -> bool:
        return bool(self.constraints or self.variables or self.bounded or self.objective)


@dataclass(frozen=True)
class Snapshot:
    """A model's active parts with their expressions, and its variables with their bounds."""

    parts: tuple[tuple[Any, Any], ...]
    variables: tuple[tuple[Any, tuple[float, float, bool]], ...]
    revenue: Any  # the expression that is maximised, if one is

    @classmethod
    def of(cls, model: Any) -> Snapshot:
        parts = model.component_data_objects((pyo.Constraint, pyo.Expression), active=True)
        variables, goal = model.component_data_objects(pyo.Var), active_objective(model)
        return cls(
            tuple((part, part.expr) for part in parts),
            tuple((variable, read_variable(variable)) for variable in variables),
            goal.expr if goal.sense == pyo.maximize else None,
        )

    def changes(self, model: Any) -> Changes:
        """The additions. A part that is gone or rewritten is refused."""
        check_components(model)
        now = Snapshot.of(model)
        parts = {id(part): (part, expr) for part, expr in now.parts}
        for part, expr in self.parts:
            if parts.pop(id(part), (None, None))[1] is not expr:
                raise InputError(
                    f"model.{part.name} was removed or rewritten, but rules may only be added; "
                    "change the problem's limits and call formulate again"
                )
        added, cuts = [part for part, _ in parts.values()], model.component("cuts")
        if any(part.parent_block() is cuts for part in added):
            raise InputError(
                "model.cuts was activated, but its rows may remove the optimum once a rule is "
                "added; deactivate it, and solve will use it whenever that is safe"
            )
        before = {id(variable): state for variable, state in self.variables}
        bounded = [v for v, state in now.variables if before.get(id(v), state) != state]
        for variable in bounded:
            if before[id(variable)][2] and not read_variable(variable)[2]:
                raise InputError(
                    f"model.{variable.name} is no longer binary; restore it, and use the method "
                    "lp for the relaxation"
                )
        return Changes(
            tuple(part for part in added if part.ctype is pyo.Constraint),
            tuple(v for v, _ in now.variables if id(v) not in before),
            tuple(bounded),
            now.revenue is not self.revenue,
        )


class Rule(NamedTuple):
    """lower <= sum of terms[key] * variable <= upper."""

    name: str
    terms: dict[Key, float]
    lower: float
    upper: float


class Variable(NamedTuple):
    """The range of a variable, and whether it is whole."""

    lower: float
    upper: float
    integer: bool


@dataclass(frozen=True)
class AddedRules:
    """A user's additions in terms that need no Pyomo. `variables` has every key but `show` ones."""

    rows: tuple[Rule, ...]
    variables: dict[Key, Variable]

    @classmethod
    def of(cls, changes: Changes, model: Any, data: Instance) -> AddedRules:
        known, theirs = _layout_keys(model, data), set(map(id, changes.variables))
        variables: dict[Key, Variable] = {}
        purchases = getattr(model, "purchase", {})
        sales = {id(purchases[i]): n for n, i in enumerate(data.products) if i in purchases}
        known |= {at: [("purchase", number)] for at, number in sales.items()}

        def keyed(terms: list[tuple[Any, float]]) -> dict[Key, float]:
            found: dict[Key, float] = defaultdict(float)
            for variable, coefficient in terms:
                keys = known.get(id(variable))
                if keys is None:
                    keys = [("user" if id(variable) in theirs else "model", variable.name)]
                if keys[0][0] == "purchase":
                    variables[keys[0]] = Variable(0, 1, False)
                elif keys[0][0] != "show":
                    variables[keys[0]] = Variable(*read_variable(variable))
                for key in keys:
                    found[key] += coefficient
            return dict(found)

        rows = [Rule(v.name, keyed([(v, 1.0)]), *read_variable(v)[:2]) for v in changes.bounded]
        for constraint in changes.constraints:
            terms = Terms.of_constraint(constraint, sales)
            lower, upper = terms.sides()
            if terms.products:
                raise InputError(
                    f"model.{constraint.name} is not linear; rewrite it as linear rows"
                )
            if lower > -math.inf or upper < math.inf:
                rows.append(Rule(constraint.name, keyed(terms.linear), lower, upper))
        return cls(tuple(rows), variables)


def _layout_keys(model: Any, data: Instance) -> dict[int, list[Key]]:
    """The `show` keys that each variable of the layout is the sum of."""
    index = {product: number for number, product in enumerate(data.products)}
    keys: dict[int, list[Key]] = {
        id(v): [("show", index[i], k - 1)] for (i, k), v in model.show.items()
    }
    if data.is_plain:
        for (i, k), seen in model.seen.items():
            keys[id(seen)] = [("show", index[i], stage) for stage in range(k)]
    return keys
