"""`seqmodels check`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from seqmodels.cli import options as flags
from seqmodels.cli import outputs
from seqmodels.report.safe import printable


def command(
    formulation: Annotated[
        str, typer.Argument(metavar="FORMULATION", help="FILE.py:FUNCTION, or a built-in name.")
    ],
    models: Annotated[
        str | None, typer.Option(help="Only these models, as framing,cascade.")
    ] = None,
    instances: Annotated[int, typer.Option(help="How many of each model.")] = 40,
    seed: flags.Seed = 0,
    solver: Annotated[str | None, typer.Option(help="highs, or scip for quadratic rows.")] = None,
    out: Annotated[Path | None, typer.Option(help="Save a failing instance to this file.")] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Check a formulation against enumeration, and show the smallest instance it gets wrong."""
    from seqmodels.io.files import to_json
    from seqmodels.io.instances import save
    from seqmodels.programs.mip.check import check_formulation

    outputs.check({}, document=out)
    chosen = None if models is None else [model.strip() for model in models.split(",")]
    check = check_formulation(formulation, chosen, instances=instances, seed=seed, solver=solver)
    found = check.counterexample

    def show() -> None:
        if as_json:
            return flags.print_json(check.to_dict())
        print(*map(printable, repr(check).splitlines()), sep="\n")
        if found is not None:
            print(to_json(found.problem.to_dict()))

    files = [] if found is None else [(out, partial(save, found.problem))]
    outputs.deliver(show, *files)
    raise typer.Exit(0 if check else 1)
