"""HiGHS, given the matrices directly."""

import math
import sys
import threading
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats
from seqmodels.programs.backends.program import Monitor, Outcome, Program, Settings, Status

_STATUS: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kTimeLimit": "stopped",
    "kIterationLimit": "stopped",
    "kSolutionLimit": "stopped",
    "kInterrupt": "stopped",
    "kObjectiveTarget": "stopped",
}
_PRIMAL = 4
_thread = threading.local()


def load(program: Program, settings: Settings | None = None) -> Any:
    """A HiGHS instance that holds `program` and is ready to run."""
    highs: Any = highspy.Highs()
    _configure(highs, settings or Settings())
    matrix = program.matrix
    status = highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMaximize),
        program.offset,
        program.objective,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        program.is_integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise InputError("solver highs refused the model; keep its coefficients below 1e15")
    return highs


def solve(program: Program, settings: Settings, monitor: Monitor) -> Outcome:
    """Run HiGHS, which releases the interpreter's lock and calls back as it goes."""
    highs = load(program, settings)
    if settings.start is not None:
        highs.setSolution(len(settings.start), np.arange(len(settings.start)), settings.start)
    root = _watch(highs, monitor, program.kind == "mip")
    _run(highs)
    return replace(_outcome(highs, program), root_bound=root[0] if root else None)


class Relaxation:
    """A linear program kept in HiGHS, to be solved again from its last basis with new bounds."""

    def __init__(self, program: Program) -> None:
        self._program = program.relaxed()
        self._highs = load(self._program, Settings(presolve=False, threads=1))
        self._columns = np.arange(len(program.lower), dtype=np.int32)

    def update(self, program: Program, first_row: int) -> None:
        """Take another objective, and other numbers in the rows from `first_row` on."""
        highs, old = self._highs, self._program
        if program.matrix is not old.matrix:
            new = program.matrix[first_row:]
            changed = (new != old.matrix[first_row:]).tocoo()
            values = new[changed.row, changed.col].tolist() if changed.nnz else []
            for row, column, value in zip(changed.row, changed.col, values, strict=True):
                highs.changeCoeff(first_row + int(row), int(column), value)
            for row in np.flatnonzero(program.row_lower != old.row_lower).tolist():
                highs.changeRowBounds(row, program.row_lower[row], program.row_upper[row])
        highs.changeColsCost(len(self._columns), self._columns, program.objective)
        highs.setOptionValue("simplex_strategy", _PRIMAL)  # the last point stays nearly feasible
        self._program = program.relaxed()

    def solve(self, lower: Floats, upper: Floats, time_limit: float = math.inf) -> Outcome:
        """Where it is infeasible, `duals` is a ray that bounds a zero objective below zero."""
        highs = self._highs
        highs.changeColsBounds(len(self._columns), self._columns, lower, upper)
        highs.setOptionValue("time_limit", highs.getRunTime() + time_limit)  # its clock adds up
        _run(highs)
        outcome = _outcome(highs, self._program)
        if outcome.status != "infeasible":
            return outcome
        _, found, ray = highs.getDualRay()
        return Outcome("infeasible", bound=-math.inf, duals=-np.array(ray) if found else None)


def _run(highs: Any) -> None:
    """Each of our threads has a scheduler in HiGHS. One left from before makes a changed count of
    threads an error, and one left behind can deadlock on Windows when its thread ends."""
    if getattr(_thread, "is_running", False):  # from a callback, so on the outer run's scheduler
        highs.setOptionValue("threads", 0)
        highs.run()
        return
    highspy.Highs.resetGlobalScheduler(True)
    _thread.is_running = True
    try:
        highs.run()
    finally:
        _thread.is_running = False
        highspy.Highs.resetGlobalScheduler(False)


def _configure(highs: Any, settings: Settings) -> None:
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("output_flag", settings.log)
    if settings.log:
        highs.cbLogging.subscribe(lambda event: sys.stderr.write(event.message))
    # This heuristic is slow on small models. Old releases lack it, so the answer is ignored.
    highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
    ours = {
        "time_limit": float(settings.time_limit),
        "mip_rel_gap": float(settings.gap),
        "mip_abs_gap": 0.0,
        "threads": settings.threads or 0,
        "random_seed": settings.seed % 2**31,
        "mip_feasibility_tolerance": settings.tolerance,
        "primal_feasibility_tolerance": settings.tolerance,
        "presolve": "choose" if settings.presolve else "off",
    }
    for name, value in (ours | dict(settings.options)).items():
        if highs.setOptionValue(name, str(value)) == highspy.HighsStatus.kError:
            raise InputError(
                f"solver_options: highs does not accept {name}={value}; "
                "see the list of options in the HiGHS documentation"
            )


def _watch(highs: Any, monitor: Monitor, is_mip: bool) -> list[float]:
    """Subscribe to the solver's events. The list returned comes to hold the root bound."""
    root: list[float] = []

    def poll(event: Any) -> None:
        if monitor.should_stop():
            event.interrupt()

    def progress(event: Any) -> None:
        bound = event.data_out.mip_dual_bound
        if math.isfinite(bound):
            if event.data_out.mip_node_count == 0:
                root[:] = [bound]
            monitor.on_bound(bound)
        poll(event)

    if is_mip:
        highs.cbMipInterrupt.subscribe(progress)
        highs.cbMipImprovingSolution.subscribe(
            lambda event: monitor.on_solution(np.array(event.data_out.mip_solution))
        )
    else:
        highs.cbSimplexInterrupt.subscribe(poll)
        highs.cbIpmInterrupt.subscribe(poll)
    return root


def _outcome(highs: Any, program: Program) -> Outcome:
    info, solution, model_status = highs.getInfo(), highs.getSolution(), highs.getModelStatus()
    status = _STATUS.get(model_status.name, "failed")
    if model_status.name == "kUnboundedOrInfeasible":
        status = "infeasible" if math.isfinite(program.box_bound) else "failed"
    feasible = info.primal_solution_status == int(highspy.kSolutionStatusFeasible)
    values = np.array(solution.col_value) if feasible or status == "optimal" else None
    objective = None if values is None else info.objective_function_value
    outcome = Outcome(status, values, objective, message=highs.modelStatusToString(model_status))
    if program.kind == "mip":
        has_bound = (
            status in ("optimal", "stopped") and info.valid and info.mip_dual_bound > -math.inf
        )
        bound = info.mip_dual_bound if has_bound else math.inf
        return replace(outcome, bound=bound, nodes=max(0, info.mip_node_count))
    duals = np.array(solution.row_dual) if solution.dual_valid else None
    bound = info.objective_function_value if status == "optimal" else math.inf
    return replace(outcome, bound=bound, duals=duals)
