"""Which runs a comparison consists of, and the key by which each is known again."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from seqmodels.errors import InputError
from seqmodels.experiments import user_code
from seqmodels.experiments.attempt import Attempt, check_option, read_method, solver_version
from seqmodels.experiments.journal import content_digest, software_versions
from seqmodels.methods import TABLE, applicable
from seqmodels.methods import own as own_methods
from seqmodels.problem.arguments import is_formulation
from seqmodels.problem.problem import Problem
from seqmodels.programs.backends.table import BACKENDS, describe, find_backend
from seqmodels.programs.mip.variants import DEFAULT, has_cones, name_of

EVERY_METHOD = "all"
_PROGRAMS = ("mip", "conic")  # the methods compared when none is named


@dataclass(frozen=True)
class Run:
    """One row to be. Its `key` changes with anything that could change the row."""

    instance: str
    method: str
    formulation: str
    solver: str
    attempt: Attempt
    key: str


@dataclass(frozen=True)
class Design:
    """What is varied, and what is common to all runs."""

    methods: Mapping[str, Any]  # by label; one of ours is labelled by its name
    formulations: Mapping[str, Any]
    solvers: tuple[str, ...]
    options: Mapping[str, Any]
    settings: Mapping[str, Any]
    megabytes: float | None

    def runs(self, instances: Mapping[str, Any]) -> list[Run]:
        methods = {name: self._methods_for(target) for name, target in instances.items()}
        given = self._share_options({method for own in methods.values() for method in own})
        formulations = {DEFAULT: DEFAULT, **self.formulations}
        codes = {label: user_code.fingerprint(value) for label, value in formulations.items()}
        own_codes = {k: user_code.fingerprint(v) for k, v in self.methods.items() if v != k}
        software = software_versions()
        runs = []
        for name, target in instances.items():
            content = content_digest(target)
            for method in methods[name]:
                chosen = self.methods.get(method, method)
                for label, solver, own in self._variants(target, method, given[method]):
                    plain = {key: value for key, value in own.items() if key != "formulation"}
                    common = [*self.settings.items(), self.megabytes, software]
                    parts = [name, content, method, label, codes.get(label), sorted(plain.items())]
                    parts += [own_codes[method]] if method in own_codes else []
                    attempt = Attempt(target, {"method": chosen, **self.settings, **own})
                    key = user_code.fingerprint([parts, common, solver_version(solver)])
                    runs.append(Run(name, method, label, solver, attempt, key))
        return runs

    def _methods_for(self, target: Any) -> list[str]:
        is_problem = isinstance(target, Problem)
        if not is_problem and self.formulations:
            raise InputError("an instance is a Formulation already; leave out formulations")
        possible = [row.name for row in applicable(target)] if is_problem else ["mip"]
        if self.formulations and target.market.structure == "custom":
            possible += ["mip", "lp"]
        if self.methods:
            named = (possible if name == EVERY_METHOD else [name] for name in self.methods)
            return list(dict.fromkeys(itertools.chain.from_iterable(named)))
        programs = [name for name in _PROGRAMS if name in possible]
        if self.formulations or self.solvers or not is_problem:
            return programs or ["mip"]
        return ["auto", *programs]

    def _share_options(self, methods: set[str]) -> dict[str, set[str]]:
        """Each option goes to the methods that have it, or else to `auto` for its steps."""
        varied = {"formulation": self.formulations, "solver": self.solvers}
        given: dict[str, set[str]] = {method: set() for method in methods}
        for option in [*self.options, *(name for name, values in varied.items() if values)]:
            owners = {row.name for row in TABLE if option in _options_of(row.name)}
            in_auto = any(row.turns for row in TABLE if row.name in owners)
            takers = methods & owners or methods & ({"auto"} if in_auto else set())
            if not takers:
                raise InputError(
                    f"none of the methods compared has the option {option!r}; leave it out, "
                    f"or add one of {', '.join(sorted(owners))}"
                )
            for method in takers:
                given[method].add(option)
        return given

    def _variants(
        self, target: Any, method: str, given: set[str]
    ) -> Iterator[tuple[str, str, dict[str, Any]]]:
        """A method's formulations and solvers, each pair with the options of its solve."""
        options = {name: value for name, value in self.options.items() if name in given}
        formulations: Mapping[str, Any] = {"": None}
        if not isinstance(target, Problem):
            formulations = {target.name: None}
        elif "formulation" in given:
            formulations = self.formulations
        elif "formulation" in _options_of(method):
            formulations = {DEFAULT: DEFAULT}
        for label, formulation in formulations.items():
            for solver in self.solvers if "solver" in given else [_usual_solver(method, label)]:
                chosen = {"formulation": formulation, "solver": solver or None}
                yield label, solver, options | {k: v for k, v in chosen.items() if v is not None}


def read_methods(methods: Any) -> dict[str, Any]:
    """By the label that the table shows."""
    is_labelled = isinstance(methods, Mapping)
    listed = _listed(list(methods.values()) if is_labelled else methods, "methods")
    found: dict[str, Any] = {}
    for given, value in zip(methods if is_labelled else listed, listed, strict=True):
        method = value if value == EVERY_METHOD else read_method(value)
        label = own_methods.name_of(given if callable(given) else str(given))
        if isinstance(method, str):
            if given != method:
                raise InputError(
                    f"methods: {method!r} is labelled by its name; use that as its key"
                )
            label = method
        if found.setdefault(label, method) != method:
            raise InputError(f"two methods are called {label!r}; give them as a dict by name")
    return found


def read_solvers(solvers: Any, are_here: bool) -> tuple[str, ...]:
    """`are_here` is false for a cluster, whose workers may have solvers that we lack."""
    backends = [describe(name) for name in _listed(solvers, "solvers")]
    for backend in backends if are_here else ():
        find_backend(backend.name, min(backend.solves))
    return tuple(dict.fromkeys(backend.name for backend in backends))


def read_formulations(formulations: Any) -> dict[str, Any]:
    """By the label that the table shows."""
    if not isinstance(formulations, Mapping):
        listed, formulations = _listed(formulations, "formulations"), {}
        for value in map(_name_or_function, listed):
            if formulations.setdefault(name_of(value), value) != value:
                raise InputError(
                    f"two formulations are called {name_of(value)!r}; give them as a dict by name"
                )
    return {
        str(name): user_code.portable(_name_or_function(each))
        for name, each in formulations.items()
    }


def _name_or_function(formulation: Any) -> Any:
    if is_formulation(formulation):
        raise InputError("formulations: a Formulation has its own problem; give it as an instance")
    if not (isinstance(formulation, str) or callable(formulation)):
        kind = type(formulation).__name__
        raise InputError(f"formulations: give names or functions, not this {kind}")
    return formulation


def read_options(options: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if name in ("method", "formulation", "solver"):
            raise InputError(f"a comparison takes {name}s, in the plural; rename {name!r}")
        check_option(name, value)
    return given


def _listed(values: Any, what: str) -> Sequence[Any]:
    if values is None:
        return []
    if isinstance(values, str):
        values = [name.strip() for name in values.split(",") if name.strip()]
    elif not isinstance(values, Iterable):
        values = [values]
    if not (values := list(values)):
        raise InputError(f"{what}: the list is empty; name one, or leave it out")
    return values


@functools.cache
def _options_of(method: str) -> set[str]:
    return {option.name for row in TABLE if row.name == method for option in row.options}


def _usual_solver(method: str, formulation: str) -> str:
    """Named in the plan, so that a run that dies still says what it ran on."""
    if "solver" not in _options_of(method):
        return ""
    kind = "misocp" if has_cones(formulation) else "mip" if formulation else "pricing"
    return next(name for name, backend in BACKENDS.items() if kind in backend.solves)
