"""Values for a user's own variables that meet the user's rows, once the layout is known.

A solver only proposes them. Its integers are rounded and its point is put into the rows as they
were written. Where that fails, as when a binary of 1e-12 has switched on a big-M, the search
branches on an integer, whose value then enters the rows exactly.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqmodels.problem.arrays import Bools, Floats
from seqmodels.programs.backends.program import Outcome, Settings
from seqmodels.programs.backends.run import run
from seqmodels.programs.mip import scaling
from seqmodels.programs.mip.written import Box, WrittenRows
from seqmodels.tolerances import ROW_TOLERANCE, SOLVER_FEASIBILITY

_TOLERANCES = (SOLVER_FEASIBILITY, ROW_TOLERANCE)  # the solver's, in turn
_MOST_NODES = 200


class Witness(NamedTuple):
    """The best point found, if any, and a bound on the objective: -inf if there is no point."""

    point: Floats | None
    bound: float


class WitnessSearch:
    """`broken` says which rows a point breaks. `conic_solver` is for rows that stay quadratic."""

    def __init__(
        self,
        rows: WrittenRows,
        objective: Floats,
        broken: Callable[[Floats], Bools],
        seconds: float,
        conic_solver: str,
    ) -> None:
        self._rows, self._objective, self._broken = rows, objective, broken
        self._deadline, self._conic_solver = time.monotonic() + seconds, conic_solver

    def within(self, root: Box) -> Witness:
        """Depth-first search of a box in which the layout is fixed."""
        best, value, unsettled, boxes = None, -math.inf, -math.inf, [root]
        for _ in range(_MOST_NODES):
            if not boxes or (best is not None and not self._objective[root.free].any()):
                return Witness(best, max(value, unsettled))
            point, bound, children = self._examine(boxes.pop())
            if point is not None and (worth := math.fsum(self._objective * point)) > value:
                best, value = point, worth
            if bound - value > ROW_TOLERANCE * abs(bound) or bound == math.inf:
                boxes += children
                unsettled = unsettled if children else max(unsettled, bound)
        return Witness(best, math.inf)

    def _examine(self, box: Box) -> tuple[Floats | None, float, list[Box]]:
        """A checked point of the box, a bound, and the parts to search if those are apart."""
        narrowed = self._rows.given(box).propagated(box)
        if narrowed is None:
            return None, -math.inf, []
        box = box.fixing(box.integer & ~narrowed.free, narrowed.lower)
        undecided = box.integer & box.free
        if not undecided.any():
            return *self._complete(box), []
        outcome = self._solve(narrowed, _TOLERANCES[0])
        if outcome.values is None:
            return None, outcome.bound, []
        rounded = np.where(box.integer, outcome.values.round(), outcome.values)
        suspects = self._rows.only(self._broken(rounded))
        pull = np.bincount(suspects.first, abs(suspects.coefficient), len(rounded))
        column = int(np.where(undecided, pull, -1.0).argmax())
        point, _ = self._complete(box.fixing(undecided, rounded))
        return point, outcome.bound, _split(box, column, rounded[column])

    def _complete(self, box: Box) -> tuple[Floats | None, float]:
        """The same for a box whose integers are all fixed."""
        for tolerance in _TOLERANCES:
            outcome = self._solve(box, tolerance)
            if outcome.values is None:
                break
            if not self._broken(outcome.values).any():
                return outcome.values, outcome.bound
        return None, outcome.bound

    def _solve(self, box: Box, tolerance: float) -> Outcome:
        program = replace(self._rows.program(box), objective=self._objective)
        if not box.free.any():
            if (program.row_upper < 0).any():
                return Outcome("infeasible", bound=-math.inf)
            return Outcome("optimal", box.lower, bound=math.fsum(self._objective * box.lower))
        program = replace(program, integer=box.integer & box.free)
        scaled = scaling.without_specks(scaling.scaled(program), tolerance)
        unit = scaling.objective_unit(scaled, None)
        scaled = replace(scaled, objective=scaled.objective / unit)
        settings = Settings(self._deadline - time.monotonic(), tolerance=tolerance)
        outcome = run(scaled, self._conic_solver if program.quadratic else "highs", settings)
        values = outcome.values
        if values is not None:
            values = np.clip(values * scaling.column_units(program), box.lower, box.upper)
        return replace(outcome, values=values, bound=outcome.bound * unit)


def _split(box: Box, column: int, value: float) -> list[Box]:
    """The column below, above and at the value."""
    parts = []
    for low, high in (-math.inf, value - 1), (value + 1, math.inf), (value, value):
        lower, upper = box.lower.copy(), box.upper.copy()
        lower[column], upper[column] = max(low, lower[column]), min(high, upper[column])
        if lower[column] <= upper[column]:
            parts.append(Box(lower, upper, box.integer))
    return parts
