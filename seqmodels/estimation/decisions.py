"""From a fitted model and a product table to a problem, and to the order shown today."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit

from seqmodels.errors import InputError, suggest
from seqmodels.estimation.blocks import Floats
from seqmodels.estimation.families import find_family
from seqmodels.estimation.features import CONSTANT, Feature
from seqmodels.estimation.log import read_positions
from seqmodels.estimation.table import Table, TableSource, spell
from seqmodels.io.headers import name_key
from seqmodels.io.table_options import TableOptions
from seqmodels.problem.limits import Limits
from seqmodels.problem.models import Cascade, ChoiceModel, Framing, Impatient
from seqmodels.problem.pricing import Pricing
from seqmodels.problem.problem import Problem

if TYPE_CHECKING:
    from seqmodels.estimation.fitted import FittedModel

_POSITION_TODAY, _PRICE_TODAY = "position_today", "price_today"
_HIGHEST_UTILITY = 200


@dataclass(frozen=True)
class Request:
    """The columns of a product table, and what is to be decided."""

    revenue: str | None
    price: str | None
    cost: str | None
    id: str
    price_levels: Sequence[float] | None
    keep_layout: bool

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


def open_products(
    fitted: FittedModel,
    source: TableSource,
    request: Request,
    session: str | int | None,
    options: TableOptions | None,
) -> Table:
    """The products to decide on: the whole table, or one search of a log."""
    features, column = (*fitted.features, *fitted.continuation_features), fitted.columns.session
    table = Table.open(
        source,
        "products",
        text=[request.id, column, *(f.name for f in features if f.categories)],
        numbers=[fitted.columns.position, *(f.name for f in features if not f.categories)],
        infer=[request.revenue or "revenue", request.cost or "cost", "space"],
        options=options,
    )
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


def make_problem(
    fitted: FittedModel,
    table: Table,
    request: Request,
    limits: Limits | Mapping[str, Any] | None,
    volume_bonus: float,
) -> Problem:
    _refuse_position_feature(fitted)
    sensitivity = None if request.price is None else _price_sensitivity(fitted, request.price)
    priced = None if request.price is None else _price_feature(fitted, request.price).name
    features = [feature for feature in fitted.features if feature.name != priced]
    utility = _index(fitted, features, fitted.coefficients, table)
    columns = {"id": _ids(table, request.id)}
    if table.has(fitted.columns.position):
        position = read_positions(table, fitted.columns.position)
        columns[_POSITION_TODAY] = position + (position == 0).any()
    if priced is None:
        columns |= {"revenue": _margin(table, request), "weight": _weights(table, utility)}
    else:
        columns["utility"] = utility
        if request.cost or table.has("cost"):
            columns["cost"] = _filled(table, request.cost or "cost")
        if table.has(priced):
            columns[_PRICE_TODAY] = table.numbers(priced)
    if fitted.continuation:
        go_on = _index(fitted, fitted.continuation_features, fitted.continuation, table)
        columns["continuation"] = expit(go_on)
    frame = table.frame.assign(**columns)
    frame.attrs = dict(table.frame.attrs)

    model = _choice_model(fitted, len(frame))
    if limits is None or isinstance(limits, Mapping):
        limits = Limits(**(limits or {}))
    if isinstance(limits, Limits) and limits.per_stage is None:
        limits = limits.model_copy(update={"per_stage": fitted.per_stage})
    terms: dict[str, Any] = {"price_sensitivity": sensitivity, "price_levels": request.price_levels}
    pricing = None if sensitivity is None else Pricing(**terms)
    problem = Problem(frame, model, limits, pricing=pricing, volume_bonus=volume_bonus)
    if fitted.per_stage and problem.market.constraints.capacity.max() > fitted.per_stage:
        _warn(f"The reach was estimated for pages of {fitted.per_stage}, and these hold more.")
    if request.keep_layout:
        terms["layout"] = _stages_today(fitted, problem)
        return problem.replace(pricing=Pricing(**terms))
    return problem


def shown_today(fitted: FittedModel, problem: Problem) -> dict[str, Any] | None:
    stages = _stages_today(fitted, problem)
    if problem.pricing is None:
        return {"stages": stages}
    prices = problem.products.set_index("id").reindex(columns=[_PRICE_TODAY])[_PRICE_TODAY]
    prices = prices.loc[[product for stage in stages for product in stage]]
    if prices.hasnans:
        _warn(f"{prices.isna().idxmax()!r} has no price today, so no gain can be worked out.")
        return None
    return {"stages": stages, "prices": prices.to_dict()}


def _stages_today(fitted: FittedModel, problem: Problem) -> list[list[str]]:
    frame, stages = problem.products, problem.market.stages
    if _POSITION_TODAY not in frame:
        _warn(f"With no column {fitted.columns.position!r}, the rows are taken as today's order.")
        frame[_POSITION_TODAY] = np.arange(1, len(frame) + 1)
    shown = frame.dropna(subset=_POSITION_TODAY).sort_values(_POSITION_TODAY, kind="stable")
    stage = np.zeros(len(shown))
    if fitted.page_size:
        stage = (shown[_POSITION_TODAY].to_numpy(float) - 1) // fitted.page_size
    elif fitted.continuation:
        stage = np.arange(len(shown), dtype=float)
    if unseen := int((stage >= stages).sum()):
        _warn(f"Today {unseen:,} of the products stand past the log's last stage, and go unseen.")
    return [shown["id"][stage == k].tolist() for k in range(stages)]


def warn_of_new_prices(fitted: FittedModel, price: str, prices: Mapping[str, float]) -> None:
    _warn_outside_range(
        _price_feature(fitted, price), np.array([*prices.values()]), "the new price"
    )


def _price_feature(fitted: FittedModel, name: str) -> Feature:
    numeric = {f.name: f for f in fitted.features if not f.categories}
    for feature in numeric.values():
        if name_key(feature.name) == name_key(name):
            return numeric.get(name, feature)
    hint = suggest(name, numeric) if numeric else "fit again with the price among the features"
    raise InputError(f"price: {name!r} is not a numeric feature of the fit; {hint}")


def _warn_outside_range(feature: Feature, values: Floats, what: str) -> None:
    """Warn of values well beyond those in the log, where the fit is a guess."""
    slack = (feature.highest - feature.lowest) / 20
    if count := int(((values < feature.lowest - slack) | (values > feature.highest + slack)).sum()):
        _warn(
            f"For {count:,} of {len(values):,} products, {what} is outside the log's range of "
            f"{feature.lowest:g} to {feature.highest:g}, so the model is extrapolating."
        )


def _refuse_position_feature(fitted: FittedModel) -> None:
    names = [name_key(f.name) for f in (*fitted.features, *fitted.continuation_features)]
    if name_key(fitted.columns.position) in names:
        raise InputError(
            f"the fit has the position {fitted.columns.position!r} as a feature, which a new "
            "layout would change; fit again without it, and let the reach carry its effect"
        )


def _price_sensitivity(fitted: FittedModel, price: str) -> float:
    name = _price_feature(fitted, price).name
    slope, error = fitted.coefficients[name], fitted.standard_errors[name]
    if name in fitted.continuation:
        raise InputError(
            f"price: {name!r} is also a continuation feature, and pricing holds the continuation "
            "fixed; fit again without it there"
        )
    if slope >= 0:
        raise InputError(
            f"price: the coefficient of {name!r} is {slope:g}, so sales would not fall as prices "
            "rise; fit again with the features that make dearer products better"
        )
    if error is None or -slope < 2 * error:
        _warn(
            f"The coefficient of {name!r} is within two standard errors of 0: prices are a guess."
        )
    return -slope


def _index(
    fitted: FittedModel, features: Sequence[Feature], coefficients: dict[str, float], table: Table
) -> Floats:
    """The constant plus each feature's terms times their coefficients."""
    total = np.full(len(table.frame), coefficients[CONSTANT])
    for feature in features:
        values = feature.read(table)
        empty = np.isnan(values)
        if fitted.missing in ("drop", "error"):
            table.refuse(empty, feature.name, "fill it, or fit with --missing mean")
        if empty.any() and not feature.flag_empty:
            _warn(f"Empty cells ({empty.sum():,} in {feature.name!r}) took the log's mean.")
        if not feature.categories:
            _warn_outside_range(feature, values, repr(feature.name))
        total += feature.encode(values) @ np.array([coefficients[term] for term in feature.terms])
    return total


def _ids(table: Table, name: str) -> Any:
    if not table.has(name):
        found = ", ".join(map(str, table.frame.columns[:20]))
        raise InputError(
            f"{table.name}: the column {name!r} is missing (found {found}); "
            "name the column of product ids with --id"
        )
    return table.column(name).to_numpy()


def _filled(table: Table, name: str) -> Floats:
    values = table.numbers(name)
    table.refuse(np.isnan(values), name, "give a number")
    return values


def _margin(table: Table, request: Request) -> Floats:
    if request.revenue is None and not table.has("revenue"):
        raise InputError(
            f"{table.name}: the column 'revenue' is missing; name what a sale earns with "
            "--revenue COLUMN, or decide prices with --price COLUMN"
        )
    earned = _filled(table, request.revenue or "revenue")
    if request.cost:
        return earned - _filled(table, request.cost)
    if request.revenue is not None and table.has("cost"):
        _warn(
            f"A sale earns the whole of {request.revenue!r}; --cost cost would subtract the cost."
        )
    return earned


def _weights(table: Table, utility: Floats) -> Floats:
    for row in np.flatnonzero(utility > _HIGHEST_UTILITY)[:1]:
        raise InputError(
            f"{table.place(row)}: the features give an impossible utility of {utility[row]:g}; "
            "use the same units as the log"
        )
    return np.exp(utility)


def _choice_model(fitted: FittedModel, products: int) -> ChoiceModel:
    family = find_family(fitted.model)
    if family.continues:
        return Cascade(slots=min(len(fitted.reach), products))
    # With one page the two agree, and the impatient model has the faster methods.
    looks_first = len(fitted.reach) > 1 and not family.sequential
    return Framing(reach=fitted.reach) if looks_first else Impatient(reach=fitted.reach)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)
