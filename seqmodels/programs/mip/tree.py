"""A plain branch and bound that believes nothing a solver says.

Each node's bound is worked out from the LP's duals, and holds however wrong they are. A node is
infeasible only if its ray checks out, and a layout is worth what the choice model says. It has no
cuts or presolve, so it is slow: it is for programs on which a solver's own proof is in doubt.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seqmodels.algorithms.common.best_first import BestFirst, Child
from seqmodels.programs.backends.highs import Relaxation
from seqmodels.programs.backends.program import Program
from seqmodels.programs.mip.encoding import Decision, Encoding
from seqmodels.search import Search
from seqmodels.tolerances import INTEGRALITY

Fixings = tuple[tuple[int, float], ...]


class Tree(BestFirst[Fixings]):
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
        super().__init__(math.inf, (), self._children, search.cutoff)
        self._program, self._unit, self._encoding = program.linear_part(), unit, encoding
        self._worth, self._search = worth, search
        self._relaxation = Relaxation(self._program)
        is_binary = program.is_integer & (program.lower == 0) & (program.upper == 1)
        self._binary = np.flatnonzero(is_binary)

    def _children(self, bound: float, fixings: Fixings) -> list[Child[Fixings]]:
        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        for fixed, value in fixings:
            lower[fixed] = upper[fixed] = value
        bound, column = self._examine(replace(self._program, lower=lower, upper=upper), bound)
        if column is None:
            return [(bound, None)]
        return [(bound, (*fixings, (column, value))) for value in (0.0, 1.0)]

    def _examine(self, node: Program, bound: float) -> tuple[float, int | None]:
        """The node's bound, and the column to branch on unless that closes it."""
        outcome = self._relaxation.solve(node.lower, node.upper, self._search.remaining())
        bound = min(bound, node.proved_bound(outcome) * self._unit)
        if bound <= self.cutoff():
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
        if distance.size and distance.min() < 0.5 - INTEGRALITY:
            return bound, int(binary[distance.argmin()])
        self._worth(self._encoding.decode(values))
        return bound, int(free[values[free].argmax()])
