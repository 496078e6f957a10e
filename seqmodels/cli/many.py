"""`seqmodels solve` over many instances."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from seqmodels.cli import signals
from seqmodels.errors import InputError
from seqmodels.experiments.batch import Batch
from seqmodels.experiments.results import named
from seqmodels.io.files import to_json
from seqmodels.problem.problem import Problem
from seqmodels.report.listings import results_text
from seqmodels.result import Result


def run(
    problems: Mapping[str, Problem],
    settings: Mapping[str, Any],
    *,
    workers: int | None,
    scheduler: str | None,
    memory_limit: float | None,
    as_json: bool,
    json_lines: bool | None,
    out: Path | None,
    rerun: str | None,
) -> int:
    """Solve, print and save. The exit status is 0 if every instance has a layout, and else 1."""
    if as_json and json_lines:
        raise InputError("--json and --json-lines are both given; choose one")
    batch = Batch(problems, settings, workers, scheduler, memory_limit)
    unprinted = deque(problems if json_lines else ())

    def print_lines(results: Mapping[str, Result]) -> None:
        while unprinted and unprinted[0] in results:
            name = unprinted.popleft()
            print(to_json(named(name, results[name])), flush=True)

    progress = False if json_lines and sys.stdout.isatty() else None  # the lines show it
    stop: Exception | None = None
    try:
        batch.run(out, rerun, progress, lambda: print_lines(batch.finished))
    except KeyboardInterrupt:
        advice = "Finished results are saved; the same command resumes." if out else ""
        stop = signals.Interrupted(advice)
    except InputError as error:  # such as a full disk or a lost cluster: what is in is printed
        if not batch.finished:
            raise
        stop = error
    results = batch.results()
    if stop is None and batch.all_refused():
        name, reason = next(iter(results.failures.items()))
        raise InputError(f"every instance was refused; {name} was {reason}")
    with signals.deferred():
        if json_lines:
            print_lines(results)
        elif as_json:
            print(to_json(results.to_dict()))
        else:
            print(results_text(results.summary(), most=None))
            if out is None:
                print("For the layouts, add --out layouts.csv or --json.")
    if stop is not None:
        raise stop
    return 0 if all(result.stages is not None for result in results.values()) else 1
