"""`seqmodels compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from seqmodels.cli import options as flags
from seqmodels.cli import signals
from seqmodels.report.safe import printable

_VARIED = ("formulation", "solver")
_METHOD_FLAGS = tuple(flag for flag in flags.method_flags() if flag.name not in _VARIED)


def _names(kind: str, text: str) -> Any:
    return typer.Option(f"--{kind}s", f"--{kind}", metavar="A,B", help=text)


@flags.with_flags(options=_METHOD_FLAGS, changes=flags.INSTANCE_FLAGS)
def command(
    instances: Annotated[
        list[Path], typer.Argument(metavar="INSTANCE...", help="Instance files, or JSON Lines.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For runs.csv and report.html.")],
    options: dict[str, Any],
    changes: dict[str, Any],
    methods: Annotated[list[str] | None, _names("method", "Names, all, or FILE.py:NAME.")] = None,
    formulations: Annotated[list[str] | None, _names("formulation", "Or FILE.py:FUNCTION.")] = None,
    solvers: Annotated[list[str] | None, _names("solver", "See `seqmodels solvers`.")] = None,
    time_limit: flags.TimeLimit = 30.0,
    memory_limit: Annotated[float | None, typer.Option(help="Megabytes for each run.")] = None,
    gap: flags.Gap = 1e-6,
    seed: flags.Seed = 0,
    threads: Annotated[int, typer.Option(help="The most threads for each run.")] = 1,
    workers: Annotated[
        int | None, typer.Option(help="Runs at once; one a core by default.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address.")] = None,
    rerun: Annotated[str | None, typer.Option(metavar="failed|all", help="Repeat these.")] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Run methods, formulations and solvers side by side, and check that they agree.

    Each run has its own process. After a kill, the same command resumes. Exits 1 if the runs
    disagree, or if none gives an answer.
    """
    from seqmodels.experiments.comparison.compare import compare
    from seqmodels.experiments.comparison.report import comparison_text
    from seqmodels.experiments.comparison.statistics import answered, undisputed
    from seqmodels.experiments.instances import by_name
    from seqmodels.experiments.journal import FORMAT

    problems = by_name(instances, **flags.instance_changes(changes))
    varied = [
        None if given is None else ",".join(given) for given in (methods, formulations, solvers)
    ]
    options |= {"time_limit": time_limit, "memory_limit": memory_limit, "gap": gap, "seed": seed}
    options |= {"threads": threads, "workers": workers, "scheduler": scheduler, "rerun": rerun}
    try:
        runs = compare(problems, *varied, out=out, progress=True, **options)
    except KeyboardInterrupt:
        raise signals.Interrupted("Finished runs are saved; the same command resumes.") from None
    if as_json:
        rows = runs.astype(object).where(runs.notna(), None).to_dict("records")
        flags.print_json({"format": FORMAT, "runs": rows})
    else:
        print(comparison_text(runs), end="\n\n")
        print(printable(f"Wrote {out / 'runs.csv'} and {out / 'report.html'}"))
    raise typer.Exit(0 if undisputed(runs).all() and answered(runs).any() else 1)
