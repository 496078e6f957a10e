"""`seqmodels solve`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from seqmodels.cli import options as flags
from seqmodels.cli import outputs
from seqmodels.errors import InputError
from seqmodels.solve import solve


@flags.with_flags(options=flags.method_flags(), changes=flags.INSTANCE_FLAGS)
def command(
    instance: flags.Instance,
    options: dict[str, Any],
    changes: dict[str, Any],
    method: flags.MethodName = "auto",
    time_limit: flags.TimeLimit = 30.0,
    gap: flags.Gap = 1e-6,
    as_json: flags.AsJson = False,
    out: flags.Out = None,
    report: Annotated[Path | None, typer.Option(help="Write an HTML page of the result.")] = None,
    certify: Annotated[bool, typer.Option("--certify", help="Make and check a proof.")] = False,
    certificate: Annotated[Path | None, typer.Option(help="Certify, and save the proof.")] = None,
    baseline: Annotated[Path | None, typer.Option(help="Today's layout, to show the gain.")] = None,
    rule_costs: flags.RuleCosts = False,
    seed: flags.Seed = 0,
    threads: flags.Threads = None,
    by: Annotated[str | None, typer.Option(help="Solve each value of this column apart.")] = None,
    workers: Annotated[int | None, typer.Option(help="Processes for many instances.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address.")] = None,
    memory_limit: Annotated[float | None, typer.Option(help="MB for each of many.")] = None,
    json_lines: Annotated[
        bool | None, typer.Option("--json-lines", help="Print each of many results as it comes.")
    ] = None,
    rerun: Annotated[
        str | None, typer.Option(metavar="all", help="Solve again the many that --out has saved.")
    ] = None,
) -> None:
    """Find the best layout, and a bound on what is possible.

    Model, limit and table flags describe a bare product table, or override an instance file.
    A .jsonl file, or --by, solves many instances; with --out, the same command then resumes.
    """
    from seqmodels.io.files import read_json

    settings = {"method": method, "time_limit": time_limit, "gap": gap, "seed": seed, **options}
    settings |= {"threads": threads, "certify": certify or certificate is not None}
    settings |= {"rule_costs": True} if rule_costs else {}
    pool: dict[str, Any] = {
        "workers": workers,
        "scheduler": scheduler,
        "memory_limit": memory_limit,
        "json_lines": json_lines,
        "rerun": rerun,
    }
    if by is not None or instance.suffix.lower() == ".jsonl":
        _refuse("one instance", report=report, certificate=certificate, baseline=baseline)
        from seqmodels.cli import many

        problems = _load_several(instance, changes, by)
        raise typer.Exit(many.run(problems, settings, as_json=as_json, out=out, **pool))
    _refuse("many instances (a .jsonl file, or --by)", **pool)
    problem = flags.load_problem(instance, changes, answer=out, page=report, document=certificate)
    result = solve(problem, baseline=read_json(baseline) if baseline else None, **settings)
    files = outputs.result_files(result, out, report, instance)
    if result.certificate is not None:
        files.append((certificate, result.certificate.save))
    outputs.deliver(lambda: flags.show(result, as_json), *files)
    if certificate and result.certificate is None:
        print(f"No certificate could be made, so {certificate} is not written.", file=sys.stderr)
        raise typer.Exit(1)
    raise typer.Exit(0 if result.stages is not None else 1)


def _refuse(meant_for: str, **given: Any) -> None:
    for name, value in given.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} is for {meant_for}; leave it out")


def _load_several(path: Path, changes: dict[str, Any], by: str | None) -> dict[str, Any]:
    from seqmodels.experiments.instances import by_name

    if by is not None:
        return flags.load_problem(path, changes).split(by)
    outputs.check({"instances": path})
    return by_name(path, **flags.instance_changes(changes))
