"""Solving a Formulation: the user's constraints at the speed of rules, wherever they are rules.

Under `auto` the searches first solve relaxations: the problem without the constraints, and then
with those that are rules. What is left goes to the stage sums, and last to the model itself.
"""

from contextlib import suppress
from typing import Any

from pyomo.common.gc_manager import PauseGC

from formulations.data import Unsupported
from seqmodels.algorithms.common.best_first import explore
from seqmodels.methods import auto
from seqmodels.methods.own_integers import ROUGH_GAP, OwnIntegers
from seqmodels.methods.row import Method
from seqmodels.problem.rows import Rows
from seqmodels.programs.mip import driver
from seqmodels.programs.mip.answers import write_layout
from seqmodels.programs.mip.encoding import Decision, Key
from seqmodels.programs.mip.formulation import Formulation
from seqmodels.programs.mip.lowering import lowered
from seqmodels.programs.mip.own_rows import OwnRows
from seqmodels.programs.mip.size import count_terms
from seqmodels.programs.mip.warm_start import good_layouts
from seqmodels.programs.stage_sums.model_rows import ModelRows
from seqmodels.programs.stage_sums.projection import Projection
from seqmodels.programs.stage_sums.tightening import Tightening
from seqmodels.search import Search

_RELAXATION_SHARE = 0.2  # of the time left, for each search that leaves some of the rows out
_OPEN_ENDED_SECONDS = 600.0  # what such shares are of, without a time limit
_SECONDS_A_TERM = 1.5e-4  # that it takes to give the model's variables their values
_SMALL_MODEL = 150  # terms; up to this, the model itself is solved sooner than it is tightened
# Every solve of a formulation has these stats. They are None where the MIP did not run.
_RUN_RECORDS = (
    "formulation", "solver", "variables", "constraints", "nonzeros", "build_seconds",
    "solve_seconds", "root_bound", "nodes",
)  # fmt: skip
_WIDEST_WEIGHT = 1e3  # times the outside weight, for the stage sums


class FormulationRun:
    """`work` is what runs under the time limit, and `finish` puts the answer on the model."""

    def __init__(self, formulation: Formulation, search: Search, solver: str | None) -> None:
        with PauseGC():  # or collections would walk the whole model
            self._own, self._search = OwnRows(formulation, solver), search
        self._problem = problem = formulation.problem
        self._lowered = lowered(self._own) if self._own and not self._own.is_own else None
        if self._lowered is not None and self._lowered.families:
            search.market = problem.market.with_rows(self._lowered.families)
        self._reference = Decision(((),) * problem.market.stages, None)  # the last relaxed optimum
        search.objective = self._own.objective
        if search.objective is not None:
            search.note(f"The status is that of model.{search.objective.name}, not of the revenue.")

    def other_constraints(self) -> list[str]:
        """The names of the user's constraints that did not become rows of the market."""
        own, rows = self._own, self._lowered
        if own.is_own or rows is None or rows.is_complete:
            return ["formulation"] * own.is_own
        known = {family.name for family in rows.families}
        parts = (terms.owner for terms in own.terms[: own.written])
        names = (part.parent_component().name for part in parts if part.name not in known)
        return list(dict.fromkeys(name for name in names if name not in known)) or ["formulation"]

    def work(self, method: Method, options: dict[str, Any]) -> None:
        search, own = self._search, self._own
        reserve = _SECONDS_A_TERM * count_terms(self._problem.market)
        with search.within(max(0.8 * search.remaining(), search.remaining() - reserve)):
            # Whoever names a solver for a small model wants to see that solver at work.
            is_asked_for = "solver" in options and count_terms(search.market) <= _SMALL_MODEL
            if method.name == "auto" and not own.is_own and not is_asked_for:
                self._auto(options)
            else:
                search.ran.append("lp" if method.name == "lp" else "mip")
                ruled = self._problem.restated(search.market)
                run = driver.run_relaxation if method.name == "lp" else driver.run
                run(ruled, search, formulation=own, **options)

    def _auto(self, options: dict[str, Any]) -> None:
        search, own, rows = self._search, self._own, self._lowered
        ruled, is_revenue = self._problem.restated(search.market), search.objective is None
        if rows is not None and rows.families:  # so that however short the time, there is a layout
            for first in good_layouts(ruled, search, steps=1):
                own.offer(Decision(first.layout, first.prices), search)
        if rows is not None and is_revenue:
            self._relax(None, _RELAXATION_SHARE)
        if rows is None or (rows.is_complete and is_revenue):
            auto.run(ruled, search, **options)
            return
        unused: list[Key] = []
        if count_terms(ruled.market) > _SMALL_MODEL and not search.is_solved():
            with suppress(Unsupported), driver.building(search):
                unused = self._tighten()
        if not (search.is_solved() or search.should_stop()):
            search.ran.append("mip")
            if own.needs_conic_solver() and "solver" not in options:
                options = options | {"solver": "scip"}
            driver.run(ruled, search, formulation=own, unused=unused, **options)
            return
        for name in options:
            search.note(f"The option {name} is for mip, which never ran.")

    def _tighten(self) -> list[Key]:
        """Returns the placements that are left out of every better layout."""
        search, rows = self._search, ModelRows(self._own)
        projection, is_revenue = Projection(rows), search.objective is None
        implied = projection.rows(projection.box)
        if implied or search.market is not self._problem.market or not is_revenue:
            side = self._relax(implied, _RELAXATION_SHARE)
            if is_revenue and side.revenue == search.revenue and side.best is not None:
                self._relax(implied, 0.75)  # its layout meets the other rows, which may not matter
        weights = (w for g in self._own.formulation.data.segments for w in g.weight.values())
        if search.is_solved() or max(weights) > _WIDEST_WEIGHT:
            return []
        steps, duals = Tightening(rows, search, self._reference), None
        branches = is_revenue and projection.has_integers
        with suppress(Unsupported):  # a kind of reach that has no stage sums
            with search.within(self._seconds(0.4)):
                steps.improve()
            search.ran.append("stage-sums")
            with search.within(self._seconds(0.3 if branches else 0.6 if is_revenue else 0.9)):
                steps.bound()
            duals = steps.multipliers() if is_revenue and not search.is_solved() else None
        if duals is not None:
            self._relax(projection.rows(projection.box, duals), _RELAXATION_SHARE, ROUGH_GAP)
        if branches and not search.is_solved():
            with search.within(self._seconds(0.9)):
                explore(search, OwnIntegers(projection, duals, self._side, search))
        return steps.unused

    def _relax(self, rows: list[Rows] | None, share: float, gap: float = 0.0) -> Search:
        """Solve with these rows in place of those that are no rules, or with none of the user's."""
        search, side = self._search, self._side(rows, share, gap)
        if side.infeasible:
            search.prove_infeasible(kind=side.infeasible)
        elif search.objective is None and (bound := side.bound()):
            search.offer_bound(*bound)
        if side.best is not None:
            self._reference = Decision(side.best.layout, side.best.prices)
        return side

    def _side(self, rows: list[Rows] | None, share: float, gap: float = 0.0) -> Search:
        search = self._search
        market = self._problem.market if rows is None else search.market.with_rows(rows)
        side = search.aside(market, self._seconds(share), max(gap, search.gap))
        if (best := search.best) is not None:
            side.offer(best.layout, best.prices)
            if search.objective is None:
                side.threshold = search.revenue
        if not search.is_solved():
            auto.solve_restated(self._problem.restated(market), side)
        search.ran += side.ran
        if side.best is not None:
            self._own.offer(Decision(side.best.layout, side.best.prices), search)
        return side

    def _seconds(self, share: float) -> float:
        return share * min(self._search.remaining(), _OPEN_ENDED_SECONDS)

    def finish(self) -> None:
        search, own = self._search, self._own
        for key in _RUN_RECORDS:
            search.stats.setdefault(key, None)
        with search.lock:  # a worker that is late must not change the layout meanwhile
            if (best := search.best) is not None:
                verdict = own.verdict(Decision(best.layout, best.prices))
                if verdict.is_broken:  # the rows that the searches saw did not say the same
                    search.best = None
                    search.note(f"The layout found breaks {verdict.culprit}, and was dropped.")
            if search.fractional is None:
                write_layout(own, search)
