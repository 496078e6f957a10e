"""`seqmodels evaluate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from seqmodels.cli import options as flags
from seqmodels.errors import located


@flags.with_flags(changes=flags.INSTANCE_FLAGS)
def command(
    instance: flags.Instance,
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="JSON with `stages`, and `prices` if priced.")
    ],
    changes: dict[str, Any],
    simulate: Annotated[
        int | None, typer.Option(metavar="CUSTOMERS", min=2, help="Also simulate this many.")
    ] = None,
    seed: flags.Seed = 0,
    as_json: flags.AsJson = False,
) -> None:
    """Value a given layout. The exit status is 1 if it breaks a limit or rule."""
    from seqmodels.evaluation import evaluate
    from seqmodels.io.files import check_format, read_json
    from seqmodels.problem.problem import FORMAT

    problem, decision = flags.load_problem(instance, changes), read_json(result)
    with located(result):
        check_format(decision, FORMAT, "a result")
        evaluation = evaluate(problem, decision, simulate=simulate, seed=seed)
    flags.show(evaluation, as_json)
    raise typer.Exit(0 if evaluation.violation is None else 1)
