"""The product table of a decision: which columns are meant, and which rows."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from seqmodels.errors import InputError, suggest
from seqmodels.estimation.estimates import Estimates
from seqmodels.estimation.features import Feature
from seqmodels.estimation.rows import classify_rows
from seqmodels.estimation.table import Table, TableSource, spell
from seqmodels.estimation.today import warn
from seqmodels.io.headers import name_key
from seqmodels.io.table_options import TableOptions
from seqmodels.problem.arrays import Floats
from seqmodels.problem.rules import Rule


@dataclass(frozen=True)
class Request:
    """The columns of a product table, and what is to be decided."""

    revenue: str | None
    price: str | None
    cost: str | None
    id: str
    price_levels: Sequence[float] | None
    keep_layout: bool
    no_purchase_share: float | None
    rules: tuple[Rule, ...]
    min_price: float | str | None
    max_price: float | str | None
    price_within: float | None  # a share of today's price

    def __post_init__(self) -> None:
        if self.revenue is not None and self.price is not None:
            raise InputError(
                "revenue and price are both given; give revenue to keep prices as they are, "
                "or price to decide them"
            )
        if self.price is None and (self.keep_layout or self.price_levels is not None):
            raise InputError(
                "price levels and a kept layout are for pricing; name the price column with --price"
            )
        if (
            self.price is None
            and (self.min_price, self.max_price, self.price_within) != (None,) * 3
        ):
            raise InputError("price limits are for pricing; name the price column with --price")
        share = self.no_purchase_share
        if share is not None and not (isinstance(share, Real) and 0 < share < 1):
            raise InputError(
                f"--no-purchase-share: got {share!r}; give a number between 0 and 1, such as 0.3"
            )

    def limit_columns(self) -> dict[str, str]:
        """The price limits that may be the names of columns."""
        limits = {"min_price": self.min_price, "max_price": self.max_price}
        return {key: name for key, name in limits.items() if isinstance(name, str)}

    def renamed(self, fitted: Estimates, options: TableOptions | None) -> "Request":
        """With each column called as it is once the table is read."""
        roles = {"revenue": self.revenue, "price": self.price, "cost": self.cost, "id": self.id}
        roles |= self.limit_columns()
        names: dict[str, Any] = {
            role: name_as_read(fitted, name, options) for role, name in roles.items() if name
        }
        return replace(self, **names)


def read_share(given: float | str | None) -> float | None:
    """How far a price may move, from "10%" or 0.1. A bare 10 could mean three things."""
    if given is None:
        return None
    text = str(given).strip()
    with suppress(ValueError):
        number = float(text.removesuffix("%"))
        if 0 <= number < (math.inf if text.endswith("%") else 1):
            return number / 100 if text.endswith("%") else number
    raise InputError(f"--price-within: got {given!r}; give a percentage of today's price, as 10%")


def name_as_read(fitted: Estimates, name: str, options: TableOptions | None) -> str:
    """The new name of a file's column that `--column` renames. Any other name stays."""
    columns = options.columns if options else {}
    if name in columns or name in (f.name for f in fitted.features):
        return name
    return next((new for new, old in columns.items() if name_key(old) == name_key(name)), name)


def open_products(
    fitted: Estimates,
    source: TableSource,
    request: Request,
    session: str | int | None,
    options: TableOptions | None,
) -> Table:
    """The products to decide on: the whole table, or one search of a log."""
    features, column = (*fitted.features, *fitted.continuation_features), fitted.columns.session
    conditions = fitted.columns.conditions
    numbers = [fitted.columns.position, *(f.name for f in features if not f.categories)]
    infer = [request.revenue or "revenue", request.cost or "cost", "space"]
    infer += request.limit_columns().values()
    infer += [name for rule in request.rules for name in rule.columns()[1]]
    text = [request.id, column, *(f.name for f in features if f.categories)]
    text += [f.by.name for f in features if f.by]
    named = (name for rule in request.rules for name in rule.columns()[0])
    text += [name for name in named if name not in (*numbers, *infer, "id")]
    table = Table.open(source, "products", text=text, numbers=numbers, infer=infer, options=options)
    table = _one_session(table, column, session)
    present = {flag: each for flag, each in conditions.items() if table.has(each.column)}
    left_out = np.logical_or(*classify_rows(table, present))
    if not left_out.any():
        return table
    reasons = " and ".join(f"{each.column!r} ({flag})" for flag, each in present.items())
    if left_out.all():
        raise InputError(
            f"{table.name}: by column {reasons} no row is a product on offer; correct it"
        )
    warn(f"As in the fit, {left_out.sum():,} of the rows are left out, by column {reasons}.")
    return table.where(~left_out)


def _one_session(table: Table, column: str, session: str | int | None) -> Table:
    if session is None and not table.has(column):
        return table
    labels = table.labels(column)
    if session is None:
        if len(labels.names) > 1:
            raise InputError(
                f"{table.name}: column {column!r} holds {len(labels.names):,} sessions; "
                f"choose one, as in --session {labels.names[0]}"
            )
        return table
    if spell(session) not in labels.names:
        hint = suggest(session, labels.names[:10_000])
        raise InputError(f"{table.name}: column {column!r} has no session '{session}'; {hint}")
    return table.where(labels.codes == labels.names.index(spell(session)))


def read_feature(fitted: Estimates, feature: Feature, table: Table) -> Floats:
    """A feature's column, with its empty cells treated as they were in the fit."""
    values = feature.read(table)
    empty = np.isnan(values)
    if fitted.missing in ("drop", "error"):
        table.refuse(empty, feature.name, "fill it, or fit with --missing mean")
    if empty.any() and not feature.flag_empty:
        warn(f"Empty cells ({empty.sum():,} in {feature.name!r}) took the log's mean.")
    if not feature.categories:
        warn_outside_range(feature, values, repr(feature.name))
    return values


def warn_outside_range(feature: Feature, values: Floats, what: str) -> None:
    """Warn of values well beyond those in the log, where the fit is a guess."""
    slack = (feature.highest - feature.lowest) / 20
    if count := int(((values < feature.lowest - slack) | (values > feature.highest + slack)).sum()):
        warn(
            f"For {count:,} of {len(values):,} products, {what} is outside the log's range of "
            f"{feature.lowest:g} to {feature.highest:g}, so the model is extrapolating."
        )
