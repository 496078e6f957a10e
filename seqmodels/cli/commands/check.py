"""`seqmodels check`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from seqmodels.cli import options as flags
from seqmodels.cli import outputs
from seqmodels.errors import InputError
from seqmodels.report.safe import printable


@flags.with_flags(changes=flags.INSTANCE_FLAGS)
def command(
    changes: dict[str, Any],
    formulation: Annotated[
        str | None,
        typer.Argument(metavar="[FORMULATION]", help="FILE.py:FUNCTION, or a built-in name."),
    ] = None,
    method: Annotated[str | None, typer.Option(help="Check this method: FILE.py:NAME.")] = None,
    models: Annotated[
        str | None, typer.Option(help="Only these models, as framing,cascade.")
    ] = None,
    like: Annotated[
        Path | None, typer.Option(metavar="INSTANCE", help="Draw small parts of this instead.")
    ] = None,
    instances: Annotated[int, typer.Option(help="How many of each model.")] = 40,
    seed: flags.Seed = 0,
    solver: Annotated[str | None, typer.Option(help="highs, or scip for quadratic rows.")] = None,
    inexact: Annotated[
        bool, typer.Option("--inexact", help="The method need not find an optimum.")
    ] = False,
    out: Annotated[Path | None, typer.Option(help="Save a failing instance to this file.")] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Check a formulation or method against enumeration; show the smallest instance it gets wrong.

    Model, limit and table flags describe the instance of --like.
    """
    from seqmodels.experiments.checks.formulation import check_formulation
    from seqmodels.experiments.checks.method import check_method
    from seqmodels.io.files import to_json, write_json

    for is_wrong, message in (
        ((formulation is None) == (method is None), "give either a FORMULATION or --method"),
        (method and solver, "--solver is for a formulation; leave it out"),
        (formulation and inexact, "--inexact is for a method; leave it out"),
        (like and models, "--like takes the place of --models; leave one out"),
        (changes and not like, "model and limit flags describe an instance; name it with --like"),
    ):
        if is_wrong:
            raise InputError(message)
    outputs.check({}, document=out)
    chosen = flags.load_problem(like, changes) if like else flags.names([models or ""])
    if formulation is None:
        check = check_method(str(method), chosen, instances=instances, seed=seed, exact=not inexact)
    else:
        check = check_formulation(
            formulation, chosen, instances=instances, seed=seed, solver=solver
        )
    smallest = None if check.counterexample is None else check.counterexample.problem.to_dict()

    def show() -> None:
        if as_json:
            return flags.print_json(check.to_dict())
        print(*map(printable, repr(check).splitlines()), sep="\n")
        if smallest is not None:
            print(to_json(smallest))

    files = [] if smallest is None else [(out, lambda path: write_json(path, smallest))]
    outputs.deliver(show, *files)
    raise typer.Exit(0 if check else 1)
