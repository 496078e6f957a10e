"""The choice between local processes and a cluster."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from numbers import Integral

from seqmodels import machine
from seqmodels.errors import InputError
from seqmodels.experiments.execution import cluster, local
from seqmodels.experiments.execution.jobs import Job, Outcome


def check_pool(workers: object, scheduler: object) -> None:
    if workers is not None and (not isinstance(workers, Integral) or int(workers) < 1):
        raise InputError(f"workers is {workers!r}; give a whole number of at least 1")
    if scheduler is None:
        return
    if workers is not None:
        raise InputError("a cluster has its own workers; leave out workers or scheduler")
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"the scheduler is {scheduler!r}; give an address, as tcp://host:8786")


def run_jobs(
    jobs: Sequence[Job], workers: int | None, scheduler: str | None, threads: int = 1
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each job's index and outcome, once, as it finishes. Closing it stops what still runs.

    `threads` is the number of cores that one job uses, which sets the default of `workers`.
    """
    if scheduler is not None:
        return cluster.run_on_cluster(jobs, scheduler)
    return local.run_locally(jobs, workers or max(1, machine.cores(physical=True) // threads))
