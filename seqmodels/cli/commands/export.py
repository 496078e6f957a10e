"""`seqmodels export`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from seqmodels.cli import options as flags


@flags.with_flags(changes=flags.INSTANCE_FLAGS)
def command(
    instance: flags.Instance,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="FILE.lp or FILE.mps.")],
    changes: dict[str, Any],
    formulation: Annotated[
        str, typer.Option(help="strong, textbook, misocp, or FILE.py:FUNCTION.")
    ] = "strong",
    cuts: Annotated[
        bool, typer.Option("--cuts", help="Include the cuts, which are valid if you add no rule.")
    ] = False,
    portable: Annotated[
        bool, typer.Option("--portable", help="The form for CBC and GLPK; as MPS, it minimises.")
    ] = False,
) -> None:
    """Write the MIP as an LP or MPS file with readable names."""
    from seqmodels.programs.mip.export import export

    problem = flags.load_problem(instance, changes, other=file)
    export(problem, file, formulation, cuts=cuts, portable=portable)
