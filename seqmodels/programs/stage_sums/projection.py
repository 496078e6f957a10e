"""What the rows in a user's own variables imply for the layout alone.

A row, or a sum of rows, holds only if it does with those variables at their most helpful bounds.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from seqmodels.problem.arrays import Bools, Floats
from seqmodels.problem.rows import Rows
from seqmodels.programs.mip.encoding import Decision
from seqmodels.programs.mip.lowering import over_showings
from seqmodels.programs.mip.written import Box, WrittenRows
from seqmodels.programs.stage_sums.model_rows import WIDEST_RANGE, ModelRows
from seqmodels.tolerances import OWN_BOUND_SLACK, SUM_ROUNDING

_MOST_ROWS = 64  # of each kind that the searches are given


class Projection:
    """Boxes are over the atoms of `ModelRows`."""

    def __init__(self, model: ModelRows) -> None:
        self._model, program = model, model.program
        self._linked = np.flatnonzero(abs(program.matrix) @ model.is_own)
        self._matrix, self._upper = program.matrix[self._linked], program.row_upper[self._linked]
        self._written = WrittenRows.of_matrix(self._matrix, self._upper)
        self.box = Box(program.lower, program.upper, program.is_integer)
        self.has_integers = bool(self.open_integers(self.box).any())

    def open_integers(self, box: Box) -> Bools:
        """The own variables that can be branched on."""
        return self._model.is_own & box.integer & box.free & np.isfinite(box.upper - box.lower)

    def propagated(self, box: Box) -> Box | None:
        """With the own variables' bounds that the rows imply, or None if they cannot hold."""
        narrowed, is_own = self._written.propagated(box), self._model.is_own
        if narrowed is None:
            return None
        return Box(*(np.where(is_own, new, old) for new, old in zip(narrowed, box, strict=True)))

    def rows(self, box: Box, duals: Floats | None = None) -> list[Rows]:
        """Each row by itself and, given multipliers, the surrogate of each linked set of rows."""
        entries, is_own = self._matrix.tocoo(), self._model.is_own
        at_upper = (entries.data > 0) != is_own[entries.col]
        ends = entries.data * np.where(at_upper, box.upper[entries.col], box.lower[entries.col])
        count = len(self._upper)
        can_bind = np.bincount(entries.row, ends, count) > self._upper + OWN_BOUND_SLACK
        # Rows that only forbid showings lose nothing by being added up.
        room = self._upper - np.bincount(entries.row, ends * is_own[entries.col], count)
        forbids = can_bind & (room == 0) & ((self._matrix < 0) @ ~is_own == 0)
        singles = np.flatnonzero(can_bind & ~forbids)[:_MOST_ROWS]
        sums = [1.0 * forbids, *(np.eye(1, count, row)[0] for row in singles)]
        if duals is not None:
            sums += self._surrogates(duals[self._linked])
        return [each for weights in sums for each in self._sum(weights, box)]

    def _surrogates(self, duals: Floats) -> list[Floats]:
        weights = np.where(duals > SUM_ROUNDING * abs(duals).max(initial=0.0), duals, 0.0)
        links = sparse.csr_array(abs(self._matrix) * (weights > 0)[:, None] * self._model.is_own)
        links.eliminate_zeros()
        graph = sparse.block_array([[None, links], [links.T, None]], format="csr")
        part = connected_components(graph, directed=False)[1][: len(weights)]
        shared = np.flatnonzero(np.bincount(part) > 1)[:_MOST_ROWS]
        return [weights * (part == each) / weights[part == each].max() for each in shared]

    def _sum(self, weights: Floats, box: Box) -> list[Rows]:
        is_own, showings = self._model.is_own, self._model.showings
        body, sizes = weights @ self._matrix, weights @ abs(self._matrix)
        body[abs(body) <= OWN_BOUND_SLACK * sizes] = 0.0  # what is left of terms that cancel
        # Terms too small for the searches to see are bounded like the own variables.
        largest = np.abs(body[~is_own]).max(initial=0.0)
        gone = (is_own | (abs(body) * WIDEST_RANGE < largest)) & (body != 0)
        least = body[gone] @ np.where(body > 0, box.lower, box.upper)[gone]
        upper = weights @ self._upper - least + 10 * OWN_BOUND_SLACK * sizes.sum()
        if not (largest and math.isfinite(upper)):
            return []
        known = np.where(gone, 0.0, body)[None, : len(self._model.atoms)] / largest
        return over_showings(sparse.csr_array(known), upper / largest, showings)

    def split(self, box: Box, decision: Decision | None) -> list[Box]:
        """Two halves, on the own integer that the layout leans on most; none if all are fixed."""
        model = self._model
        is_open = self.open_integers(box)
        if not is_open.any():
            return []
        leaning = np.zeros(len(is_open))
        if decision is not None:
            x = np.zeros(len(is_open))
            for part, value in model.own.settled_by(decision):
                x[model.atom_of.get(id(part), 0)] += value
            x[0], entries = 1.0, self._matrix.tocoo()
            at = box.fixing(~model.is_own, x)
            helpful = np.where(entries.data > 0, at.lower[entries.col], at.upper[entries.col])
            room = self._upper - np.bincount(entries.row, entries.data * helpful, len(self._upper))
            is_needed = (abs(entries.data) > room[entries.row] + OWN_BOUND_SLACK) & is_open[
                entries.col
            ]
            leaning += np.bincount(entries.col, is_needed, len(is_open))
        column = int(np.where(is_open, leaning, -1).argmax())
        middle = (box.lower[column] + box.upper[column]) // 2
        below, above = box.upper.copy(), box.lower.copy()
        below[column], above[column] = middle, middle + 1
        return [box._replace(upper=below), box._replace(lower=above)]
