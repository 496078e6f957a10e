"""`seqmodels fit`."""

import sys
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from seqmodels.cli import options as flags
from seqmodels.cli import outputs
from seqmodels.errors import InputError
from seqmodels.methods.row import Option

_ROWS = "COLUMN[=VALUE]"
_SLOPE_BY = Option(
    "slope_by", dict, "A coefficient of the feature KEY for each value of a column, as price=brand."
)


@flags.with_flags(slopes=(_SLOPE_BY,), table=flags.TABLE_FLAGS)
def command(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A table with a row for each product shown.")
    ],
    model: Annotated[str, typer.Option(help="mnl, impatient, framing or cascade.")],
    features: Annotated[list[str], typer.Option(help="The columns that explain appeal, as A,B.")],
    slopes: dict[str, Any],
    table: dict[str, Any],
    session: Annotated[str, typer.Option(help="The column of session ids.")] = "session",
    position: Annotated[str, typer.Option(help="The column of places in the list.")] = "position",
    purchase: Annotated[str, typer.Option(help="The column that is 1 if purchased.")] = "purchase",
    forced_choice: Annotated[
        bool, typer.Option("--forced-choice", help="Everyone had to choose a product.")
    ] = False,
    available: Annotated[
        str | None, typer.Option(metavar=_ROWS, help="The rows that were on offer.")
    ] = None,
    none_rows: Annotated[
        str | None, typer.Option(metavar=_ROWS, help="The rows that stand for buying nothing.")
    ] = None,
    page_size: Annotated[
        str | None,
        typer.Option(help="Positions on a page. Of several, as 4,8, or none, the best is chosen."),
    ] = None,
    categorical: Annotated[
        list[str] | None, typer.Option(help="Features whose numbers are categories.")
    ] = None,
    continuation_features: Annotated[
        list[str] | None,
        typer.Option(help="Cascade: the columns that explain going on past a product."),
    ] = None,
    missing: Annotated[
        str, typer.Option(help="For empty feature cells: mean, indicator, drop or error.")
    ] = "mean",
    penalty: Annotated[float, typer.Option(help="A ridge penalty on the coefficients.")] = 0.0,
    validate: Annotated[bool, typer.Option(help="Score the fit on held-out sessions.")] = True,
    seed: flags.Seed = 0,
    as_json: flags.AsJson = False,
    out: Annotated[Path | None, typer.Option(help="Save the model, for `recommend`.")] = None,
) -> None:
    """Fit a choice model to a search log."""
    from seqmodels.estimation.features import Missing
    from seqmodels.estimation.fitting import fit
    from seqmodels.estimation.summary import summary
    from seqmodels.io.table_options import TableOptions
    from seqmodels.report.safe import printable

    outputs.check({"log": log}, document=out)
    fitted = fit(
        log,
        model,
        features=flags.names(features),
        session=session,
        position=position,
        purchase=purchase,
        page_size=None if page_size is None else _sizes(page_size),
        categorical=flags.names(categorical),
        continuation_features=flags.names(continuation_features),
        missing=cast(Missing, missing),
        penalty=penalty,
        validate=validate,
        seed=seed,
        forced_choice=forced_choice,
        available=available,
        none_rows=none_rows,
        **slopes,
        table_options=TableOptions(**flags.table_settings(table)),
    )

    def show() -> None:
        if as_json:
            flags.print_json(fitted.to_dict())
        else:
            print(summary(fitted, with_warnings=False), flush=True)
        for warning in fitted.warnings:
            print(f"warning: {printable(warning)}", file=sys.stderr)

    outputs.deliver(show, (out, fitted.save))


def _sizes(text: str) -> list[int]:
    try:
        return [int(size) for size in text.split(",")]
    except ValueError:
        raise InputError(f"--page-size {text}: give a whole number, or several as 4,8") from None
