"""Layouts and bounds from the stage sums, for a model whose rows the searches cannot take.

Layouts come from successive linearisation: a small MIP around the best layout so far, in a trust
region. Bounds come from the relaxation, once its box has been tightened against that layout.
"""

import math
from dataclasses import replace

import numpy as np

from seqmodels.problem.arrays import Floats
from seqmodels.programs.backends.highs import Relaxation
from seqmodels.programs.backends.program import Monitor, Outcome, Program, Settings
from seqmodels.programs.backends.run import run
from seqmodels.programs.mip import scaling
from seqmodels.programs.mip.encoding import Decision, Key
from seqmodels.programs.mip.written import Box
from seqmodels.programs.stage_sums.model_rows import ModelRows
from seqmodels.programs.stage_sums.stage_program import StageProgram
from seqmodels.search import Search
from seqmodels.tolerances import SOLVER_BOUND_SLACK, SOLVER_FEASIBILITY

_FIRST_RADIUS, _LEAST_RADIUS, _WIDEST_RADIUS = 0.25, 0.02, 100.0
_CORE = 300  # placements, by reduced cost, that a linearised MIP chooses among
_STEP_GAP = 3e-4
_STALL = 0.85  # a round of tightening that leaves more of the gap than this is the last
_FAR = 1e9  # stands for an own variable's missing bound, against rounding in its reduced cost


class Tightening:
    """Writes to one search. `reference` is the layout to start from, allowed or not."""

    def __init__(self, rows: ModelRows, search: Search, reference: Decision) -> None:
        self._rows, self._search = rows, search
        self.reference = reference
        self.unused: list[Key] = []  # placements that no better layout has

    def multipliers(self) -> Floats | None:
        """How much each of the model's rows holds the linearised revenue back."""
        stage, radius = StageProgram(self._rows, self._centre()), _FIRST_RADIUS
        while radius < _WIDEST_RADIUS and not self._search.should_stop():
            outcome = self._run(stage.linearisation(radius).relaxed())
            if outcome.status == "optimal" and outcome.duals is not None:
                duals = np.zeros(len(self._rows.program.row_upper))
                duals[stage.kept] = outcome.duals[: len(stage.kept)]
                return duals
            radius *= 4
        return None

    def improve(self) -> None:
        """Successive linearisation, until the trust region is small or the time is up."""
        search, radius, core = self._search, _FIRST_RADIUS, _CORE
        tried: list[Floats] = []  # solutions that broke a row
        while _LEAST_RADIUS < radius < _WIDEST_RADIUS and not self._is_over():
            before = search.best
            stage = StageProgram(self._rows, self._centre())
            with search.within(search.remaining() * (1.0 if before is None else 0.5)):
                values = self._step(self._without(stage.linearisation(radius), tried), stage, core)
            if values is None:
                if before is not None:
                    return
                radius, core = 3 * radius, 3 * core
                continue
            self.reference = self._rows.decision(values)
            if self._rows.own.offer(self.reference, search) == -math.inf:
                tried.append(values)
            if before is not None and search.best is before:
                radius /= 2.5

    def _step(self, program: Program, stage: StageProgram, core: int) -> Floats | None:
        relaxed = self._run(program.relaxed())
        if relaxed.values is None or relaxed.duals is None:
            return None
        placements = slice(1, 1 + self._rows.placements)
        in_use = np.maximum(relaxed.values, stage.reference) > SOLVER_FEASIBILITY
        merit = np.where(in_use, np.inf, program.objective - program.matrix.T @ relaxed.duals)
        upper = program.upper.copy()
        upper[1 + np.argsort(-merit[placements])[max(core, in_use.sum()) :]] = 0.0
        return self._run(replace(program, upper=upper), _STEP_GAP, self._search.best is None).values

    def bound(self) -> None:
        """Rounds of bound tightening with reduced-cost fixing, and then the relaxation as a MIP."""
        search = self._search
        if search.best is None:
            return
        stage = StageProgram(self._rows, self._centre())
        with search.within(0.6 * search.remaining()):
            box, bound = self._rounds(stage)
        keys = self._rows.own.placements.keys
        self.unused = [keys[at] for at in np.flatnonzero(box.upper[1 : 1 + len(keys)] == 0)]
        known = search.bound()
        is_promising = known is None or bound - search.revenue < 2 * (known.value - search.revenue)
        if is_promising and not self._is_over():
            self._branch(self._better(stage.relaxation(box)))

    def _rounds(self, stage: StageProgram) -> tuple[Box, float]:
        search, box, bound = self._search, stage.box, math.inf
        while not self._is_over():
            program = self._better(stage.relaxation(box))
            kept = Relaxation(program)
            outcome = kept.solve(box.lower, box.upper, search.remaining())
            if outcome.status != "optimal" or outcome.duals is None:
                break
            before, bound = bound, _dual_bound(program, outcome.duals)
            search.offer_bound(max(bound, search.revenue), "solver")
            reduced = program.objective - program.matrix.T @ outcome.duals
            is_dear = box.integer & (abs(reduced) > bound - self._cutoff())
            box = box.fixing(is_dear, np.where(reduced > 0, box.upper, box.lower))
            if bound - search.revenue > _STALL * (before - search.revenue):
                break
            for column in stage.stage_sums:
                if self._is_over():
                    break
                box = self._narrowed(kept, stage, box, column)
        return box, bound

    def _narrowed(self, kept: Relaxation, stage: StageProgram, box: Box, column: int) -> Box:
        """The least and the most that a stage sum can be in a layout as good as the best."""
        program, ends = self._better(stage.relaxation(box)), []
        for sign in (-1.0, 1.0):
            aimed = replace(program, objective=sign * np.eye(1, len(box.lower), column)[0])
            kept.update(aimed, len(stage.linear.row_lower))
            outcome = kept.solve(box.lower, box.upper, self._search.remaining() / 4)
            duals = outcome.duals if outcome.status == "optimal" else None
            most = math.inf if duals is None else _dual_bound(aimed, duals)
            ends.append(sign * (max(most, sign * stage.reference[column]) + SOLVER_FEASIBILITY))
        lower, upper = box.lower.copy(), box.upper.copy()
        lower[column], upper[column] = max(lower[column], ends[0]), min(upper[column], ends[1])
        return stage.spread(Box(lower, upper, box.integer))

    def _branch(self, program: Program) -> None:
        """A solver's bound that would close the gap counts only if it holds without presolve."""
        search = self._search
        outcome = self._run(program, search.gap / 2)
        if outcome.values is not None:
            self._rows.own.offer(self._rows.decision(outcome.values), search)
        bound = outcome.bound
        if bound - search.revenue <= search.gap * abs(bound):
            bound = max(bound, self._run(program, search.gap / 2, presolve=False).bound)
        if bound >= self._cutoff():
            search.offer_bound(max(bound, search.revenue), "solver")

    def _cutoff(self) -> float:
        """A little under the best, which every step must leave a solution."""
        return self._search.revenue - SOLVER_BOUND_SLACK * abs(self._search.revenue)

    def _better(self, program: Program) -> Program:
        size = abs(self._search.revenue) or 1.0
        return program.with_rows(
            -program.objective[None] / size, np.array([-self._cutoff() / size])
        )

    def _without(self, program: Program, solutions: list[Floats]) -> Program:
        placements = slice(1, 1 + self._rows.placements)
        rows = np.zeros((len(solutions), len(program.lower)))
        for row, values in zip(rows, solutions, strict=True):
            row[placements] = np.where(values[placements] > 0.5, 1.0, -1.0)
        return program.with_rows(rows, (rows > 0).sum(axis=1) - 1.0)

    def _centre(self) -> Decision:
        best = self._search.best
        return self.reference if best is None else Decision(best.layout, best.prices)

    def _is_over(self) -> bool:
        return self._search.should_stop() or self._search.is_solved()

    def _run(
        self, program: Program, gap: float = 0.0, is_first: bool = False, presolve: bool = True
    ) -> Outcome:
        """On the scaled program, with the outcome in the program's own units."""
        search, scaled = self._search, scaling.without_specks(scaling.scaled(program))
        unit = scaling.objective_unit(scaled, search.revenue if search.best else None)
        scaled = replace(scaled, objective=scaled.objective / unit)
        gap = 30 * gap if is_first else gap  # any layout is wanted soon
        settings = Settings(
            search.remaining(), gap, search.threads, seed=search.seed, presolve=presolve
        )
        outcome = run(scaled, "highs", settings, Monitor(search.should_stop))
        return scaling.unscaled(outcome, program, unit)


def _dual_bound(program: Program, duals: Floats) -> float:
    lower, upper = (
        np.nan_to_num(s, posinf=_FAR, neginf=-_FAR) for s in (program.lower, program.upper)
    )
    return replace(program, lower=lower, upper=upper).dual_bound(duals)
