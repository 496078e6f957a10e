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
        str,
        typer.Option(
            help="strong, textbook or misocp, with any +BLOCK or -BLOCK; FILE.py:FUNCTION."
        ),
    ] = "strong",
    full: Annotated[bool, typer.Option("--full", help="Print every row of the model.")] = False,
    as_json: flags.AsJson = False,
) -> None:
    """Print the MIP, or the convex pricing program, as its algebra."""
    from seqmodels.errors import InputError
    from seqmodels.programs.mip.formulation import build, formulate

    if full and as_json:
        raise InputError("--full prints text and --json an object; leave one out")
    problem = flags.load_problem(instance, changes)
    is_convex = problem.pricing is not None and problem.pricing.price_levels is None
    built: Any = (formulate if is_convex else build)(problem, formulation)
    if full:
        text = io.StringIO()
        (built if is_convex else built.model).pprint(text)
        print(*map(printable, text.getvalue().split("\n")), sep="\n")
    elif as_json:
        parts = built.parts()
        totals = {kind: sum(counts.values()) for kind, counts in parts.items()}
        flags.print_json({"format": 1, "formulation": built.name, **totals, "parts": parts})
    else:
        print(repr(built))
