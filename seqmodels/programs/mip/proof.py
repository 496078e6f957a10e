"""Running a solver until its claims and the choice model agree.

A solver works to tolerances, and errs in both directions.

- It may value a layout too highly, and stop there. That layout's true revenue is then recorded,
  the layout is excluded, and the search goes on. The bound is the better of the two parts.
- It may cut off layouts. Where one of those is known, the claim is dropped.

Fine coefficients make the second likely. With them, or after a claim has failed, the proof is done
again by `Tree` or, if that takes too long, by the solver with other settings. With extreme
weights, or an optimum that is tiny beside the objective's costs, the solver is used only to find
layouts, and every bound is the tree's.
"""

import math
import time
from dataclasses import replace

import numpy as np

from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats
from seqmodels.programs.backends.program import Monitor, Outcome, Program, Settings
from seqmodels.programs.backends.run import run
from seqmodels.programs.mip import scaling
from seqmodels.programs.mip.answers import write_relaxation
from seqmodels.programs.mip.encoding import Decision
from seqmodels.programs.mip.prepared import Prepared
from seqmodels.programs.mip.tree import Tree
from seqmodels.search import Search
from seqmodels.tolerances import OWN_BOUND_SLACK, SOLVER_BOUND_SLACK

# Tolerance and presolve of each attempt. Any tighter, HiGHS's presolve errs on harmless models.
_ATTEMPTS = ((1e-7, True), (1e-8, False), (1e-7, False), (1e-6, True))
_CHEAP_NONZEROS = 2000  # a program this small is solved a second time in any case
_TREE_WORK = 1e7  # nodes times nonzeros, for a second opinion
_FIRST_EXCLUSIONS, _LATER_EXCLUSIONS = 2, 50
_FAINT = 1.0  # a scaled objective, where 1,000 is aimed at
_REPORT_SECONDS = 0.1
_PROMPT_NONZEROS = 5000


class Proof:
    """One prepared program on one solver, writing to one search.

    A claim is a bound on the revenue, where minus infinity says that no layout exists.
    """

    def __init__(
        self,
        prepared: Prepared,
        solver: str,
        settings: Settings,
        search: Search,
        typical_revenue: float | None,
    ) -> None:
        self._prepared, self._solver, self._search = prepared, solver, search
        self._settings = settings
        program = prepared.program
        unit = self._unit = scaling.objective_unit(program, typical_revenue)
        self._whole = replace(
            program, objective=program.objective / unit, offset=program.offset / unit
        )
        self._program = self._whole  # less the layouts excluded
        self._box_bound = program.box_bound  # exactly 0 where nothing can earn anything
        self._best_excluded = -math.inf
        self._reported = -math.inf
        self._cut_short = False  # by the clock, or by a limit among the solver's own options
        self._refuted: float | None = None
        self._needless = False  # an earlier step of `auto` has left a bound that is now reached
        search.stats.update(solve_seconds=0.0, root_bound=None, nodes=0)

    def solve(self) -> None:
        """Branch and bound."""
        search = self._search
        if self._prepared.extreme:
            search.note("The weights are too extreme for a solver's bound; a slower one is used.")
            with search.within(0.3 * search.remaining()):
                self._attempt(*_ATTEMPTS[0], exclusions=0)
            self._conclude(self._standing(self._verify(math.inf)))
            return
        claims = self._standing(self._attempt(*_ATTEMPTS[0], _FIRST_EXCLUSIONS))
        if not all(map(self._is_credible, claims)):
            self._conclude(self._standing(self._verify(math.inf)))
        else:
            self._conclude(self._confirmed(claims))

    def _confirmed(self, claims: list[float]) -> list[float]:
        """The claims left after the second opinion that a fine, small or failed program needs."""
        search, fine, nonzeros = self._search, self._prepared.fine, self._program.matrix.nnz
        needed = 2 if fine or nonzeros <= _CHEAP_NONZEROS else 1
        tree_tried = False
        for tolerance, presolve in _ATTEMPTS[1:]:
            if self._is_settled(claims, needed):
                break
            in_doubt = fine or self._refuted is not None or not any(map(self._closes, claims))
            if in_doubt and not tree_tried:
                tree_tried = True
                with search.within(0.5 * search.remaining()):
                    verified = self._verify(_TREE_WORK / max(1, nonzeros))
                if verified is not None:
                    return self._standing(verified)
            claims = self._standing(*claims, self._attempt(tolerance, presolve, _LATER_EXCLUSIONS))
        claims = self._standing(*claims)
        closing = [claim for claim in claims if self._closes(claim)]
        if fine and len(closing) == 1 and not search.is_solved():
            search.note("The solver's proof is left out: it needs a second, and none was finished.")
            claims.remove(closing[0])
        return claims

    def relax(self) -> None:
        """The continuous relaxation, its bound worked out from the duals where there are any."""
        program, claims = self._program.relaxed(), []
        for tolerance, presolve in _ATTEMPTS:
            settings = replace(self._settings, tolerance=tolerance, presolve=presolve, gap=0.0)
            outcome = self._run(program, settings, Monitor(self._search.should_stop))
            bound = math.inf if outcome.duals is None else program.dual_bound(outcome.duals)
            if not math.isfinite(bound) and self._is_credible(outcome.bound * self._unit):
                bound = outcome.bound
            if outcome.status in ("optimal", "infeasible"):
                claims = self._standing(self._without_noise(bound * self._unit))
            if claims or outcome.status == "stopped":
                break
        self._search.stats["root_bound"] = claims[0] if claims else None
        self._conclude(claims)
        if outcome.status == "optimal" and outcome.values is not None:
            compiled, model = self._prepared.compiled, self._prepared.own.formulation.model
            own = scaling.unscaled(outcome, compiled.program, self._unit)
            assert own.values is not None
            values, duals = own.values, own.duals
            if duals is None:
                self._search.note(f"The solver {self._solver} gives no duals for this model.")
            write_relaxation(model, compiled, values, duals, self._search)

    def _attempt(self, tolerance: float, presolve: bool, exclusions: int) -> float:
        """The solver's claim with these settings, which is infinite if it makes none."""
        search, encoding = self._search, self._prepared.encoding
        monitor = Monitor(self._should_stop, self._on_solution, self._on_bound)
        while True:
            settings = replace(self._settings, tolerance=tolerance, presolve=presolve)
            outcome = self._run(self._program, settings, monitor)
            claim = max(outcome.bound * self._unit, self._best_excluded)
            self._cut_short = outcome.status == "stopped"
            if outcome.values is None or outcome.objective is None:
                return claim
            decision = encoding.decode(outcome.values)
            revenue = self._worth(decision)
            if "objective" not in search.stats and revenue > -math.inf:
                sign = 1.0 if search.objective is None else search.objective.sign
                search.stats["objective"] = sign * outcome.objective * self._unit
                search.stats["objective_revenue"] = search.market.value(*decision)
            claim = self._without_noise(claim)
            overvalued = outcome.objective * self._unit - revenue > OWN_BOUND_SLACK * abs(claim)
            if settings.options and not (overvalued or self._closes(claim)):
                self._cut_short = True
            if (
                self._cut_short
                or outcome.status != "optimal"
                or self._closes(claim)
                or not exclusions
            ):
                return claim
            exclusions -= 1
            self._program = encoding.excluding(self._program, decision)
            self._settings = replace(self._settings, start=None)
            self._best_excluded = max(self._best_excluded, revenue)
            search.stats["excluded_layouts"] = search.stats.get("excluded_layouts", 0) + 1

    def _verify(self, most_nodes: float) -> float | None:
        """The tree's claim if it finishes. Its bounds are passed on as it goes."""
        search, began = self._search, time.monotonic()
        tree = Tree(self._whole, self._unit, self._prepared.encoding, self._worth, search)
        while tree.is_open() and not self._closes(tree.bound()):
            if self._should_stop() or tree.nodes >= most_nodes:
                break
            tree.step()
            self._report(tree.bound())
            self._note_root(tree.bound())
        search.stats["solve_seconds"] += time.monotonic() - began
        search.stats["verified_nodes"] = tree.nodes
        is_done = not tree.is_open() or self._closes(tree.bound())
        return self._without_noise(tree.bound()) if is_done else None

    def _run(self, program: Program, settings: Settings, monitor: Monitor) -> Outcome:
        search, began = self._search, time.monotonic()
        settings = replace(settings, time_limit=search.remaining())
        outcome = run(program, self._solver, settings, monitor)
        search.stats["solve_seconds"] += time.monotonic() - began
        search.stats["nodes"] += outcome.nodes or 0
        root = None if outcome.root_bound is None else outcome.root_bound * self._unit
        if root is not None and self._is_credible(root):
            self._note_root(root)
        if outcome.status in ("failed", "unbounded"):
            if search.objective is not None and "unbounded" in outcome.status + outcome.message:
                raise InputError(
                    f"model.{search.objective.name} has no best value; bound the variables in it"
                )
            search.stats["solver_message"] = outcome.message or outcome.status
        return outcome

    def _note_root(self, bound: float) -> None:
        if self._search.stats["root_bound"] is None and math.isfinite(bound):
            self._search.stats["root_bound"] = bound

    def _worth(self, decision: Decision) -> float:
        return self._prepared.own.offer(decision, self._search)

    def _without_noise(self, claim: float) -> float:
        """A bound that only rounding keeps from the best revenue is that revenue.

        Rounding is judged by the best layout's own terms. The program's costs are no guide: they
        can be 1e14 times any revenue.
        """
        if claim == math.inf:  # no claim stays none, so that a failure is reported
            return claim
        claim, revenue = min(claim, self._box_bound), self._search.revenue
        scale = self._search.turnover()
        if self._search.objective is not None:
            costs = np.abs(self._prepared.own.costs)
            scale = abs(revenue) + costs[costs > 0].min(initial=1.0) if self._search.best else 0.0
        return revenue if abs(claim - revenue) <= OWN_BOUND_SLACK * scale else claim

    def _is_credible(self, claim: float) -> bool:
        """Not with extreme weights, nor where a solver's absolute tolerances could explain it."""
        is_faint = abs(claim) < _FAINT * self._unit and claim < self._box_bound
        return not (self._prepared.extreme or is_faint)

    def _closes(self, claim: float) -> bool:
        if not math.isfinite(claim):
            return claim < 0
        return claim - self._search.revenue <= self._search.gap * abs(claim)

    def _is_settled(self, claims: list[float], needed: int) -> bool:
        return self._should_stop() or self._cut_short or sum(map(self._closes, claims)) >= needed

    def _standing(self, *claims: float | None) -> list[float]:
        """The claims that no known layout refutes. One of infeasibility is put to the test."""
        search, prepared = self._search, self._prepared
        made = [claim for claim in claims if claim is not None and claim < math.inf]
        if -math.inf in made and search.best is None:
            values = prepared.nearest(None, self._solver, search).values
            if values is not None:
                self._worth(prepared.encoding.decode(values))
        floor = self._least_bound()
        for claim in made:
            if claim < floor:
                self._refuted = search.stats.setdefault("refuted_claim", claim)
        return [claim for claim in made if claim >= floor]

    def _least_bound(self) -> float:
        """Below this, a claim is refuted by a layout that the formulation ought to allow."""
        known, own = self._search.revenue, self._prepared.own
        if not own.formulation.may_hold_rules:
            known = max(known, own.cut_off)
        return known - SOLVER_BOUND_SLACK * abs(known)

    def _conclude(self, claims: list[float]) -> None:
        search = self._search
        if claims and min(claims) == -math.inf:
            search.prove_infeasible(kind="solver")
        elif claims:
            search.offer_bound(min(claims), "solver")
            if not self._closes(min(claims)) and "excluded_layouts" in search.stats:
                search.note(
                    "The solver overvalued some layouts, or broke an added row by a little."
                )
        elif self._refuted is not None and not self._should_stop():
            search.stats["contradicted_bound"] = self._refuted
            search.withdraw_bounds("solver")
            search.note(
                f"The formulation {search.stats['formulation']} on {self._solver} excludes or "
                "undervalues a layout that the problem allows, so its bound was dropped. If that "
                "is meant, solve formulate(problem, function)."
            )
        elif "solver_message" in search.stats:
            search.note(f"The solver {self._solver} failed: {search.stats['solver_message']}.")

    def _should_stop(self) -> bool:
        return self._needless or self._search.should_stop()

    def _on_solution(self, values: Floats) -> None:
        before = self._search.best
        self._worth(self._prepared.encoding.decode(values))
        if self._search.best is not before:
            earlier = self._search.bound("algorithm")
            self._needless = earlier is not None and self._closes(earlier.value)

    def _on_bound(self, bound: float) -> None:
        """A doubtful bound is passed on only from a run too large to be sure to end on time."""
        doubtful = self._prepared.fine and self._program.matrix.nnz < _PROMPT_NONZEROS
        claim = max(bound * self._unit, self._best_excluded)
        if self._is_credible(claim) and not doubtful:
            self._report(claim)

    def _report(self, claim: float) -> None:
        """Pass on a bound now and then. One that would close the gap waits for `_conclude`."""
        now = time.monotonic()
        is_due = now - self._reported > _REPORT_SECONDS
        if is_due and claim >= self._least_bound() and not self._closes(claim):
            self._reported = now
            self._search.offer_bound(claim, "solver")
