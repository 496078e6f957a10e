"""Kernels that are interpreted on small input, so that a small problem never waits for Numba."""

import functools
import threading
import time
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from seqmodels.algorithms.common.jit import Function, also_in_kernels, is_ready, kernel

_MOST_NUMBERS = 2000  # in the arguments of a call


class Budget:
    """The processor time that may still go on interpreting. After that, compiling pays."""

    seconds = 2.0


_inside = threading.local()


def light_kernel(function: Function) -> Function:
    """Until it is compiled, small calls are interpreted. It must mean the same in plain Python."""
    compiled = kernel(function)
    is_cached = functools.cache(lambda: is_ready(compiled))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if getattr(_inside, "interpreting", False):
            return function(*arguments)
        if Budget.seconds <= 0 or is_cached():
            return compiled(*arguments)
        arrays = [array for array in _arrays(arguments) if array.flags.writeable]
        if sum(array.size for array in _arrays(arguments)) > _MOST_NUMBERS:
            return compiled(*arguments)
        saved, began = [array.copy() for array in arrays], time.thread_time()
        try:
            _inside.interpreting = True
            with np.errstate(all="ignore"):
                return function(*arguments)
        except (ArithmeticError, ValueError):  # where compiled code goes on with inf or NaN
            for array, before in zip(arrays, saved, strict=True):
                array[...] = before
            return compiled(*arguments)
        finally:
            _inside.interpreting = False
            Budget.seconds -= time.thread_time() - began

    also_in_kernels(call, function)
    return cast(Function, call)


def _arrays(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, np.ndarray):
        yield value
    for part in value if isinstance(value, tuple) else ():
        yield from _arrays(part)
