"""A formulation made ready for a solver, and the small solves that are made on the side."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from seqmodels.errors import InputError
from seqmodels.problem.arrays import Bools
from seqmodels.programs.backends.program import Monitor, Outcome, Program, Settings
from seqmodels.programs.backends.run import run
from seqmodels.programs.backends.table import PYOMO
from seqmodels.programs.mip import scaling
from seqmodels.programs.mip.encoding import Decision, Encoding, Key
from seqmodels.programs.mip.linearise import linearised
from seqmodels.programs.mip.matrices import Compiled, compile_model
from seqmodels.programs.mip.own_rows import OwnRows
from seqmodels.programs.mip.terms import Terms
from seqmodels.programs.mip.written import BIG_M
from seqmodels.search import Search
from seqmodels.tolerances import SOLVER_FEASIBILITY

_FINE = 1e-4  # the smallest coefficient of a scaled program whose first proof is believed
# With weights up to 1e6 times the outside weight, HiGHS's proof was wrong once in some fifty runs.
_EXTREME_WEIGHT = 1e5


@dataclass(frozen=True, eq=False)
class Prepared:
    """A scaled program, and what is known about it."""

    program: Program
    compiled: Compiled
    encoding: Encoding
    own: OwnRows
    size: dict[str, int]
    fine: bool  # a solver's proof of it needs a second opinion
    extreme: bool  # a solver's bound on it cannot be believed
    layout_rows: Bools  # the rows that involve no probability, cuts apart

    @classmethod
    def of(
        cls,
        own: OwnRows,
        *,
        as_written: bool = False,
        linear: bool = False,
        unused: Iterable[Key] = (),
    ) -> "Prepared":
        """Compile the model as it stands, less the placements that are `unused`.

        Unless `as_written`, its big-Ms are tightened and, if `linear`, its products linearised.
        """
        formulation = own.formulation
        compiled = compile_model(formulation.model, cuts=formulation.keeps_cuts(own.changes))
        program = compiled.program
        size = {
            "variables": program.matrix.shape[1],
            "constraints": program.matrix.shape[0],
            "nonzeros": program.matrix.nnz + sum(map(len, program.quadratic.values())),
        }
        is_cut = np.arange(len(program.row_lower)) >= compiled.plain_rows
        if not as_written:
            program, is_cut = _tightened(compiled, own, is_cut)
        if linear and not as_written and (result := linearised(program))[1]:
            program = result[0]
            is_cut = np.append(is_cut, np.zeros(len(program.row_lower) - len(is_cut), bool))
        upper = program.upper.copy()
        upper[[compiled.columns[id(formulation.model.place[key])] for key in unused]] = 0.0
        program = replace(program, upper=upper)
        theirs = [own.columns.variables[j] for j in np.flatnonzero(~own.settled & ~own.inner)]
        outer = program.is_integer | (np.arange(len(upper)) >= len(compiled.columns))
        outer[[compiled.columns[id(v)] for v in theirs if id(v) in compiled.columns]] = True
        layout_rows = (abs(program.matrix) @ ~outer == 0) & ~is_cut
        layout_rows[list(program.quadratic)] = False
        weights = (w for segment in formulation.data.segments for w in segment.weight.values())
        scaled = scaling.scaled(program)
        return cls(
            program=scaling.without_specks(scaled),
            compiled=compiled,
            encoding=Encoding(own.placements, formulation.model, compiled.columns),
            own=own,
            size=size,
            fine=scaling.smallest_coefficient(scaled) < _FINE,
            extreme=max(weights, default=0.0) > _EXTREME_WEIGHT,
            layout_rows=layout_rows,
        )

    def allowed_near(self, decision: Decision, solver: str, search: Search) -> Decision | None:
        """A heuristic's decision or, if the user's rows forbid it, the nearest that they allow."""
        if not self.own or self.own.verdict(decision, search.remaining()).is_met:
            return decision
        repaired = self.nearest(decision, solver, search).values
        if repaired is None:
            return None
        decision = self.encoding.decode(repaired)
        return decision if self.own.verdict(decision, search.remaining()).is_met else None

    def complete(self, decision: Decision, solver: str, search: Search) -> Outcome:
        """Every variable's value at this decision, if the program allows it."""
        return _aside(self.encoding.fixed(self.program, decision), solver, search)

    def nearest(self, decision: Decision | None, solver: str, search: Search) -> Outcome:
        """The layout most like `decision`, or any, under the rows that involve no probability."""
        rows = self.program.only_rows(self.layout_rows)
        like = 0 * rows.objective if decision is None else self.encoding.agreement(rows, decision)
        return _aside(replace(rows, objective=like, offset=0.0), solver, search)


def _tightened(compiled: Compiled, own: OwnRows, is_cut: Bools) -> tuple[Program, Bools]:
    """The program with the user's wide rows presolved, and which of its rows are cuts."""
    program, rows = compiled.program, own.rows
    smallest, largest = rows.extremes()
    is_wide = (largest > BIG_M * smallest) & (rows.source < own.written)
    if not is_wide.any():
        return program, is_cut
    box = rows.propagated(own.box)
    if box is None:
        nothing = sparse.csr_array((1, len(program.lower)))
        return program.with_rows(nothing, np.array([-1.0])), np.append(is_cut, False)
    tight = rows.only(is_wide).program(box)
    _refuse_wide(tight, [*map(int, np.flatnonzero(is_wide))], own)
    is_wide[is_wide] = linear = ~np.isin(np.arange(is_wide.sum()), list(tight.quadratic))
    tight = tight.only_rows(linear)
    lower, upper = program.lower.copy(), program.upper.copy()
    in_program = sparse.lil_array((rows.width, len(lower)))
    needed, constants = set(tight.matrix.indices.tolist()), np.zeros(rows.width)
    for j, part in enumerate(own.columns.variables):
        if (column := compiled.columns.get(id(part))) is not None:
            lower[column], upper[column], in_program[j, column] = box.lower[j], box.upper[j], 1.0
        elif j in needed:  # a purchase probability
            (terms := Terms(part)).add(part)
            in_program[j], constants[j] = compiled.columns.dense(terms.linear), sum(terms.constants)
    replaced = {id(own.terms[source].owner) for source in rows.source[is_wide]}
    kept = np.array([id(constraint) not in replaced for constraint in compiled.constraints])
    program = replace(program.only_rows(kept), lower=lower, upper=upper)
    program = program.with_rows(
        tight.matrix @ in_program.tocsr(), tight.row_upper - tight.matrix @ constants
    )
    return program, np.append(is_cut[kept], np.zeros(is_wide.sum(), bool))


def _refuse_wide(tight: Program, numbers: list[int], own: OwnRows) -> None:
    """A solver would drop the small terms of these rows, and they are too large to do without."""
    scaled = scaling.without_specks(scaling.scaled(tight))
    entries = scaled.matrix.tocoo()
    small = [
        (r, j)
        for r, j, a in zip(*entries.coords, entries.data, strict=True)
        if abs(a) < SOLVER_FEASIBILITY
    ]
    for row, terms in scaled.quadratic.items():
        small += [
            (row, term.second) for term in terms if 0 < abs(term.coefficient) < SOLVER_FEASIBILITY
        ]
    for row, column in small:
        largest = own.rows.extremes()[1][numbers[row]]
        name, most = own.columns.variables[column].name, abs(tight.upper[column])
        fix = "use a smaller big-M" if most <= 1 else f"give model.{name} close bounds"
        raise InputError(
            f"{own.name(numbers[row])} has a coefficient of {largest:.3g}, beside which no solver "
            f"can see model.{name}; {fix}"
        )


def _aside(program: Program, solver: str, search: Search) -> Outcome:
    if solver.startswith(PYOMO) and not program.quadratic:  # which is slow to start
        solver = "highs"
    settings = Settings(time_limit=search.remaining(), gap=0.01)
    return run(program, solver, settings, Monitor(search.should_stop))
