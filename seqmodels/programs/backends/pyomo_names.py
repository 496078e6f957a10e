"""The solvers that Pyomo knows, and what each family of them calls our settings."""

import logging
import shutil
from functools import cache
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output

from seqmodels.errors import InputError, suggest


class Family(NamedTuple):
    """The names of a solver's own options, where they are known."""

    time_limit: str | None = None
    gap: str | None = None
    absolute_gap: str | None = None
    threads: str | None = None
    seed: str | None = None
    takes_cones: bool = True
    always: tuple[tuple[str, str], ...] = ()  # further options and their values


_CPLEX_GAPS = "mip_tolerances_mipgap", "mip_tolerances_absmipgap"
_MOSEK = "dparam.optimizer_max_time", "dparam.mio_tol_rel_gap", "dparam.mio_tol_abs_gap"
_FAMILIES = {
    "baron": Family("MaxTime", "EpsR", "EpsA", "threads"),
    "cbc": Family("sec", "ratioGap", "allowableGap", None, None, False, (("timeMode", "elapsed"),)),
    "copt": Family("TimeLimit", "RelGap", "AbsGap", "Threads"),
    "cplex": Family("timelimit", *_CPLEX_GAPS, "threads", "randomseed"),
    "glpk": Family("tmlim", "mipgap", takes_cones=False),
    "gurobi": Family("TimeLimit", "MIPGap", "MIPGapAbs", "Threads", "Seed"),
    "highs": Family("time_limit", "mip_rel_gap", "mip_abs_gap", "threads", "random_seed", False),
    "mosek": Family(*_MOSEK, "iparam.num_threads"),
    "scip": Family("limits/time", "limits/gap", "limits/absgap"),
    "xpress": Family("timelimit", "miprelstop", "mipabsstop", "threads", "randomseed"),
}


def family(name: str) -> Family:
    """The interfaces to one solver share its options: cplex, cplex_direct, appsi_cplex."""
    words = name.lower().split("_")
    return next((_FAMILIES[word] for word in words if word in _FAMILIES), Family())


def known_name(name: str) -> str:
    """Pyomo knows the names in its SolverFactory, and runs any command that reads AMPL's files."""
    for spelling in (name, name.lower()):
        if spelling in pyo.SolverFactory or (spelling and shutil.which(spelling)):
            return spelling
    known = [each for each in pyo.SolverFactory if not each.startswith("_")]
    raise InputError(f"Pyomo knows no solver {name!r}; {suggest(name, known)}")


def create(name: str) -> Any:
    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        return pyo.SolverFactory(name)


@cache
def is_available(name: str) -> bool:
    try:
        # Some interfaces try the licence, and the solver prints what it thinks of it.
        with capture_output(capture_fd=True), LoggingIntercept(module="pyomo"):
            return bool(create(name).available(exception_flag=False))
    except Exception:  # each interface has its own way to say that its solver is missing
        return False


def version(name: str) -> str:
    return ".".join(map(str, create(name).version() or ())) or "unknown"
