"""The one adapter: run any backend on a program."""

import time
from dataclasses import replace
from importlib import import_module

import numpy as np

from seqmodels import loading
from seqmodels.errors import InputError
from seqmodels.programs.backends.program import SOLVER_SHARE, Monitor, Outcome, Program, Settings
from seqmodels.programs.backends.table import Backend, find_backend

_FRACTIONAL = 0.05  # beyond any solver's tolerance


def run(
    program: Program,
    solver: str = "highs",
    settings: Settings | None = None,
    monitor: Monitor | None = None,
) -> Outcome:
    """Solve `program`. A setting that the solver cannot honour is refused by name."""
    settings, monitor = settings or Settings(), monitor or Monitor()
    backend = find_backend(solver, program.kind)
    check_settings(backend, settings)
    if settings.time_limit <= 0 or monitor.should_stop():
        return Outcome("stopped")
    program = program.with_whole_bounds()
    if np.any(program.lower > program.upper) or np.any(program.row_lower > program.row_upper):
        return Outcome("infeasible", bound=-np.inf)
    is_empty = np.diff(program.matrix.indptr) == 0
    is_empty[list(program.quadratic)] = False
    if np.any(is_empty & (np.maximum(program.row_lower, -program.row_upper) > settings.tolerance)):
        return Outcome("infeasible", bound=-np.inf)
    with loading.importing():
        adapter = import_module(str(backend.adapter))
    began = time.monotonic()
    outcome: Outcome = adapter.solve(program, replace(settings, solver=backend.name), monitor)
    spent = time.monotonic() - began
    if outcome.status == "infeasible":
        # CBC, for one, says so when its time ends in preprocessing.
        if spent >= SOLVER_SHARE * settings.time_limit or monitor.should_stop():
            return Outcome("stopped", message=outcome.message)
        if settings.options:  # which may hold a limit or a cutoff
            plain = replace(settings, options={}, time_limit=settings.time_limit - spent)
            if run(program, solver, plain, monitor).status != "infeasible":
                return Outcome("stopped", message=outcome.message)
        return replace(outcome, bound=-np.inf)
    if outcome.values is not None:
        if program.fractionality(outcome.values) > _FRACTIONAL and outcome.status == "optimal":
            cause = (
                f"with the solver_options {dict(settings.options)}, " if settings.options else ""
            )
            raise InputError(
                f"{cause}the solver {backend.name} leaves integers fractional; use another, or "
                "the method lp for the relaxation"
            )
        objective = float(program.objective @ outcome.values + program.offset)
        outcome = replace(outcome, objective=objective)
    if (outcome.nodes or 0) <= 1 and np.isfinite(outcome.bound):  # it ended at the root
        outcome = replace(outcome, root_bound=outcome.bound)
    return outcome


def check_settings(backend: Backend, settings: Settings) -> None:
    """Refuse the settings that `backend` cannot honour."""
    if settings.threads is not None and settings.threads > 1:
        backend.require("threads")
    if settings.start is not None:
        backend.require("warm_start")
