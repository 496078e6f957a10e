"""`seqmodels plan`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from seqmodels.cli import options as flags
from seqmodels.cli import outputs
from seqmodels.errors import InputError, located


@flags.with_flags(changes=flags.INSTANCE_FLAGS)
def command(
    instance: flags.Instance,
    changes: dict[str, Any],
    arrivals: Annotated[str, typer.Option(help="New customers on each date, as 120,80,200.")],
    plan: Annotated[
        Path | None, typer.Option(help="JSON with `dates`, and optionally `reach` for each date.")
    ] = None,
    as_json: flags.AsJson = False,
    out: Annotated[Path | None, typer.Option(help="Also write the plan as JSON.")] = None,
) -> None:
    """Value one assortment for each date; by default, the best single one on all of them."""
    from seqmodels.io.files import check_format, read_json, write_json
    from seqmodels.planning.dated import dated_plan
    from seqmodels.problem.problem import FORMAT

    given = {} if plan is None else read_json(plan)
    if plan is not None:
        with located(plan):
            check_format(given, FORMAT, "a plan")
            if not given.keys() & {"dates", "reach"}:
                raise InputError("the key 'dates' is missing; give the ids shown on each date")
    problem = flags.load_problem(instance, changes, document=out)
    answer = dated_plan(problem, arrivals.split(","), given.get("dates"), given.get("reach"))
    outputs.deliver(
        lambda: flags.show(answer, as_json), (out, lambda path: write_json(path, answer.to_dict()))
    )
