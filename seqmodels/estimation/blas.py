"""One BLAS thread for a fit, whose matrices are too small to gain from more."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

_in_charge = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS, unless another fit has done so.

    The limit may hold for the whole process, and only the thread that set it can be sure to lift
    it. A second fit would take that limit for the user's setting, and restore it for good.
    """
    if not _in_charge.acquire(blocking=False):
        yield
        return
    try:
        with threadpool_limits(limits=1, user_api="blas"):
            yield
    finally:
        _in_charge.release()
