"""`seqmodels formulate`."""

import io
from typing import Annotated, Any

import typer

from seqmodels.cli import options as flags
from seqmodels.report.safe import printable


@flags.with_flags(changes=flags.INSTANCE_FLAGS)
def command(
    instance: flags.Instance,
    changes: dict[str, Any],
    formulation: Annotated[
        str, typer.Option(help="strong, textbook, misocp, or FILE.py:FUNCTION.")
    ] = "strong",
    full: Annotated[bool, typer.Option("--full", help="Print every row of the model.")] = False,
    as_json: flags.AsJson = False,
) -> None:
    """Build the MIP and list its variables and constraints."""
    from seqmodels.errors import InputError
    from seqmodels.programs.mip.formulation import build

    if full and as_json:
        raise InputError("--full prints text and --json an object; leave one out")
    built = build(flags.load_problem(instance, changes), formulation)
    if full:
        text = io.StringIO()
        built.model.pprint(text)
        print(*map(printable, text.getvalue().split("\n")), sep="\n")
        return
    parts = built.parts()
    if as_json:
        totals = {kind: sum(counts.values()) for kind, counts in parts.items()}
        flags.print_json({"format": 1, "formulation": built.name, **totals, "parts": parts})
        return
    print(f"{printable(built.name)} formulation of {built.problem!r}")
    for kind, counts in parts.items():
        print(f"\n{sum(counts.values()):>9,}  {kind}")
        for name, count in counts.items():
            print(f"{count:>9,}    {printable(name)}")
