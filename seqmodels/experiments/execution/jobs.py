"""What goes to a process and what comes back."""

from __future__ import annotations

import contextlib
import functools
import importlib
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from seqmodels import machine

Ending = Literal["done", "error", "crashed", "timeout", "memory"]
# Work calls clock(True) to start its time limit anew, and clock(False) to import or compile.
Clock = Callable[[bool], None]
Work = Callable[[Clock], object]

MEGABYTE = 2**20


@dataclass(frozen=True)
class Job:
    """A pickled `Work` and its hard limits."""

    work: bytes
    seconds: float
    megabytes: float | None = None  # None: a fair share of the machine that runs it
    preload: tuple[str, ...] = ()  # "module" to import or "module:function" to call, once
    fresh: bool = True  # False lets a healthy process go on to the next job


@dataclass(frozen=True)
class Outcome:
    """How a job ended."""

    ending: Ending
    payload: bytes = b""
    message: str = ""
    seconds: float | None = None
    peak_megabytes: float | None = None
    environment: Mapping[str, object] = field(default_factory=dict)

    def value(self) -> Any:
        """What the work returned, for a job that is done."""
        return pickle.loads(self.payload)


def fair_share(jobs_at_once: int) -> float:
    """The default memory limit of one job, in megabytes."""
    return 0.8 * machine.total_memory() / MEGABYTE / jobs_at_once


@functools.cache
def preload(name: str) -> None:
    """Import "module", or call "module:function", once in a process and its forks."""
    module, _, function = name.partition(":")
    with contextlib.suppress(Exception):  # the job that needs it reports that
        loaded = importlib.import_module(module)
        if function:
            getattr(loaded, function)()
