"""From a fitted price coefficient, or one for each value of a column, to the terms of pricing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from seqmodels.errors import InputError, located, suggest
from seqmodels.estimation.estimates import Estimates
from seqmodels.estimation.features import Feature
from seqmodels.estimation.products import Request, read_feature, warn_outside_range
from seqmodels.estimation.table import Table
from seqmodels.estimation.today import warn
from seqmodels.io.headers import name_key
from seqmodels.problem.arrays import Floats
from seqmodels.problem.pricing import Pricing

_PASSED_ON = ("price_levels", "min_price", "max_price")


def price_feature(fitted: Estimates, name: str) -> Feature:
    numeric = {f.name: f for f in fitted.features if not f.categories}
    for feature in numeric.values():
        if name_key(feature.name) == name_key(name):
            return numeric.get(name, feature)
    hint = suggest(name, numeric) if numeric else "fit again with the price among the features"
    raise InputError(f"price: {name!r} is not a numeric feature of the fit; {hint}")


def sensitivities(fitted: Estimates, price: Feature, table: Table) -> Floats:
    """By product, the utility that it loses for each unit of price."""
    if any(price.name == feature.name for feature in fitted.continuation_features):
        raise InputError(
            f"price: {price.name!r} is also a continuation feature, and pricing holds the "
            "continuation fixed; fit again without it there"
        )
    shares = np.ones((len(table.frame), 1))
    if price.by is not None:
        shares = price.by.shares(read_feature(fitted, price.by, table))
    slopes = np.array([fitted.coefficients[term] for term in price.slopes])
    for term, slope, share in zip(price.slopes, slopes, shares.T, strict=True):
        is_used = (share > 0).any()
        error = fitted.standard_errors[term]
        if is_used and slope >= 0:
            raise InputError(
                f"price: the coefficient of {term!r} is {slope:g}, so sales would not fall as "
                "prices rise; fit again with the features that make dearer products better"
                + ", or with that value merged into another"
                * (price.by is not None)
            )
        if is_used and (error is None or -slope < 2 * error):
            doubt = "is within two standard errors of 0: prices are a guess"
            warn(f"The coefficient of {term!r} {doubt}.")
    return -(shares @ slopes)


def pricing_terms(
    price: Feature, sensitivity: Floats, table: Table, request: Request
) -> tuple[Pricing, dict[str, Floats]]:
    """The settings of pricing, and the columns by product that they name."""
    columns = {} if price.by is None else {"price_sensitivity": sensitivity}
    given: dict[str, Any] = {key: getattr(request, key) for key in _PASSED_ON}
    given["price_sensitivity"] = "price_sensitivity" if columns else sensitivity[0]
    pricing = Pricing(**given)
    for key, name, sign in (("min_price", "price_floor", -1), ("max_price", "price_cap", 1)):
        limit = getattr(pricing, key)
        if isinstance(limit, str):
            with located(key):
                columns[name] = limit = table.filled(limit)
        if request.price_within is not None:
            with located("price_within needs today's prices"):
                today = table.filled(price.name)
            moved = today + sign * request.price_within * abs(today)
            tighter = np.minimum if sign > 0 else np.maximum
            columns[name] = moved if limit is None else tighter(moved, limit)
        if name in columns:
            pricing = pricing.model_copy(update={key: name})
    return pricing, columns


def warn_of_new_prices(fitted: Estimates, price: str, prices: Mapping[str, float]) -> None:
    warn_outside_range(price_feature(fitted, price), np.array([*prices.values()]), "the new price")
