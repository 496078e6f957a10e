"""Many instances, each solved once."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import Any

import pandas as pd

from seqmodels import machine
from seqmodels.errors import InputError
from seqmodels.experiments import user_code
from seqmodels.experiments.attempt import (
    Attempt,
    Failure,
    check_memory_limit,
    check_method,
    check_option,
    modules_for,
    problem_of,
    read_outcome,
    wants_progress,
)
from seqmodels.experiments.execution.pool import check_pool, run_jobs
from seqmodels.experiments.instances import by_name
from seqmodels.problem.problem import Problem
from seqmodels.result import Result
from seqmodels.search import Search
from seqmodels.solve import check_settings

_SUMMARY = ("status", "revenue", "bound", "gap", "bound_kind", "method", "seconds")


class Results(Mapping[str, Result]):
    """A result for each instance, by name and in the order given.

    A solve that was refused, crashed or was killed has the status `unknown`, says why in its
    notes, and is listed in `failures`.
    """

    def __init__(self, results: Mapping[str, Result]) -> None:
        self._results = dict(results)

    def __getitem__(self, name: str) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def failures(self) -> dict[str, str]:
        """What went wrong, by name."""
        return {name: r.notes[0] for name, r in self.items() if "failure" in r.stats}

    def summary(self) -> pd.DataFrame:
        """One row for each instance."""
        rows = [
            [name, *(getattr(result, key) for key in _SUMMARY), " ".join(result.notes)]
            for name, result in self.items()
        ]
        frame = pd.DataFrame(rows, columns=["instance", *_SUMMARY, "message"])
        return frame.astype(dict.fromkeys(("revenue", "bound", "gap"), float))

    def to_frame(self) -> pd.DataFrame:
        """One row for each showing of each instance."""
        frames = {name: result.to_frame() for name, result in self.items()}
        shown = {name: frame for name, frame in frames.items() if len(frame)}
        if not frames:
            return pd.DataFrame(columns=["instance"])
        table = pd.concat(shown or frames, names=["instance", None])
        return table.reset_index("instance").reset_index(drop=True)

    def __repr__(self) -> str:
        from seqmodels.report.listings import results_text

        return results_text(self.summary())

    def _repr_html_(self) -> str:
        from seqmodels.report.html import results_html

        return results_html(self.summary())


def solve_many(
    instances: Any,
    method: str = "auto",
    *,
    by: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    memory_limit: float | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Results:
    """Solve each instance in another process. One that fails does not stop the rest.

    instances: problems or files, in a list or a dict by name; or one JSON Lines file.
    by: split one problem, a catalogue, by the values of this column.
    workers, scheduler: the number of local processes, or the address of a Dask scheduler.
    memory_limit: megabytes for each solve.
    progress: count the results on standard error; by default, when that is a terminal.
    settings: those of `solve`, but for `baseline`. The time limit is for each instance.

    Ctrl-C returns the results that are in; the others have the status `unknown`.
    """
    targets = by_name(instances)
    if by is not None:
        catalogue, *others = targets.values()
        if others or not isinstance(catalogue, Problem):
            raise InputError("by splits one Problem; give one, or leave it out")
        targets = catalogue.split(by)
    settings = {"method": method, **settings}
    solved = solve_each(targets, settings, workers, scheduler, memory_limit, progress)
    return Results(dict(solved))


def solve_each(
    targets: Mapping[str, Any],
    settings: Mapping[str, Any],
    workers: int | None,
    scheduler: str | None,
    memory_limit: float | None,
    progress: bool | None,
) -> Generator[tuple[str, Result], None, None]:
    """Yield every name and its result in order, each as soon as those before it are in."""
    check_pool(workers, scheduler)
    check_memory_limit(memory_limit)
    at_once = min(workers or machine.cores(physical=True), len(targets))
    settings = _checked(
        settings, threads=1 if scheduler else max(1, machine.cores(physical=True) // at_once)
    )
    attempts = [Attempt(target, settings) for target in targets.values()]
    preload = modules_for(attempts)
    jobs = [attempt.job(memory_limit, preload, fresh=False) for attempt in attempts]
    names, problems = list(targets), [problem_of(target) for target in targets.values()]
    answers: dict[int, Result | Failure] = {}
    given = 0

    def entry(index: int) -> tuple[str, Result]:
        answer = answers.get(index, Failure("interrupted", "stopped before this was solved"))
        return names[index], _as_result(answer, problems[index], settings["method"])

    with (
        suppress(KeyboardInterrupt),
        closing(run_jobs(jobs, workers, scheduler, settings["threads"])) as outcomes,
        _counter(len(jobs), wants_progress(progress)) as count,
    ):
        for index, outcome in outcomes:
            answers[index] = read_outcome(outcome, problems[index])
            count(len(answers))
            while given in answers:
                given += 1
                yield entry(given - 1)
    yield from map(entry, range(given, len(names)))


@contextmanager
def _counter(total: int, show: bool) -> Iterator[Callable[[int], None]]:
    def write(line: str) -> None:
        if show:
            print(f"\r{line:<60}\r", end="", file=sys.stderr, flush=True)

    def count(done: int) -> None:
        write(f"{done:,} of {total:,} done (Ctrl-C keeps them)")

    try:
        count(0)
        yield count
    finally:
        write("")


def _checked(given: Mapping[str, Any], threads: int) -> dict[str, Any]:
    """The settings in full. A mistake that every solve would meet is raised here, once."""
    defaults = {"method": "auto", "time_limit": 30.0, "gap": 1e-6, "seed": 0}
    settings = {**defaults, **given, "threads": given.get("threads")}
    if settings["threads"] is None:
        settings["threads"] = threads
    limit = math.inf if settings["time_limit"] is None else settings["time_limit"]
    check_settings(limit, settings["gap"], settings["seed"], settings["threads"])
    check_method(settings["method"])
    for name, value in settings.items():
        if name not in (*defaults, "threads", "certify") and value is not None:
            check_option(name, value)
    if settings.get("formulation") is not None:
        settings["formulation"] = user_code.portable(settings["formulation"])
    return settings


def _as_result(answer: Result | Failure, problem: Problem, method: str) -> Result:
    if isinstance(answer, Result):
        return answer
    search = Search(problem.market)
    search.note(f"{answer.status}: {answer.message}")
    search.stats["failure"] = answer.status
    return Result.of(problem, search, method)
