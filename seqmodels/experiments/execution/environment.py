"""The hardware and the software that a run was measured on."""

from __future__ import annotations

import functools
import platform
from importlib import metadata
from pathlib import Path

from seqmodels import machine
from seqmodels.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "pyomo", "highspy", "cvxpy")


@functools.cache
def describe() -> dict[str, object]:
    """The columns of runs.csv that say where a run took place."""
    versions = {name: _version(name) for name in _LIBRARIES}
    return {
        "seqmodels_version": __version__,
        "python_version": platform.python_version(),
        "library_versions": " ".join(f"{name}={v}" for name, v in versions.items() if v),
        "platform": f"{platform.system()} {platform.machine()}",
        "cpu": _processor(),
        "cores": machine.cores(physical=True),
        "memory_gb": round(machine.total_memory() / 2**30, 1),
    }


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def _processor() -> str:
    for line in machine.system_text(Path("/proc/cpuinfo")).splitlines():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
