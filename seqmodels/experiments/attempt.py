"""One solve as a job for another process."""

from __future__ import annotations

import dataclasses
import functools
import math
import sys
import threading
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seqmodels.errors import CodeError, InputError, suggest
from seqmodels.experiments import user_code
from seqmodels.experiments.execution.jobs import Clock, Job, Outcome
from seqmodels.io.code import is_reference
from seqmodels.methods import TABLE, all_options
from seqmodels.methods.row import resolve
from seqmodels.methods.supervisor import WORKER_NAME
from seqmodels.problem.arguments import problem_of
from seqmodels.programs.backends.table import BACKENDS, PYOMO, describe
from seqmodels.result import Result
from seqmodels.solve import solve

if TYPE_CHECKING:
    from seqmodels.problem.problem import Problem

_MOST_COMPILATIONS = 8
_CODE = ("method", "formulation")  # the settings that may be a user's own


@dataclass(frozen=True)
class Failure:
    """Why a solve gave no result: `refused`, `error`, `crashed`, `timeout` or `memory`."""

    status: str
    message: str


@dataclass(frozen=True)
class Attempt:
    """`solve(target, **settings)`."""

    target: Any
    settings: Mapping[str, Any]

    def job(self, megabytes: float | None, preload: tuple[str, ...], fresh: bool) -> Job:
        """The hard time limit lies well past the overrun that `solve` allows itself."""
        limit = self.settings["time_limit"]
        seconds = math.inf if limit is None else 1.2 * limit + 5
        codes = [*map(self.settings.get, _CODE), *user_code.code_of(problem_of(self.target).model)]
        work = user_code.dumps(self, codes)
        return Job(work, seconds, megabytes, preload, fresh)

    def __call__(self, clock: Clock) -> Result | Failure:
        """Solve, and again if kernels were compiled meanwhile: that is not the method's time."""
        settings = {**self.settings, "progress": False}
        for name in _CODE:
            if isinstance(source := settings.get(name), user_code.SourceFile):
                settings[name] = source.reference()
        for _ in range(_MOST_COMPILATIONS):
            clock(True)
            try:
                result, compiled = _solve_noting_compilation(self.target, settings)
            except InputError as error:
                return _failure(error)
            if not compiled:
                break
            clock(False)
            _wait_for_compilation()
        notes = (*result.notes, *_overdue())
        return dataclasses.replace(result, problem=None, notes=notes)  # type: ignore[arg-type]


def read_outcome(outcome: Outcome, problem: Problem) -> Result | Failure:
    """What an attempt came to. The problem, which the caller has, did not travel back."""
    if outcome.ending != "done":
        return Failure(outcome.ending, outcome.message)
    answer = outcome.value()
    return answer if isinstance(answer, Failure) else dataclasses.replace(answer, problem=problem)


def check_memory_limit(megabytes: Any) -> None:
    if megabytes is not None and not (isinstance(megabytes, Real) and float(megabytes) > 0):
        raise InputError(f"the memory limit is {megabytes!r}; give a number of megabytes above 0")


def read_method(method: Any) -> Any:
    """The name of one of ours, or a user's own in a form that travels."""
    if callable(method) or is_reference(method):
        return user_code.portable(method, "method")
    if str(method) not in (known := [row.name for row in TABLE]):
        raise InputError(f"unknown method {method!r}; {suggest(method, known)}")
    return method


def check_option(name: str, value: Any) -> None:
    """Refuse a value that no method with this option would take."""
    if name not in (known := all_options()):
        raise InputError(f"unknown option {name!r}; {suggest(name, [*known, 'time_limit'])}")
    checks = {o.check: None for row in TABLE for o in row.options if o.name == name and o.check}
    refusals = []
    for check in checks:
        try:
            return resolve(check)(value)
        except InputError as refusal:
            refusals.append(refusal)
    if refusals:
        raise refusals[0]


@functools.cache
def solver_version(solver: str | None) -> str | None:
    is_known = solver is not None and (solver in BACKENDS or solver.startswith(PYOMO))
    return describe(str(solver)).version() if is_known else None


def modules_for(attempts: Iterable[Attempt]) -> tuple[str, ...]:
    """What to import ahead of the attempts, so that their times leave imports out."""
    modules = {__name__, "seqmodels.algorithms.common.jit", "seqmodels.report.progress"}
    modules.add("seqmodels.methods.own")
    for attempt in attempts:
        method, problem = attempt.settings["method"], problem_of(attempt.target)
        is_formulated = "formulation" in attempt.settings or attempt.target is not problem
        for row in TABLE:
            takes_part = row.name == method or (method == "auto" and row.turns)
            if takes_part and (
                row.refusal(problem) is None or (is_formulated and row.name == method)
            ):
                runs = filter(None, [row.run, *(turn.run for turn in row.turns)])
                modules.update(run.partition(":")[0] for run in runs)
        if backend := BACKENDS.get(attempt.settings.get("solver", "")):
            modules.update(filter(None, (backend.package, backend.adapter)))
    if any(module.startswith("seqmodels.programs.mip.") for module in modules):
        modules.add("formulations.blocks")
    return (*sorted(modules), f"{__name__}:prepare_numba")


def prepare_numba() -> None:
    """Do the set-up that would otherwise precede the first kernel of every run."""
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()


def _solve_noting_compilation(target: Any, settings: dict[str, Any]) -> tuple[Result, bool]:
    from numba.core import event

    from seqmodels.algorithms.common.jit import is_compiling

    compiled = is_compiling()
    with event.install_recorder("numba:compile") as recorder:
        result = solve(target, **settings)
    modules = [seen.data["dispatcher"].py_func.__module__ for _, seen in recorder.buffer]
    return result, compiled or any(module.startswith("seqmodels.") for module in modules)


def _wait_for_compilation() -> None:
    from seqmodels.algorithms.common.jit import is_compiling

    quiet = 0
    while quiet < 5:  # a moment longer, for the cache to be written and the method to stop
        quiet = 0 if is_compiling() else quiet + 1
        time.sleep(0.05)


def _overdue() -> list[str]:
    """A note on where the method is stuck, if `solve` had to return without it."""
    for thread in threading.enumerate():
        if thread.name == WORKER_NAME:
            thread.join(0.05)
            if frame := sys._current_frames().get(thread.ident or 0):
                place = f"{Path(frame.f_code.co_filename).name}, line {frame.f_lineno}"
                return [f"At the time limit the method was still busy in {place}."]
    return []


def _failure(error: InputError) -> Failure:
    if isinstance(error.__cause__, MemoryError):
        return Failure("memory", "an allocation failed")
    is_raised = error.__cause__ is not None and not isinstance(error.__cause__, InputError)
    return Failure("error" if is_raised or isinstance(error, CodeError) else "refused", str(error))
