"""`seqmodels reproduce`."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from seqmodels.cli import outputs
from seqmodels.cli.options import AsJson, print_json
from seqmodels.io.guard import has_content, is_stream

_TABLES = "framing-1, -2, -3, -6 to -10, impatient-3 or -4; or framing or impatient. Default: all."


def command(
    tables: Annotated[list[str] | None, typer.Argument(metavar="[TABLE]...", help=_TABLES)] = None,
    replicates: Annotated[int, typer.Option(min=1, help="Instances for each row.")] = 3,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the instances.")] = 0,
    out: Annotated[Path | None, typer.Option(help="Also write a .csv, .tsv or .xlsx file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Rerun the papers' tables, and print our figures beside the published ones."""
    import pandas as pd
    from rich.console import Console
    from rich.progress import Progress

    from seqmodels.experiments.reproduce.run import FORMAT, markdown, rerun
    from seqmodels.experiments.reproduce.studies import find_studies
    from seqmodels.report.safe import write_table

    studies = find_studies(tables or [])
    outputs.check({}, table=out)
    is_new = out is not None and not has_content(out) and not is_stream(out)
    console = Console(stderr=True)
    figures: list[dict[str, Any]] = []

    def save(path: Path) -> None:
        write_table(pd.DataFrame([{"format": FORMAT, **row} for row in figures]), path)

    def show() -> None:
        if as_json:
            print_json({"format": FORMAT, "seed": seed, "figures": figures})

    try:
        for study in studies:
            with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
                task = bar.add_task(study.title, total=replicates * len(study.settings))
                entries = rerun(study, replicates, seed, partial(bar.advance, task))
            figures += [asdict(entry) for entry in entries]
            if not as_json:
                print(markdown(study, entries), end="\n\n", flush=True)
            if out is not None and is_new:  # so that a kill loses only the table under way
                save(out)
    except BaseException:
        if figures:
            show()
        raise
    outputs.deliver(show, (None if is_new else out, save))
