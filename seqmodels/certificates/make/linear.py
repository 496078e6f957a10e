"""Multipliers from a linear programming backend. However rough they are, they give a bound."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from seqmodels.certificates.check.format import Argument, Contradiction, Linear
from seqmodels.certificates.check.interval import Floats, Interval, Ints
from seqmodels.certificates.check.nodes import Nodes, narrow
from seqmodels.certificates.check.program import Matrix
from seqmodels.certificates.check.relaxation import Relaxation, size
from seqmodels.certificates.make import slopes
from seqmodels.certificates.make.branching import Bounder, grow
from seqmodels.certificates.make.proof import Goal, OutOfTime, Proof, sparse_pairs
from seqmodels.programs.backends.program import Monitor, Outcome, Program, Settings
from seqmodels.programs.backends.run import run

_PENALTY = 1e5
_MOST_COLUMNS = 2_000_000
_COLUMNS_A_SECOND = 5_000


class Assignment(NamedTuple):
    multipliers: list[tuple[int, float]]  # of the limits' rows
    share: Floats  # of each offer in each slot


class LayoutProgram:
    """The limits at one narrowed node, over the share of each offer in each slot."""

    def __init__(self, goal: Goal, node: Nodes) -> None:
        instance = goal.limits.instance
        self._goal, self._shape = goal, (instance.offers, instance.hidden + 1)
        # The rows on the order of showings have a coefficient for each pair of stages.
        width = instance.stages if instance.showings > 1 else 1
        if self._shape[0] * self._shape[1] * width > _MOST_COLUMNS:
            raise OutOfTime
        rows = goal.limits.rows
        slots = np.arange(self._shape[1])
        self._allowed = ((slots >= node.first.T) & (slots <= node.last.T)).ravel()
        spans = np.maximum(rows.stop - rows.start, 0)
        term = np.repeat(np.arange(len(spans)), spans)
        slot = rows.start[term] + np.arange(len(term)) - (spans.cumsum() - spans)[term]
        place = rows.row[term], rows.offer[term] * len(slots) + slot
        self._use = sparse.csc_array(
            (rows.coefficient[term], place), (len(rows), self._allowed.size)
        )
        own = rows.extra_coefficient, (rows.extra_row, rows.extra_variable)
        self._own = sparse.csc_array(own, (len(rows), len(rows.variables.ranges.lo)))
        # Where an offer may be hidden, a slot without a gain is of use only to meet a demand.
        self._optional = np.repeat(node.last[0] == instance.hidden, len(slots))
        self._optional &= np.tile(slots < instance.hidden, instance.offers)
        self._optional[place[1][rows.coefficient[term] < 0]] = False

    def best(self, gain: Floats) -> Assignment | None:
        """The best shares for these gains, and multipliers that prove it."""
        columns = np.flatnonzero(self._allowed & ~(self._optional & (gain.ravel() <= 1e-200)))
        objective = np.clip(np.nan_to_num(gain.ravel()[columns]), -1e300, 1e300)
        scale = np.abs(objective).max(initial=1e-200)
        outcome = self._solve(columns, objective / scale, slack=False)
        if outcome.duals is None or outcome.values is None:
            return None
        share = np.zeros(self._allowed.size)
        share[columns] = outcome.values[: len(columns)]
        return Assignment(self._multipliers(outcome.duals * scale), share.reshape(self._shape))

    def contradiction(self) -> Contradiction | None:
        """Multipliers that show the limits to be unmeetable: the duals of their least violation."""
        columns = np.flatnonzero(self._allowed & ~self._optional)
        outcome = self._solve(columns, np.zeros(len(columns)), slack=True)
        if outcome.duals is None or not (outcome.objective or 0.0) < -1e-12:
            return None
        return Contradiction(multipliers=self._multipliers(outcome.duals))

    def _multipliers(self, duals: Floats) -> list[tuple[int, float]]:
        return sparse_pairs(np.maximum(duals[: self._use.shape[0]], 0.0))

    def _solve(self, columns: Ints, objective: Floats, *, slack: bool) -> Outcome:
        rows, offers, count = self._goal.limits.rows, self._shape[0], len(columns)
        excess = -sparse.eye_array(len(rows), len(rows) * slack, format="csc")
        limits = sparse.hstack([self._use[:, columns], self._own, excess])
        place = columns // self._shape[1], np.arange(count)
        once = sparse.csr_array((np.ones(count), place), (offers, limits.shape[1]))
        spare = np.zeros(excess.shape[1])
        program = Program(
            objective=np.concatenate([objective, 0 * rows.variables.ranges.lo, spare - 1]),
            matrix=sparse.csr_array(sparse.vstack([limits, once])),
            row_lower=np.append(np.full(len(rows), -np.inf), np.ones(offers)),
            row_upper=np.append(rows.limit, np.ones(offers)),
            lower=np.concatenate([np.zeros(count), rows.variables.ranges.lo, spare]),
            upper=np.concatenate([np.ones(count), rows.variables.ranges.hi, spare + np.inf]),
        )
        return _run(self._goal, program) if count else Outcome("infeasible")


def contradiction(goal: Goal) -> Proof:
    found = LayoutProgram(goal, goal.root).contradiction()
    if found is None:
        raise OutOfTime
    return Proof.at_root(found)


def tree(goal: Goal) -> Proof:
    """A tree with the better of the linear relaxation and the frontier at each leaf."""
    return grow(LinearBounder(goal, slopes.for_trees(goal)))


def pure_tree(goal: Goal) -> Proof:
    """A tree with the linear relaxation at each leaf."""
    return grow(LinearBounder(goal, Contradiction(multipliers=[])))


class LinearBounder(Bounder):
    """Tries a cheap argument first, then the linear relaxation, then a contradiction."""

    def __init__(self, goal: Goal, cheap: Argument) -> None:
        super().__init__(goal)
        self._cheap = cheap
        if size(goal.limits) > min(_MOST_COLUMNS, 200 + _COLUMNS_A_SECOND * goal.remaining()):
            raise OutOfTime

    def prove(self, nodes: Nodes) -> tuple[list[Argument], Floats]:
        arguments, bounds = [self._cheap] * len(nodes), self.bounds(self._cheap, nodes)
        narrowed = narrow(self.goal.limits, nodes)
        for at in np.flatnonzero(bounds > self.goal.target):
            node = narrowed[at : at + 1]
            argument: Argument | None = None
            if len(self.goal.limits.variables) or not node.is_single[0]:
                argument = self._linear(node)
            argument = argument or LayoutProgram(self.goal, node).contradiction()
            if argument and (bound := self.bounds(argument, nodes[at : at + 1])[0]) < bounds[at]:
                arguments[at], bounds[at] = argument, bound
        return arguments, bounds

    def seconds_for_a_leaf(self) -> float:
        return 2 * super().seconds_for_a_leaf()  # the cheap checks dilute the mean

    def _linear(self, node: Nodes) -> Linear | None:
        relaxation = Relaxation(self.goal.limits, node)
        at_most, equal = relaxation.inequalities.matrix(), relaxation.equations.matrix()
        gains, ranges = _middle(relaxation.gains()), relaxation.ranges
        # Columns of unit size keep the backend's absolute tolerances meaningful.
        unit = np.maximum(np.maximum(np.abs(ranges.lo), np.abs(ranges.hi)), 1e-100)
        matrix = sparse.vstack([_sparse(rows, unit) for rows in (at_most, equal)], format="csr")
        upper = np.append(_middle(at_most.limit), _middle(equal.limit))
        norm = np.maximum(abs(matrix).max(axis=1).toarray().ravel(), np.abs(upper)) + 1e-100
        scale, count = np.abs(gains * unit).max() + 1e-100, relaxation.inequalities.count
        if not np.isfinite([*norm, scale]).all():
            return None
        matrix = sparse.csr_array(sparse.diags_array(1 / norm) @ matrix)
        matrix.data[np.abs(matrix.data) < 1e-12] = 0.0
        matrix.eliminate_zeros()
        lower = np.where(np.arange(len(upper)) < count, -np.inf, upper)
        objective, ends = gains * unit / scale, (ranges.lo / unit, ranges.hi / unit)
        program = Program(objective, matrix, lower / norm, upper / norm, *ends)
        duals = _run(self.goal, program).duals
        if duals is None and len(self.goal.limits.variables):
            # Those rules may be what cannot be met. Their violation then drives the bound down.
            floor = np.abs(self.goal.limits.instance.revenue.lo).max() / scale
            duals = _run(self.goal, _elastic(program, _PENALTY * (1 + floor))).duals
        if duals is None:
            return None
        duals = duals * scale / norm
        on_inequalities = sparse_pairs(np.maximum(duals[:count], 0.0))
        return Linear(inequalities=on_inequalities, equations=sparse_pairs(duals[count:]))


def _elastic(program: Program, penalty: float) -> Program:
    """The same, but any row may be exceeded at a cost."""
    rows = len(program.row_upper)
    return replace(
        program,
        objective=np.append(program.objective, np.full(rows, -penalty)),
        matrix=sparse.hstack([program.matrix, -sparse.eye_array(rows)], format="csr"),
        lower=np.append(program.lower, np.zeros(rows)),
        upper=np.append(program.upper, np.full(rows, np.inf)),
    )


def _run(goal: Goal, program: Program) -> Outcome:
    settings = Settings(time_limit=0.8 * goal.remaining())
    outcome = run(program, goal.solver, settings, Monitor(should_stop=goal.search.should_stop))
    return outcome if outcome.status == "optimal" else Outcome(outcome.status)


def _middle(values: Interval) -> Floats:
    return (values.lo + values.hi) / 2


def _sparse(rows: Matrix, unit: Floats) -> sparse.csr_array:
    entries = _middle(rows.coefficient) * unit[rows.column], (rows.row, rows.column)
    return sparse.csr_array(entries, (len(rows.limit.lo), len(unit)))
