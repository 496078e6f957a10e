"""From a fitted model and a product table to a problem, and to the order shown today."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from seqmodels.errors import InputError
from seqmodels.estimation.estimates import Estimates, constant_notes
from seqmodels.estimation.families import find_family
from seqmodels.estimation.features import CONSTANT, Feature
from seqmodels.estimation.likelihood import HIGHEST_UTILITY
from seqmodels.estimation.log import read_positions
from seqmodels.estimation.prices import price_feature, pricing_terms, sensitivities
from seqmodels.estimation.products import Request, read_feature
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
    price = None if request.price is None else price_feature(fitted, request.price)
    sensitivity = np.zeros(0) if price is None else sensitivities(fitted, price, table)
    priced, pricing = None if price is None else price.name, None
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
        share = request.no_purchase_share
        utility += _calibration(fitted, table, columns, utility, priced, sensitivity, share)
    else:
        _check_constant(fitted)
    if price is None:
        columns |= {"revenue": _margin(table, request), "weight": _weights(table, utility)}
    else:
        pricing, by_product = pricing_terms(price, sensitivity, table, request)
        columns |= {"utility": utility, **by_product}
        if request.cost or table.has("cost"):
            columns["cost"] = table.filled(request.cost or "cost")
        if table.has(price.name):
            columns[_PRICE_TODAY] = table.numbers(price.name)
    frame = table.frame.assign(**columns)
    frame.attrs = dict(table.frame.attrs)

    model = _choice_model(fitted, len(frame))
    if limits is None or isinstance(limits, Mapping):
        limits = Limits(**(limits or {}))
    if isinstance(limits, Limits) and limits.per_stage is None:
        limits = limits.model_copy(update={"per_stage": fitted.per_stage})
    problem = Problem(
        frame, model, limits, pricing=pricing, volume_bonus=volume_bonus, rules=request.rules
    )
    if fitted.per_stage and problem.market.constraints.capacity.max() > fitted.per_stage:
        warn(f"The reach was estimated for pages of {fitted.per_stage}, and these hold more.")
    if request.keep_layout and pricing is not None:
        layout = tuple(map(tuple, _stages_today(fitted, problem)))
        return problem.replace(pricing=Pricing(**pricing.to_dict(), layout=layout))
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
    sensitivity: Floats,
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
        shown = shown - sensitivity[rows] * price
    if fitted.continuation:
        reach = np.cumprod(np.append(1, columns["continuation"][rows[:-1]]))
    return constant_for_share(share, shown, stage, reach)


def _refuse_position_feature(fitted: Estimates) -> None:
    names = [name_key(f.name) for f in (*fitted.features, *fitted.continuation_features)]
    if name_key(fitted.columns.position) in names:
        raise InputError(
            f"the fit has the position {fitted.columns.position!r} as a feature, which a new "
            "layout would change; fit again without it, and let the reach carry its effect"
        )


def _linear_index(
    fitted: Estimates, features: Sequence[Feature], coefficients: dict[str, float], table: Table
) -> Floats:
    """The constant plus each feature's terms times their coefficients."""
    total = np.full(len(table.frame), coefficients.get(CONSTANT, 0.0))
    for feature in features:
        values = read_feature(fitted, feature, table)
        groups = None if feature.by is None else read_feature(fitted, feature.by, table)
        slopes = np.array([coefficients[term] for term in feature.terms])
        total += feature.encode(values, groups) @ slopes
    return total


def _ids(table: Table, name: str) -> Any:
    if not table.has(name):
        found = ", ".join(map(str, table.frame.columns[:20]))
        raise InputError(
            f"{table.name}: the column {name!r} is missing (found {found}); "
            "name the column of product ids with --id"
        )
    return table.column(name).to_numpy()


def _margin(table: Table, request: Request) -> Floats:
    if request.revenue is None and not table.has("revenue"):
        raise InputError(
            f"{table.name}: the column 'revenue' is missing; name what a sale earns with "
            "--revenue COLUMN, or decide prices with --price COLUMN"
        )
    earned = table.filled(request.revenue or "revenue")
    if request.cost:
        return earned - table.filled(request.cost)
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
