"""The rules that a user added to a formulation, in the form that the checker reads."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from seqmodels.certificates.check.format import AddedRow, AddedRules
from seqmodels.certificates.check.rules import SALES_RANGE, tolerance
from seqmodels.problem.decisions import read_decision

if TYPE_CHECKING:
    from seqmodels.programs.mip.formulation import Formulation

_SECONDS_FOR_A_WITNESS = 2.0


def added_rules(
    formulation: Formulation, *, unbounded: bool = False
) -> tuple[AddedRules, list[str]]:
    """The rows that the checker can use, and the names of the rules that it must leave out.

    unbounded: keep variables without a finite range, which a layout's check allows and no bound.
    """
    if not hasattr(formulation, "model"):
        return AddedRules(), ["any constraints added to the convex program"]
    # Pyomo is needed only for a formulation.
    from seqmodels.programs.mip import rules as reading
    from seqmodels.programs.mip.terms import Terms
    from seqmodels.programs.mip.variants import is_built_in

    changes, ids = formulation.changes(), formulation.problem.market.ids
    sales = set(map(id, getattr(formulation.model, "purchase", {}).values()))
    curved = {id(c): c.name for c in changes.constraints if Terms.of_constraint(c, sales).products}
    linear = tuple(c for c in changes.constraints if id(c) not in curved)
    added = reading.AddedRules.of(
        replace(changes, constraints=linear), formulation.model, formulation.data
    )
    own = {
        key: variable
        for key, variable in added.variables.items()
        if key[0] in ("user", "purchase")
        and (unbounded or math.isfinite(variable.upper - variable.lower))
    }
    number = {key: at for at, key in enumerate(own)}
    rows, left_out = [], list(curved.values())
    if not is_built_in(formulation.name):
        left_out.append(f"any rules within the formulation {formulation.name}")
    for rule in added.rows:
        if any(key[0] != "show" and key not in own for key in rule.terms):
            left_out.append(rule.name)
            continue
        smallest = min((abs(c) for c in rule.terms.values() if c), default=math.inf)
        for sign, limit in (1.0, rule.upper), (-1.0, -rule.lower):
            terms: list[tuple[Any, float]] = [(key, sign * c) for key, c in rule.terms.items()]
            if math.isfinite(limit):
                row = AddedRow(
                    name=rule.name,
                    show=[(ids[key[1]], key[2] + 1, c) for key, c in terms if key not in own],
                    own=[(number[key], c) for key, c in terms if key in own],
                    at_most=limit,
                    tolerance=float(tolerance(limit, smallest)),
                )
                rows.append(row)
    rules = AddedRules.model_construct(
        rows=rows,
        variables=[
            SALES_RANGE if key[0] == "purchase" else (float(variable.lower), float(variable.upper))
            for key, variable in own.items()
        ],
        purchases=[(number[key], ids[key[1]]) for key in own if key[0] == "purchase"],
        integers=[number[key] for key, variable in own.items() if variable.integer],
    )
    return rules, left_out


def broken_row(formulation: Formulation, stages: Any, prices: Any) -> str | None:
    """A second opinion on a layout, for rows that the checker cannot read. It can only refuse."""
    if not hasattr(formulation, "model"):
        return None
    from seqmodels.programs.mip.encoding import Decision
    from seqmodels.programs.mip.own_rows import OwnRows

    decision = Decision(*read_decision(formulation.problem, stages, prices or {}))
    found = OwnRows(formulation).verdict(decision, _SECONDS_FOR_A_WITNESS)
    return (found.culprit or "the rows of the model") if found.is_broken else None


def as_listed(rules: AddedRules, listed: AddedRules) -> AddedRules:
    """The model's rules, with the tolerance that the certificate was made for.

    Rows listed without one allow 1e-9 of their largest number, which is at times the smaller.
    """
    if any(row.tolerance is not None for row in listed.rows):
        return rules
    rows = []
    for row in rules.rows:
        largest = max(map(abs, [row.at_most, *(t[2] for t in row.show), *(t[1] for t in row.own)]))
        rows.append(row.model_copy(update={"tolerance": min(row.tolerance or 0, 1e-9 * largest)}))
    return rules.model_copy(update={"rows": rows})
