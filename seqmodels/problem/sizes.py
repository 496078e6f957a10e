"""The largest input accepted. Anything larger is refused before memory is spent on it."""

import sys
from collections.abc import Iterator
from pathlib import Path

from seqmodels.errors import InputError

MAX_FILE_BYTES = 4 * 2**30
MAX_JSON_BYTES = 2**30
MAX_TABLE_CELLS = 500_000_000
MAX_NESTING = 64
MAX_PRODUCTS = 20_000_000
MAX_STAGES = 10_000
MAX_SEGMENTS = 10_000
MAX_PRICE_LEVELS = 10_000
MAX_WEIGHTS = 200_000_000  # products x segments x showings
MAX_MAGNITUDE = 1e100  # keeps every product of a revenue and two weights finite

_ALWAYS_AVAILABLE_BYTES = 2**25
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# By controller (cgroup v2 names none): the limit, the use, and the part of it that is idle cache.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def check_size(what: str, size: float, most: float, fix: str) -> None:
    if size > most:
        raise InputError(f"{size:,.0f} {what} is past the limit of {most:,.0f}; {fix}")


def check_memory(what: str, needed_bytes: float, fix: str) -> None:
    """Refuse work, such as "simulating 1,000 runs", that needs more memory than is left."""
    if needed_bytes > _ALWAYS_AVAILABLE_BYTES and needed_bytes > (left := available_memory()):
        raise InputError(
            f"{what} needs about {_in_units(needed_bytes)} of memory, "
            f"and {_in_units(left)} is available; {fix}"
        )


def available_memory() -> int:
    """The bytes that this process can still take, within its own limits and its container's."""
    import psutil

    left = [psutil.virtual_memory().available, *_left_in_cgroups()]
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left.append(limit - taken)
    return max(0, min(left))


def _left_in_cgroups() -> Iterator[int]:
    """What is left under each limit on this process's control group and on those above it."""
    for line in _read(_OWN_CGROUPS).splitlines():
        _, controller, path = line.split(":", 2)
        if controller not in _CGROUP_FILES:
            continue
        limit_file, use_file, cache_key = _CGROUP_FILES[controller]
        group = Path(path.lstrip("/"))
        for folder in (_CGROUP_ROOT / controller / level for level in (group, *group.parents)):
            limit, used = _read(folder / limit_file), _read(folder / use_file)
            if limit.isdigit() and used.isdigit():
                counters = dict(map(str.split, _read(folder / "memory.stat").splitlines()))
                yield int(limit) - int(used) + int(counters.get(cache_key, 0))


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _in_units(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
