"""The method `conic`: from a pricing problem to the cvxpy program, and from its point to prices."""

import threading
import time
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import root

from formulations.pricing import pricing_program
from seqmodels.algorithms.pricing.shop import Shop
from seqmodels.algorithms.pricing.tangent import Stages, stationary_margins
from seqmodels.problem.arrays import Floats
from seqmodels.problem.problem import Problem
from seqmodels.programs.backends.conic import solve_conic
from seqmodels.programs.backends.table import find_backend, native_options
from seqmodels.search import Search

# A program is compiled once for each number of stages, and serves one solve at a time.
_program = lru_cache(maxsize=16)(pricing_program)
_in_use = threading.Lock()


def run(
    problem: Problem,
    search: Search,
    solver: str = "clarabel",
    solver_options: Mapping[str, Any] | str | None = None,
    log: bool = False,
    polish: bool = True,
) -> None:
    shop, backend = Shop(search), find_backend(solver, "pricing")
    options = native_options(solver_options)
    if (layout := shop.fixed_layout()) is None:
        return
    stages = Stages(shop, layout)
    search.stats["solver"] = backend.name
    if not len(stages.reach):
        stages.offer(np.empty(0))
        return
    odds = _solve(stages, search, backend.name, options, log)
    if odds is None:
        _fall_back(problem, search, f"{backend.title} failed ({search.stats['solver_status']})")
        return
    if polish:
        odds = _polished(stages, odds)
    stages.offer(odds)
    if polish and not search.is_solved():
        _fall_back(problem, search, f"{backend.title} stopped short of the optimum")


def _solve(
    stages: Stages, search: Search, solver: str, options: Mapping[str, Any], log: bool
) -> Floats | None:
    """The odds of the solver's point, if it has one."""
    with _in_use:
        program = _program(len(stages.reach))
        program.set_data(stages.attraction, stages.reach / stages.reach[0])
        start = time.perf_counter()
        outcome = solve_conic(program.problem, solver, search.remaining(), options, log)
        search.stats["solve_seconds"] = time.perf_counter() - start
        search.stats["solver_status"] = outcome.status
        point = program.no_purchase.value
    if not outcome.has_point or point is None or not np.isfinite(point).all():
        return None
    # Within its tolerance a solver may let q rise, or leave a stage with no sales.
    point = np.minimum.accumulate(np.append(1.0, np.maximum(point[1:], 1e-300)))
    odds = np.log(np.maximum(-np.diff(point) / point[1:], 1e-300))
    # No optimal margin is below 1, and no stage is priced out: such odds are noise, so start
    # them from what the first-order conditions ask.
    margin = stages.margins(odds)
    noise = (margin < 1) | (odds < -25)
    return odds + np.where(noise, margin - stationary_margins(stages.reach, odds), 0)


def _polished(stages: Stages, odds: Floats) -> Floats:
    """Solve the first-order conditions from here. Revenue is flat in the prices of stages that
    few reach, so a solver finds those only roughly."""

    def residual(point: Floats) -> Floats:
        return stages.margins(point) - stationary_margins(stages.reach, point)

    with np.errstate(all="ignore"):
        polished = root(residual, odds, tol=1e-13).x
        return polished if np.abs(residual(polished)).max() < np.abs(residual(odds)).max() else odds


def _fall_back(problem: Problem, search: Search, reason: str) -> None:
    from seqmodels.algorithms.pricing import markups

    search.note(f"{reason}, so the prices come from the method markups.")
    search.stats["fallback"] = "markups"
    markups.run(problem, search)
