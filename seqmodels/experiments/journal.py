"""Finished work on disk, so that a command that is killed at any moment can resume.

A journal is JSON Lines: a record is added, and synced, as each solve ends. Its `key` is a digest
of everything that could change the answer, so a record is used again only for the same work.
"""

from __future__ import annotations

import errno
import io
import json
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from seqmodels.errors import InputError, located
from seqmodels.experiments import user_code
from seqmodels.experiments.execution import environment
from seqmodels.io.files import check_format, to_json, writing_to
from seqmodels.problem.arguments import problem_of
from seqmodels.problem.problem import Problem

FORMAT = 1

Record: TypeAlias = dict[str, Any]


class Journal:
    """An open journal, which no other process can open until it is closed.

    writer: what writes it, for messages.
    needed: the keys, with text for values, that every record has.
    """

    def __init__(self, path: Path, writer: str, needed: Sequence[str]) -> None:
        self.path, self._needed = path, ("key", *needed)
        with writing_to(path):
            self._file = path.open("a+b", buffering=0)
        if not _lock(self._file):
            self._file.close()
            raise InputError(
                f"{path}: another {writer} is writing here; wait for it, or choose another place"
            )

    def read(self) -> dict[str, Record]:
        """The latest record of each key. A last line that a kill cut short is dropped."""
        self._file.seek(0)
        *lines, torn = self._file.readall().split(b"\n")
        records = {}
        for number, line in enumerate(lines, start=1):
            if line.strip():
                with located(f"{self.path}, line {number}"):
                    record = self._parse(line)
                records[record["key"]] = record
        if torn and not b'{"format":'.startswith(torn[:10]) and torn.strip(b"\0"):
            raise InputError(f"{self.path}: this is not a record of runs; choose another place")
        self._file.truncate(self._file.tell() - len(torn))
        return records

    def add(self, record: Record) -> None:
        with writing_to(self.path):
            with open(self._file.fileno(), "ab", closefd=False) as buffered:
                buffered.write(to_json({"format": FORMAT} | record).encode() + b"\n")
            os.fsync(self._file.fileno())

    def close(self) -> None:
        """Let others in. A journal with nothing in it is removed."""
        with suppress(OSError):
            if not self.path.stat().st_size:
                self.path.unlink()
        self._file.close()

    def _parse(self, line: bytes) -> Record:
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            record = None
        if isinstance(record, dict):
            check_format(record, FORMAT, "a run")
            if all(isinstance(record.get(name), str) for name in self._needed):
                return record
        raise InputError(
            "this is not the record of a run; delete the line, or choose another place"
        )


def check_rerun(rerun: object) -> None:
    if rerun not in (None, "failed", "all"):
        raise InputError(f"rerun is {rerun!r}; give failed or all")


def content_digest(target: Any) -> str:
    """A digest of a problem, or of a formulation with its model as it now stands."""
    text = io.StringIO(to_json(problem_of(target).to_dict()))
    if not isinstance(target, Problem):
        text.seek(0, io.SEEK_END)
        target.model.pprint(ostream=text)
    code = user_code.code_of(problem_of(target).model)
    return user_code.fingerprint([text.getvalue(), *code] if code else text.getvalue())


def software_versions() -> dict[str, object]:
    return {name: value for name, value in environment.describe().items() if "version" in name}


def _lock(file: io.FileIO) -> bool:
    """False if another process holds it. The system releases the lock when its holder dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**31 - 2)  # a byte past the data, which stays readable
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)  # else the file system has no locks
    return True
