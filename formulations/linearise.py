"""The one linearisation behind every formulation: a binary times a bounded continuous factor."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from formulations.checkpoint import checkpoint


class Range(NamedTuple):
    """Where a quantity lies."""

    low: float
    high: float


class Amount(NamedTuple):
    """`scale` times a number or linear expression that lies in `range`."""

    value: Any
    range: Range
    scale: float = 1.0


UNIT = Range(0.0, 1.0)
ONE = Amount(1.0, Range(1.0, 1.0))


class Choice(NamedTuple):
    """Cases of which at most one holds, each a binary and the range of `factor` when it is 1."""

    factor: Any
    cases: Mapping[Any, tuple[Any, Range]]
    otherwise: Range


def linearise(block: Any, choices: Sequence[Choice]) -> Any:
    """Add and return `block.times[c]`, which equals the factor s times the binary z of case c.

    s lies in [l, u] in a case, and in [l0, u0] in none of a choice's cases. The rows are the
    convex hull of each choice. One case with equal ranges gives McCormick's four rows.
    """
    checkpoint()
    block.cases = pyo.Set(initialize=[c for choice in choices for c in choice.cases])
    block.choices = pyo.Set(initialize=[next(iter(choice.cases)) for choice in choices])
    times = block.times = pyo.Var(block.cases, bounds=(0, None), doc="times[c] = z[c] s")
    cases, rests = {}, {}
    for s, members, otherwise in choices:
        indices = [c if isinstance(c, tuple) else (c,) for c in members]
        for index, (c, (z, span)) in zip(indices, members.items(), strict=True):
            y = times[c]
            y.upper, cases[index], s = span.high, (y, z, span), s - y
        rests[indices[0]] = (s, [z for z, _ in members.values()], otherwise)

    @block.Constraint(block.cases, doc="times[c] <= u[c] z[c]")
    def at_most(_: Any, *c: Any) -> Any:
        y, z, span = cases[c]
        return y <= span.high * z

    @block.Constraint(block.cases, doc="times[c] >= l[c] z[c]")
    def at_least(_: Any, *c: Any) -> Any:
        y, z, span = cases[c]
        return span.low * z <= y if span.low > 0 else pyo.Constraint.Skip

    @block.Constraint(block.choices, doc="s - sum_c times[c] <= u[0] (1 - sum_c z[c])")
    def rest_at_most(_: Any, *c: Any) -> Any:
        rest, binaries, span = rests[c]
        return sum((span.high * z for z in binaries), rest) <= span.high

    @block.Constraint(block.choices, doc="s - sum_c times[c] >= l[0] (1 - sum_c z[c])")
    def rest_at_least(_: Any, *c: Any) -> Any:
        rest, binaries, span = rests[c]
        return sum((span.low * z for z in binaries if span.low), rest) >= span.low

    return times


def multiply(
    block: Any, factor: Any, binaries: Mapping[Any, Any], bounds: tuple[float, float] = UNIT
) -> Any:
    """Add and return `block.times[name]` = `factor` * `binaries[name]`, by McCormick's rows.

    Args:
        block: the Pyomo block that gets the variables and rows.
        factor: a variable or linear expression.
        binaries: binary variables or expressions, by any names.
        bounds: the least and the most that the factor can be. Neither may be negative.
    """
    span = Range(*bounds)
    if not 0 <= span.low <= span.high:
        raise ValueError(f"multiply needs bounds with 0 <= low <= high, not {tuple(bounds)}")
    return linearise(block, [Choice(factor, {c: (z, span)}, span) for c, z in binaries.items()])


def weighted(coefficient: Mapping[Any, float], terms: Mapping[Any, Any]) -> Any:
    """The sum of the terms, each times the coefficient of its key."""
    return pyo.quicksum(coefficient[key] * term for key, term in terms.items())
