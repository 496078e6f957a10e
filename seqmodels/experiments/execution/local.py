"""Jobs on this machine: one supervisor for each worker."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from seqmodels.experiments.execution.jobs import Job, Outcome, fair_share
from seqmodels.experiments.execution.runner import kill_family
from seqmodels.io.files import writing_to

_SUPERVISOR = "seqmodels.experiments.execution.supervisor"
_BROKEN = (EOFError, OSError, ValueError, pickle.UnpicklingError)


class Worker:
    """The caller's end of a supervisor, which is started when needed and again if it dies."""

    def __init__(self, default_megabytes: float) -> None:
        self._default_megabytes = default_megabytes
        self._process: subprocess.Popen[bytes] | None = None
        self.closed = False
        self._lock = threading.Lock()

    def run(self, job: Job) -> Outcome:
        """Do one job. Whatever happens to it is an outcome, not an exception."""
        if job.megabytes is None:
            job = dataclasses.replace(job, megabytes=self._default_megabytes)
        # The second try is for a supervisor that had left, idle, or that was killed.
        outcome = self._try(job) or self._try(job)
        return outcome or Outcome("crashed", message="the process that watches runs died twice")

    def close(self) -> None:
        """Stop for good, and kill the job in hand. Another thread may be inside `run`."""
        with self._lock:
            self.closed = True
        self._dismiss()

    def _try(self, job: Job) -> Outcome | None:
        with self._lock:
            if self.closed:
                return None
            process = self._process = self._process or _start_supervisor()
        assert process.stdin is not None
        assert process.stdout is not None
        runner = None
        try:
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            runner = pickle.load(process.stdout)
            outcome: Outcome = pickle.load(process.stdout)
        except _BROKEN:
            self._dismiss()
            if runner is not None:
                pid, folder = runner
                kill_family(pid)
                shutil.rmtree(folder, ignore_errors=True)
            return None
        return outcome

    def _dismiss(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return
        assert process.stdin is not None
        assert process.stdout is not None
        if sys.platform != "win32":  # there it would leave no time to clean up
            process.terminate()
        with contextlib.suppress(OSError):
            process.stdin.close()
        process.wait()
        process.stdout.close()


def run_locally(jobs: Sequence[Job], count: int) -> Generator[tuple[int, Outcome], None, None]:
    """Yield outcomes as they finish, with at most `count` jobs at work."""
    with writing_to("the temporary folder (TMPDIR)"):  # said once, and not by every job
        os.rmdir(tempfile.mkdtemp())
    workers = [Worker(fair_share(count)) for _ in range(min(count, len(jobs)))]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(job: Job) -> Outcome:
        worker = idle.get()
        try:
            return worker.run(job)
        finally:
            idle.put(worker)

    pool = ThreadPoolExecutor(count, thread_name_prefix="seqmodels-dispatch")
    try:
        futures = {pool.submit(run, job): index for index, job in enumerate(jobs)}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()
        pool.shutdown()


def _start_supervisor() -> subprocess.Popen[bytes]:
    # It imports what the caller can import. In a session of its own, a signal to the caller's
    # process group leaves it alive to clean up. The warning is about the locks of killed runs.
    search_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-W", "ignore:resource_tracker", "-m", _SUPERVISOR],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": search_path},
        start_new_session=True,
    )
