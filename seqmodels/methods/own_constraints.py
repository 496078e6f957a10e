"""Solving a Formulation: the user's constraints at the speed of rules, wherever they are rules."""

from typing import Any

from seqmodels.methods import auto
from seqmodels.methods.row import Method
from seqmodels.problem.problem import Problem
from seqmodels.programs.mip import driver
from seqmodels.programs.mip.answers import write_layout
from seqmodels.programs.mip.encoding import Decision
from seqmodels.programs.mip.formulation import Formulation
from seqmodels.programs.mip.lowering import lowered
from seqmodels.programs.mip.own_rows import OwnRows
from seqmodels.programs.mip.size import count_terms
from seqmodels.search import Search

_RELAXATION_SHARE = 0.2  # of the time left, for each search that leaves some of the rows out
_LONGEST_RELAXATION = 120.0  # seconds
_SECONDS_A_TERM = 1e-4  # that it takes to give the model's variables their values


class FormulationRun:
    """`work` is what runs under the time limit, and `finish` puts the answer on the model."""

    def __init__(self, formulation: Formulation, search: Search, solver: str | None) -> None:
        self._own, self._search = OwnRows(formulation, solver), search
        self._problem = problem = formulation.problem
        self._lowered = lowered(self._own) if self._own and not self._own.is_own else None
        if self._lowered is not None:
            search.market = problem.market.with_rows(self._lowered.families)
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
            if method.name == "auto" and not own.is_own and search.objective is None:
                self._auto(options)
            else:
                search.ran.append("lp" if method.name == "lp" else "mip")
                ruled = self._problem.restated(search.market)
                run = driver.run_relaxation if method.name == "lp" else driver.run
                run(ruled, search, formulation=own, **options)

    def _auto(self, options: dict[str, Any]) -> None:
        search, rows = self._search, self._lowered
        ruled = self._problem.restated(search.market)
        if rows is not None:
            self._relax(self._problem)
        if rows is None or rows.is_complete:
            auto.run(ruled, search, **options)
            return
        if rows.families and not search.is_solved():
            self._relax(ruled)
        if not search.is_solved():
            search.ran.append("mip")
            driver.run(ruled, search, formulation=self._own, **options)

    def _relax(self, problem: Problem) -> None:
        """Solve with fewer rows than the model has: a bound, and a layout if it meets the rest."""
        search = self._search
        seconds = min(_RELAXATION_SHARE * search.remaining(), _LONGEST_RELAXATION)
        side = search.aside(problem.market, seconds)
        auto.run(problem, side)
        search.ran += side.ran
        if side.infeasible:
            search.prove_infeasible(kind=side.infeasible)
        elif bound := side.bound():
            search.offer_bound(*bound)
        if side.best is not None:
            self._own.offer(Decision(side.best.layout, side.best.prices), search)

    def finish(self) -> None:
        search, own = self._search, self._own
        with search.lock:  # a worker that is late must not change the layout meanwhile
            if (best := search.best) is not None:
                verdict = own.verdict(Decision(best.layout, best.prices))
                if verdict.is_broken:  # the rows that the searches saw did not say the same
                    search.best = None
                    search.note(f"The layout found breaks {verdict.culprit}, and was dropped.")
            if search.fractional is None:
                write_layout(own, search)
