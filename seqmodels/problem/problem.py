"""A problem: products, a choice model and limits."""

import copy
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seqmodels.errors import InputError, located, suggest
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.limits import Limits
from seqmodels.problem.market import Market
from seqmodels.problem.models import MODELS, ChoiceModel, CustomModel
from seqmodels.problem.pricing import Pricing
from seqmodels.problem.products import Products
from seqmodels.problem.rules import Rule, names_of, place_of, read_rules
from seqmodels.problem.segment import MarketSegment
from seqmodels.problem.sizes import MAX_MAGNITUDE
from seqmodels.problem.spec import Number, Spec

FORMAT = 1
_DECLARED: list[type[Spec]] = [Limits, Pricing, *MODELS.values()]
_SETTINGS = {"volume_bonus"}.union(*(kind.model_fields for kind in _DECLARED))
_SETTINGS.remove("space")  # which is also the name of a column


class _Terms(Spec):
    limits: Limits
    pricing: Pricing | None
    volume_bonus: Number


class Problem:
    """What to show, where, and perhaps at what price. It is checked here and never changes.

    Args:
        products: a DataFrame or a list of rows, with `id`, `revenue`, `weight` and the columns that
            the model and the limits name. With `pricing`, `utility` and an optional `cost` take the
            place of `revenue` and `weight`.
        model: how customers choose: `Impatient`, `Framing`, `Cascade`, `Exposure`, `Mixture` or
            `CustomModel`.
        limits: a `Limits`, or a dict of its arguments.
        pricing: a `Pricing`, which makes prices decisions.
        volume_bonus: added to the revenue of every sale.
        rules: a list of `Shown`, `Sales`, `IfThen`, `Changes` and `PriceRule`, or of their dicts.
    """

    def __init__(
        self,
        products: Any,
        model: ChoiceModel,
        limits: Limits | Mapping[str, Any] | None = None,
        *,
        pricing: Pricing | None = None,
        volume_bonus: float = 0.0,
        rules: Iterable[Rule | Mapping[str, Any]] | None = None,
    ) -> None:
        if not isinstance(model, ChoiceModel):
            names = ", ".join(kind.__name__ for kind in (*MODELS.values(), CustomModel))
            raise InputError(f"model: give one of {names}, such as Impatient(reach=[1, 0.8])")
        given: Any = {} if limits is None else limits
        self._terms = _Terms(limits=given, pricing=pricing, volume_bonus=volume_bonus)
        self._model, self._rules = model, read_rules(rules)
        self._table = Products(products, {} if pricing is None else {"cost": 0.0})
        self.market = self._fixed_market() if self.pricing is None else self._priced(self.pricing)
        self._rules = tuple(rule.spelled_as(self._table) for rule in self._rules)
        if self.market.black_box is None:  # which may read any column
            self._table.note_unread(_SETTINGS)

    @property
    def products(self) -> pd.DataFrame:
        """A copy of the table, extra columns included."""
        return self._table.frame.copy()

    @property
    def table_path(self) -> Path | None:
        """The file that the products were read from, if they had one of their own."""
        return self._table.path

    @property
    def model(self) -> ChoiceModel:
        return self._model

    @property
    def limits(self) -> Limits:
        return self._terms.limits

    @property
    def rules(self) -> tuple[Rule, ...]:
        return self._rules

    @property
    def pricing(self) -> Pricing | None:
        return self._terms.pricing

    @property
    def volume_bonus(self) -> float:
        return self._terms.volume_bonus

    @property
    def objective(self) -> str:
        """What output calls the amount maximised: "margin" where there are costs, or "revenue"."""
        has_costs = self.pricing is not None and "cost" in self._table
        return "margin" if has_costs and self._table.frame["cost"].any() else "revenue"

    def __repr__(self) -> str:
        kind = self.model.name + (" pricing" if self.pricing else "")
        limits = ", ".join(self.limits.to_dict()) or "none"
        rules = f", rules: {len(self.rules)}" if self.rules else ""
        sizes = f"{self.market.size} products, {self.market.stages} stages"
        return f"<Problem: {kind}, {sizes}, limits: {limits}{rules}>"

    def replace(self, **changes: Any) -> "Problem":
        """The problem with other `products`, `model`, `limits`, `rules` or the like.

        Args:
            **changes: any arguments of `Problem`.
        """
        parts = {"products": self._table.frame, "model": self.model, "rules": self.rules}
        parts |= dict(self._terms)
        for name in changes.keys() - parts.keys():
            raise InputError(f"a problem has no part {name!r}; {suggest(name, parts)}")
        return Problem(**(parts | changes))

    def restated(self, market: Market) -> "Problem":
        """For methods: the same declaration over other arrays, such as with further rows."""
        problem = copy.copy(self)
        problem.market = market
        return problem

    def without(self, names: Collection[str]) -> "Problem":
        """For methods: the problem over a market that lacks the limits and rules of these names."""
        problem, named = self.restated(self.market.without(names)), names_of(self.rules)
        kept = (pair for pair in zip(named, self.rules, strict=True) if pair[0] not in names)
        problem._rules = tuple(rule.model_copy(update={"name": name}) for name, rule in kept)
        return problem

    def split(self, column: str) -> dict[str, "Problem"]:
        """One problem for each value of a column. A rule on an id goes where that product goes.

        Args:
            column: a column of the product table, such as a category.
        """
        if self.pricing is not None and self.pricing.layout is not None:
            raise InputError("layout: a fixed layout cannot be split by category; remove it")
        problems = {}
        for label, rows in self._table.parts(column):
            ids = set(rows["id"])
            own = {
                "require": tuple(name for name in self.limits.require if name in ids),
                "pin": {name: at for name, at in self.limits.pin.items() if name in ids},
            }
            with located(f"{column} {label!r}"):
                limits = self.limits.model_copy(update=own)
                rules = self._rules_among(Products(rows, {}), column) if self.rules else ()
                problems[label] = self.replace(products=rows, limits=limits, rules=rules)
        return problems

    def _rules_among(self, table: Products, column: str) -> list[Rule]:
        """The rules of one part, under the names that they have in the whole."""
        kept = []
        for number, (name, rule) in enumerate(zip(names_of(self.rules), self.rules, strict=True)):
            with located(place_of(number, rule)):
                if (own := rule.among(table, column)) is not None:
                    kept.append(own.model_copy(update={"name": name}))
        return kept

    def to_dict(self) -> dict[str, Any]:
        """The instance as it stands in a file, which cannot hold a custom model's function."""
        instance = {"format": FORMAT, "model": self.model.name, **self.model.to_dict()}
        if self.pricing is not None:
            instance |= self.pricing.to_dict()
        if self.volume_bonus:
            instance["volume_bonus"] = self.volume_bonus
        if limits := self.limits.to_dict():
            instance["limits"] = limits
        if self.rules:
            instance["rules"] = [rule.to_dict() for rule in self.rules]
        rows = self._table.frame.to_dict("records")
        return instance | {"products": [{str(k): _cell(v) for k, v in r.items()} for r in rows]}

    def read_layout(self, stages: Any, place: str = "stages") -> Layout:
        """Lists of ids as a layout. Empty stages at the end may be left out."""
        if not _is_list(stages) or not all(map(_is_list, stages)):
            raise InputError(f'{place}: give a list of ids for each stage, as [["A", "B"], ["C"]]')
        count = self.model.shape().stages
        if any(len(stage) for stage in stages[count:]):
            raise InputError(f"{place}: {len(stages)} stages are given; the model has {count}")
        layout = [tuple(self._table.index(name, place) for name in s) for s in stages[:count]]
        return (*layout, *[()] * (count - len(layout)))

    def shape_violation(self, layout: Layout) -> str | None:
        """Why the choice model cannot value the layout, whatever the limits, or None."""
        return self.model.shape().violation(layout, self._table.ids)

    def read_prices(self, prices: Any, layout: Layout) -> Floats | None:
        """Id to price as an array. Every product shown needs a price."""
        if self.pricing is None:
            if prices is not None and not (isinstance(prices, Mapping | list) and not prices):
                raise InputError("prices: this problem has fixed revenues; leave prices out")
            return None
        if not isinstance(prices, Mapping):
            raise InputError("prices: this is a pricing problem; give each id shown its price")
        values = np.full(self.market.size, np.nan)
        for name, price in prices.items():
            number = isinstance(price, int | float | np.number) and not isinstance(price, bool)
            if not number or not abs(price) <= MAX_MAGNITUDE:
                raise InputError(f"prices: {name!r} has the price {price!r}; give a finite number")
            values[self._table.index(name, "prices")] = price
        for product in (p for stage in layout for p in stage if np.isnan(values[p])):
            raise InputError(f"prices: {self.market.ids[product]!r} is shown; give it a price")
        return np.nan_to_num(values)

    def _fixed_market(self) -> Market:
        table = self._table
        self.model.check_fixed_prices()
        if "revenue" not in table and "utility" in table:
            raise InputError(
                "products: there is a column 'utility' and no 'revenue'; add price_sensitivity "
                "to decide prices, or the columns 'revenue' and 'weight' to keep them fixed"
            )
        revenue = table.numbers("revenue") + self.volume_bonus
        segments = self.model.audiences(table, lambda column: table.numbers(column, low=0))
        if not all(segment.weight.max() <= MAX_MAGNITUDE for segment in segments):
            raise InputError(
                f"products: a weight is over {MAX_MAGNITUDE:g} times the outside weight; lower it"
            )
        return replace(self._market(revenue, segments), black_box=self.model.black_box(table))

    def _market(self, revenue: Floats, segments: tuple[MarketSegment, ...]) -> Market:
        table, shape = self._table, self.model.shape()
        factors = [s.position_factors for s in segments if s.position_factors is not None]
        if any(np.ptp(each, axis=1).any() for each in factors):
            shape = replace(shape, ordered=True)
        conditions = list(self.limits.conditions(table, shape))
        has_levels = self.pricing is not None and self.pricing.price_levels is not None
        for number, (name, rule) in enumerate(zip(names_of(self.rules), self.rules, strict=True)):
            with located(place_of(number, rule)):
                if name.startswith("limits."):
                    raise InputError("name: names that begin so are the limits'; choose another")
                conditions.append(rule.condition(name, table, shape))
                if conditions[-1].tally.needs == "prices" and not has_levels:
                    raise InputError(
                        "price: a rule on prices needs a list of them to choose from; add "
                        + ("price_levels" if self.pricing else "price_sensitivity and price_levels")
                    )
        return Market(table.ids, revenue, segments, shape, tuple(conditions))

    def _priced(self, pricing: Pricing) -> Market:
        if not self.model.allows_pricing:
            names = ", ".join(name for name, kind in MODELS.items() if kind.allows_pricing)
            raise InputError(
                f"price_sensitivity: the {self.model.name} model has no pricing; use {names}"
            )
        table, layout = self._table, None
        if pricing.layout is not None:
            layout = self.read_layout(pricing.layout, "layout")
            if fault := self.shape_violation(layout):
                raise InputError(f"layout: {fault}; correct the layout")
        response = pricing.response(table, self.model.tastes(), self.volume_bonus, layout)
        segments = self.model.audiences(table, lambda column: np.ones(len(table)))
        return replace(self._market(-response.cost, segments), pricing=response)


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)


def _cell(value: Any) -> Any:
    """A cell as JSON can hold it."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_cell(entry) for entry in value]
    if isinstance(value, dict):
        return {str(key): _cell(entry) for key, entry in value.items()}
    if pd.isna(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return value if isinstance(value, str | int | float) else str(value)
