"""The instance's rules, and those added to a formulation, as rows.

They are read from their declarations, apart from the rows that the searches use.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seqmodels.certificates.check.format import AddedRules
from seqmodels.certificates.check.instance import Instance, Refusal
from seqmodels.certificates.check.interval import Floats, Interval, Ints, exact
from seqmodels.certificates.check.rows import Family, Variables
from seqmodels.problem.rules import Changes, IfThen, PriceRule, Sales, Shown
from seqmodels.tolerances import COEFFICIENT_TOLERANCE, ROW_TOLERANCE

SALES_RANGE = 0.0, 2.0  # shares may sum to a little over 1
_BYTES_FOR_A_TERM = 200


def tolerance(bound: float, smallest: ArrayLike) -> Floats:
    """By how much a row with this bound and this smallest coefficient may be missed."""
    return np.minimum(
        ROW_TOLERANCE * max(1.0, abs(bound)), np.multiply(COEFFICIENT_TOLERANCE, smallest)
    )


class Rules:
    """`families` has the instance's rules in their order, then the added ones."""

    def __init__(self, instance: Instance, added: AddedRules) -> None:
        self._instance, self._added = instance, added
        self._sold: dict[tuple[int, int, int], int] = {}  # product and slots, to its variable
        readers: dict[type, Any] = {
            Shown: self._sum,
            Sales: self._sum,
            IfThen: self._if_then,
            Changes: self._changes,
            PriceRule: self._price,
        }
        self.families: list[Family] = []
        for number, rule in enumerate(instance.problem.rules):
            self.families += readers[type(rule)](rule.name or f"rules[{number}]", rule)
        self.families += self._added_rows()
        self.variables = self._variables()

    def _sum(self, name: str, rule: Shown | Sales) -> Iterator[Family]:
        """A row for each value of `each` or each stage: those for `at_most`, then `at_least`."""
        instance = self._instance
        selected = np.ones(instance.products, bool)
        for column, values in rule.where.items():
            selected &= instance.texts(column).isin(values).to_numpy()
        product: Ints = np.flatnonzero(selected)[:, None]
        times: Floats = np.ones(product.shape)
        if rule.times is not None:
            times = instance.table[rule.times][selected].to_numpy(float)[:, None]
        start, stop = np.array([0]), np.array([instance.hidden])
        if rule.stages is not None or rule.each == "stage":
            stages = np.unique(rule.stages or range(1, instance.stages + 1)) - 1
            start, stop = instance.starts[stages], instance.stops[stages]
        instance.check_memory(product.size * start.size * instance.variants * _BYTES_FOR_A_TERM)
        row: Ints = np.zeros((1, 1), np.int64)
        count = 1
        if rule.each == "stage":
            row, count = np.arange(len(start))[None], len(start)
        elif rule.each is not None:
            row = instance.texts(rule.each)[selected].factorize()[0][:, None]
            count = row.max(initial=-1) + 1
        row, product, start, stop, times = (
            part.ravel() for part in np.broadcast_arrays(row, product, start, stop, times)
        )
        smallest = np.full(count, np.inf)
        np.minimum.at(smallest, row, np.where(times == 0, np.inf, np.abs(times)))
        offers = product * instance.variants + np.arange(instance.variants)[:, None]
        for sign, bound in _sides(rule):
            limit, within = np.full(count, bound), tolerance(bound, smallest)
            if isinstance(rule, Shown) and not (times % 1).any() and count:  # whole numbers
                most = math.floor(Fraction(bound) + Fraction(within.max()))
                limit, within = np.full(count, float(most)), 0 * within
            if isinstance(rule, Sales):
                extras = [(row, self._sales(product, start, stop), sign * times)]
                yield Family(name, limit, [], within, extras)
            else:
                yield Family(name, limit, [(row, offers, start, stop, sign * times)], within)

    def _sales(self, product: Ints, start: Ints, stop: Ints) -> list[int]:
        spans = zip(product.tolist(), start.tolist(), stop.tolist(), strict=True)
        first = len(self._added.variables)
        return [self._sold.setdefault(span, first + len(self._sold)) for span in spans]

    def _if_then(self, name: str, rule: IfThen) -> Iterator[Family]:
        offers = np.array([self._instance.offers_of(each) for each in (rule.if_, rule.then)])
        yield Family(name, 0, [(0, offers, 0, self._instance.hidden, [[1], [-1]])])

    def _changes(self, name: str, rule: Changes) -> Iterator[Family]:
        """Changes are the size of the old layout, less those that stay, plus new showings."""
        instance = self._instance
        home = np.full(instance.offers, -1)
        for stage, names in enumerate(rule.changes_from):
            for each in names:
                home[instance.offers_of(each)] = stage
        old = home >= 0
        spans = np.where(old, instance.starts[home], 0), instance.stops[home]
        for sign, bound in _sides(rule):
            most = math.floor(Fraction(bound) + Fraction(float(tolerance(bound, 1.0))))
            terms = [(0, np.arange(instance.offers), *spans, np.where(old, -sign, sign))]
            yield Family(name, float(most - sign * sum(map(len, rule.changes_from))), terms)

    def _price(self, name: str, rule: PriceRule) -> Iterator[Family]:
        """For each price of the first product: not it, together with a price that clashes."""
        instance, hidden = self._instance, self._instance.hidden
        if instance.free_prices:
            raise Refusal("the checker does not know a price rule without price levels")
        instance.check_memory(instance.levels**2 * _BYTES_FOR_A_TERM)
        own = instance.offers_of(rule.price)
        other = None if rule.minus is None else instance.offers_of(rule.minus)
        value = exact(instance.price[own, None]) - (0.0 if other is None else instance.price[other])
        clash = np.zeros(value.lo.shape, bool)
        for sign, bound in _sides(rule):
            clash |= (value * sign - bound).lo > tolerance(bound, 1.0)
        level, rival = np.nonzero(clash)
        if other is None:
            yield Family(name, 0, [(0, own[level], 0, hidden, 1)])
        else:
            terms = [(np.arange(len(own)), own, 0, hidden, 1), (level, other[rival], 0, hidden, 1)]
            yield Family(name, np.ones(len(own)), terms)

    def _added_rows(self) -> Iterator[Family]:
        instance, starts, stops = self._instance, self._instance.starts, self._instance.stops
        for rule in self._added.rows:
            _require_below([stage - 1 for _, stage, _ in rule.show], instance.stages, "stage")
            _require_below([at for at, _ in rule.own], len(self._added.variables), "variable")
            terms = [
                (0, instance.offers_of(name), starts[stage - 1], stops[stage - 1], times)
                for name, stage, times in rule.show
            ]
            name, extras = f"the added rule {rule.name!r}", [(0, *extra) for extra in rule.own]
            yield Family(name, rule.at_most, terms, rule.tolerance or 0.0, extras)

    def _variables(self) -> Variables:
        """Anything said of a purchase probability is a rule, and must be listed among the rows."""
        added, hidden = self._added, self._instance.hidden
        own = len(added.variables)
        _require_below([at for at, _ in added.purchases] + added.integers, own, "variable")
        spans = np.array([*[(-1, 0, hidden)] * own, *self._sold], np.int64).reshape(-1, 3)
        is_whole = np.isin(np.arange(len(spans)), added.integers)
        for at, name in added.purchases:
            if spans[at, 0] >= 0 or is_whole[at] or added.variables[at] != SALES_RANGE:
                raise Refusal(
                    f"rules.variables[{at}]: it restricts the purchase probability of {name!r} "
                    f"without a row; such a variable has one product and the range {SALES_RANGE}"
                )
            spans[at, 0] = self._instance.number(name)
        ends = np.array([*added.variables, *[SALES_RANGE] * len(self._sold)]).reshape(-1, 2)
        for at in np.flatnonzero(ends[:, 0] > ends[:, 1])[:1].tolist():
            raise Refusal(f"rules.variables[{at}]: its range is empty")
        return Variables(Interval(*ends.T), is_whole, *spans.T)


def _sides(rule: Shown | Sales | Changes | PriceRule) -> list[tuple[int, float]]:
    """Each bound of a rule as `sign * value <= bound`."""
    given = (1, rule.at_most), (-1, rule.at_least)
    return [(sign, sign * bound) for sign, bound in given if bound is not None]


def _require_below(numbers: list[int], count: int, what: str) -> None:
    if not all(0 <= number < count for number in numbers):
        raise Refusal(f"an added rule names a {what} that does not exist")
