"""Any solver that Pyomo knows, given our scaled matrices as a plain Pyomo model.

Pyomo's interfaces cannot be interrupted, and some take over standard output while they run. So
the solve runs in a child process, unless the solver is one that only this process has registered.
"""

import contextlib
import math
import os
import pickle
import signal
import subprocess
import sys
import time
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.tempfiles import TempfileManager
from pyomo.opt.solver import SystemCallSolver

from seqmodels.errors import InputError
from seqmodels.programs.backends.process import execute
from seqmodels.programs.backends.program import (
    SOLVER_SHARE,
    Monitor,
    Outcome,
    Program,
    Settings,
    Status,
)
from seqmodels.programs.backends.pyomo_names import create, family
from seqmodels.scratch import ScratchFolder

_STATUS: dict[str, Status] = {
    **dict.fromkeys(("optimal", "globallyOptimal"), "optimal"),
    **dict.fromkeys(("maxTimeLimit", "maxIterations", "maxEvaluations", "feasible"), "stopped"),
    **dict.fromkeys(("intermediateNonInteger", "userInterrupt", "resourceInterrupt"), "stopped"),
    "infeasible": "infeasible",
    "unbounded": "unbounded",
}
_HANDOVER_SECONDS = 0.5  # for the answer to come back through Pyomo
_TASK, _ANSWER = "task.pickle", "answer.pickle"
_CHILD = "import sys; sys.path[:] = {!r}; from {} import main; main()"


def solve(program: Program, settings: Settings, monitor: Monitor) -> Outcome:
    """Run the solver that `settings.solver` names."""
    name = settings.solver.partition(":")[2]
    seconds = SOLVER_SHARE * settings.time_limit
    deadline = time.time() + max(seconds / 2, seconds - _HANDOVER_SECONDS)
    if not type(create(name)).__module__.startswith("pyomo."):
        with contextlib.redirect_stdout(sys.stderr):
            return solve_here(program, name, settings, deadline)
    with ScratchFolder() as folder:
        (folder.path / _TASK).write_bytes(pickle.dumps((program, name, settings, deadline)))
        command = [sys.executable, "-c", _CHILD.format([*map(os.path.abspath, sys.path)], __name__)]
        log = execute(command, folder.path, settings, monitor)
        answer = folder.path / _ANSWER
        if not answer.exists():
            is_late = monitor.should_stop() or time.time() > deadline
            return Outcome("stopped" if is_late else "failed", message=log[-200:].strip())
        outcome = pickle.loads(answer.read_bytes())
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def main() -> None:
    """The child process. Whatever it starts is killed when it ends, however that happens."""
    if os.name == "posix":
        os.setsid()
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        watchdog = subprocess.Popen(
            ["/bin/sh", "-c", "read _; kill -KILL 0"], stdin=subprocess.PIPE
        )
    TempfileManager.tempdir = os.getcwd()
    try:
        outcome: Outcome | InputError = solve_here(*pickle.loads(Path(_TASK).read_bytes()))
    except InputError as refusal:
        outcome = InputError(str(refusal))
    (scratch := Path("answer.part")).write_bytes(pickle.dumps(outcome))
    scratch.replace(_ANSWER)
    if os.name == "posix":
        watchdog.kill()


def solve_here(program: Program, name: str, settings: Settings, deadline: float) -> Outcome:
    """`deadline` is by the wall clock."""
    model, solver = _model(program, settings), create(name)
    options = _options(name, solver, settings, deadline - time.time())
    extras: dict[str, Any] = {"tee": settings.log, "load_solutions": False, "options": options}
    if settings.start is not None and _takes_a_start(solver):
        extras["warmstart"] = True
    try:
        if hasattr(solver, "set_instance") and not hasattr(solver, "config"):  # persistent
            solver.set_instance(model)
        try:
            results = solver.solve(model, **extras)
        except NotImplementedError:  # it has no duals
            model.del_component("dual")
            results = solver.solve(model, **extras)
    except Exception as error:  # a licence, an option or a kind of row that it does not take
        given = f" with the solver_options {dict(settings.options)}" if settings.options else ""
        reason = " ".join(str(error).split())[:300] or type(error).__name__
        raise InputError(
            f"solver pyomo:{name} refused{given}: {reason}; mend that, or use highs"
        ) from error
    outcome = _outcome(program, model, results)
    if outcome.status == "infeasible" and time.time() >= deadline:
        return Outcome("stopped")
    if (
        outcome.status == "optimal"
        and program.kind != "lp"
        and isinstance(solver, SystemCallSolver)
    ):
        if time.time() >= deadline:  # CBC takes a node whose time ran out for an infeasible one
            return replace(outcome, status="stopped", bound=math.inf)
        # What Pyomo reads from a log as the bound may be the objective, whatever the gap was.
        allowed = settings.gap * abs(outcome.bound - program.offset)
        outcome = replace(outcome, bound=outcome.bound + (allowed if settings.gap else 0.0))
    return outcome


def _takes_a_start(solver: Any) -> bool:
    return not hasattr(solver, "config") and getattr(solver, "warm_start_capable", bool)()


def _options(name: str, solver: Any, settings: Settings, seconds: float) -> dict[str, Any]:
    if isinstance(solver, SystemCallSolver):
        for option in settings.options:
            if any(word in option.lower() for word in ("gap", "ratio", "allow", "eps")):
                raise InputError(
                    f"solver_options: Pyomo may misread the bound of {name} under {option}; "
                    "leave it out, and set gap"
                )
    names = family(name)
    seconds = max(0.01, seconds)
    if names.time_limit == "tmlim":  # in whole seconds
        seconds = max(1, int(min(seconds, 2e6)))
    ours = {
        names.time_limit: seconds if math.isfinite(seconds) else None,
        names.gap: float(settings.gap),
        names.absolute_gap: 0.0,
        names.threads: settings.threads,
        names.seed: settings.seed % 2_000_000_000,
    }
    known = {key: value for key, value in ours.items() if key and value is not None}
    return known | dict(names.always) | dict(settings.options)


def _model(program: Program, settings: Settings) -> Any:
    """It minimises, the sense in which Pyomo reads every solver's bound rightly."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(program.lower)))
    x = list(model.x.values())
    for j, variable in enumerate(x):
        variable.domain = pyo.Integers if program.is_integer[j] else pyo.Reals
        variable.bounds = float(program.lower[j]), float(program.upper[j])
        if settings.start is not None:
            value = float(settings.start[j])
            variable.set_value(round(value) if program.is_integer[j] else value, True)
    costs = zip(program.objective.tolist(), x, strict=True)
    model.goal = pyo.Objective(expr=pyo.quicksum(-cost * variable for cost, variable in costs))
    model.rows = pyo.Constraint(range(len(program.row_lower)))
    matrix = program.matrix
    starts, indices, data = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    for row, sides in enumerate(
        zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)
    ):
        terms = [data[at] * x[indices[at]] for at in range(starts[row], starts[row + 1])]
        terms += [c * x[i] * x[j] for i, j, c in program.quadratic.get(row, ())]
        if terms and (math.isfinite(sides[0]) or math.isfinite(sides[1])):
            body = pyo.quicksum(terms)
            model.rows[row] = (
                body == sides[0] if sides[0] == sides[1] else (sides[0], body, sides[1])
            )
    if program.kind == "lp":
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def _outcome(program: Program, model: Any, results: Any) -> Outcome:
    condition = str(results.solver.termination_condition)
    status = _STATUS.get(condition, "failed")
    if condition == "infeasibleOrUnbounded" and math.isfinite(program.box_bound):
        status = "infeasible"
    if status not in ("optimal", "stopped"):
        return Outcome(status, message=condition)
    values = duals = None
    if len(results.solution) and condition != "intermediateNonInteger":
        results.solver.status = pyo.SolverStatus.ok  # or a stopped run's solution is not loaded
        model.solutions.load_from(results)
        # A variable that is in no row and costs nothing gets no value.
        values = np.array([variable.value or 0.0 for variable in model.x.values()], np.float64)
        values = np.clip(values, program.lower, program.upper)
    if program.kind != "lp":
        reported = results.problem.lower_bound
        is_number = isinstance(reported, Real) and abs(float(reported)) < 1e19
        bound = program.offset - float(reported) if is_number else math.inf
        return Outcome(status, values, bound=bound, message=condition)
    if status != "optimal" or values is None:
        return Outcome("stopped" if status == "stopped" else "failed", message=condition)
    if len(getattr(model, "dual", ())):
        raw = np.zeros(len(program.row_lower))
        for row, constraint in model.rows.items():
            raw[row] = model.dual.get(constraint, 0.0)
        duals = min(-raw, raw, key=program.dual_bound)  # the sign differs from solver to solver
    bound = float(program.objective @ values + program.offset)
    return Outcome(status, values, bound=bound, duals=duals, message=condition)
