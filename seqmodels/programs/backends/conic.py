"""The one adapter to cvxpy's solvers."""

import contextlib
import math
import sys
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from seqmodels import loading
from seqmodels.errors import InputError
from seqmodels.programs.backends.table import BACKENDS, find_backend

if TYPE_CHECKING:
    import cvxpy

# By solver: its name for the time limit, and tolerances that suit prices. One that is not here
# keeps its defaults, and `solve` stops waiting for it when time is up.
_SETTINGS: dict[str, tuple[str | None, dict[str, Any]]] = {
    "clarabel": ("time_limit", {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}),
    "scs": ("time_limit_secs", {"eps_abs": 1e-9, "eps_rel": 1e-9}),
}


def find_conic(solver: str) -> str:
    """The name of a solver in the table, or of any other that cvxpy has with exponential cones."""
    name = str(solver).lower()
    if name in BACKENDS:
        return find_backend(name, "pricing").name
    with loading.importing():
        from cvxpy import ExpCone, installed_solvers
        from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC as solvers

    able = [
        each.lower()
        for each in installed_solvers()
        if each in solvers and ExpCone in solvers[each].SUPPORTED_CONSTRAINTS
    ]
    if name not in able:
        raise InputError(
            f"unknown solver {solver!r}, or cvxpy has it without exponential cones; "
            f"install it, or use {' or '.join(able)}"
        )
    return name


class ConicOutcome(NamedTuple):
    status: str  # the solver's word, for people; it proves nothing
    has_point: bool


def solve_conic(
    problem: "cvxpy.Problem",
    solver: str = "clarabel",
    time_limit: float = math.inf,
    options: Mapping[str, Any] | None = None,
    log: bool = False,
    *,
    precise: bool = True,
) -> ConicOutcome:
    """Solve in place. A failure of the solver is an outcome; a bad option is an InputError."""
    import cvxpy

    clock, settings = _SETTINGS.get(solver, (None, {}))
    limit = {clock: max(time_limit, 1e-3)} if clock and math.isfinite(time_limit) else {}
    output = contextlib.redirect_stdout(sys.stderr) if log else contextlib.nullcontext()
    try:
        with output, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(
                solver=solver.upper(),
                verbose=log,
                warm_start=False,
                **((settings if precise else {}) | limit | dict(options or {})),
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
