"""CBC, run as a command."""

import math
import re
import time
from pathlib import Path

import numpy as np

from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats
from seqmodels.programs.backends.process import MODEL, execute, rounded_up, workspace
from seqmodels.programs.backends.program import (
    SOLVER_SHARE,
    Monitor,
    Outcome,
    Program,
    Settings,
    Status,
    changes_the_problem,
)

_NUMBER = r"(-?\d[\d.]*(?:e[-+]?\d+)?)"
_STATUS: dict[str, Status] = {
    "Optimal": "optimal",
    "Infeasible": "infeasible",
    "Integer infeasible": "infeasible",
    "Unbounded": "unbounded",
    "Stopped on difficulties": "failed",
    "Stopped": "stopped",
}
_COMPLAINT = (
    r"^.*(?:(?:No|Short) match for|Multiple matches|illegal|valid range|Possible options).*$"
)


def solve(program: Program, settings: Settings, monitor: Monitor) -> Outcome:
    """Run CBC, and read its exact binary solution file and its log."""
    for name in settings.options:
        if any(word.startswith(name.lower()) for word in ("maximize", "direction", "import")):
            raise changes_the_problem("cbc", name)
    with workspace(program) as folder:
        began = time.monotonic()
        log = execute(_command(folder, program, settings), folder, settings, monitor)
        is_late = time.monotonic() - began >= _seconds(settings)
        if settings.options and (complaint := re.search(_COMPLAINT, log, re.MULTILINE)):
            raise InputError(
                f"solver_options: cbc does not accept {dict(settings.options)}: "
                f"{complaint.group().strip()}"
            )
        verdict = _first_line(folder / "solution.txt")
        values, duals = _solution(folder / "solution.bin", program)
    status = next((s for start, s in _STATUS.items() if verdict.startswith(start)), None)
    if status is None or values is None:
        return Outcome("stopped" if monitor.should_stop() else "failed", message=log[-200:].strip())
    if status == "optimal" and (is_late or monitor.should_stop()):
        status = "stopped"  # it takes a node whose time ran out for an infeasible one
    if status not in ("optimal", "stopped"):
        return Outcome(status, message=verdict)
    value = float(program.objective @ values + program.offset)
    if program.kind == "lp":
        if status != "optimal":
            return Outcome(status, message=verdict)
        return Outcome(status, values, bound=value, duals=duals, message=verdict)
    bound = _last(rf"best possible {_NUMBER}", log, program)
    if status == "optimal":
        bound = value + _gap_left(verdict, log)
    nodes = re.search(r"Enumerated nodes:\s+(\d+)", log)
    return Outcome(
        status,
        None if "no integer solution" in verdict else values,
        bound=math.inf if bound is None else bound,
        nodes=int(nodes[1]) if nodes else 0,
        root_bound=_last(rf"At root node.* to {_NUMBER} in", log, program),
        message=verdict,
    )


def _seconds(settings: Settings) -> float:
    """CBC's own time limit, which an option may set."""
    own = (value for name, value in settings.options.items() if name.lower().startswith("sec"))
    numbers = (value for value in own if isinstance(value, int | float))
    return next(numbers, SOLVER_SHARE * settings.time_limit)


def _command(folder: Path, program: Program, settings: Settings) -> list[str]:
    options: dict[str, object] = {
        "timeMode": "elapsed",
        # Its gap is relative to the larger of bound and incumbent.
        "ratioGap": settings.gap / (1 + settings.gap),
        "allowableGap": 0,
        "increment": 1e-9,
        "integerTolerance": settings.tolerance,
        "primalTolerance": settings.tolerance,
        "randomCbcSeed": settings.seed % (2**31 - 1) + 1,  # 0 would mean the time of day
    }
    if math.isfinite(settings.time_limit):
        options["seconds"] = SOLVER_SHARE * settings.time_limit
    if settings.threads is not None and settings.threads > 1:
        options["threads"] = settings.threads
    if not settings.presolve:
        options |= {"presolve": "off", "preprocess": "off"}
    if settings.start is not None:
        whole = np.flatnonzero(program.is_integer)
        lines = (f"{j} x{j} {round(settings.start[j])}\n" for j in whole)
        (folder / "start.txt").write_text("".join(lines))
        options["mipstart"] = "start.txt"
    command = ["cbc", "-import", MODEL]
    for name, value in (options | dict(settings.options)).items():
        command += [f"-{name}", ("off", "on")[value] if isinstance(value, bool) else str(value)]
    return [*command, "-solve", "-solution", "solution.txt", "-saveSolution", "solution.bin"]


def _first_line(path: Path) -> str:
    if not path.exists():
        return ""
    with path.open(errors="replace") as file:
        return file.readline().strip()


def _solution(path: Path, program: Program) -> tuple[Floats | None, Floats | None]:
    """The file has two counts, the objective, then values and duals of rows and of columns."""
    rows, columns = program.matrix.shape
    if not path.exists() or path.stat().st_size != 16 * (1 + rows + columns):
        return None, None
    numbers = np.fromfile(path, dtype=np.float64, offset=16)
    return numbers[2 * rows : 2 * rows + columns], -numbers[rows : 2 * rows]


def _gap_left(verdict: str, log: str) -> float:
    """How far the bound was above the objective when CBC called that optimal."""
    if "within gap" not in verdict:
        return 0.0
    gaps = re.findall(rf"Exiting as integer gap of {_NUMBER}", log)
    return abs(float(gaps[-1])) * (1 + 1e-6) if gaps else math.inf


def _last(pattern: str, log: str, program: Program) -> float | None:
    """The last bound in the log that matches."""
    found = [text for text in re.findall(pattern, log) if abs(float(text)) < 1e49]
    return rounded_up(found[-1]) + program.offset if found else None
