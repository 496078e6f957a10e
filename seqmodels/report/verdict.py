"""A verdict in words. Numbers are printed in full or rounded outwards, so each line is true."""

from __future__ import annotations

from decimal import ROUND_CEILING, Context

from seqmodels.certificates.check.verdict import Verdict
from seqmodels.report.safe import printable


def verdict_text(verdict: Verdict) -> str:
    if not verdict:
        return printable(f"The certificate does not hold. {verdict.reason}.")
    claim = "is allowed" if verdict.infeasible else f"earns more than {verdict.bound!r}"
    lines = [f"The certificate holds: no layout {claim}."]
    if verdict.assumptions:
        names = ", ".join(verdict.assumes)
        lines.append(f"This assumes added rules that are not in the instance: {names}.")
        lines += [f"  {statement}" for statement in verdict.assumptions]
    if verdict.revenue is not None:
        least, most = verdict.revenue
        lines.append(f"Its layout meets the limits and earns from {least!r} to {most!r}.")
    if verdict.unchecked:
        lines.append(f"The layout is not known to meet {', '.join(verdict.unchecked)}.")
    if verdict.gap is not None:
        upwards = Context(prec=3, rounding=ROUND_CEILING)
        percent = float(upwards.multiply(upwards.create_decimal(verdict.gap), 100))
        lines.append(f"Certified gap: at most {percent:g}%.")
    return "\n".join(map(printable, lines))
