"""Jobs on a Dask cluster. Each still runs in a process of its own, under its Dask worker."""

from __future__ import annotations

import logging
import threading
import uuid
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from seqmodels.errors import InputError
from seqmodels.experiments.execution.jobs import MEGABYTE, Job, Outcome, fair_share
from seqmodels.experiments.execution.local import Worker

_CONNECT_SECONDS = 10
_log = logging.getLogger("seqmodels")
_this_thread = threading.local()


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[int, Outcome], None, None]:
    """Yield outcomes as they finish. Dask gives the jobs of a lost worker to another."""
    if not jobs:
        return
    with _without_dask_tracebacks(), _connect(address) as client:
        from distributed import as_completed

        if not any(client.nthreads().values()):
            _log.warning("The scheduler at %s has no workers yet; waiting for one.", address)
        batch = uuid.uuid4().hex
        keys = {f"seqmodels-{batch}-{index}": index for index in range(len(jobs))}
        # Only `finished` holds the futures, so the cluster forgets each once it has been read.
        finished = as_completed(
            client.map(_run_under_worker, jobs, key=list(keys), batch_size=100), loop=client.loop
        )
        for future in finished:
            yield keys[future.key], _outcome(future, address)


@contextmanager
def _without_dask_tracebacks() -> Iterator[None]:
    """Dask logs pages of them when its scheduler is lost, which we report in one line."""

    def is_plain(entry: logging.LogRecord) -> bool:
        return not entry.exc_info

    loggers = [logging.getLogger(name) for name in ("distributed.client", "distributed.utils")]
    for logger in loggers:
        logger.addFilter(is_plain)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_plain)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask; run `pip install distributed`") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); "
            "give the address that `dask scheduler` printed"
        ) from None


def _outcome(future: Any, address: str) -> Outcome:
    from distributed import KilledWorker

    try:
        outcome: Outcome = future.result()
    except KilledWorker:
        return Outcome("crashed", message="every Dask worker that tried this run died")
    except (CancelledError, OSError):
        raise InputError(
            f"the Dask scheduler at {address} was lost; start it again and repeat the command"
        ) from None
    except Exception as error:  # a job's own failures are outcomes, so this is the cluster's
        raise InputError(
            f"the Dask cluster at {address} cannot run the work ({error}); install the same "
            "versions of Python and seqmodels on the scheduler and on every worker"
        ) from None
    return outcome


def _run_under_worker(job: Job) -> Outcome:
    from distributed import Reschedule, Status, get_worker
    from distributed.worker import thread_state

    host = get_worker()
    if not hasattr(_this_thread, "worker"):
        threads, budget = host.state.nthreads, host.memory_manager.memory_limit
        share = budget / MEGABYTE / threads if budget else fair_share(threads)
        _this_thread.worker = Worker(share)
    worker: Worker = _this_thread.worker
    task, finished = host.state.tasks.get(thread_state.key), threading.Event()

    def stop_when_unwanted() -> None:
        # Dask cannot interrupt a task, but marks it when its client has gone.
        while not finished.wait(0.25):
            is_closing = host.status in (Status.closing, Status.closed)
            if is_closing or (task is not None and task.state == "cancelled"):
                worker.close()
                return

    watch = threading.Thread(target=stop_when_unwanted, daemon=True)
    watch.start()
    try:
        outcome = worker.run(job)
    finally:
        finished.set()
        watch.join()
    if worker.closed:  # the job was cut short through no fault of its own
        del _this_thread.worker
        raise Reschedule
    return outcome
