"""From a fitted model and a product table to a problem, and to the order shown today."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from seqmodels.errors import InputError, suggest
from seqmodels.estimation.estimates import Estimates, constant_notes
from seqmodels.estimation.families import find_family
from seqmodels.estimation.features import CONSTANT, Feature
from seqmodels.estimation.likelihood import HIGHEST_UTILITY
from seqmodels.estimation.log import read_positions
from seqmodels.estimation.products import Request
from seqmodels.estimation.table import Table
from seqmodels.estimation.today import constant_for_share, layout_today, warn
from seqmodels.io.headers import name_key
from seqmodels.problem.arrays import Floats
from seqmodels.problem.limits import Limits
from seqmodels.problem.models import Cascade, ChoiceModel, Framing, Impatient
from seqmodels.problem.pricing import Pricing
from seqmodels.problem.problem import Problem

_POSITION_TODAY, _PRICE_TODAY = "position_today", "price_today"


def make_problem(
    fitted: Estimates,
    table: Table,
    request: Request,
    limits: Limits | Mapping[str, Any] | None,
    volume_bonus: float,
) -> Problem:
    _refuse_position_feature(fitted)
    sensitivity = None if request.price is None else _price_sensitivity(fitted, request.price)
    priced = None if request.price is None else _price_feature(fitted, request.price).name
    features = [feature for feature in fitted.features if feature.name != priced]
    utility = _linear_index(fitted, features, fitted.coefficients, table)
    columns = {"id": _ids(table, request.id)}
    if table.has(fitted.columns.position):
        position = read_positions(table, fitted.columns.position)
        columns[_POSITION_TODAY] = position + (position == 0).any()
    if fitted.continuation:
        go_on = _linear_index(fitted, fitted.continuation_features, fitted.continuation, table)
        columns["continuation"] = expit(go_on)
    if request.no_purchase_share is not None:
        utility += _calibration(fitted, table, columns, utility, priced, request.no_purchase_share)
    else:
        _check_constant(fitted)
    if priced is None:
        columns |= {"revenue": _margin(table, request), "weight": _weights(table, utility)}
    else:
        columns["utility"] = utility
        if request.cost or table.has("cost"):
            columns["cost"] = _filled(table, request.cost or "cost")
        if table.has(priced):
            columns[_PRICE_TODAY] = table.numbers(priced)
    frame = table.frame.assign(**columns)
    frame.attrs = dict(table.frame.attrs)

    model = _choice_model(fitted, len(frame))
    if limits is None or isinstance(limits, Mapping):
        limits = Limits(**(limits or {}))
    if isinstance(limits, Limits) and limits.per_stage is None:
        limits = limits.model_copy(update={"per_stage": fitted.per_stage})
    terms: dict[str, Any] = {"price_sensitivity": sensitivity, "price_levels": request.price_levels}
    pricing = None if sensitivity is None else Pricing(**terms)
    problem = Problem(
        frame, model, limits, pricing=pricing, volume_bonus=volume_bonus, rules=request.rules
    )
    if fitted.per_stage and problem.market.constraints.capacity.max() > fitted.per_stage:
        warn(f"The reach was estimated for pages of {fitted.per_stage}, and these hold more.")
    if request.keep_layout:
        terms["layout"] = _stages_today(fitted, problem)
        return problem.replace(pricing=Pricing(**terms))
    return problem


def shown_today(fitted: Estimates, problem: Problem) -> dict[str, Any] | None:
    stages = _stages_today(fitted, problem)
    if problem.pricing is None:
        return {"stages": stages}
    prices = problem.products.set_index("id").reindex(columns=[_PRICE_TODAY])[_PRICE_TODAY]
    prices = prices.loc[[product for stage in stages for product in stage]]
    if prices.hasnans:
        warn(f"{prices.isna().idxmax()!r} has no price today, so no gain can be worked out.")
        return None
    return {"stages": stages, "prices": prices.to_dict()}


def _stages_today(fitted: Estimates, problem: Problem) -> list[list[str]]:
    frame = problem.products
    position = frame[_POSITION_TODAY].to_numpy(float) if _POSITION_TODAY in frame else None
    rows, stage = layout_today(fitted, position, len(frame))
    return [frame["id"].iloc[rows[stage == k]].tolist() for k in range(problem.market.stages)]


def _check_constant(fitted: Estimates) -> None:
    if fitted.forced_choice:
        raise InputError(
            "a forced-choice fit does not know how many customers buy nothing, and revenue "
            "depends on it; give the share who buy nothing today, as in --no-purchase-share 0.3"
        )
    for note in constant_notes(fitted.sessions, fitted.purchases):
        warn(f"{note} Or give --no-purchase-share.")


def _calibration(
    fitted: Estimates,
    table: Table,
    columns: Mapping[str, Any],
    utility: Floats,
    priced: str | None,
    share: float,
) -> float:
    """What to add to each utility so that `share` buy nothing from today's layout and prices."""
    rows, stage = layout_today(fitted, columns.get(_POSITION_TODAY), len(utility))
    shown, reach = utility[rows], np.array(fitted.reach)
    if priced is not None:
        price = table.numbers(priced)[rows] if table.has(priced) else np.full(len(rows), np.nan)
        for row in rows[np.isnan(price)][:1]:
            raise InputError(
                f"{table.place(row)}: --no-purchase-share is the share at today's prices; "
                f"give every product shown today its price in column {priced!r}"
            )
        shown = shown + fitted.coefficients[priced] * price
    if fitted.continuation:
        reach = np.cumprod(np.append(1, columns["continuation"][rows[:-1]]))
    return constant_for_share(share, shown, stage, reach)


def warn_of_new_prices(fitted: Estimates, price: str, prices: Mapping[str, float]) -> None:
    _warn_outside_range(
        _price_feature(fitted, price), np.array([*prices.values()]), "the new price"
    )


def _price_feature(fitted: Estimates, name: str) -> Feature:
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
        warn(
            f"For {count:,} of {len(values):,} products, {what} is outside the log's range of "
            f"{feature.lowest:g} to {feature.highest:g}, so the model is extrapolating."
        )


def _refuse_position_feature(fitted: Estimates) -> None:
    names = [name_key(f.name) for f in (*fitted.features, *fitted.continuation_features)]
    if name_key(fitted.columns.position) in names:
        raise InputError(
            f"the fit has the position {fitted.columns.position!r} as a feature, which a new "
            "layout would change; fit again without it, and let the reach carry its effect"
        )


def _price_sensitivity(fitted: Estimates, price: str) -> float:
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
        warn(f"The coefficient of {name!r} is within two standard errors of 0: prices are a guess.")
    return -slope


def _linear_index(
    fitted: Estimates, features: Sequence[Feature], coefficients: dict[str, float], table: Table
) -> Floats:
    """The constant plus each feature's terms times their coefficients."""
    total = np.full(len(table.frame), coefficients.get(CONSTANT, 0.0))
    for feature in features:
        values = feature.read(table)
        empty = np.isnan(values)
        if fitted.missing in ("drop", "error"):
            table.refuse(empty, feature.name, "fill it, or fit with --missing mean")
        if empty.any() and not feature.flag_empty:
            warn(f"Empty cells ({empty.sum():,} in {feature.name!r}) took the log's mean.")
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
        warn(f"A sale earns the whole of {request.revenue!r}; --cost cost would subtract the cost.")
    return earned


def _weights(table: Table, utility: Floats) -> Floats:
    for row in np.flatnonzero(utility > HIGHEST_UTILITY)[:1]:
        raise InputError(
            f"{table.place(row)}: the features give an impossible utility of {utility[row]:g}; "
            "use the same units as the log"
        )
    return np.exp(utility)


def _choice_model(fitted: Estimates, products: int) -> ChoiceModel:
    family = find_family(fitted.model)
    if family.continues:
        return Cascade(slots=min(len(fitted.reach), products))
    # With one page the two agree, and the impatient model has the faster methods.
    looks_first = len(fitted.reach) > 1 and not family.sequential
    return Framing(reach=fitted.reach) if looks_first else Impatient(reach=fitted.reach)
