"""Keeps a command from overwriting a file that it reads, or from writing one file twice.

Readers report each file to `note_input`, and a command names its outputs to `claim_output` before
it starts work. Whichever of the two comes second is refused. Files are compared by device and
inode, so a link or another spelling of the path is the same file. Outside `protecting_inputs`
nothing is recorded: a program may load a file, change the problem and save it under the same name.
"""

import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeAlias

from seqmodels.errors import InputError

AnyPath: TypeAlias = str | os.PathLike[str]


@dataclass
class _Files:
    inputs: dict[Hashable, str] = field(default_factory=dict)  # what each is, in words
    outputs: dict[Hashable, AnyPath] = field(default_factory=dict)


_in_use: ContextVar[_Files | None] = ContextVar("files_in_use", default=None)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """The span of one command. One inside another shares the outer one's record."""
    token = _in_use.set(_in_use.get() or _Files())
    try:
        yield
    finally:
        _in_use.reset(token)


def note_input(file: AnyPath | int | None, role: str | None = None) -> None:
    """Record a path or a descriptor as read. `role` names it in messages, as "product table"."""
    files = _in_use.get()
    if files is None or file is None or not os.path.isfile(file):
        return
    identity = _identity(file)
    if role or identity not in files.inputs:
        files.inputs[identity] = role or f"input {file}"
    if identity in files.outputs:
        raise _overwriting(files.outputs[identity], files.inputs[identity])


def claim_output(path: AnyPath) -> None:
    """Record a file as one to be written, unless it is an input or another output."""
    check_spares_inputs(path)
    files = _in_use.get()
    if files is None or is_stream(path):
        return
    if (identity := _identity(path)) in files.outputs:
        raise _overwriting(path, "other output")
    files.outputs[identity] = path


def check_spares_inputs(path: AnyPath) -> None:
    """Refuse to write over an input. Python code counts as one: a formulation may import it."""
    files = _in_use.get()
    if files is None or not os.path.isfile(path):
        return
    if role := files.inputs.get(_identity(path)):
        raise _overwriting(path, role)
    if os.path.realpath(path).endswith(".py"):
        raise InputError(f"{path}: this would overwrite Python code; choose another name")


def is_stream(path: AnyPath) -> bool:
    """Whether this is a pipe or a device, which is written in place and holds nothing to lose."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def has_content(path: AnyPath) -> bool:
    """Whether replacing this file would lose something."""
    return os.path.isfile(path) and os.path.getsize(path) > 0


def _identity(file: AnyPath | int) -> Hashable:
    """Device and inode, or the real path for a new file and where a file system has no inodes."""
    if os.path.exists(file) and (status := os.stat(file)).st_ino:
        return status.st_dev, status.st_ino
    return file if isinstance(file, int) else os.path.normcase(os.path.realpath(file))


def _overwriting(path: AnyPath, role: str) -> InputError:
    return InputError(
        f"{path}: this would overwrite the {role}, which this command already uses; "
        "choose another name"
    )
