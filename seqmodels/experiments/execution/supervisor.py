"""A small program that stands between the caller and its jobs, one job at a time.

It reads pickled jobs on standard input, and for each writes where it runs and then its outcome.
It exists for three reasons. The caller's script is never imported again, so it needs no
`__main__` guard. Libraries are imported once, and each job is forked from that clean state.
And when the caller dies, however suddenly, standard input closes and the job is killed.
"""

from __future__ import annotations

import contextlib
import dataclasses
import os
import pickle
import queue
import signal
import threading
from collections.abc import Callable
from typing import BinaryIO

from seqmodels.experiments.execution import environment
from seqmodels.experiments.execution.jobs import Job, Outcome, preload
from seqmodels.experiments.execution.runner import FORKS, Runner

_IDLE_SECONDS = 60.0  # a Dask worker keeps its supervisors, so they leave by themselves


def main() -> None:
    """Serve jobs until standard input closes."""
    requests, replies = _take_standard_streams()
    jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
    abandoned = threading.Event()

    def leave(*_: object) -> None:
        abandoned.set()
        jobs.put(None)

    signal.signal(signal.SIGTERM, leave)
    threading.Thread(target=_listen, args=(requests, jobs.put, leave), daemon=True).start()
    runner = None
    try:
        while (job := jobs.get(timeout=_IDLE_SECONDS)) is not None:
            for name in job.preload if FORKS else ():
                if not abandoned.is_set():
                    preload(name)
            if runner is not None and job.fresh:
                runner.close()
                runner = None
            try:
                runner = runner or Runner((requests.fileno(), replies.fileno()))
            except OSError as error:  # no room for its folder, or no memory for a process
                _send(None, replies)
                _send(Outcome("error", message=f"no process could be started: {error}"), replies)
                continue
            _send((runner.pid, runner.folder), replies)
            outcome = runner.run(job, abandoned)
            if abandoned.is_set():
                break
            if job.fresh or not runner.reusable:
                runner.close()
                runner = None
            _send(dataclasses.replace(outcome, environment=environment.describe()), replies)
    except (queue.Empty, BrokenPipeError):
        pass
    finally:
        if runner is not None:
            runner.close()


def _take_standard_streams() -> tuple[BinaryIO, BinaryIO]:
    """Keep the two pipes for messages, so that a library's print cannot corrupt them."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    return requests, replies


def _listen(requests: BinaryIO, accept: Callable[[Job], None], leave: Callable[[], None]) -> None:
    try:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                accept(pickle.load(requests))
    finally:
        leave()


def _send(message: object, replies: BinaryIO) -> None:
    pickle.dump(message, replies)
    replies.flush()


if __name__ == "__main__":
    main()
    os._exit(0)  # the listener may still be blocked in a read
