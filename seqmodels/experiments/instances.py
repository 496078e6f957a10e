"""The many ways to give many instances, as one mapping by name."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from seqmodels.errors import InputError, located
from seqmodels.io.guard import note_input
from seqmodels.io.instances import load, load_many
from seqmodels.problem.arguments import is_formulation, problem_of
from seqmodels.problem.problem import Problem


def by_name(instances: Any, **changes: Any) -> dict[str, Any]:
    """Problems or formulations, from one source, a list of sources or a mapping by name.

    A source is a problem, a formulation, an instance as a dict, or the path of an instance file
    or of JSON Lines. `changes` are those of `load`, for the sources that are read.
    """
    if _is_source(instances):
        instances = [instances]
    found: list[tuple[str, str, Any]] = []  # a short name, one to tell it from its namesakes, it
    if isinstance(instances, Mapping):
        for name, source in instances.items():
            read = _read(source, str(name), changes)
            for inner, target in read.items():
                label = f"{name}:{inner}" if _is_lines(source) else str(name)
                found.append((label, label, target))
    elif isinstance(instances, Iterable) and not hasattr(instances, "columns"):
        found = _listed(instances, changes)
    else:
        raise InputError("instances: give problems or files, in a list or in a dict by name")
    if not found:
        raise InputError("instances: there are none; give at least one")
    uses = Counter(short for short, _, _ in found)
    named = {short if uses[short] == 1 else long: target for short, long, target in found}
    if len(named) < len(found):
        raise InputError(
            f"instances: the name {uses.most_common(1)[0][0]!r} is repeated; rename one"
        )
    for table in {problem_of(target).table_path for target in named.values()}:
        note_input(table, "product table")
    return named


def _listed(sources: Iterable[Any], changes: dict[str, Any]) -> list[tuple[str, str, Any]]:
    found, files = [], set()
    for number, source in enumerate(sources, start=1):
        place = name = f"instance-{number}"
        if isinstance(source, str | os.PathLike):
            place, name = str(source), Path(source).stem
            if (file := Path(source).resolve()) in files:  # as from patterns that overlap
                continue
            files.add(file)
        elif isinstance(source, Mapping) and "instance" in source:
            name = str(source.get("name", name))
        for short, target in _read(source, name, changes).items():
            found.append((short, f"{place}:{short}" if _is_lines(source) else place, target))
    return found


def _read(source: Any, name: str, changes: dict[str, Any]) -> dict[str, Any]:
    if _is_lines(source):
        return load_many(source, **changes)
    if isinstance(source, str | os.PathLike):
        return {name: load(source, **changes)}
    with located(name):
        if isinstance(source, Mapping):
            return {name: load(source.get("instance", source), **changes)}
        if not _is_source(source):
            raise InputError(f"this is a {type(source).__name__}; give a Problem or a file's path")
        if hasattr(source, "constraints"):  # cvxpy numbers its variables within one process
            raise InputError("cvxpy programs are solved one at a time; use solve, or state rules")
    return {name: source}


def _is_source(value: Any) -> bool:
    if isinstance(value, Mapping):
        return isinstance(value.get("model"), str) and "products" in value
    return isinstance(value, str | os.PathLike | Problem) or is_formulation(value)


def _is_lines(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".jsonl"
