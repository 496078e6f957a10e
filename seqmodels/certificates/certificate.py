"""A certificate as users hold it, and `verify`, which imports no solver."""

from __future__ import annotations

import json
import math
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from seqmodels.certificates.added import added_rules, as_listed, broken_row
from seqmodels.certificates.check.format import (
    FORMAT,
    MAX_BYTES,
    AddedRules,
    Document,
    read_document,
)
from seqmodels.certificates.check.instance import Instance, Refusal
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.verdict import Verdict, check
from seqmodels.errors import InputError
from seqmodels.io.files import check_format, read_bytes, read_json, write_atomic
from seqmodels.problem.arguments import problem_of
from seqmodels.problem.problem import Problem
from seqmodels.problem.sizes import check_memory

if TYPE_CHECKING:
    from seqmodels.programs.mip.formulation import Formulation

_BOUNDING_STEPS = ("planes", "segments", "arcs", "ordered", "lists")
_BYTES_WHEN_READ = {b"{": 1000, b"[": 160, b",": 80}  # for an object, a list and an entry


@dataclass(frozen=True, repr=False)
class Certificate:
    """A proof that no allowed layout earns more than `bound`. Pass it, or its file, to `verify`."""

    _document: Document

    @property
    def bound(self) -> float | None:
        """The claim. None claims that no layout is allowed."""
        return self._document.bound

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of argument at the leaves, and for a trace those of its bounds."""
        kinds: list[str] = []
        for argument in self._document.arguments:
            steps = [
                step.step for step in getattr(argument, "steps", ()) if argument.kind == "trace"
            ]
            kinds += [name for name in steps if name in _BOUNDING_STEPS] or [argument.kind]
        return tuple(dict.fromkeys(kinds))

    @property
    def leaves(self) -> int:
        """How many leaves its tree has."""
        return (len(self._document.tree) + 1) // 2

    def to_dict(self) -> dict[str, Any]:
        """The certificate as it stands in a file."""
        data = self._document.model_dump(mode="json", exclude_none=True)
        return {"format": FORMAT, "bound": self.bound} | data

    def save(self, path: str | PathLike[str]) -> None:
        """Write it as JSON.

        Args:
            path: the file to write.
        """
        write_atomic(path, json.dumps(self.to_dict(), separators=(",", ":")) + "\n")

    def __repr__(self) -> str:
        claim = "no layout is allowed" if self.bound is None else f"bound {self.bound:.10g}"
        size = "1 leaf" if self.leaves == 1 else f"{self.leaves:,} leaves"
        return f"<Certificate: {claim}, {size} ({', '.join(self.kinds)})>"


def verify(
    problem: Problem | Formulation,
    certificate: Certificate | Mapping[str, Any] | str | PathLike[str],
    *,
    trust_rules: bool = False,
    time_limit: float | None = None,
) -> Verdict:
    """Check a certificate from the problem alone. The verdict is true if it holds.

    Args:
        problem: a Problem, or a Formulation, whose added rules are then read from its model.
        certificate: a Certificate, its `to_dict()`, or the path of its file.
        trust_rules: take the added rules that the certificate lists as part of the problem.
        time_limit: seconds, after which an unfinished check counts as failed.
    """
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise InputError(f"the time limit is {time_limit!r}; give a number of seconds above 0")
    deadline = time.monotonic() + (time_limit or math.inf)

    def poll() -> None:
        if time.monotonic() > deadline:
            raise Refusal("the time limit ended the check here; allow more time")

    plain = problem_of(problem, "verify")
    try:
        with np.errstate(all="ignore"):
            document, instance = read_document(_read(certificate)), Instance(plain)
            assumed, to_meet, unread = _added(problem, document.rules, trust_rules)
            limits = Limits(instance, assumed)
            limits.poll = poll
            for_layout = limits if to_meet is assumed else Limits(instance, to_meet)
            verdict = check(limits, document, for_layout, unread)
    except Refusal as refusal:
        return Verdict(holds=False, reason=str(refusal))
    if isinstance(problem, Problem) or not verdict.unchecked:
        return verdict
    if row := broken_row(problem, document.stages, document.prices):
        return Verdict(holds=False, reason=f"stages: the layout breaks {row}")
    return verdict


def _added(
    target: Problem | Formulation, listed: AddedRules | None, trusted: bool
) -> tuple[AddedRules | None, AddedRules | None, tuple[str, ...]]:
    """The added rules that the bound may assume, those for its layout, and those not read."""
    if isinstance(target, Problem):
        if listed is not None and not trusted:
            raise Refusal(
                "rules: it assumes added rules that the instance does not have; read them in the "
                "certificate, and if they are yours, pass --trust-rules (trust_rules=True)"
            )
        return listed, listed, ()
    assumed = None if listed is None else as_listed(added_rules(target)[0], listed)
    to_meet, unread = added_rules(target, unbounded=True)
    return assumed, to_meet, tuple(unread)


def _read(certificate: Any) -> Any:
    """The data of a certificate. What is not a certificate at all is bad input."""
    if isinstance(certificate, Certificate):
        return certificate.to_dict()
    is_file = isinstance(certificate, str | PathLike)
    if (
        is_file
        and os.path.isfile(certificate)
        and 2**20 < os.path.getsize(certificate) <= MAX_BYTES
    ):
        content = read_bytes(certificate, MAX_BYTES)
        needed = sum(content.count(mark) * size for mark, size in _BYTES_WHEN_READ.items())
        check_memory(f"{certificate}: reading it", needed, "make a certificate in less time")
    data = read_json(certificate, MAX_BYTES) if is_file else certificate
    try:
        check_format(data, FORMAT, "a certificate")
        if "bound" not in data or not {"tree", "arguments"} & set(data):
            raise InputError(
                "this is not a certificate; `seqmodels bound --certificate` writes one"
            )
    except InputError as error:
        raise InputError(f"{certificate}: {error}" if is_file else str(error)) from None
    return data
