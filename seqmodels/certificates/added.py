"""The rules that a user added to a formulation, in the form that the checker reads."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from seqmodels.certificates.check.format import AddedRow, AddedRules

if TYPE_CHECKING:
    from seqmodels.programs.mip.formulation import Formulation

# Decimal coefficients round: 0.1 + 0.2 is at most 0.3. Slack can only raise a bound.
_TOLERANCE = 1e-9


def added_rules(formulation: Formulation) -> tuple[AddedRules, list[str]]:
    """The rows that the checker can use, and the names of the rules that it must leave out."""
    added, ids = formulation.added_rules(), formulation.problem.market.ids
    own = {
        key: variable
        for key, variable in added.variables.items()
        if key[0] in ("user", "purchase") and math.isfinite(variable.upper - variable.lower)
    }
    number = {key: at for at, key in enumerate(own)}
    rows, left_out = [], []
    for rule in added.rows:
        if any(key[0] != "show" and key not in own for key in rule.terms):
            left_out.append(rule.name)
            continue
        for sign, limit in (1.0, rule.upper), (-1.0, -rule.lower):
            terms: list[tuple[Any, float]] = [(key, sign * c) for key, c in rule.terms.items()]
            if math.isfinite(limit):
                row = AddedRow(
                    name=rule.name,
                    show=[(ids[key[1]], key[2] + 1, c) for key, c in terms if key not in own],
                    own=[(number[key], c) for key, c in terms if key in own],
                    at_most=limit + _TOLERANCE * max([abs(limit), *(abs(c) for _, c in terms)]),
                )
                rows.append(row)
    ranges = [(float(variable.lower), float(variable.upper)) for variable in own.values()]
    purchases = [(number[key], ids[key[1]]) for key in own if key[0] == "purchase"]
    for at, _ in purchases:
        ranges[at] = 0.0, 2.0  # shares may sum to a little over 1
    return AddedRules(rows=rows, variables=ranges, purchases=purchases), left_out
