"""Business rules: typed objects in Python, and the list `rules` of an instance."""

import math
import re
from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from seqmodels.errors import InputError, located, suggest
from seqmodels.problem.arrays import Bools
from seqmodels.problem.products import Products
from seqmodels.problem.rows import Rows, Terms, tolerance
from seqmodels.problem.shape import Shape
from seqmodels.problem.spec import Count, Id, Number, Spec, Stages
from seqmodels.problem.sums import Sum
from seqmodels.problem.tally import Addends, Batch, Condition, Tally
from seqmodels.problem.where import Values, spellings


@dataclass(frozen=True)
class _Origin:
    """Where a rule was written. It has no part in what the rule means."""

    place: str = field(default="", compare=False)


class Rule(Spec):
    """Something that every layout must meet. Its `name` stands in results and messages."""

    keyword_only: ClassVar[tuple[str, ...]] = ("name",)
    name: Annotated[Id, Field(min_length=1)] | None = None
    _origin: _Origin = PrivateAttr(_Origin())

    @abstractmethod
    def condition(self, name: str, table: Products, shape: Shape) -> Condition:
        """Its rows, and the count by which a finished layout is checked."""

    def columns(self) -> tuple[list[str], list[str]]:
        """The columns of the product table that it reads as text, and as numbers."""
        return [], []

    def spelled_as(self, table: Products) -> Self:
        """The rule with the values that it names written as they are in this table."""
        return self

    def among(self, table: Products, column: str) -> Self | None:
        """The rule for the products with one value of `column`; None if it is not about them."""
        return self


class _Bounded(Rule):
    keyword_only: ClassVar[tuple[str, ...]] = ("name", "at_least", "at_most")
    at_least: Number | None = None
    at_most: Number | None = None

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.at_least is None and self.at_most is None:
            raise ValueError("this rule bounds nothing; add at_least or at_most")
        lower, upper = self.bounds
        if lower > upper:
            raise ValueError(f"at_least is {lower:g}, above at_most of {upper:g}; correct one")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        lower = -math.inf if self.at_least is None else self.at_least
        return lower, math.inf if self.at_most is None else self.at_most


class _SumRule(_Bounded):
    measure: ClassVar[str]
    where: dict[str, Values] = Field(default_factory=dict)
    stages: Annotated[tuple[Count, ...], Field(min_length=1)] | None = None
    times: str | None = None
    each: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return {"sum": self.measure, **super().to_dict()}

    def columns(self) -> tuple[list[str], list[str]]:
        each = [] if self.each in (None, "stage") else [str(self.each)]
        return [*self.where, *each], [] if self.times is None else [self.times]

    def condition(self, name: str, table: Products, shape: Shape) -> Condition:
        with located("where"):
            selected = self._selected(table)
        with located("times"):
            times = 1.0 if self.times is None else table.numbers(self.times, among=selected)
        counted = np.full(shape.stages, self.stages is None)
        for stage in self.stages or ():
            if not 1 <= stage <= shape.stages:
                raise InputError(f"stages: there is no stage {stage}; give 1 to {shape.stages}")
            counted[stage - 1] = True
        codes, labels = None, [""]
        if self.each is not None and self.each != "stage":
            if self.each not in table and suggest(self.each, ["stage"]).startswith("did"):
                raise InputError(f"each: there is no column {self.each!r}; did you mean 'stage'?")
            with located("each"):
                codes, values = table.categories(self.each, among=selected)
            labels = [f"{self.each}={value}" for value in values]
            if not labels:  # no product is selected, so there is no row to meet
                return Sum(np.zeros(len(table)), counted).within(name)
        coefficient, on_sales = np.where(selected, times, 0.0), self.measure == "sales"
        total = Sum(coefficient, counted, codes, labels, self.each == "stage", on_sales)
        return total.within(name, *self.bounds)

    def _selected(self, table: Products) -> Bools:
        selected = np.ones(len(table), bool)
        for column, values in self.spelled_as(table).where.items():
            selected &= table.texts(column).isin(values).to_numpy()
        return selected

    def spelled_as(self, table: Products) -> Self:
        where = {name: spellings(table, name, values) for name, values in self.where.items()}
        return self.model_copy(update={"where": where}) if where else self

    def among(self, table: Products, column: str) -> Self | None:
        where = {}
        for name, values in self.where.items():
            present = set(table.texts(name))
            where[name] = tuple(value for value in values if value in present)
            if not where[name]:
                lower, upper = self.bounds
                has_no_row = self.each not in (None, "stage")
                moot = name in ("id", column) or has_no_row or lower <= 0 <= upper
                return None if moot else self
        return self.model_copy(update={"where": where})


class Shown(_SumRule):
    """Bounds the number of showings: `Shown({"ad": "yes"}, stages=[1], at_least=2)`.

    Args:
        where: only products whose column has this value, or one of these, for every column named.
        stages: only these stages, counted from 1.
        times: a column, of either sign, that multiplies each term.
        each: "stage" or a column, for one row for each stage or for each of its values.
        at_least: the lower bound. Give one bound or both.
        at_most: the upper bound.
        name: stands for the rule in results and messages.
    """

    measure: ClassVar[str] = "shown"


class Sales(_SumRule):
    """Bounds the probability of a sale: `Sales({"brand": "own"}, at_least=0.1)`.

    Args:
        where: only products whose column has this value, or one of these, for every column named.
        stages: only these stages, counted from 1.
        times: a column, of either sign, that multiplies each term.
        each: "stage" or a column, for one row for each stage or for each of its values.
        at_least: the lower bound. Give one bound or both.
        at_most: the upper bound.
        name: stands for the rule in results and messages.
    """

    measure: ClassVar[str] = "sales"


class IfThen(Rule):
    """The product `then` has at least as many showings as the product `if_`.

    Args:
        if_: the id of the product that needs the other.
        then: the id of the product that it needs.
        name: stands for the rule in results and messages.
    """

    if_: Id
    then: Id

    def to_dict(self) -> dict[str, Any]:
        return {key.rstrip("_"): value for key, value in super().to_dict().items()}

    def condition(self, name: str, table: Products, shape: Shape) -> Condition:
        pair = [table.index(self.if_, "if"), table.index(self.then, "then")]
        if pair[0] == pair[1]:
            raise InputError("then: this is the same product as `if`; name two products")

        def addends(batch: Batch) -> Addends:
            product = batch.shown.product
            return (
                batch.shown.layout,
                0 * product,
                1.0 * (product == pair[1]) - (product == pair[0]),
            )

        def complaint(row: int, value: float) -> str:
            return f"{self.if_!r} is shown more often than {self.then!r}, against {name}"

        lower, upper = np.zeros(1), np.full(1, np.inf)
        rows = Rows(name, Terms.of(0, pair, 0, shape.stages - 1, [-1, 1]), lower, upper)
        return Condition(Tally(name, addends, lower, upper, np.ones(1), complaint=complaint), rows)

    def among(self, table: Products, column: str) -> Self | None:
        return self if _all_or_none([self.if_, self.then], table.ids, column) else None


class Changes(_Bounded):
    """Bounds the distance from a layout: `Changes([["A", "C"], ["D"]], at_most=5)`.

    Each product of that layout which is not in its stage counts 1, and so does each showing of a
    product that it lacks.

    Args:
        changes_from: a list of ids for each stage. No id may be in it twice.
        at_least: the lower bound. Give one bound or both.
        at_most: the upper bound.
        name: stands for the rule in results and messages.
    """

    changes_from: Stages

    def condition(self, name: str, table: Products, shape: Shape) -> Condition:
        home = np.full(len(table), -1)
        for stage, ids in enumerate(self.changes_from):
            for each in ids:
                product = table.index(each, "changes_from")
                if stage >= shape.stages:
                    raise InputError(
                        f"changes_from: {each!r} is in stage {stage + 1} and the model has "
                        f"{shape.stages}; give at most that many lists"
                    )
                if home[product] >= 0:
                    raise InputError(f"changes_from: {each!r} is in it twice; list it once")
                home[product] = stage
        old = home >= 0

        def addends(batch: Batch) -> Addends:
            shown, layouts = batch.shown, np.arange(batch.shown.shape[0])
            stayed = np.bincount(shown.layout, home[shown.product] == shown.stage, len(layouts))
            new = np.bincount(shown.layout, ~old[shown.product], len(layouts))
            return layouts, 0 * layouts, np.asarray(old.sum() - stayed + new, float)

        lower, upper = (np.array([bound]) for bound in self.bounds)
        first, last = np.where(old, home, 0), np.where(old, home, shape.stages - 1)
        terms = Terms.of(0, np.arange(len(table)), first, last, np.where(old, -1, 1))
        # The constant moves into the bounds, so their tolerance is settled first.
        least = np.ceil(lower - tolerance(lower, np.ones(1))) - old.sum()
        most = np.floor(upper + tolerance(upper, np.ones(1))) - old.sum()
        rows = Rows(name, terms, least, most, is_exact=True)
        return Condition(Tally(name, addends, lower, upper, np.ones(1)), rows)

    def among(self, table: Products, column: str) -> Self | None:
        own = set(table.ids)
        layout = tuple(tuple(each for each in stage if each in own) for stage in self.changes_from)
        return self.model_copy(update={"changes_from": layout})


class PriceRule(_Bounded):
    """With price levels, bounds the price of the product `price`, less that of `minus` if given,
    whenever they are shown: `PriceRule("large", minus="small", at_least=2)`.

    Args:
        price: the id of a product.
        minus: the id of another.
        at_least: the lower bound. Give one bound or both.
        at_most: the upper bound.
        name: stands for the rule in results and messages.
    """

    price: Id
    minus: Id | None = None

    def condition(self, name: str, table: Products, shape: Shape) -> Condition:
        products = [table.index(self.price, "price")]
        products += [] if self.minus is None else [table.index(self.minus, "minus")]
        if len(set(products)) < len(products):
            raise InputError("minus: this is the same product as `price`; name two products")

        def addends(batch: Batch) -> Addends:
            assert batch.prices is not None
            shown, layouts = batch.shown, np.arange(batch.shown.shape[0])
            found = np.bincount(shown.layout, np.isin(shown.product, products), len(layouts))
            value = batch.prices[products[0]] - batch.prices[products[1:]].sum()
            return layouts, 0 * layouts, np.where(found == len(products), value, np.nan)

        lower, upper = (np.array([bound]) for bound in self.bounds)
        notes: dict[str, Any] = {"needs": "prices", "priced": tuple(products)}
        return Condition(Tally(name, addends, lower, upper, np.ones(1), **notes), None)

    def among(self, table: Products, column: str) -> Self | None:
        named = [self.price, *([] if self.minus is None else [self.minus])]
        return self if _all_or_none(named, table.ids, column) else None


def _all_or_none(named: list[str], ids: Collection[str], column: str) -> bool:
    present = [each in ids for each in named]
    if any(present) and not all(present):
        raise InputError(
            f"{named[0]!r} and {named[1]!r} differ in {column}, and each part is solved alone; "
            "remove the rule, or do not split"
        )
    return all(present)


# A rule in a file is of the class whose key it has. Under `sum`, the value decides.
KEYS: dict[str, type[Rule]] = {"if": IfThen, "changes_from": Changes, "price": PriceRule}
SUMS: dict[str, type[Rule]] = {"shown": Shown, "sales": Sales}


def read_rules(given: Any, file: str = "") -> tuple[Rule, ...]:
    """Rules from a list of typed rules, or of objects as they stand in a file.

    Those of a `file` of their own remember it, so that a later message can point there.
    """
    if given is None:
        return ()
    if isinstance(given, str | Mapping | Rule) or not isinstance(given, Iterable):
        place, example = file or "rules", '[{"if": "A", "then": "B"}]'
        raise InputError(f"{place}: give a list of rules between square brackets, as {example}")
    rules = []
    for number, entry in enumerate(given):
        origin = _Origin(f"{file}: rules[{number}]" if file else "")
        name = entry.get("name") if isinstance(entry, Mapping) else None
        with located(_named(origin.place or f"rules[{number}]", name)):
            rules.append(entry if isinstance(entry, Rule) else _parsed(entry))
        if file:
            rules[-1]._origin = origin
    seen = set()
    for number, name in enumerate(names_of(rules)):
        if name in seen:
            place = place_of(number, rules[number])
            raise InputError(f"{place}: name: {name!r} is repeated; give each rule its own")
        seen.add(name)
    return tuple(rules)


def names_of(rules: Sequence[Rule]) -> list[str]:
    return [rule.name or f"rules[{number}]" for number, rule in enumerate(rules)]


def place_of(number: int, rule: Rule) -> str:
    """How a message about bad input names a rule."""
    return _named(rule._origin.place or f"rules[{number}]", rule.name)


def _named(place: str, name: Any) -> str:
    return f"{place} ({name!r})" if name else place


def _parsed(entry: Any) -> Rule:
    if not isinstance(entry, Mapping):
        raise InputError('give an object, as {"sum": "shown", "at_most": 5}')
    fields, kinds = {str(key): value for key, value in entry.items()}, ["sum", *KEYS]
    found = [key for key in kinds if key in fields]
    if len(found) > 1:
        raise InputError(f"{found[0]!r} and {found[1]!r} are different rules; write one for each")
    if not found:
        hints = [(key, suggest(key, kinds)) for key in fields]
        for key, hint in (pair for pair in hints if pair[1].startswith("did")):
            raise InputError(f"unknown key {key!r}; {hint}")
        for key, lacking in (("then", "if"), ("minus", "price")):
            if key in fields:
                raise InputError(f"the key {lacking!r} is missing beside {key!r}; add it")
        raise InputError(f"its kind is not given; add one of the keys {', '.join(kinds)}")
    if found == ["sum"]:
        if isinstance(fields.get("each"), list):
            raise InputError(
                "each: give one column or 'stage'; for both, write a rule for each stage"
            )
        if (measure := str(fields.pop("sum"))) not in SUMS:
            raise InputError(f"sum: there is no sum of {measure!r}; {suggest(measure, SUMS)}")
        return SUMS[measure](**fields)
    try:
        return KEYS[found[0]](**{"if_" if key == "if" else key: fields[key] for key in fields})
    except InputError as error:
        raise InputError(re.sub(r"\bif_\b", "if", str(error))) from None
