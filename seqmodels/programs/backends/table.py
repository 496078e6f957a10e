"""The one table of solvers: what each takes, which settings it honours, how to install it."""

import re
import shutil
import subprocess
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import metadata, util
from typing import Any

from seqmodels.errors import InputError, suggest

KINDS = {
    "lp": "linear programs",
    "mip": "mixed-integer linear programs",
    "misocp": "programs with quadratic constraints, such as the misocp formulation",
    "pricing": "the conic pricing program",
}
PYOMO = "pyomo:"  # before the name of any solver that Pyomo knows
FEATURES = (
    "time_limit",
    "gap",
    "threads",
    "warm_start",
    "log",
    "options",
    "duals",
    "progress",
    "seed",
)


@dataclass(frozen=True)
class Backend:
    """A solver that is a Python `package` or a `command`.

    `adapter` names the module whose `solve(program, settings, monitor)` runs it on a matrix.
    """

    name: str
    title: str
    solves: frozenset[str]
    features: frozenset[str]
    install: str
    package: str | None = None
    command: tuple[str, ...] = ()
    adapter: str | None = None

    def installed(self) -> bool:
        """Whether it can be run here."""
        if self.name.startswith(PYOMO):
            return _in_pyomo().is_available(self.name.removeprefix(PYOMO))
        if self.package is not None:
            return util.find_spec(self.package) is not None
        return shutil.which(self.command[0]) is not None

    def version(self) -> str | None:
        """The version of its package or command, if it is installed."""
        if not self.installed():
            return None
        if self.name.startswith(PYOMO):
            return _in_pyomo().version(self.name.removeprefix(PYOMO))
        if self.package is not None:
            return metadata.version(self.package)
        banner = subprocess.run(
            self.command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False
        )
        found = re.search(r"\d+(\.\d+)+", banner.stdout)
        return found.group() if found else "unknown"

    def require(self, *features: str) -> None:
        """Refuse, by name, a setting that this solver cannot honour."""
        for feature in features:
            if feature not in self.features:
                able = [
                    other.name
                    for other in BACKENDS.values()
                    if feature in other.features and other.solves & self.solves
                ]
                instead = f", or use {' or '.join(able)}" if able else ""
                raise InputError(
                    f"solver {self.name} does not support {feature}; leave it out{instead}"
                )


def _all_but(*missing: str) -> frozenset[str]:
    return frozenset(FEATURES).difference(missing)


_LINEAR = frozenset({"lp", "mip"})
_QUADRATIC = _LINEAR | {"misocp"}
_PRICING = frozenset({"pricing"}), frozenset({"time_limit", "log", "options"})

BACKENDS = {
    backend.name: backend
    for backend in (
        Backend(
            "highs",
            "HiGHS",
            _LINEAR,
            _all_but(),
            "pip install highspy",
            package="highspy",
            adapter="seqmodels.programs.backends.highs",
        ),
        Backend(
            "scip",
            "SCIP",
            _QUADRATIC,
            _all_but("threads"),
            "pip install pyscipopt",
            package="pyscipopt",
            adapter="seqmodels.programs.backends.scip",
        ),
        Backend(
            "cbc",
            "CBC",
            _LINEAR,
            _all_but("progress"),
            "apt-get install coinor-cbc (Debian, Ubuntu) or brew install cbc",
            command=("cbc", "-quit"),
            adapter="seqmodels.programs.backends.cbc",
        ),
        Backend(
            "glpk",
            "GLPK",
            _LINEAR,
            _all_but("threads", "warm_start", "progress", "seed"),
            "apt-get install glpk-utils (Debian, Ubuntu) or brew install glpk",
            command=("glpsol", "--version"),
            adapter="seqmodels.programs.backends.glpk",
        ),
        Backend(
            "gurobi",
            "Gurobi",
            _QUADRATIC,
            _all_but(),
            "pip install gurobipy (it needs a licence beyond small models)",
            package="gurobipy",
            adapter="seqmodels.programs.backends.gurobi",
        ),
        Backend("clarabel", "Clarabel", *_PRICING, "pip install clarabel", package="clarabel"),
        Backend("scs", "SCS", *_PRICING, "pip install scs", package="scs"),
    )
}


def describe(name: str, able: Iterable[str] = BACKENDS) -> Backend:
    """The solver called `name`, installed or not. `able` are the names to suggest."""
    if not str(name).lower().startswith(PYOMO):
        if str(name).lower() not in BACKENDS:
            raise InputError(
                f"unknown solver {name!r} (or write {PYOMO}NAME); {suggest(name, able)}"
            )
        return BACKENDS[str(name).lower()]
    own = _in_pyomo().known_name(name[len(PYOMO) :])
    family = _in_pyomo().family(own)
    lacking = [feature for feature in ("threads", "seed") if not getattr(family, feature)]
    return Backend(
        PYOMO + own,
        f"{own} through Pyomo",
        _QUADRATIC if family.takes_cones else _LINEAR,
        _all_but("progress", *lacking),
        f"its maker's instructions, until pyomo.environ.SolverFactory({own!r}).available()",
        adapter="seqmodels.programs.backends.through_pyomo",
    )


def _in_pyomo() -> Any:
    from seqmodels.programs.backends import pyomo_names  # Pyomo is slow to load

    return pyomo_names


def find_backend(name: str, kind: str) -> Backend:
    """The solver called `name`, if it takes problems of this kind and is installed."""
    able = [backend.name for backend in BACKENDS.values() if kind in backend.solves]
    backend = describe(name, able)
    if kind not in backend.solves:
        raise InputError(f"solver {name} cannot solve {KINDS[kind]}; use {' or '.join(able)}")
    if not backend.installed():
        raise InputError(f"solver {name} is not installed; install it with: {backend.install}")
    return backend


def conic_solver(name: str | None) -> str:
    """The solver named if it takes quadratic rows, and otherwise the free one that does."""
    return name if name and "misocp" in describe(name).solves else "scip"


def check_mip_solver(name: str) -> None:
    find_backend(name, "mip")


def native_options(options: Mapping[str, Any] | str | None) -> dict[str, Any]:
    """A solver's own options, from a mapping or from text such as `presolve=off,seed=3`."""
    if options is None or isinstance(options, Mapping):
        given = (options or {}).items()
        return {name: _typed(value) if isinstance(value, str) else value for name, value in given}
    pairs = [part.partition("=") for part in str(options).split(",") if part.strip()]
    for name, equals, _ in pairs:
        if not (equals and name.strip()):
            raise InputError(f"solver_options: {name!r} is not NAME=VALUE; write them as a=1,b=off")
    return {name.strip(): _typed(value.strip()) for name, _, value in pairs}


def _typed(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)
