"""Gurobi, through gurobipy's matrix interface."""

import math
import sys
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats
from seqmodels.programs.backends.program import Monitor, Outcome, Program, Settings, Status

_STATUS: dict[int, Status] = {
    GRB.OPTIMAL: "optimal",
    GRB.INFEASIBLE: "infeasible",
    GRB.UNBOUNDED: "unbounded",
    GRB.INF_OR_UNBD: "failed",
    GRB.NUMERIC: "failed",
    GRB.SUBOPTIMAL: "failed",
}
# Outside the main thread, gurobipy gives these no text.
_ERRORS = {
    10001: "it ran out of memory",
    10009: "it found no valid licence",
    10010: "the model is too large for its size-limited licence",
}


def solve(program: Program, settings: Settings, monitor: Monitor) -> Outcome:
    """Run Gurobi. Its own refusals, such as a model too large for the licence, are bad input."""
    try:
        with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
            return _solve(model, program, settings, monitor)
    except gurobipy.GurobiError as error:
        reason = _ERRORS.get(error.errno) or str(error) or f"error {error.errno}"
        raise InputError(f"solver gurobi refused: {reason}; mend that, or use highs") from error


def _solve(model: Any, program: Program, settings: Settings, monitor: Monitor) -> Outcome:
    _configure(model, settings)
    x = model.addMVar(
        len(program.lower),
        lb=program.lower,
        ub=program.upper,
        obj=program.objective,
        vtype=np.where(program.is_integer, GRB.INTEGER, GRB.CONTINUOUS),
    )
    model.ModelSense, model.ObjCon = GRB.MAXIMIZE, program.offset
    sides = _add_rows(model, program, x)
    if settings.start is not None:
        x.Start = settings.start
    root: list[float] = []
    model.optimize(lambda _, where: _react(model, where, x, settings, monitor, root))
    status = _STATUS.get(model.Status, "stopped")
    if model.Status == GRB.INF_OR_UNBD:
        status = "infeasible" if math.isfinite(program.box_bound) else "failed"
    bound, duals = math.inf, None
    if model.IsMIP and status in ("optimal", "stopped") and abs(model.ObjBound) < GRB.INFINITY:
        bound = model.ObjBound
    elif status == "optimal":
        bound = model.ObjVal
        duals = _duals(program, sides) if program.kind == "lp" else None
    return Outcome(
        status,
        values=np.array(x.X) if model.SolCount and status != "unbounded" else None,
        bound=bound,
        duals=duals,
        nodes=int(model.NodeCount),
        root_bound=root[0] if root else None,
        message=f"status {model.Status}",
    )


def _configure(model: Any, settings: Settings) -> None:
    ours = {
        "LogToConsole": 0,
        "OutputFlag": int(settings.log),
        "TimeLimit": settings.time_limit,
        "MIPGap": settings.gap,
        "MIPGapAbs": 0.0,
        "Threads": settings.threads or 0,
        "Seed": settings.seed % 2_000_000_000,
        "FeasibilityTol": max(settings.tolerance, 1e-9),
        "IntFeasTol": max(settings.tolerance, 1e-9),
        "Presolve": -1 if settings.presolve else 0,
    }
    for name, value in (ours | dict(settings.options)).items():
        try:
            model.setParam(name, value)
        except (gurobipy.GurobiError, TypeError, ValueError) as error:
            raise InputError(
                f"solver_options: gurobi does not accept {name}={value}; correct it or leave it out"
            ) from error


def _add_rows(model: Any, program: Program, x: Any) -> list[tuple[Any, Any]]:
    """Add the constraints. Return the linear rows of each sense, with their handle."""
    lower, upper = program.row_lower, program.row_upper
    columns, sides = x.tolist(), []
    for sense, side, present in (
        (GRB.EQUAL, upper, lower == upper),
        (GRB.LESS_EQUAL, upper, (lower < upper) & np.isfinite(upper)),
        (GRB.GREATER_EQUAL, lower, (lower < upper) & np.isfinite(lower)),
    ):
        for row, terms in program.quadratic.items():
            if present[row]:
                present[row] = False
                linear = program.matrix[[row]]
                body = gurobipy.quicksum(c * columns[i] * columns[j] for i, j, c in terms)
                body += gurobipy.LinExpr(linear.data.tolist(), [columns[i] for i in linear.indices])
                model.addQConstr(body, sense, side[row])
        rows = np.flatnonzero(present)
        if rows.size:
            sides.append((rows, model.addMConstr(program.matrix[rows], x, sense, side[rows])))
    return sides


def _duals(program: Program, sides: list[tuple[Any, Any]]) -> Floats:
    duals = np.zeros(len(program.row_lower))
    for rows, constraints in sides:
        duals[rows] += constraints.Pi
    return duals


def _react(
    model: Any, where: int, x: Any, settings: Settings, monitor: Monitor, root: list[float]
) -> None:
    callback = GRB.Callback
    if where == callback.MESSAGE and settings.log:
        sys.stderr.write(model.cbGet(callback.MSG_STRING))
    elif where == callback.MIPSOL:
        monitor.on_solution(np.array(model.cbGetSolution(x)))
    elif where == callback.MIP and abs(bound := model.cbGet(callback.MIP_OBJBND)) < GRB.INFINITY:
        if model.cbGet(callback.MIP_NODCNT) == 0:
            root[:] = [bound]
        monitor.on_bound(bound)
    if monitor.should_stop():
        model.terminate()
