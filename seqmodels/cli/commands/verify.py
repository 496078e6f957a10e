"""`seqmodels verify`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from seqmodels.cli import options as flags


@flags.with_flags(changes=flags.INSTANCE_FLAGS)
def command(
    instance: flags.Instance,
    certificate: Annotated[Path, typer.Argument(metavar="CERTIFICATE", help="The proof to check.")],
    changes: dict[str, Any],
    as_json: flags.AsJson = False,
    trust_rules: Annotated[
        bool, typer.Option("--trust-rules", help="Accept the added rules that the proof lists.")
    ] = False,
    time_limit: Annotated[
        float | None, typer.Option(help="Seconds, after which an unfinished check fails.")
    ] = None,
) -> None:
    """Check a certificate from the instance alone, with no solver. Exits 1 if it does not hold."""
    from seqmodels.certificates.certificate import verify
    from seqmodels.problem.problem import FORMAT
    from seqmodels.report.verdict import verdict_text

    problem = flags.load_problem(instance, changes)
    verdict = verify(problem, certificate, trust_rules=trust_rules, time_limit=time_limit)
    if as_json:
        least, most = verdict.revenue or (None, None)
        found = {"bound_kind": "certified" if verdict else None, "revenue": least}
        flags.print_json({"format": FORMAT, **asdict(verdict), **found, "revenue_at_most": most})
    if not (as_json and verdict):
        print(verdict_text(verdict), file=sys.stdout if verdict else sys.stderr)
    raise typer.Exit(0 if verdict else 1)
