"""The process that does a job, and the means to watch it and end it."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Sequence
from multiprocessing.connection import Connection
from pathlib import Path

import psutil

from seqmodels.errors import shortage
from seqmodels.experiments.execution.jobs import MEGABYTE, Ending, Job, Outcome, preload

FORKS = sys.platform == "linux"  # elsewhere forking is missing or unsafe
_POLL_SECONDS = 0.025
_FAMILY_SECONDS = 0.5  # listing a process's children reads the whole process table
_PREPARATION_SECONDS = 300.0  # imports and first compilation, before the job's own clock starts


class Runner:
    """A child process with its own process group and its own temporary folder."""

    def __init__(self, private_files: tuple[int, ...]) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="seqmodels-"))
        self._pipe, far_end = multiprocessing.Pipe()
        context = multiprocessing.get_context("fork" if FORKS else "spawn")
        inherited = (*private_files, self._pipe.fileno()) if FORKS else ()
        self._child = context.Process(  # type: ignore[attr-defined]
            target=_serve, args=(far_end, self.folder, inherited)
        )
        self._child.start()
        far_end.close()
        self.pid: int = self._child.pid
        self.reusable = False
        self._family = [psutil.Process(self.pid)]
        self._listed = time.monotonic()

    def run(self, job: Job, abandoned: threading.Event) -> Outcome:
        """Hand over a job and watch it until it ends, passes a limit or is no longer wanted."""
        self.reusable = False
        started, allowed, peak = time.monotonic(), _PREPARATION_SECONDS, 0.0

        def ended(ending: Ending, message: str = "", payload: bytes = b"") -> Outcome:
            return Outcome(ending, payload, message, time.monotonic() - started, peak)

        try:
            self._pipe.send(job)
            while not abandoned.is_set():
                peak = max(peak, self._megabytes())
                if job.megabytes is not None and peak > job.megabytes:
                    return ended("memory", f"killed at the memory limit of {job.megabytes:.0f} MB")
                if self._pipe.poll(_POLL_SECONDS):
                    news = self._pipe.recv()
                    if not isinstance(news, bool):
                        ending, message, payload, self.reusable = news
                        return ended(ending, message, payload)
                    started = time.monotonic()
                    allowed = job.seconds if news else _PREPARATION_SECONDS
                elif time.monotonic() - started > allowed:
                    return ended("timeout", f"killed at the hard time limit of {allowed:g} s")
        except (EOFError, OSError):
            return ended("crashed", self._cause_of_death())
        return ended("crashed", "abandoned")

    def close(self) -> None:
        """End the process and every solver it started, and remove their files."""
        kill_family(self.pid, self._family)
        self._child.join()
        self._child.close()
        self._pipe.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _megabytes(self) -> float:
        if time.monotonic() - self._listed > _FAMILY_SECONDS:
            with contextlib.suppress(psutil.Error):
                self._family[1:] = self._family[0].children(recursive=True)
            self._listed = time.monotonic()
        total = 0
        for process in self._family:
            with contextlib.suppress(psutil.Error):
                total += process.memory_info().rss
        return total / MEGABYTE

    def _cause_of_death(self) -> str:
        self._child.join(timeout=1)
        code = self._child.exitcode
        if code is not None and code < 0:
            cause = f"the process died of signal {-code} ({signal.strsignal(-code)})"
        else:
            cause = f"the process exited with status {code}"
        with contextlib.suppress(OSError), (self.folder / "output").open("rb") as output:
            output.seek(max(0, output.seek(0, os.SEEK_END) - 300))
            if lines := output.read().decode(errors="replace").strip().splitlines():
                cause += f"; its last output was: {lines[-1]}"
        return cause


def kill_family(pid: int, known: Sequence[psutil.Process] = ()) -> None:
    """Kill a runner and its descendants: also the orphans, by their group or as `known` before."""
    family = list(known)
    with contextlib.suppress(psutil.Error):
        leader = psutil.Process(pid)
        family += [leader, *leader.children(recursive=True)]
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.kill()


def _serve(pipe: Connection, folder: Path, inherited: tuple[int, ...]) -> None:
    """The child's life: do jobs until the supervisor ends it."""
    if sys.platform != "win32":
        os.setpgid(0, 0)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    for descriptor in inherited:  # held open here, they would hide the supervisor's death
        os.close(descriptor)
    output = os.open(folder / "output", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
    os.dup2(output, 1)
    os.dup2(output, 2)
    tempfile.tempdir = os.environ["TMPDIR"] = str(folder)
    try:
        while True:
            pipe.send(_attempt(pipe.recv(), pipe))
    finally:
        os._exit(1)  # without waiting for a solver's thread


def _attempt(job: Job, pipe: Connection) -> tuple[str, str, bytes, bool]:
    try:
        for name in job.preload:
            preload(name)
        value = pickle.loads(job.work)(pipe.send)
        # A solver still at work in a thread would slow the next job down.
        return "done", "", pickle.dumps(value), _threads_have_ended()
    except BaseException as error:
        if shortage(error) == "memory":
            return "memory", "an allocation failed", b"", False
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(place.filename).name}, line {place.lineno}"
        return "error", f"{type(error).__name__}: {error} ({where})", b"", False


def _threads_have_ended() -> bool:
    deadline = time.monotonic() + 0.05
    while threading.active_count() > 1 and time.monotonic() < deadline:
        time.sleep(0.001)
    return threading.active_count() == 1
