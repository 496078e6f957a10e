"""A model's rows outside its choice blocks, as a linear program over layouts and own variables.

It is a relaxation: a row on the formulation's inner variables is left out, and so is one too wide
for a solver.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from formulations.checkpoint import checkpoint
from formulations.data import Unsupported
from seqmodels.problem.arrays import Bools, Floats
from seqmodels.programs.backends.program import Program
from seqmodels.programs.mip.encoding import Decision
from seqmodels.programs.mip.linearise import linearised, matrix_of
from seqmodels.programs.mip.lowering import Showings
from seqmodels.programs.mip.matrices import Columns
from seqmodels.programs.mip.own_rows import OwnRows, box_of, outside_segments
from seqmodels.programs.mip.terms import Terms
from seqmodels.programs.mip.written import Box, WrittenRows

WIDEST_RANGE = 1e6  # of a row's coefficients
_MOST_PROBES = 200


class ModelRows:
    """The columns of `program` are *atoms*: the constant 1, the model's variables, its purchase
    probabilities, and a variable for each product of two. `in_given` writes each but the
    probabilities in the *given* columns: 1, the placements, and the variables of `is_own`.
    """

    def __init__(self, own: OwnRows) -> None:
        model, data = own.formulation.model, own.formulation.data
        totals = [model.seen[offer, data.stages[-1]] for offer in data.offers_by(data.stages[-1])]
        atoms = Columns([None, *totals, *own.changes.bounded])
        implied = model.seen_so_far  # by writing `seen` in placements
        rows = [row for row in outside_segments(model) if row.parent_component() is not implied]
        goal = Terms.of_objective(model, own.sales)
        atoms.dense(goal.linear)
        written = WrittenRows.of([Terms.of_constraint(row, own.sales) for row in rows], atoms)
        costs = atoms.dense([*goal.linear, (None, math.fsum(goal.constants))])
        self.own, self.atoms, self.atom_of = own, atoms.variables, atoms
        self.showings = showings = Showings(own, self.atoms)
        theirs = set(map(id, own.changes.variables))
        is_own, is_sales = (np.array([at in ids for at in atoms]) for ids in (theirs, own.sales))
        is_inner = ~(is_own | is_sales | showings.is_layout)
        is_inner[0] = False
        if costs[is_inner].any():
            raise Unsupported("the objective has inner variables")
        written, box = written.only(~written.touching(is_inner)), box_of(atoms, own.sales)
        box = written.propagated(box) or box
        self.placements = len(own.placements.keys)
        self._totals = showings.of_column[1 : 1 + len(totals)]
        program = self._probed(replace(written.program(box), objective=costs), is_own)
        self.program = _narrow(linearised(program)[0].linear_part())
        products = len(self.program.lower) - len(atoms)
        self.is_own = np.append(is_own, np.ones(products, bool))
        self.is_sales = np.append(is_sales, np.zeros(products, bool))
        layout = showings.of_column[:, : self.placements]
        layout.resize((len(self.is_own), self.placements))
        picks = sparse.eye_array(len(self.is_own), format="csc")
        blocks = picks[:, [0]], layout, picks[:, np.flatnonzero(self.is_own)]
        self.in_given = sparse.hstack(blocks, format="csr")
        is_bound = (box.lower > 0) | ~box.free | (np.arange(len(atoms)) <= len(totals))
        if not data.is_plain:
            is_bound[[atoms[id(shown)] for shown in model.show.values()]] = True
        self.bounded = np.flatnonzero(showings.is_layout & is_bound)  # sums that need a row

    @property
    def given_box(self) -> Box:
        program, count = self.program, self.placements
        return Box(
            np.concatenate([[1.0], np.zeros(count), program.lower[self.is_own]]),
            np.concatenate([np.ones(1 + count), program.upper[self.is_own]]),
            np.concatenate([[False], np.ones(count, bool), program.is_integer[self.is_own]]),
        )

    def point(self, decision: Decision) -> Floats:
        """The given columns at a layout, with 0 for the user's variables."""
        used, x = set(self.own.placements.used(decision)), np.zeros(self.in_given.shape[1])
        x[: 1 + self.placements] = [1.0, *(key in used for key in self.own.placements.keys)]
        return x

    def decision(self, x: Floats) -> Decision:
        keys, used = self.own.placements.keys, np.flatnonzero(x[1 : 1 + self.placements] > 0.5)
        return self.own.placements.decision(keys[at] for at in used)

    def _probed(self, program: Program, is_own: Bools) -> Program:
        """Where a value of an own binary rules out every placement of an offer, say so in one row,
        seen[o, last] <= y, in place of the many weaker ones that users write."""
        matrix, is_binary = program.matrix, (program.lower == 0) & (program.upper == 1)
        is_switch = is_own & is_binary & program.is_integer
        is_layout, sizes = self.showings.is_layout, np.diff(self._totals.indptr)
        # Only rows of one switch and of showings that use it up are read.
        plain = (abs(matrix) @ ~(is_layout | is_switch) == 0) & (
            abs(matrix.sign()) @ is_switch == 1
        )
        plain &= (matrix < 0) @ is_layout == 0
        plain[list(program.quadratic)] = False
        kept, implied, sides = np.ones(len(plain), bool), [], []
        by_column = sparse.csc_array(matrix * plain[:, None])
        by_column.eliminate_zeros()
        for y in np.flatnonzero(is_switch)[:_MOST_PROBES]:
            checkpoint()
            at = slice(*by_column.indptr[y : y + 2])
            for value in (0, 1):
                rows = by_column.indices[at][(by_column.data[at] > 0) == value]
                part = sparse.csr_array(matrix[rows] * is_layout)
                own = matrix[rows][:, [y]].toarray()[:, 0]
                room = program.row_upper[rows] - own * value
                entries = part.tocoo()
                over = entries.data > 2 * np.maximum(0.0, room[entries.row])
                is_out = (
                    np.isin(np.arange(len(is_own)), entries.col[over]) @ self.showings.of_column > 0
                )
                offers = np.flatnonzero((self._totals @ is_out == sizes) & (sizes > 0))
                implied += [{1 + int(offer): 1.0, int(y): 2.0 * value - 1} for offer in offers]
                sides += [value] * len(offers)
                is_said = np.ones(len(offers)) @ self._totals[offers] > 0
                is_rest = (part @ (self.showings.of_column @ ~is_said > 0)) > 0
                is_loose = part.sum(axis=1) + own * (1 - value) <= program.row_upper[rows]
                kept[rows[~is_rest & is_loose & (room >= 0)]] = False
        added = matrix_of(implied, len(is_own))
        return program.only_rows(kept).with_rows(added, np.array(sides, np.float64))


def _narrow(program: Program) -> Program:
    entries, count = program.matrix.tocoo(), len(program.row_upper)
    smallest, largest = np.full(count, np.inf), np.zeros(count)
    np.minimum.at(smallest, entries.row, abs(entries.data))
    np.maximum.at(largest, entries.row, abs(entries.data))
    return program.only_rows(largest <= WIDEST_RANGE * smallest)
