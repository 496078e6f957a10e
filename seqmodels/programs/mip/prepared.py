"""A formulation made ready for a solver, and the small solves that are made on the side."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from seqmodels.programs.backends.program import Monitor, Outcome, Program, Settings
from seqmodels.programs.backends.run import run
from seqmodels.programs.mip import scaling
from seqmodels.programs.mip.encoding import Decision, Encoding
from seqmodels.programs.mip.formulation import Formulation
from seqmodels.programs.mip.matrices import Compiled, compile_model
from seqmodels.programs.mip.variants import VARIANTS
from seqmodels.search import Incumbent, Search

_SPECK = 1e-7
_FINE = 1e-4  # the smallest coefficient of a scaled program whose first proof is believed
# With weights up to 1e6 times the outside weight, HiGHS's proof was wrong once in some fifty runs.
_EXTREME_WEIGHT = 1e5


@dataclass(frozen=True, eq=False)
class Prepared:
    """A scaled program, and what is known about it."""

    program: Program
    encoding: Encoding
    size: dict[str, int]
    restricted: bool  # it may forbid layouts that the problem allows, and so has no cuts
    fine: bool  # a solver's proof of it needs a second opinion
    extreme: bool  # a solver's bound on it cannot be believed
    rule_rows: NDArray[np.bool_]  # the rows that involve no probability, cuts apart
    rules_decide: bool  # those rows alone say which layouts are allowed

    @classmethod
    def of(cls, formulation: Formulation) -> "Prepared":
        """Compile the model as it stands."""
        changes = formulation.changes()
        restricted = formulation.is_restricted(changes)
        compiled = compile_model(formulation.model, cuts=not restricted)
        program = compiled.program
        theirs = set(map(id, (*changes.constraints, *changes.variables)))
        added = np.array([id(row) in theirs for row in compiled.constraints], bool)
        own = np.array([id(variable) in theirs for variable in compiled.variables], bool)
        rule_rows = _rows_within(compiled, program.is_integer | own)
        outer = (program.is_integer | own)[
            [compiled.column_of[id(v)] for v in changes.bounded if id(v) in compiled.column_of]
        ]
        weights = (w for segment in formulation.data.segments for w in segment.weight.values())
        scaled = scaling.scaled(program, added)
        return cls(
            program=scaling.without_specks(scaled, _SPECK),
            encoding=Encoding(formulation, compiled),
            size={
                "variables": program.matrix.shape[1],
                "constraints": program.matrix.shape[0],
                "nonzeros": program.matrix.nnz + sum(map(len, program.quadratic.values())),
            },
            restricted=restricted,
            fine=scaling.smallest_coefficient(scaled) < _FINE,
            extreme=max(weights, default=0.0) > _EXTREME_WEIGHT,
            rule_rows=rule_rows,
            rules_decide=formulation.name in VARIANTS
            and bool(rule_rows[added].all() and outer.all()),
        )

    def allowed_near(self, found: Incumbent, solver: str, search: Search) -> Decision | None:
        """A heuristic's decision or, if the user's rules forbid it, the nearest that they allow."""
        decision = Decision(found.layout, found.prices)
        if not self.restricted or self.admits(decision, solver, search).values is not None:
            return decision
        repaired = self.nearest(decision, solver, search).values
        if repaired is None:
            return None
        decision = self.encoding.decode(repaired)
        return None if self.admits(decision, solver, search).values is None else decision

    def complete(self, decision: Decision, solver: str, search: Search) -> Outcome:
        """Every variable's value at this decision, if the program allows it."""
        return _aside(self.encoding.fixed(self.program, decision), solver, search)

    def admits(self, decision: Decision, solver: str, search: Search) -> Outcome:
        """A solution, if the user's rules allow this decision, from no more rows than it takes."""
        program = self._rules() if self.rules_decide else self.program
        return _aside(self.encoding.fixed(program, decision), solver, search)

    def nearest(self, decision: Decision | None, solver: str, search: Search) -> Outcome:
        """The layout most like `decision`, or any, under the rows that involve no probability."""
        rules = self._rules()
        if decision is not None:
            rules = replace(rules, objective=self.encoding.agreement(rules, decision))
        return _aside(rules, solver, search)

    def _rules(self) -> Program:
        rules = self.program.only_rows(self.rule_rows)
        return replace(rules, objective=np.zeros(len(rules.lower)), offset=0.0)


def _rows_within(compiled: Compiled, columns: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The linear rows of the model proper that have no other columns than these."""
    within: NDArray[np.bool_] = abs(compiled.program.matrix) @ ~columns == 0
    within[list(compiled.program.quadratic)] = False
    within[compiled.plain_rows :] = False
    return within


def _aside(program: Program, solver: str, search: Search) -> Outcome:
    settings = Settings(time_limit=search.remaining(), gap=0.01)
    return run(program, solver, settings, Monitor(search.should_stop))
