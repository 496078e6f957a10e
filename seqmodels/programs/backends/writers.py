"""A program as the lines of an LP or a free MPS file."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from seqmodels.programs.backends.program import Program


class Names(NamedTuple):
    """Names that are unique and legal in both formats."""

    columns: Sequence[str]
    rows: Sequence[str]
    objective: str = "objective"


def numbered(program: Program) -> Names:
    """x0, x1, ... and r0, r1, ..."""
    rows, columns = program.matrix.shape
    return Names([f"x{j}" for j in range(columns)], [f"r{i}" for i in range(rows)])


def mps_lines(program: Program, names: Names, *, minimise: bool = False) -> Iterator[str]:
    """With `minimise`, the objective is negated, for readers that know no OBJSENSE section."""
    sign = -1.0 if minimise else 1.0
    lower, upper = program.row_lower.tolist(), program.row_upper.tolist()
    sides = list(zip(names.rows, lower, upper, strict=True))
    yield "NAME seqmodels FREE" if minimise else "NAME seqmodels\nOBJSENSE\n    MAX"
    yield f"ROWS\n N {names.objective}"
    for name, low, high in sides:
        yield f" {'E' if low == high else 'L' if high < math.inf else 'G'} {name}"
    yield "COLUMNS"
    yield from _mps_columns(program, names, sign)
    yield "RHS"
    if program.offset:
        yield f" RHS {names.objective} {-sign * program.offset!r}"
    for name, low, high in sides:
        if side := high if high < math.inf else max(low, -1e30):
            yield f" RHS {name} {side!r}"
    if ranges := [(name, high - low) for name, low, high in sides if 0 < high - low < math.inf]:
        yield "RANGES"
        yield from (f" RANGE {name} {width!r}" for name, width in ranges)
    yield "BOUNDS"
    for name, low, high in _bounds(program, names):
        if low == high:
            yield f" FX BOUND {name} {low!r}"
        else:
            yield f" LO BOUND {name} {low!r}" if low > -math.inf else f" MI BOUND {name}"
            yield f" UP BOUND {name} {high!r}" if high < math.inf else f" PL BOUND {name}"
    for row, terms in program.quadratic.items():
        yield f"QCMATRIX {names.rows[row]}"
        for first, second, coefficient in terms:
            pairs = sorted({(first, second), (second, first)})
            for i, j in pairs:
                yield f" {names.columns[i]} {names.columns[j]} {coefficient / len(pairs)!r}"
    yield "ENDATA"


def _mps_columns(program: Program, names: Names, sign: float) -> Iterator[str]:
    matrix = program.matrix.tocsc()
    starts, rows, data = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    costs, inside = (sign * program.objective).tolist(), False
    for j, (name, whole) in enumerate(zip(names.columns, program.is_integer, strict=True)):
        if whole != inside:
            inside = whole
            yield f" MARKER 'MARKER' '{'INTORG' if whole else 'INTEND'}'"
        if costs[j] or starts[j] == starts[j + 1]:
            yield f" {name} {names.objective} {costs[j]!r}"
        for at in range(starts[j], starts[j + 1]):
            yield f" {name} {names.rows[rows[at]]} {data[at]!r}"
    if inside:
        yield " MARKER 'MARKER' 'INTEND'"


def lp_lines(program: Program, names: Names) -> Iterator[str]:
    """The CPLEX LP format, one term a line. A row with two sides is written as two."""
    columns, matrix = names.columns, program.matrix
    yield f"Maximize\n{names.objective}:"
    paying = np.flatnonzero(program.objective).tolist() or [0]
    yield from (f"  {program.objective[j]:+} {columns[j]}" for j in paying)
    if program.offset:
        yield f"  {program.offset:+}"
    yield "Subject To"
    starts, indices, data = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    for row, name in enumerate(names.rows):
        body = [f"  {data[at]:+} {columns[indices[at]]}" for at in range(*starts[row : row + 2])]
        if row in program.quadratic:
            terms = program.quadratic[row]
            products = (f"  {c:+} {columns[i]} * {columns[j]}" for i, j, c in terms)
            body += ["  + [", *products, "  ]"]
        sides = _lp_sides(float(program.row_lower[row]), float(program.row_upper[row]))
        for suffix, side in zip(("", "~upper"), sides, strict=False):
            yield "\n".join([f"{name}{suffix}:", *(body or [f"  0 {columns[0]}"]), f"  {side}"])
    yield "Bounds"
    yield from (f"  {low:+} <= {name} <= {high:+}" for name, low, high in _bounds(program, names))
    if program.is_integer.any():
        yield "General"
        yield from (f"  {columns[j]}" for j in np.flatnonzero(program.is_integer).tolist())
    yield "End"


def _lp_sides(low: float, high: float) -> list[str]:
    if low == high:
        return [f"= {low!r}"]
    return [
        f"{sense} {side!r}" for sense, side in ((">=", low), ("<=", high)) if math.isfinite(side)
    ]


def _bounds(program: Program, names: Names) -> Iterator[tuple[str, float, float]]:
    return zip(names.columns, program.lower.tolist(), program.upper.tolist(), strict=True)
