"""A plain branch and bound that believes nothing a solver says.

Each node's bound is worked out from the LP's duals, and holds however wrong they are. A node is
infeasible only if its ray checks out, and a layout is worth what the choice model says. It has no
cuts or presolve, so it is slow: it is for programs on which a solver's own proof is in doubt.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from seqmodels.programs.backends.highs import Relaxation
from seqmodels.programs.backends.program import Floats, Program
from seqmodels.programs.mip.encoding import Decision, Encoding
from seqmodels.search import Search

Fixings = tuple[tuple[int, float], ...]

_WHOLE = 1e-6
_NOISE = 1e-10
_RAY_MARGIN = 1e-11  # well above the rounding in checking a ray, relative to its size


class Tree:
    """`unit` times the objective is revenue. `worth` offers a decision and returns its revenue,
    which is minus infinity if it is not allowed.
    """

    def __init__(
        self,
        program: Program,
        unit: float,
        encoding: Encoding,
        worth: Callable[[Decision], float],
        search: Search,
    ) -> None:
        self._program, self._unit, self._encoding = program.linear_part(), unit, encoding
        self._worth, self._search = worth, search
        self._relaxation = Relaxation(self._program)
        self._binary = np.flatnonzero(
            program.is_integer & (program.lower == 0) & (program.upper == 1)
        )
        self._order = count(1)
        self._open: list[tuple[float, int, Fixings]] = [(-math.inf, 0, ())]
        self._closed = -math.inf  # the highest bound of a closed node
        self.nodes = 0

    @property
    def bound(self) -> float:
        """No solution of the program earns more. Minus infinity says that there is none."""
        return max(self._closed, -self._open[0][0]) if self._open else self._closed

    @property
    def finished(self) -> bool:
        """Whether every node is closed."""
        return not self._open

    def step(self) -> None:
        """Close or split the node with the highest bound, the newest among equals."""
        negated, _, fixings = heapq.heappop(self._open)
        bound, column = -negated, None
        if not self._is_hopeless(bound):
            self.nodes += 1
            bound, column = self._examine(self._restricted(fixings), bound)
        if column is None:
            self._closed = max(self._closed, bound)
            return
        for value in (0.0, 1.0):
            heapq.heappush(self._open, (-bound, -next(self._order), (*fixings, (column, value))))

    def _restricted(self, fixings: Fixings) -> Program:
        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        for column, value in fixings:
            lower[column] = upper[column] = value
        return replace(self._program, lower=lower, upper=upper)

    def _examine(self, node: Program, bound: float) -> tuple[float, int | None]:
        """The node's bound, and the column to branch on unless that closes it."""
        outcome = self._relaxation.solve(node.lower, node.upper, self._search.remaining())
        if outcome.duals is not None and outcome.status == "infeasible":
            if _proves_infeasible(node, outcome.duals):
                return -math.inf, None
        elif outcome.duals is not None:
            bound = min(bound, node.dual_bound(outcome.duals) * self._unit)
        if self._is_hopeless(bound):
            return bound, None
        placements = self._encoding.columns
        free = placements[node.lower[placements] < node.upper[placements]]
        if not free.size:
            return min(bound, self._worth(self._encoding.decode(node.lower))), None
        values = outcome.values
        if values is None:
            return bound, int(free[0])
        binary = self._binary[node.lower[self._binary] < node.upper[self._binary]]
        distance = np.abs(values[binary] - 0.5)
        if distance.size and distance.min() < 0.5 - _WHOLE:
            return bound, int(binary[distance.argmin()])
        self._worth(self._encoding.decode(values))
        return bound, None if self._is_hopeless(bound) else int(free[values[free].argmax()])

    def _is_hopeless(self, bound: float) -> bool:
        slack = max(self._search.gap / 2, _NOISE) * abs(bound)
        return bound < math.inf and bound - self._search.revenue <= slack


def _proves_infeasible(node: Program, ray: Floats) -> bool:
    aimless = replace(node, objective=np.zeros(len(node.lower)), offset=0.0)
    return aimless.dual_bound(ray) < -_RAY_MARGIN * float(np.abs(ray).sum())
