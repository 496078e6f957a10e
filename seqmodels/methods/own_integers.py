"""Branch and bound on a user's own integer variables, in which each node is a problem with rules.

A node is a box on those variables. Within it, each of their rows implies one over showings, so the
searches bound the node. Once the variables are fixed, the implied rows say all that theirs do.
"""

import math
from collections.abc import Callable

from seqmodels.algorithms.common.best_first import BestFirst, Child
from seqmodels.problem.arrays import Floats
from seqmodels.problem.rows import Rows
from seqmodels.programs.mip.encoding import Decision
from seqmodels.programs.mip.written import Box
from seqmodels.programs.stage_sums.projection import Projection
from seqmodels.search import Search

ROUGH_GAP = 2e-3  # for a search under surrogate rows, which are slow to prove and only a bound
_NODE_SHARE = 0.1  # of the time left


class OwnIntegers(BestFirst[Box]):
    """`relax(rows, share, gap)` solves the problem with these rows, and returns its search."""

    def __init__(
        self,
        projection: Projection,
        duals: Floats | None,
        relax: Callable[[list[Rows], float, float], Search],
        search: Search,
    ) -> None:
        known = search.bound("algorithm")
        root = math.inf if known is None else known.value
        super().__init__(root, projection.box, self._children, search.cutoff)
        self._projection, self._duals, self._relax = projection, duals, relax
        self._last: tuple[object, Search] | None = None

    def _children(self, bound: float, box: Box) -> list[Child[Box]]:
        projection = self._projection
        narrowed = projection.propagated(box)
        if narrowed is None:
            return []
        is_leaf = not projection.open_integers(narrowed).any()
        rows = projection.rows(narrowed, None if is_leaf else self._duals)
        key = is_leaf, [part.tobytes() for each in rows for part in (*each.terms, each.upper)]
        if self._last is None or self._last[0] != key:  # else the branching said nothing new
            self._last = key, self._relax(rows, _NODE_SHARE, 0.0 if is_leaf else ROUGH_GAP)
        side = self._last[1]
        if side.infeasible:
            return []
        if found := side.bound("algorithm"):
            bound = min(bound, found.value)
        if bound <= self.cutoff():
            return [(bound, None)]
        layout = None if side.best is None else Decision(side.best.layout, side.best.prices)
        parts = projection.split(narrowed, layout)
        return [(bound, part) for part in parts] or [(bound, None)]
