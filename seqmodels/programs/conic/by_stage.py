"""The program without rules, in which a stage has one markup and so counts as one product."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import root

from formulations.pricing import pricing_program
from seqmodels.algorithms.pricing import markups
from seqmodels.algorithms.pricing.uniform.scaled import Scaled
from seqmodels.algorithms.pricing.uniform.tangent import Stages, stationary_margins
from seqmodels.problem.arrays import Floats
from seqmodels.problem.problem import Problem
from seqmodels.programs.backends.conic import ConicOutcome
from seqmodels.programs.backends.table import BACKENDS
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING


def price(
    problem: Problem, search: Search, solve: Callable[[Any], ConicOutcome], *, polish: bool
) -> None:
    """Offer the solver's prices and their tangent bound, or else those of `markups`."""
    scaled, name = Scaled(search), search.stats["solver"]
    title = BACKENDS[name].title if name in BACKENDS else name
    assert scaled.pricing.layout is not None
    stages = Stages(scaled, scaled.pricing.layout)
    odds = _odds(stages, solve)
    if odds is None:
        _fall_back(problem, search, f"{title} failed ({search.stats['solver_status']})")
        return
    if not polish:  # the bound stays as it is, however close the solver's prices come to it
        scaled.offer(stages.layout, stages.all_margins(odds))
        search.offer_bound(stages.bound(odds) * (1 + BOUND_ROUNDING) / scaled.beta)
        return
    stages.offer(_polished(stages, odds))
    if not search.is_solved():
        _fall_back(problem, search, f"{title} stopped short of the optimum")


def _odds(stages: Stages, solve: Callable[[Any], ConicOutcome]) -> Floats | None:
    """The odds of the solver's point, if it has one."""
    reach = stages.reach / stages.reach[0]
    program = pricing_program(stages.attraction, np.arange(len(reach)), reach)
    outcome = solve(cp.Problem(cp.Maximize(program.value), program.balance))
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
    search.note(f"{reason}, so the prices come from the method markups.")
    search.stats["fallback"] = "markups"
    markups.run(problem, search)
