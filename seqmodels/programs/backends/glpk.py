"""GLPK, run as the command glpsol."""

import math
import re
from pathlib import Path

import numpy as np

from seqmodels.errors import InputError
from seqmodels.programs.backends.process import MODEL, execute, rounded_up, workspace
from seqmodels.programs.backends.program import (
    SOLVER_SHARE,
    Monitor,
    Outcome,
    Program,
    Settings,
    changes_the_problem,
)

_NUMBER = r"(-?\d\.\d+e[-+]\d+)"
_INFEASIBLE = r"HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION"
_UNBOUNDED = r"HAS UNBOUNDED|HAS NO DUAL FEASIBLE"
_OTHER_PROBLEM = {
    "nomip",
    "max",
    "interior",
    "check",
    "minisat",
    "objbnd",
    "read",
    "version",
    "help",
}


def solve(program: Program, settings: Settings, monitor: Monitor) -> Outcome:
    """Run glpsol. Its time limit is in whole seconds, and it takes no tolerances and no seed."""
    for name, value in settings.options.items():
        if name in _OTHER_PROBLEM and value is not False:
            raise changes_the_problem("glpk", name)
    with workspace(program) as folder:
        log = execute(_command(settings), folder, settings, monitor)
        records = _records(folder / "solution.txt")
    if settings.options and "Reading problem data" not in log:
        raise InputError(
            f"solver_options: glpk does not accept {dict(settings.options)}: "
            f"{log.strip().splitlines()[-1]}"
        )
    if re.search(_INFEASIBLE, log):
        return Outcome("infeasible")
    if re.search(_UNBOUNDED, log):
        return Outcome("unbounded")
    if not records or records[-1][0] != "e":
        killed = "Error detected" not in log
        return Outcome("stopped" if killed else "failed", message=log[-200:].strip())
    read = _linear_outcome if program.kind == "lp" else _integer_outcome
    return read(program, records, log)


def _command(settings: Settings) -> list[str]:
    command = ["glpsol", "--freemps", MODEL, "--write", "solution.txt", "--pcost"]
    command += ["--nointopt"]  # its MIP presolver has turned 0.4 <= x <= 0.6 into x = 1
    command += ["--mipgap", repr(float(settings.gap))]
    if math.isfinite(settings.time_limit):
        command += ["--tmlim", str(min(2_000_000, max(1, int(SOLVER_SHARE * settings.time_limit))))]
    if not settings.presolve:
        command += ["--nopresol"]
    for name, value in settings.options.items():
        if value is not False:
            command += [f"--{name}"] if value is True else [f"--{name}", str(value)]
    return command


def _records(path: Path) -> list[list[str]]:
    """The lines of a solution file: s for the summary, i for rows, j for columns, e for the end."""
    lines = path.read_text().splitlines() if path.exists() else []
    return [line.split() for line in lines if line[:2] in ("s ", "i ", "j ", "e ")]


def _linear_outcome(program: Program, records: list[list[str]], log: str) -> Outcome:
    if records[0][4:6] != ["f", "f"]:
        return Outcome("stopped" if "LIMIT EXCEEDED" in log else "failed")
    values = np.array([float(record[3]) for record in records if record[0] == "j"])
    duals = np.array([-float(record[4]) for record in records if record[0] == "i"])
    bound = float(program.objective @ values + program.offset)
    return Outcome("optimal", values, bound=bound, duals=duals)


def _integer_outcome(program: Program, records: list[list[str]], log: str) -> Outcome:
    verdict = records[0][4]
    values = np.array([float(record[2]) for record in records if record[0] == "j"])
    bounds = re.findall(rf">=\s+{_NUMBER}", log)
    bound = rounded_up(bounds[-1]) + program.offset if bounds else math.inf
    if verdict == "o":
        bound = float(program.objective @ values + program.offset)
    solved = verdict == "o" or "GAP TOLERANCE REACHED" in log
    root = re.search(rf"obj =\s+{_NUMBER}.*\nOPTIMAL LP SOLUTION", log)
    nodes = re.findall(r"\((\d+); (\d+)\)", log)
    return Outcome(
        "optimal" if solved else "stopped" if "LIMIT EXCEEDED" in log else "failed",
        values if verdict in "of" else None,
        bound=bound,
        nodes=sum(map(int, nodes[-1])) if nodes else 0,
        root_bound=rounded_up(root[1]) + program.offset if root else None,
    )
