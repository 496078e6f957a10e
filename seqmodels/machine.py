"""The cores and the memory that this process may use, within its own and its container's limits."""

import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# The files of the limit and the use, and the counter of idle cache: in cgroup v2, and in v1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def cores(*, physical: bool = False) -> int:
    """The cores allowed by CPU affinity and by quota. With `physical`, hyperthreads count once."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    present = psutil.cpu_count(logical=False) if physical else None
    return min(filter(None, (allowed, present, os.cpu_count(), *_cpu_quotas())), default=1)


def total_memory() -> int:
    """The bytes that this process and its children may use between them."""
    return min([psutil.virtual_memory().total, *(limit for limit, _ in _memory_quotas())])


def available_memory() -> int:
    """The bytes that this process can still take."""
    left = [psutil.virtual_memory().available, *(limit - used for limit, used in _memory_quotas())]
    if sys.platform == "linux":
        import resource

        own = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, own.vms), (resource.RLIMIT_DATA, own.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left.append(limit - taken)
    return max(0, min(left))


def system_text(path: Path) -> str:
    """The text of a file under /proc or /sys, which is empty on a system that lacks it."""
    try:
        return path.read_text().strip()
    except OSError:
        return ""


@functools.cache  # every search asks
def _cpu_quotas() -> tuple[int, ...]:
    """Each limit on CPU time, in whole cores. No limit reads "max" in cgroup v2, and -1 in v1."""
    quotas = []
    for folder in _cgroups("cpu"):
        in_v1 = (system_text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period"))
        quota, period = system_text(folder / "cpu.max").split() or in_v1
        if quota.isdigit() and period.isdigit():
            quotas.append(math.ceil(int(quota) / int(period)))
    return tuple(quotas)


def _memory_quotas() -> Iterator[tuple[int, int]]:
    """Each limit on memory, and the bytes in use under it that cannot be reclaimed."""
    for folder in _cgroups("memory"):
        for limit_file, use_file, idle_cache in _MEMORY_FILES:
            limit, used = system_text(folder / limit_file), system_text(folder / use_file)
            if limit.isdigit() and used.isdigit():
                counters = dict(map(str.split, system_text(folder / "memory.stat").splitlines()))
                yield int(limit), int(used) - int(counters.get(idle_cache, 0))


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, whose limits all hold."""
    for line in system_text(_OWN_CGROUPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # cgroup v2 names none
            group = Path(path.lstrip("/"))
            yield from (_CGROUP_ROOT / controllers / level for level in (group, *group.parents))
