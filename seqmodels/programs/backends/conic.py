"""The one adapter to cvxpy's solvers."""

import contextlib
import math
import sys
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from seqmodels.errors import InputError
from seqmodels.programs.backends.table import find_backend

if TYPE_CHECKING:
    import cvxpy

# By solver: cvxpy's name for it, its name for the time limit, and tolerances that suit prices.
_SOLVERS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "clarabel": ("CLARABEL", "time_limit", {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}),
    "scs": ("SCS", "time_limit_secs", {"eps_abs": 1e-9, "eps_rel": 1e-9}),
}


class ConicOutcome(NamedTuple):
    status: str  # the solver's word, for people; it proves nothing
    has_point: bool


def solve_conic(
    problem: "cvxpy.Problem",
    solver: str = "clarabel",
    time_limit: float = math.inf,
    options: Mapping[str, Any] | None = None,
    log: bool = False,
) -> ConicOutcome:
    """Solve in place. A failure of the solver is an outcome; a bad option is an InputError."""
    import cvxpy

    name, clock, settings = _SOLVERS[find_backend(solver, "pricing").name]
    limit = {clock: max(time_limit, 1e-3)} if math.isfinite(time_limit) else {}
    output = contextlib.redirect_stdout(sys.stderr) if log else contextlib.nullcontext()
    try:
        with output, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(
                solver=name,
                verbose=log,
                warm_start=False,
                **(settings | limit | dict(options or {})),
            )
    except cvxpy.SolverError:
        return ConicOutcome("solver_error", has_point=False)
    except Exception as fault:  # Clarabel raises a bare one for a bad value
        if not options:
            raise
        raise InputError(
            f"solver_options: {solver} refuses them ({fault}); see its manual for names and values"
        ) from None
    return ConicOutcome(problem.status, problem.status in cvxpy.settings.SOLUTION_PRESENT)
