"""SCIP, through PySCIPOpt."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING
from pyscipopt.scip import Expr, ExprCons, Term

from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats
from seqmodels.programs.backends.program import Monitor, Outcome, Program, Settings, Status
from seqmodels.scratch import ScratchFolder

_STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "failed",
    "unknown": "failed",
}
_EVENTS = [
    SCIP_EVENTTYPE.BESTSOLFOUND,
    SCIP_EVENTTYPE.LPSOLVED,
    SCIP_EVENTTYPE.DUALBOUNDIMPROVED,
    SCIP_EVENTTYPE.FIRSTLPSOLVED,
    SCIP_EVENTTYPE.NODEFOCUSED,
    SCIP_EVENTTYPE.PRESOLVEROUND,
]


def solve(program: Program, settings: Settings, monitor: Monitor) -> Outcome:
    """Run SCIP on the negated objective: its duals have the textbook signs only when minimising."""
    scip: Any = pyscipopt.Model()
    scip.hideOutput()
    if program.quadratic and not settings.presolve:
        # SCIP can crash on cones that it has not presolved, so another seed is the variation.
        settings = replace(settings, presolve=True, seed=settings.seed + 1)
    _configure(scip, settings, wants_duals=program.kind == "lp")
    columns = _add_columns(scip, program)
    rows = _add_rows(scip, program, columns, monitor)
    if rows is None:
        return Outcome("stopped")
    if settings.start is not None:
        start = scip.createSol()
        for column, value in zip(columns, settings.start.tolist(), strict=True):
            scip.setSolVal(start, column, value)
        scip.addSol(start)
    scip.setParam("limits/time", min(1e20, max(0.0, settings.time_limit - scip.getTotalTime())))
    with _log(scip, settings.log) as flush:
        root = _watch(scip, columns, monitor, flush)
        try:
            scip.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises a bare Exception for numerical trouble
            return Outcome("failed", message=str(error))
    status = _STATUS.get(scip.getStatus(), "stopped")
    has_duals = program.kind == "lp" and status == "optimal"
    bound = _bound(scip) if status in ("optimal", "stopped") else math.inf
    if not root and math.isfinite(bound):  # it never branched, though each restart adds a node
        root.append(bound)
    outcome = Outcome(
        status,
        values=_best(scip, columns) if scip.getNSols() and status != "unbounded" else None,
        bound=bound,
        duals=_duals(scip, program, rows) if has_duals else None,
        nodes=scip.getNTotalNodes(),
        root_bound=root[0] if root else None,
        message=scip.getStatus(),
    )
    scip.free()  # its event handler refers back to it, so nothing else would free it soon
    return outcome


def _configure(scip: Any, settings: Settings, wants_duals: bool) -> None:
    if wants_duals or not settings.presolve:
        scip.setPresolve(SCIP_PARAMSETTING.OFF)
    if wants_duals:
        scip.setHeuristics(SCIP_PARAMSETTING.OFF)
        scip.disablePropagation()
    ours = {
        "limits/gap": settings.gap,
        "misc/catchctrlc": False,
        # Its NLP code crashes on being called from a 65th thread, and each solve has a new one.
        "nlp/disable": True,
        "randomization/randomseedshift": settings.seed % 2**31,
        # Any tighter, and its LP solver prints complaints that no setting silences.
        "numerics/feastol": max(settings.tolerance, 1e-7),
    }
    known = scip.getParams() if settings.options else {}
    for name, value in settings.options.items():
        if name not in known:
            raise InputError(
                f"solver_options: scip has no parameter {name} (set to {value}); correct its name"
            )
    for name, value in (ours | dict(settings.options)).items():
        try:
            scip.setParam(name, value)
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"solver_options: scip does not accept {name}={value}; correct it or leave it out"
            ) from error


def _add_columns(scip: Any, program: Program) -> list[Any]:
    scip.addObjoffset(-program.offset)
    return [
        scip.addVar(vtype="I" if whole else "C", lb=_side(low), ub=_side(high), obj=-cost)
        for whole, low, high, cost in zip(
            program.is_integer, program.lower, program.upper, program.objective, strict=True
        )
    ]


def _add_rows(
    scip: Any, program: Program, columns: list[Any], monitor: Monitor
) -> list[Any] | None:
    """The constraints, or None if told to stop."""
    terms = [Term(column) for column in columns]
    matrix, rows = program.matrix, []
    starts, indices, data = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    for row, (low, high) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        if row % 4096 == 0 and monitor.should_stop():
            return None
        body = {terms[indices[at]]: data[at] for at in range(starts[row], starts[row + 1])}
        for first, second, coefficient in program.quadratic.get(row, ()):
            body[Term(columns[first], columns[second])] = coefficient
        infinity = scip.infinity()
        rows.append(scip.addCons(ExprCons(Expr(body), max(low, -infinity), min(high, infinity))))
    return rows


def _side(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None


def _best(scip: Any, columns: list[Any]) -> Floats:
    solution = scip.getBestSol()
    return np.array([scip.getSolVal(solution, column) for column in columns])


def _duals(scip: Any, program: Program, rows: list[Any]) -> Floats:
    """SCIP turns a row with one variable into a bound, so that row's dual is in a reduced cost."""
    matrix, duals = program.matrix, np.array([-scip.getDualsolLinear(row) for row in rows])
    reduced = program.objective - matrix.T @ duals
    corner = np.where(reduced > 0, program.upper, program.lower)
    tightest = {}
    for row in np.flatnonzero(np.diff(matrix.indptr) == 1):
        column, coefficient = matrix.indices[matrix.indptr[row]], matrix.data[matrix.indptr[row]]
        dual = reduced[column] / coefficient
        limit = (program.row_upper if dual > 0 else program.row_lower)[row] / coefficient
        if dual and reduced[column] * limit < reduced[column] * corner[column]:
            corner[column], tightest[column] = limit, (row, dual)
    for row, dual in tightest.values():
        duals[row] += dual
    return duals


def _bound(scip: Any) -> float:
    bound = -scip.getDualbound()
    return math.inf if scip.isInfinity(abs(bound)) else float(bound)


def _watch(
    scip: Any, columns: list[Any], monitor: Monitor, flush: Callable[[], None]
) -> list[float]:
    """Subscribe to the solver's events. The list returned comes to hold the root bound."""
    root: list[float] = []

    def react(_: Any, event: Any) -> None:
        flush()
        kind = event.getType()
        if kind == SCIP_EVENTTYPE.BESTSOLFOUND:
            monitor.on_solution(_best(scip, columns))
        elif kind != SCIP_EVENTTYPE.PRESOLVEROUND and math.isfinite(bound := _bound(scip)):
            if not root and kind == SCIP_EVENTTYPE.NODEFOCUSED and scip.getDepth() > 0:
                root.append(bound)
            monitor.on_bound(bound)
        if monitor.should_stop():
            scip.setParam("limits/time", 0.0)  # unlike an interrupt, allowed at every stage

    scip.attachEventHandlerCallback(react, _EVENTS)
    return root


@contextmanager
def _log(scip: Any, wanted: bool) -> Iterator[Callable[[], None]]:
    """SCIP logs to standard output or to a file. Yield what passes that file on to stderr."""
    if not wanted:
        yield lambda: None
        return
    with ScratchFolder() as folder:
        path = folder.path / "scip.log"
        scip.setLogfile(str(path))
        with path.open(errors="replace") as log:

            def flush() -> None:
                sys.stderr.write(log.read())

            try:
                yield flush
            finally:
                scip.setLogfile(None)
                flush()
