"""Holds a method to its time limit, and turns Ctrl-C into a result.

The method runs in a worker thread while the caller's thread watches the clock. Compiling a
kernel or a native presolve cannot be interrupted, so a worker that is late is left to finish
its step and exit; its search is stopped, and the caller has the record as it stood.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable

from seqmodels.errors import shortage
from seqmodels.search import Search

WORKER_NAME = "seqmodels-worker"
OUT_OF_TIME = "Stopped at the time limit."

_TICK_SECONDS = 0.1
_GRACE_SECONDS = 0.4


def supervise(
    work: Callable[[], None], search: Search, time_limit: float, tick: Callable[[], None]
) -> bool:
    """Run `work`, calling `tick` now and then. Says whether the user interrupted it."""
    done = threading.Event()
    failures: list[BaseException] = []

    def guarded() -> None:
        try:
            work()
        except BaseException as failure:
            failures.append(failure)
        finally:
            done.set()

    interrupted, compiled_before = False, _compilations()
    try:
        threading.Thread(target=guarded, name=WORKER_NAME).start()
        cutoff = 1.03 * time_limit + _GRACE_SECONDS
        while not done.wait(_TICK_SECONDS) and search.elapsed() < cutoff:
            tick()
    except KeyboardInterrupt:
        interrupted = True
    finally:
        out_of_time = search.should_stop()
        search.stop()
    if interrupted:
        done.wait(_GRACE_SECONDS)
        search.note("Interrupted: this is the best found so far.")
    if failures and search.best is not None and (lacking := shortage(failures[0])):
        failures.clear()  # its traceback holds on to the method's arrays
        search.note(f"Stopped for lack of {lacking}: this is the best found so far.")
    elif failures:
        raise failures[0]
    if not interrupted and not search.is_solved():
        if out_of_time:
            search.note(OUT_OF_TIME)
        if _compilations() > compiled_before and search.elapsed() > time_limit / 2:
            search.note("Part of the time went on compiling; `seqmodels compile` does that once.")
        elif (loading := search.elapsed() - search.solving_seconds()) > time_limit / 4:
            search.note(
                f"Of the time limit, {loading:.1f} s went on loading libraries and kernels."
            )
    return interrupted


def has_late_worker() -> bool:
    return any(thread.name == WORKER_NAME for thread in threading.enumerate())


def _compilations() -> int:
    jit = sys.modules.get("seqmodels.algorithms.common.jit")  # an import would take a second
    return getattr(jit, "compilations", int)()
