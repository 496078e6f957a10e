"""Many instances, each solved once."""

from __future__ import annotations

import logging
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import Any, Literal

from seqmodels import machine
from seqmodels.errors import InputError
from seqmodels.experiments import user_code
from seqmodels.experiments.attempt import (
    Attempt,
    Failure,
    check_memory_limit,
    check_option,
    modules_for,
    read_method,
    read_outcome,
    solver_version,
)
from seqmodels.experiments.execution.pool import check_pool, run_jobs
from seqmodels.experiments.instances import by_name
from seqmodels.experiments.journal import check_rerun, content_digest, software_versions
from seqmodels.experiments.results import ResultFile, Results, failed, restored
from seqmodels.io.files import as_path
from seqmodels.io.guard import AnyPath, protecting_inputs
from seqmodels.methods import own
from seqmodels.problem.arguments import problem_of
from seqmodels.problem.problem import Problem
from seqmodels.report.progress import wants_progress
from seqmodels.result import Result
from seqmodels.solve import check_settings

_log = logging.getLogger("seqmodels")


def solve_many(
    instances: Any,
    method: str | Callable[..., Any] = "auto",
    *,
    by: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    memory_limit: float | None = None,
    progress: bool | None = None,
    out: AnyPath | None = None,
    rerun: Literal["failed", "all"] | None = None,
    **settings: Any,
) -> Results:
    """Solve each instance in another process. One that fails does not stop the rest.

    Ctrl-C returns the results that are in; the others have the status `unknown`.

    Args:
        instances: problems or files, in a list or a dict by name; or one JSON Lines file.
        method: as for `solve`.
        by: split one problem, a catalogue, by the values of this column.
        workers: the number of local processes; by default one for each core.
        scheduler: the address of a Dask scheduler, in place of `workers`.
        memory_limit: megabytes for each solve.
        progress: count the results on standard error; by default, when that is a terminal.
        out: a file for the results. Each is saved as it ends, and the same call then resumes: it
            returns the saved results, without `history` and `certificate`, and solves the rest.
        rerun: "all" solves the saved instances again. Those that failed always are.
        **settings: those of `solve`, but for `baseline`. The time limit is for each instance.
    """
    with protecting_inputs():
        targets = by_name(instances)
        if by is not None:
            catalogue, *others = targets.values()
            if others or not isinstance(catalogue, Problem):
                raise InputError("by splits one Problem; give one, or leave it out")
            targets = catalogue.split(str(by))
        batch = Batch(targets, {"method": method, **settings}, workers, scheduler, memory_limit)
        with suppress(KeyboardInterrupt):
            batch.run(out, rerun, progress)
    return batch.results()


class Batch:
    """Instances to solve with the same settings. `finished` holds the results that are in."""

    def __init__(
        self,
        targets: Mapping[str, Any],
        settings: Mapping[str, Any],
        workers: int | None,
        scheduler: str | None,
        memory_limit: float | None,
    ) -> None:
        check_pool(workers, scheduler)
        check_memory_limit(memory_limit)
        self._targets, self._settings = targets, _checked(settings)
        self._workers, self._scheduler, self._megabytes = workers, scheduler, memory_limit
        method = settings.get("method", "auto")
        self._method = own.name_of(method) if callable(method) else method
        self.finished: dict[str, Result] = {}

    def run(
        self,
        out: AnyPath | None,
        rerun: str | None,
        progress: bool | None,
        on_result: Callable[[], None] = lambda: None,
    ) -> None:
        """Solve the instances that `out` has no result for, and save each there as it ends."""
        check_rerun(rerun)
        if out is None:
            if rerun is not None:
                raise InputError("rerun is for saved results; name their file in out")
            return self._solve(progress, lambda _: on_result())
        keys = self._keys()
        with closing(ResultFile(as_path(out))) as file:
            saved = file.saved()
            for name, key in keys.items():
                if key in saved and rerun != "all":
                    self.finished[name] = restored(problem_of(self._targets[name]), saved[key])
            if self.finished:
                counts = len(self.finished), len(keys)
                _log.warning("%d of %d results are already saved; rerun all repeats them.", *counts)
            file.start(Results(self._in_order()))

            def save(name: str) -> None:
                if "failure" not in self.finished[name].stats:
                    file.add(keys[name], name, self.finished)
                on_result()

            try:
                on_result()
                self._solve(progress, save)
            finally:
                if not self.all_refused():
                    file.finish(Results(self._in_order()), complete=len(self.finished) == len(keys))

    def results(self) -> Results:
        """A result for every instance, solved or not."""
        stopped = (self._settings["method"], "interrupted", "stopped before this was solved")
        return Results(
            {
                name: self.finished.get(name) or failed(problem_of(target), *stopped)
                for name, target in self._targets.items()
            }
        )

    def all_refused(self) -> bool:
        return all(result.stats.get("failure") == "refused" for result in self.finished.values())

    def _in_order(self) -> dict[str, Result]:
        return {name: self.finished[name] for name in self._targets if name in self.finished}

    def _keys(self) -> dict[str, str]:
        """By name, a digest of all that could change a result. The pool's size is no part of it."""
        settings = sorted(pair for pair in self._settings.items() if pair[1] is not None)
        solver = solver_version(self._settings.get("solver"))
        common = user_code.fingerprint([settings, software_versions(), solver])
        return {
            name: user_code.fingerprint([name, content_digest(target), common])
            for name, target in self._targets.items()
        }

    def _solve(self, progress: bool | None, on_result: Callable[[str], None]) -> None:
        pending = [name for name in self._targets if name not in self.finished]
        if not pending:
            return
        cores = machine.cores(physical=True)
        spare = 1 if self._scheduler else cores // min(self._workers or cores, len(pending))
        threads = self._settings["threads"] or max(1, spare)
        attempts = [
            Attempt(self._targets[n], self._settings | {"threads": threads}) for n in pending
        ]
        preload = modules_for(attempts)
        jobs = [attempt.job(self._megabytes, preload, fresh=False) for attempt in attempts]
        with (
            closing(run_jobs(jobs, self._workers, self._scheduler, threads)) as outcomes,
            _counter(len(self._targets), wants_progress(progress)) as count,
        ):
            count(len(self.finished))
            for index, outcome in outcomes:
                name, problem = pending[index], problem_of(attempts[index].target)
                answer = read_outcome(outcome, problem)
                if isinstance(answer, Failure):
                    answer = failed(problem, self._method, answer.status, answer.message)
                self.finished[name] = answer
                on_result(name)
                count(len(self.finished))


@contextmanager
def _counter(total: int, show: bool) -> Iterator[Callable[[int], None]]:
    def write(line: str) -> None:
        if show:
            print(f"\r{line:<60}\r", end="", file=sys.stderr, flush=True)

    def count(done: int) -> None:
        write(f"{done:,} of {total:,} done (Ctrl-C keeps them)")

    try:
        yield count
    finally:
        write("")


def _checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings in full. A mistake that every solve would meet is raised here, once."""
    defaults = {"method": "auto", "time_limit": 30.0, "gap": 1e-6, "seed": 0, "certify": False}
    settings = {**defaults, **given, "threads": given.get("threads")}
    limit = math.inf if settings["time_limit"] is None else settings["time_limit"]
    check_settings(limit, settings["gap"], settings["seed"], settings["threads"])
    settings["method"] = read_method(settings["method"])
    for name, value in settings.items():
        if name not in (*defaults, "threads", "rule_costs") and value is not None:
            check_option(name, value)
    if settings.get("formulation") is not None:
        settings["formulation"] = user_code.portable(settings["formulation"])
    return settings
