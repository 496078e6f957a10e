"""`seqmodels bound`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from seqmodels.cli import options as flags
from seqmodels.cli import outputs

if TYPE_CHECKING:
    from seqmodels.result import Result


@flags.with_flags(options=flags.method_flags(), changes=flags.INSTANCE_FLAGS)
def command(
    instance: flags.Instance,
    options: dict[str, Any],
    changes: dict[str, Any],
    method: flags.MethodName = "auto",
    time_limit: flags.TimeLimit = 30.0,
    gap: flags.Gap = 1e-6,
    as_json: flags.AsJson = False,
    certificate: Annotated[Path | None, typer.Option(help="Prove the bound in this file.")] = None,
    kind: Annotated[str, typer.Option(help="The kind of certificate, such as lp.")] = "auto",
    seed: flags.Seed = 0,
    threads: flags.Threads = None,
) -> None:
    """Give an upper bound on the revenue of any layout, and with --certificate a proof of it."""
    from seqmodels.solve import bound

    problem = flags.load_problem(instance, changes, document=certificate)
    settings = {"time_limit": time_limit, "gap": gap, "seed": seed, "threads": threads, **options}
    result = bound(problem, method, certify=certificate is not None, kind=kind, **settings)

    def show() -> None:
        if as_json:
            empty = result.certificate is not None and result.certificate.bound is None
            flags.print_json(result.to_dict() | ({"bound_kind": "certified"} if empty else {}))
        else:
            print(_text(result, certificate))

    files = [] if result.certificate is None else [(certificate, result.certificate.save)]
    outputs.deliver(show, *files)
    if result.bound is None and result.status != "infeasible":
        print(f"{method} found no bound; try --method auto or more time.", file=sys.stderr)
    raise typer.Exit(1 if result.bound is None else 0)


def _text(result: "Result", path: Path | None) -> str:
    from seqmodels.report.numbers import percent
    from seqmodels.report.rules import conflict_text
    from seqmodels.report.safe import printable

    lines = ["infeasible: no layout meets the rules"] if result.status == "infeasible" else []
    if result.conflict:
        lines.append(f"conflict     {conflict_text(result.conflict)}")
    if result.bound is not None:
        lines.append(f"bound        {result.bound:.10g} ({result.bound_kind})")
    if result.revenue is not None:
        lines.append(f"best layout  {result.revenue:.10g}")
    if result.gap is not None:
        lines.append(f"gap          {percent(result.gap)}")
    if result.certificate is not None:
        lines.append(f"certificate  {path} ({', '.join(result.certificate.kinds)})")
    lines.append(f"method       {result.method}, {result.seconds:.2f} s")
    return "\n".join(map(printable, [*lines, *result.notes]))
