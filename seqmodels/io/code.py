"""A user's own code, named as FILE.py:NAME. Only the caller names it, never a file that is read."""

import runpy
from pathlib import Path
from typing import Any

from seqmodels.errors import InputError, failure, suggest
from seqmodels.io.guard import note_input


def is_reference(value: object) -> bool:
    file, _, name = str(value).rpartition(":")
    return isinstance(value, str) and file.endswith(".py") and bool(name)


def check_reference(reference: str, role: str) -> None:
    """Refuse a missing file without running any. `role` is "model", "method" or "formulation"."""
    file = reference.rpartition(":")[0]
    if not Path(file).is_file():
        raise InputError(f"{role} {reference}: there is no file {file}; correct the path")
    note_input(file, role)


def load_reference(reference: str, role: str, or_a: tuple[type, ...] = ()) -> Any:
    """Run the file, and return its function of that name, or its object of one of these types."""
    check_reference(reference, role)
    file, _, name = reference.rpartition(":")
    try:
        names = runpy.run_path(file, run_name=f"{Path(file).stem}_{role}")
    except Exception as error:
        raise failure(f"{role} {reference}", error) from error
    usable = [key for key, value in names.items() if callable(value) or isinstance(value, or_a)]
    if name not in usable:
        raise InputError(f"{file} has no function {name!r}; {suggest(name, usable)}")
    return names[name]
