"""Instances against methods, formulations and solvers, one process a run."""

from __future__ import annotations

import json
import logging
import math
import sys
from collections.abc import Sequence
from contextlib import closing, nullcontext
from typing import Any, Literal

import pandas as pd

from seqmodels.errors import InputError
from seqmodels.experiments.attempt import check_memory_limit, modules_for
from seqmodels.experiments.comparison import plan
from seqmodels.experiments.comparison.folder import Folder
from seqmodels.experiments.comparison.statistics import FAILURES
from seqmodels.experiments.comparison.table import frame_of, label_of, record_of
from seqmodels.experiments.execution.pool import check_pool, run_jobs
from seqmodels.experiments.instances import by_name
from seqmodels.experiments.journal import Record, check_rerun
from seqmodels.io.files import AnyPath, as_path, to_json
from seqmodels.io.guard import protecting_inputs
from seqmodels.report.progress import wants_progress
from seqmodels.report.safe import printable
from seqmodels.solve import check_settings

_log = logging.getLogger("seqmodels")


@protecting_inputs()
def compare(
    instances: Any,
    methods: Any = None,
    formulations: Any = None,
    solvers: Sequence[str] | None = None,
    *,
    time_limit: float = 30.0,
    memory_limit: float | None = None,
    gap: float = 1e-6,
    seed: int = 0,
    threads: int = 1,
    out: AnyPath | None = None,
    rerun: Literal["failed", "all"] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """One row for each run. A crash is a row, and `disagreement` names what contradicts a row.

    Args:
        instances: problems, formulations or files: one, a list, or a dict by name.
        methods: names, or "all"; by default `auto` and the mathematical program, or the program
            alone when formulations or solvers are given. Your own are given like formulations.
        formulations: names, "FILE.py:FUNCTION" or functions, in a list or a dict by label.
        solvers: names from `seqmodels solvers`, or "pyomo:NAME".
        time_limit: seconds for each run, which is killed at 1.2 times this plus 5.
        memory_limit: megabytes for each run, which is killed past them. By default the workers
            share 80% of the machine's.
        gap: the relative gap at which a layout counts as optimal.
        seed: for each run, as in `solve`.
        threads: for each run.
        out: a folder for runs.csv and report.html. Runs already saved there are not repeated.
        rerun: repeat the saved runs that failed, or all of them.
        workers: runs at once; by default the physical cores divided by `threads`.
        scheduler: the address of a Dask scheduler, in place of `workers`.
        progress: print each run on standard error; by default, when that is a terminal.
        **options: such as `warm_start` or `epsilon`; each goes to the methods that have it.
    """
    _check(time_limit, gap, seed, threads, rerun)
    check_memory_limit(memory_limit)
    check_pool(workers, scheduler)
    threads = int(threads or 1)
    design = plan.Design(
        plan.read_methods(methods),
        plan.read_formulations(formulations),
        plan.read_solvers(solvers, are_here=scheduler is None),
        plan.read_options(options),
        {"time_limit": float(time_limit), "gap": float(gap), "seed": int(seed), "threads": threads},
        None if memory_limit is None else float(memory_limit),
    )
    runs = design.runs(by_name(instances))
    with nullcontext() if out is None else closing(Folder(as_path(out))) as folder:
        records = _still_good(folder.journal.read() if folder else {}, runs, rerun)
        pending = [run for run in runs if run.key not in records]
        preload = modules_for(run.attempt for run in pending)
        jobs = [run.attempt.job(design.megabytes, preload, fresh=True) for run in pending]
        if folder:
            replaceable = set() if rerun == "all" else {run.key for run in runs}
            folder.start(list(records.values()), replaceable)
        if (show := wants_progress(progress)) and records:
            print(f"{len(records)} of {len(runs)} runs are already saved.", file=sys.stderr)
        try:
            with closing(run_jobs(jobs, workers, scheduler, threads)) as outcomes:
                for index, outcome in outcomes:
                    # Through JSON, so that a row is the same whether it is new or was read back.
                    record = json.loads(to_json(record_of(pending[index], outcome)))
                    if show:  # first, so that the outcome is known even if the disk is full
                        count = f"[{len(records) + 1}/{len(runs)}]"
                        print(count, _line(record), file=sys.stderr)
                    if folder:
                        folder.add(record)
                    records[record["key"]] = record
        finally:
            finished = [records[run.key] for run in runs if run.key in records]
            if folder:
                folder.finish(finished, len(runs))
    frame = frame_of(finished)
    if disputed := int((frame["disagreement"] != "").sum()):
        _log.warning("%d of %d runs are contradicted; see `disagreement`.", disputed, len(frame))
    return frame


def _check(time_limit: Any, gap: Any, seed: Any, threads: Any, rerun: Any) -> None:
    check_settings(time_limit, gap, seed, threads)
    if math.isinf(time_limit):
        raise InputError("the time limit is infinite; give a number, which a failed run counts as")
    check_rerun(rerun)


def _still_good(
    saved: dict[str, Record], runs: list[plan.Run], rerun: str | None
) -> dict[str, Record]:
    if rerun == "all":
        return {}
    again = (*FAILURES, "refused") if rerun else ()
    found = (saved[run.key] for run in runs if run.key in saved)
    return {record["key"]: record for record in found if record["status"] not in again}


def _line(record: Record) -> str:
    seconds = "" if record["seconds"] is None else f" in {record['seconds']:.2f} s"
    why = record["message"] if record["status"] not in ("optimal", "refused") else ""
    run = f"{record['instance']}, {label_of(record)}"
    return printable(f"{run}: {record['status']}{seconds}  {why}".rstrip())
