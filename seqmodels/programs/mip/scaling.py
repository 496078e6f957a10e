"""Makes a program safe to give to a solver that works to fixed tolerances.

Weights from 1e-3 to 1e3 put probabilities of 1e-8 beside coefficients of 1e3, and utilities of 50
are far worse. Every step here is either exact or a relaxation, so a bound stays a bound.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from seqmodels.problem.arrays import Floats
from seqmodels.programs.backends.program import Outcome, Program, QuadraticTerm
from seqmodels.tolerances import SOLVER_FEASIBILITY

_TYPICAL_OBJECTIVE = 1e3  # well above the solvers' absolute tolerances
_LARGEST_COST = 1e9


def column_units(program: Program) -> Floats:
    """What 1 stands for in each column of the scaled program."""
    size = np.maximum(np.abs(program.lower), np.abs(program.upper))
    # A wide range may be a mere safeguard, far above the values taken, so it is not shrunk.
    return np.where(program.is_integer, 1.0, np.minimum(1.0, _power_of_two(size)))


def row_factors(program: Program) -> Floats:
    """What each row is multiplied by in the scaled program."""
    unit = column_units(program)
    entries, largest = program.matrix.tocoo(), np.zeros(len(program.row_lower))
    np.maximum.at(largest, entries.row, np.abs(entries.data) * unit[entries.col])
    for row, terms in program.quadratic.items():
        largest[row] = max([largest[row], *(abs(c) * unit[i] * unit[j] for i, j, c in terms)])
    return 1 / _power_of_two(largest)


def scaled(program: Program) -> Program:
    """Small variables stretched to about [0, 1], and each row's largest coefficient made about 1.

    The factors are powers of 2, so nothing is rounded. Integer variables keep their values.
    """
    unit, factor = column_units(program), row_factors(program)
    matrix = program.matrix @ sparse.diags_array(unit)
    return replace(
        program,
        objective=program.objective * unit,
        matrix=sparse.csr_array(sparse.diags_array(factor) @ matrix),
        row_lower=program.row_lower * factor,
        row_upper=program.row_upper * factor,
        lower=program.lower / unit,
        upper=program.upper / unit,
        quadratic={
            row: tuple(
                QuadraticTerm(i, j, c * unit[i] * unit[j] * factor[row]) for i, j, c in terms
            )
            for row, terms in program.quadratic.items()
        },
    )


def unscaled(outcome: Outcome, program: Program, unit: float) -> Outcome:
    """The outcome for `program`, from that for it scaled, with its objective divided by `unit`."""
    values, duals = outcome.values, outcome.duals
    return replace(
        outcome,
        values=None if values is None else values * column_units(program),
        objective=None if outcome.objective is None else outcome.objective * unit,
        bound=outcome.bound * unit,
        duals=None if duals is None else duals * unit * row_factors(program),
    )


def without_specks(program: Program, speck: float = SOLVER_FEASIBILITY) -> Program:
    """Terms that can move their row by less than `speck` are replaced by that much slack.

    A solver would drop them too, but without the slack, and so cut off layouts.
    """
    entries = program.matrix.tocoo()
    ends = entries.data * [program.lower[entries.col], program.upper[entries.col]]
    small = np.abs(ends).max(axis=0, initial=0.0) < speck
    rows, count = entries.row[small], len(program.row_lower)
    kept = (entries.data[~small], (entries.row[~small], entries.col[~small]))
    lower = np.where(
        program.is_integer | (program.lower >= speck), program.lower, np.minimum(0.0, program.lower)
    )
    return replace(
        program,
        matrix=sparse.csr_array(kept, shape=program.matrix.shape),
        row_lower=program.row_lower - np.bincount(rows, ends[:, small].max(axis=0), count),
        row_upper=program.row_upper - np.bincount(rows, ends[:, small].min(axis=0), count),
        lower=lower,
    )


def objective_unit(program: Program, revenue: float | None) -> float:
    """What to divide the objective by, given the revenue of a good layout if one is known."""
    costs = program.objective
    best_cost = float(costs.max(initial=0.0)) or float(np.abs(costs).max(initial=0.0))
    typical = abs(revenue) if revenue else best_cost
    least = float(np.abs(costs).max(initial=0.0)) / _LARGEST_COST
    return float(_power_of_two(np.array(max(typical / _TYPICAL_OBJECTIVE, least))))


def smallest_coefficient(program: Program) -> float:
    """How fine a scaled program is: the smallest coefficient in its matrix."""
    return float(np.abs(program.matrix.data).min(initial=1.0))


def _power_of_two(size: Floats) -> Floats:
    """The next power of 2 at or above each size; 1 where there is none to speak of."""
    usable = np.isfinite(size) & (size > 1e-300)
    return np.exp2(np.ceil(np.log2(np.where(usable, size, 1.0))))
