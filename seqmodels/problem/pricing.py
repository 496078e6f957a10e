"""Prices as decisions: weight = exp(utility - price_sensitivity * price)."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from seqmodels.errors import InputError, located
from seqmodels.problem.arrays import Bools, Floats, Ints, Layout
from seqmodels.problem.products import Products
from seqmodels.problem.sizes import MAX_MAGNITUDE, MAX_PRICE_LEVELS
from seqmodels.problem.spec import Id, Number, Spec
from seqmodels.tolerances import PRICE_TOLERANCE


def _number_or_column(given: Any) -> float | str:
    if isinstance(given, bool) or not isinstance(given, Real | str) or given == "":
        raise ValueError("give a number, or the name of a column that has one for each product")
    try:
        number = float(given)
    except (ValueError, OverflowError):
        return str(given)
    if not abs(number) <= MAX_MAGNITUDE:
        raise ValueError(f"give a finite number below {MAX_MAGNITUDE:g} in size, not {given!r}")
    return number


def _above_zero(given: float | str) -> float | str:
    if not isinstance(given, str) and given <= 0:
        raise ValueError(f"give a number above 0, not {given:g}")
    return given


ByProduct = Annotated[float | str, BeforeValidator(_number_or_column)]
Sensitivity = Annotated[ByProduct, AfterValidator(_above_zero)]


class Taste(NamedTuple):
    """Where one segment's utilities are, and its price sensitivity if it has its own."""

    utility_column: str = "utility"
    price_sensitivity: float | str | None = None


class Pricing(Spec):
    """Makes prices decisions. Products then have `utility` and, optionally, `cost`.

    Args:
        price_sensitivity: a number above 0, or a column. At price p a product weighs exp(utility -
            price_sensitivity * p).
        layout: a list of ids for each stage. It fixes the stages, so that only prices are chosen.
        price_levels: the prices allowed, of which a product may take those within its limits.
        min_price: the lowest price of a product shown: a number, or a column.
        max_price: the highest, likewise.
    """

    price_sensitivity: Sensitivity
    layout: tuple[tuple[Id, ...], ...] | None = None
    price_levels: tuple[Number, ...] | None = Field(
        default=None, min_length=1, max_length=MAX_PRICE_LEVELS
    )
    min_price: ByProduct | None = None
    max_price: ByProduct | None = None

    def columns(self, tastes: Sequence[Taste]) -> list[str]:
        """The numeric columns that it reads."""
        settings = [self.price_sensitivity, self.min_price, self.max_price]
        settings += [setting for taste in tastes for setting in taste]
        return ["cost", *dict.fromkeys(name for name in settings if isinstance(name, str))]

    def response(
        self, table: Products, tastes: Sequence[Taste], bonus: float, layout: Layout | None
    ) -> "PriceResponse":
        utility = np.array([table.numbers(taste.utility_column) for taste in tastes])
        slopes = [taste.price_sensitivity or self.price_sensitivity for taste in tastes]
        sensitivity = np.array([_sensitivities(table, slope) for slope in slopes])
        low = _by_product(table, "min_price", self.min_price, -math.inf)
        high = _by_product(table, "max_price", self.max_price, math.inf)
        for row in np.flatnonzero(low > high)[:1]:
            fault = f"min_price is {low[row]:g}, above max_price of {high[row]:g}; correct one"
            raise table.error(row, fault)
        levels = None
        if self.price_levels is not None:
            levels = np.unique(self.price_levels)
            first, last = _within(levels, low, high)
            for row in np.flatnonzero(first >= last)[:1]:
                raise table.error(
                    row,
                    f"none of price_levels is between its min_price and max_price, {low[row]:g} "
                    f"and {high[row]:g}; add a level, or widen its range",
                )
            levels = levels[first.min() : last.max()]
        return PriceResponse(utility, sensitivity, _costs(table) - bonus, low, high, levels, layout)


def _by_product(table: Products, key: str, given: float | str | None, absent: float) -> Floats:
    with located(key):
        if isinstance(given, str):
            return table.numbers(given)
    return np.full(len(table), absent if given is None else given)


def _sensitivities(table: Products, given: float | str) -> Floats:
    values = _by_product(table, "price_sensitivity", given, math.nan)
    for row in np.flatnonzero(values <= 0)[:1]:
        raise table.error(
            row,
            f"its price_sensitivity, in the column {given!r}, is {values[row]:g}; give a number "
            "above 0, which is what its utility loses for each unit of price",
        )
    return values


def _costs(table: Products) -> Floats:
    if "cost" in table:
        return table.numbers("cost")
    for name in table.frame.columns:
        if re.fullmatch(r"\s*(unit[ _]?)?costs?(\W.*)?", str(name), re.IGNORECASE):
            raise InputError(f"products: the column {name!r} would be ignored; name it 'cost'")
    return np.zeros(len(table))


def _widened(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    return low - PRICE_TOLERANCE * abs(low), high + PRICE_TOLERANCE * abs(high)


def _within(levels: Floats, low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """By product, its first level and the one after its last."""
    low, high = _widened(low, high)
    return np.searchsorted(levels, low), np.searchsorted(levels, high, "right")


@dataclass(frozen=True, eq=False)
class PriceResponse:
    """At price p a sale earns p - cost, and exp(utility - sensitivity * p) multiplies a weight."""

    utility: Floats  # by segment and product, as given
    sensitivity: Floats  # by segment and product
    cost: Floats  # less the volume bonus
    low: Floats  # by product; infinite where there is no limit
    high: Floats
    levels: Floats | None  # rising and distinct
    layout: Layout | None  # one entry for each stage; it may break the rules

    @cached_property
    def level_ranges(self) -> tuple[Ints, Ints]:
        """By product, the index of its first level and of the one after its last."""
        assert self.levels is not None
        return _within(self.levels, self.low, self.high)

    @cached_property
    def allowed_levels(self) -> Bools:
        """By product and level."""
        assert self.levels is not None
        (first, last), level = self.level_ranges, np.arange(len(self.levels))
        return (first[:, None] <= level) & (level < last[:, None])

    @cached_property
    def differences(self) -> list[str]:
        """What the problem has beyond one segment, one sensitivity and one range of prices."""
        if self.levels is None:
            limited = np.isfinite([self.low, self.high]).any()
        else:
            limited = np.ptp(self.level_ranges, axis=1).any()
        found = {
            "several segments": len(self.utility) > 1,
            "a price_sensitivity by product": np.ptp(self.sensitivity, axis=1).any(),
            "min_price or max_price": limited,
        }
        return [words for words, holds in found.items() if holds]

    @property
    def uniform(self) -> bool:
        return not self.differences

    @property
    def beta(self) -> float:
        """The one sensitivity of a uniform problem."""
        assert self.uniform, "the table of methods refuses what a method has not opted into"
        return float(self.sensitivity[0, 0])

    def violation(self, shown: Ints, prices: Floats, ids: Sequence[str]) -> str | None:
        """The first price of these products that is not allowed, in words, or None."""
        price, (low, high) = prices[shown], _widened(self.low[shown], self.high[shown])
        for product in shown[(price < low) | (price > high)][:1]:
            under = prices[product] < self.low[product]
            key, limit = ("below min_price", self.low) if under else ("above max_price", self.high)
            amounts = f"{prices[product]:.12g}, {key} of {limit[product]:.12g}"
            return f"the price of {ids[product]!r} is {amounts}"
        if self.levels is not None:
            first, last = _within(self.levels, price, price)
            for product in shown[first >= last][:1]:
                return f"the price of {ids[product]!r} is not one of price_levels"
        return None
