"""A certificate as users hold it, and `verify`, which imports no solver."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from seqmodels.certificates.added import added_rules
from seqmodels.certificates.check.format import FORMAT, MAX_BYTES, Document, read_document
from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.verdict import Verdict, check
from seqmodels.errors import InputError
from seqmodels.io.files import check_format, read_json, write_atomic
from seqmodels.problem.arguments import problem_of
from seqmodels.problem.problem import Problem

if TYPE_CHECKING:
    from seqmodels.programs.mip.formulation import Formulation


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
        """The kinds of argument at the leaves."""
        return tuple(dict.fromkeys(argument.kind for argument in self._document.arguments))

    @property
    def leaves(self) -> int:
        return (len(self._document.tree) + 1) // 2

    def to_dict(self) -> dict[str, Any]:
        """The certificate as it stands in a file."""
        data = self._document.model_dump(mode="json")
        return {key: value for key, value in data.items() if value is not None or key == "bound"}

    def save(self, path: str | PathLike[str]) -> None:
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
) -> Verdict:
    """Check a certificate from the problem alone. The verdict is true if it holds.

    problem: a Problem, or a Formulation, whose added rules are then read from its model.
    certificate: a Certificate, its `to_dict()`, or the path of its file.
    trust_rules: take the added rules that the certificate lists as part of the problem.
    """
    plain = problem_of(problem, "verify")
    try:
        document = read_document(_read(certificate))
    except Refusal as refusal:
        return Verdict(holds=False, reason=str(refusal))
    if not isinstance(problem, Problem):
        return check(plain, document, None if document.rules is None else added_rules(problem)[0])
    if document.rules is not None and not trust_rules:
        reason = (
            "rules: it assumes added rules that the instance does not have; read them in the "
            "certificate, and if they are yours, pass --trust-rules (trust_rules=True)"
        )
        return Verdict(holds=False, reason=reason)
    return check(plain, document, document.rules)


def _read(certificate: Any) -> Any:
    """The data of a certificate. What is not a certificate at all is bad input."""
    if isinstance(certificate, Certificate):
        return certificate.to_dict()
    is_file = isinstance(certificate, str | PathLike)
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
