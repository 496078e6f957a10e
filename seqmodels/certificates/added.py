"""The rules that a user added to a formulation, in the form that the checker reads."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from seqmodels.certificates.check.format import AddedRow, AddedRules
from seqmodels.certificates.check.rules import SALES_RANGE, tolerance

if TYPE_CHECKING:
    from seqmodels.programs.mip.formulation import Formulation


def added_rules(
    formulation: Formulation, *, unbounded: bool = False
) -> tuple[AddedRules, list[str]]:
    """The rows that the checker can use, and the names of the rules that it must leave out.

    unbounded: keep variables without a finite range, which a layout's check allows and no bound.
    """
    if not hasattr(formulation, "model"):
        return AddedRules(), ["any constraints added to the convex program"]
    from seqmodels.programs.mip.rules import Changes  # Pyomo is needed only for a formulation

    added, ids = formulation.added_rules(), formulation.problem.market.ids
    own = {
        key: variable
        for key, variable in added.variables.items()
        if key[0] in ("user", "purchase")
        and (unbounded or math.isfinite(variable.upper - variable.lower))
    }
    number = {key: at for at, key in enumerate(own)}
    rows, left_out = [], []
    if formulation.is_restricted(Changes()):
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


def as_listed(rules: AddedRules, listed: AddedRules) -> AddedRules:
    """The model's rules, with the tolerance that the certificate was made for.

    Rows listed without one allow 1e-9 of their largest number, which is at times the smaller.
    """
    if any(row.tolerance is not None for row in listed.rows):
        return rules
    rows = []
    for row in rules.rows:
        largest = max(abs(term[-1]) for term in [(row.at_most,), *row.show, *row.own])
        rows.append(row.model_copy(update={"tolerance": min(row.tolerance or 0, 1e-9 * largest)}))
    return rules.model_copy(update={"rows": rows})
