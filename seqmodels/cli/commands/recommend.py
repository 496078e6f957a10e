"""`seqmodels recommend`."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from seqmodels.cli import options as flags
from seqmodels.cli import outputs
from seqmodels.solve import solve

_TAKEN = ("volume_bonus", "price_levels", "min_price", "max_price")
_TERMS = tuple(flag for flag in flags.MODEL_FLAGS if flag.name in _TAKEN)


@flags.with_flags(changes=(*_TERMS, *flags.LIMIT_FLAGS, flags.RULES_FLAG, *flags.TABLE_FLAGS))
def command(
    model: Annotated[Path, typer.Argument(metavar="FIT", help="A model saved by `fit --out`.")],
    products: Annotated[
        Path, typer.Argument(metavar="PRODUCTS", help="A table with the features of the fit.")
    ],
    changes: dict[str, Any],
    revenue: Annotated[
        str | None, typer.Option(help="The column with what a sale earns.  [default: revenue]")
    ] = None,
    price: Annotated[
        str | None, typer.Option(help="Decide prices too: the feature that is the price.")
    ] = None,
    cost: Annotated[str | None, typer.Option(help="A column to subtract from either.")] = None,
    id_column: Annotated[str, typer.Option("--id", help="The column of product ids.")] = "id",
    session: Annotated[str | None, typer.Option(help="The search to take from a log.")] = None,
    keep_layout: Annotated[
        bool, typer.Option("--keep-layout", help="Decide prices alone, in today's order.")
    ] = False,
    price_within: Annotated[
        str | None, typer.Option(help="How far each price may move from today's, as 10%.")
    ] = None,
    no_purchase_share: Annotated[
        float | None,
        typer.Option(help="The share who buy nothing today. A forced-choice fit needs it."),
    ] = None,
    method: flags.MethodName = "auto",
    time_limit: flags.TimeLimit = 30.0,
    gap: flags.Gap = 1e-6,
    rule_costs: flags.RuleCosts = False,
    seed: flags.Seed = 0,
    threads: flags.Threads = None,
    as_json: flags.AsJson = False,
    out: flags.Out = None,
    report: Annotated[Path | None, typer.Option(help="Write an HTML page of the result.")] = None,
    save_instance: Annotated[
        Path | None, typer.Option(help="Save the problem, for `solve`, `bound` and the rest.")
    ] = None,
) -> None:
    """Lay out or price products with a fit, and show the gain.

    Today's order is that of the table's position column or, without one, of its rows.
    """
    from seqmodels.estimation.fitted import load_fit
    from seqmodels.estimation.prices import warn_of_new_prices
    from seqmodels.estimation.products import name_as_read
    from seqmodels.io.instances import save
    from seqmodels.io.table_options import TableOptions

    inputs = {"fit": model, "product table": products}
    outputs.check(inputs, answer=out, page=report, document=save_instance)
    fitted, given = load_fit(model), flags.instance_changes(changes)
    table_options = TableOptions(**given.pop("table", {}))
    notes: list[str] = []
    with _noting_warnings(notes):
        problem = fitted.problem(
            products,
            revenue=revenue,
            price=price,
            cost=cost,
            id=id_column,
            session=session,
            keep_layout=keep_layout,
            table_options=table_options,
            no_purchase_share=no_purchase_share,
            price_within=price_within,
            **given,
        )
        today = fitted.shown_today(problem)
    if save_instance:
        save(problem, save_instance)
    result = solve(
        problem,
        method,
        time_limit=time_limit,
        gap=gap,
        seed=seed,
        threads=threads,
        baseline=today,
        rule_costs=rule_costs,
    )
    if price and result.prices:
        with _noting_warnings(notes):
            warn_of_new_prices(fitted, name_as_read(fitted, price, table_options), result.prices)
    result = replace(result, notes=(*dict.fromkeys(notes), *result.notes))
    files = outputs.result_files(result, out, report, products)
    outputs.deliver(lambda: flags.show(result, as_json), *files)
    raise typer.Exit(0 if result.stages is not None else 1)


@contextmanager
def _noting_warnings(notes: list[str]) -> Iterator[None]:
    """Keep warnings as notes, so that they stay with the result in its file and on its page."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    notes += [str(found.message) for found in caught if issubclass(found.category, UserWarning)]
