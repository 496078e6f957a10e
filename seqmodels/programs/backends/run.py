"""The one adapter: run any backend on a program."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from seqmodels import loading
from seqmodels.programs.backends.program import Monitor, Outcome, Program, Settings
from seqmodels.programs.backends.table import Backend, find_backend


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
    if np.any(program.lower > program.upper) or np.any(program.row_lower > program.row_upper):
        return Outcome("infeasible", bound=-np.inf)
    with loading.importing():
        adapter = import_module(str(backend.adapter))
    outcome: Outcome = adapter.solve(program, settings, monitor)
    if outcome.status == "infeasible":
        return replace(outcome, bound=-np.inf)
    if outcome.values is not None:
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
