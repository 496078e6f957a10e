"""Compiled kernels: cached on disk, free of the interpreter lock, and announced when compiled."""

import logging
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

from seqmodels import loading
from seqmodels.algorithms.common.kernel_cache import digest

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

KERNELS: list[Any] = []  # of the modules imported so far

_log = logging.getLogger("seqmodels")


def kernel(function: Function, **settings: Any) -> Function:
    """Compile on first call. Numba caches beside the source, or else in the user's cache folder.

    Division follows NumPy: no exception.
    """
    function.__qualname__ = f"{function.__name__}_{digest(function.__module__)}"  # names its files
    try:
        compiled = numba.njit(cache=True, **_SETTINGS, **settings)(function)
    except RuntimeError:  # no folder can be written: compile in every process
        compiled = numba.njit(**_SETTINGS, **settings)(function)
    KERNELS.append(compiled)
    return cast(Function, compiled)


def is_ready(compiled: Any) -> bool:
    """Whether a kernel can run without being compiled first."""
    if not hasattr(compiled, "py_func") or compiled.signatures:  # the first, if Numba is turned off
        return True
    folder, files = compiled.stats.cache_path, f"*.{compiled.py_func.__qualname__}-*.nbc"
    python = f".py{sys.version_info.major}{sys.version_info.minor}"
    return folder is not None and any(python in path.name for path in Path(folder).glob(files))


def in_place_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so need not count references to those that it is given.

    Where routines pass named tuples of arrays around, that counting takes most of the time.
    """
    return kernel(function, _nrt=False)


def routine(function: Function) -> Function:
    """For code that only kernels call. With no entry from Python it compiles much sooner."""
    also_in_kernels(function, function)
    return function


def also_in_kernels(name: Callable[..., Any], function: Callable[..., Any]) -> None:
    """Let kernels call `name`, and compile `function` in its place."""
    overload(name, jit_options=_SETTINGS, strict=False)(lambda *arguments, **named: function)


class _Announcer(event.Listener):
    """Counts our compilations, and says once why a first solve is slow."""

    count = 0
    under_way = 0

    def on_start(self, started: Any) -> None:
        self.under_way += 1
        module = getattr(started.data["dispatcher"].py_func, "__module__", None)
        if str(module).startswith("seqmodels."):
            self.count += 1
            if self.count == 1:
                _log.warning("Compiling kernels for first use; later runs load them from a cache.")

    def on_end(self, ended: Any) -> None:
        self.under_way -= 1


class _LoadTimer(event.Listener):
    """Times the spells under Numba's lock that compile nothing: its own imports, and the cache."""

    depth = 0

    def on_start(self, started: Any) -> None:
        self.depth += 1
        if self.depth == 1:
            self.began, self.compiled = time.monotonic(), _announcer.count

    def on_end(self, ended: Any) -> None:
        self.depth -= 1
        if self.depth == 0 and self.compiled == _announcer.count:
            loading.record(time.monotonic() - self.began)


_announcer = _Announcer()
event.register("numba:compile", _announcer)
event.register("numba:compiler_lock", _LoadTimer())


def compilations() -> int:
    """How many kernels this process has started to compile."""
    return _announcer.count


def is_compiling() -> bool:
    return _announcer.under_way > 0
