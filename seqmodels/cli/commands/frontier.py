"""`seqmodels frontier`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from seqmodels.cli import options as flags
from seqmodels.cli import outputs


@flags.with_flags(changes=flags.INSTANCE_FLAGS)
def command(
    instance: flags.Instance,
    changes: dict[str, Any],
    time_limit: flags.TimeLimit = 30.0,
    as_json: flags.AsJson = False,
    out: flags.Out = None,
    report: Annotated[Path | None, typer.Option(help="Write an HTML page of it.")] = None,
) -> None:
    """List the layouts that trade revenue against sales efficiently."""
    from seqmodels.io.files import write_atomic
    from seqmodels.planning.frontier import frontier
    from seqmodels.report.safe import write_answer

    problem = flags.load_problem(instance, changes, answer=out, page=report)
    efficient = frontier(problem, time_limit=time_limit)

    def write_report(path: Path) -> None:
        from seqmodels.report.html import frontier_page

        write_atomic(path, frontier_page(efficient.to_frame(), efficient.notes, instance.name))

    outputs.deliver(
        lambda: flags.show(efficient, as_json),
        (out, lambda path: write_answer(efficient, path)),
        (report, write_report),
    )
