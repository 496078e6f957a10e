"""Whatever a job does, it ends as an outcome and leaves nothing behind."""

import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cloudpickle
import psutil
import pytest

from seqmodels.experiments.execution.jobs import Job
from seqmodels.experiments.execution.pool import run_jobs
from tests.workbench.support import is_gone, started, wait_for

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")


def job(work, seconds=120, **limits):
    def timed(clock):
        clock(True)
        return work()

    return Job(cloudpickle.dumps(timed), seconds, **limits)


def run(*jobs, workers=1):
    found = list(run_jobs(jobs, workers, None))
    assert sorted(index for index, _ in found) == list(range(len(jobs)))
    return [outcome for _, outcome in sorted(found, key=lambda pair: pair[0])]


def test_each_way_to_fail_is_an_outcome_and_the_next_job_runs():
    outcomes = run(
        job(lambda: 1 / 0),
        job(lambda: os.kill(os.getpid(), signal.SIGKILL)),
        job(lambda: (os.write(2, b"last words\n"), os._exit(3))),
        job(lambda: ctypes.PyDLL(None).sleep(600), seconds=0.3),  # holds the interpreter lock
        job(lambda: (b"x" * 300 * 2**20, time.sleep(600)), megabytes=200),
        job(lambda: sys.exit(0)),
        job(lambda: (os.write(1, b"noise"), 42)[1]),
    )
    endings = ["error", "crashed", "crashed", "timeout", "memory", "error", "done"]
    assert [outcome.ending for outcome in outcomes] == endings
    assert "ZeroDivisionError" in outcomes[0].message
    assert "signal 9" in outcomes[1].message
    assert "status 3" in outcomes[2].message and "last words" in outcomes[2].message
    assert outcomes[4].peak_megabytes > 200
    assert outcomes[6].value() == 42


def test_the_memory_of_a_solver_program_counts():
    hungry = [sys.executable, "-c", "import time; x = b'x' * 300 * 2**20; time.sleep(600)"]
    (outcome,) = run(job(lambda: subprocess.run(hungry), megabytes=200))
    assert outcome.ending == "memory"


def test_preparation_is_not_on_the_clock():
    (outcome,) = run(Job(cloudpickle.dumps(lambda clock: time.sleep(0.3)), seconds=0.01))
    assert outcome.ending == "done"


def test_a_process_is_shared_only_where_allowed_and_healthy():
    def leave_a_thread():
        import threading

        threading.Thread(target=time.sleep, args=(600,)).start()
        return os.getpid()

    shared, untidy = job(os.getpid, fresh=False), job(leave_a_thread, fresh=False)
    pids = [o.value() for o in run(shared, untidy, shared, job(os.getpid), job(os.getpid))]
    assert pids[0] == pids[1]
    assert len({*pids, os.getpid()}) == 5


def test_a_crash_leaves_no_solver_and_no_temporary_file(tmp_path):
    def crash():
        solver = subprocess.Popen(["sleep", "600"])
        (tmp_path / "left").write_text(f"{solver.pid} {tempfile.mkstemp()[1]}")
        os._exit(1)

    assert run(job(crash))[0].ending == "crashed"
    pid, scratch = (tmp_path / "left").read_text().split(maxsplit=1)
    wait_for(lambda: is_gone(int(pid)))
    assert not Path(scratch).exists()


def test_a_job_is_tried_again_when_its_supervisor_is_killed(tmp_path):
    def once():
        if not (tmp_path / "first").exists():
            (tmp_path / "first").write_text(str(os.getpid()))
            time.sleep(0.5)
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(600)
        return "second"

    assert run(job(once))[0].value() == "second"
    wait_for(lambda: is_gone(int((tmp_path / "first").read_text())))


CALLER = """
import cloudpickle, subprocess
from seqmodels.experiments.execution.pool import run_jobs
from seqmodels.experiments.execution.jobs import Job
work = cloudpickle.dumps(lambda clock: subprocess.run(["sleep", "600"]))
list(run_jobs([Job(work, 600)] * 3, 2, None))
"""


@pytest.mark.parametrize("blow", ["SIGKILL", "SIGINT"])
def test_nothing_outlives_a_caller_whose_group_is_signalled(blow):
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + CALLER
    quiet = {"stderr": subprocess.DEVNULL, "start_new_session": True}
    with started(sys.executable, "-c", script, **quiet) as caller:

        def whole_family():
            family = psutil.Process(caller.pid).children(recursive=True)
            return family if sum(p.name() == "sleep" for p in family) == 2 else None

        family = wait_for(whole_family)
        os.killpg(caller.pid, getattr(signal, blow))
        wait_for(lambda: all(map(is_gone, family)))
        assert caller.wait(60) != 0
