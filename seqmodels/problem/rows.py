"""Named sparse rows over showings: the one form in which methods see limits and rules.

A showing is a product in a stage. A term puts a coefficient on each showing of one product in a
range of stages, or on the probability that such a showing sells.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from seqmodels.problem.arrays import Bools, Floats, Ints, ranges
from seqmodels.tolerances import COEFFICIENT_TOLERANCE, ROW_TOLERANCE

_BIG_M = 1e3  # a row whose coefficients span more than this factor is tightened


class Terms(NamedTuple):
    """Arrays by term. Two terms of one row never cover the same showing in the same way."""

    row: Ints
    product: Ints
    first: Ints  # stage, from 0
    last: Ints
    coefficient: Floats  # never 0
    on_sales: Bools

    @classmethod
    def of(
        cls, row: Any, product: Any, first: Any, last: Any, coefficient: Any, on_sales: Any = False
    ) -> "Terms":
        """From arrays or numbers, which are broadcast together."""
        whole = [np.asarray(part, np.int64) for part in (row, product, first, last)]
        parts = np.broadcast_arrays(
            *whole, np.asarray(coefficient, float), np.asarray(on_sales, bool)
        )
        terms = cls._make(part.reshape(-1) for part in parts)
        return terms if terms.coefficient.all() else terms.take(terms.coefficient != 0)

    def take(self, which: Ints | Bools) -> "Terms":
        return Terms._make(part[which] for part in self)


class Entries(NamedTuple):
    """The nonzeros of some rows over a list of showings."""

    row: Ints
    showing: Ints
    coefficient: Floats
    on_sales: Bools


def tolerance(bound: Floats, smallest: Floats) -> Floats:
    """By how much a row with this bound and this smallest coefficient may be missed."""
    size = np.where(np.isfinite(bound), np.maximum(1.0, np.abs(bound)), 1.0)
    return np.minimum(ROW_TOLERANCE * size, COEFFICIENT_TOLERANCE * smallest)


@dataclass(frozen=True, eq=False)
class Rows:
    """A family of rows, each `lower <= sum of its terms <= upper`, from one limit or rule.

    With `each_stage`, the terms of label l stand for one row in each of those stages, which counts
    that stage alone. Its number is l * len(each_stage) plus the stage's place in the list.
    """

    name: str  # as the user knows it: "limits.space", "rules[2]" or a name of their own
    terms: Terms
    lower: Floats  # by row
    upper: Floats
    labels: Sequence[str] = ("",)
    each_stage: Ints | None = None
    kind: str = "rules"  # or the key of `limits`; a method says which kinds it honours
    is_exact: bool = False  # the bounds already include their tolerance

    @classmethod
    def single(
        cls,
        name: str,
        shown: Mapping[tuple[int, int], float],
        lower: float = -math.inf,
        upper: float = math.inf,
        sales: Mapping[tuple[int, int], float] | None = None,
    ) -> "Rows":
        """One row, from coefficients by (product, stage)."""
        runs: list[list[Any]] = []
        for on_sales, coefficients in ((False, shown), (True, sales or {})):
            for (product, stage), value in sorted(coefficients.items()):
                if runs and runs[-1][:3] == [product, value, on_sales] and runs[-1][4] == stage - 1:
                    runs[-1][4] = stage
                else:
                    runs.append([product, value, on_sales, stage, stage])
        table = np.array(runs, float).reshape(-1, 5).T
        terms = Terms.of(0, table[0], table[3], table[4], table[1], table[2])
        return cls(name, terms, np.array([lower], float), np.array([upper], float))

    @classmethod
    def at_most(cls, name: str, terms: Terms, upper: Floats) -> "Rows":
        """One-sided rows of a method's own, which have no tolerance."""
        return cls(
            name, terms, np.full(len(upper), -np.inf), upper, [""] * len(upper), is_exact=True
        )

    @property
    def per_label(self) -> int:
        return 1 if self.each_stage is None else len(self.each_stage)

    def label(self, row: int) -> str:
        """Which row of the family this is, such as "brand=Acme, stage 2"; empty if the only one."""
        label, place = divmod(row, self.per_label)
        stage = "" if self.each_stage is None else f"stage {self.each_stage[place] + 1}"
        return ", ".join(filter(None, (self.labels[label], stage)))

    @cached_property
    def on_sales(self) -> bool:
        return bool(self.terms.on_sales.any())

    @cached_property
    def is_packing(self) -> bool:
        """Whether showing less never breaks a row."""
        positive = (self.terms.coefficient > 0).all() and (self.lower <= 0).all()
        return bool(positive) and not self.on_sales

    def is_stage_free(self, stages: int) -> bool:
        """Whether the rows care which products are shown, and not where."""
        whole = (self.terms.first == 0).all() and (self.terms.last == stages - 1).all()
        return stages == 1 or (bool(whole) and self.each_stage is None)

    def is_alike_in_every_stage(self, stages: int) -> bool:
        """Whether the stages of a layout can be moved up or down without breaking a row."""
        whole = (self.terms.first == 0).all() and (self.terms.last == stages - 1).all()
        same = self.per_label == stages and self.is_packing and np.ptp(self.upper) == 0
        return self.is_stage_free(stages) or bool(whole and same)

    def partition(self, products: int, stages: int) -> Ints | None:
        """If the rows count the showings of disjoint sets, all with 1 or all with -1: each
        product's label, or -1. Such counts can be the capacities of a flow network."""
        terms, codes = self.terms, np.full(products, -1)
        codes[terms.product] = terms.row
        whole = (terms.first == 0).all() and (terms.last == stages - 1).all()
        counts = (terms.coefficient == 1).all() or (terms.coefficient == -1).all()
        disjoint = np.count_nonzero(codes >= 0) == len(terms.row)
        return codes if whole and counts and disjoint and not self.on_sales else None

    def smallest(self) -> Floats:
        """By row, the size of its smallest coefficient."""
        least = np.full(len(self.labels), np.inf)
        np.minimum.at(least, self.terms.row, np.abs(self.terms.coefficient))
        return np.repeat(least, self.per_label)

    def over(self, product: Ints, stage: Ints) -> Entries:
        """The coefficients of these showings."""
        terms = self._by_product
        begin = np.searchsorted(terms.product, product)
        showing, term = ranges(begin, np.searchsorted(terms.product, product, "right"))
        at = stage[showing]
        covered = (terms.first[term] <= at) & (at <= terms.last[term])
        showing, term, at = showing[covered], term[covered], at[covered]
        row = terms.row[term]
        if self.each_stage is not None:
            row = row * len(self.each_stage) + np.searchsorted(self.each_stage, at)
        return Entries(row, showing, terms.coefficient[term], terms.on_sales[term])

    @cached_property
    def _by_product(self) -> Terms:
        return self.terms.take(np.argsort(self.terms.product, kind="stable"))

    def explicit(self) -> "Rows":
        """The same rows with `each_stage` written out."""
        if (stages := self.each_stage) is None:
            return self
        terms = self.terms
        term, place = ranges(
            np.searchsorted(stages, terms.first), np.searchsorted(stages, terms.last, "right")
        )
        row, at = terms.row[term] * len(stages) + place, stages[place]
        return replace(
            self,
            terms=terms.take(term)._replace(row=row, first=at, last=at),
            labels=[self.label(number) for number in range(len(self.upper))],
            each_stage=None,
        )

    def one_sided(self, max_showings: int) -> list["Rows"]:
        """Families with upper bounds alone that allow exactly the same layouts.

        The tolerance is in the bounds, a bound on whole numbers is whole, and no coefficient is
        much larger than it needs to be.
        """
        sides, terms, smallest = [], self.terms, self.smallest()
        whole = not self.on_sales and bool((terms.coefficient % 1 == 0).all())
        for sign, bound in ((1.0, self.upper), (-1.0, -self.lower)):
            if np.isfinite(bound).any():
                upper = bound if self.is_exact else bound + tolerance(bound, smallest)
                side = replace(
                    self,
                    terms=terms._replace(coefficient=sign * terms.coefficient),
                    lower=np.full(len(bound), -np.inf),
                    upper=np.floor(upper) if whole else upper,
                    is_exact=True,
                )
                sides.append(side._tightened(max_showings))
        return sides

    def _tightened(self, max_showings: int) -> "Rows":
        sizes = np.abs(self.terms.coefficient)
        if self.kind != "rules" or sizes.max(initial=0.0) <= _BIG_M * sizes.min(initial=np.inf):
            return self
        rows = self.explicit()
        terms, upper = rows.terms, rows.upper.copy()
        coefficient, order = terms.coefficient.copy(), np.argsort(terms.row, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(terms.row[order])) + 1):
            row, sizes = terms.row[own[0]], np.abs(coefficient[own])
            if sizes.max() > _BIG_M * sizes.min() and upper[row] < np.inf:
                coefficient[own], upper[row] = _tighten(terms.take(own), upper[row], max_showings)
        terms = terms._replace(coefficient=coefficient).take(coefficient != 0)
        return replace(rows, terms=terms, upper=upper)


def _tighten(terms: Terms, upper: float, max_showings: int) -> tuple[list[float], float]:
    """Coefficient tightening of one row, in exact arithmetic: b + 1e12 a <= 1e12 is b + a <= 1.

    Terms of which at most one can count form a unit. The excess is how far the largest sum lies
    above the bound. A unit that matters by more than that only switches the row on or off.
    """
    values, bound = [Fraction(value) for value in terms.coefficient], Fraction(upper)
    counts = np.where(terms.on_sales, 1, np.minimum(terms.last - terms.first + 1, max_showings))
    members = defaultdict(list)
    for number, product in enumerate(terms.product.tolist()):
        alone = max_showings > 1 or terms.on_sales[number]
        members[~number if alone else product].append(number)
    units = list(members.values())

    def extreme(sign: int, of: Iterable[list[int]]) -> Fraction:
        tops = (
            max([Fraction(), *(sign * values[t] * int(counts[t]) for t in unit)]) for unit in of
        )
        return sign * sum(tops, Fraction())

    shown = [unit for unit in units if not terms.on_sales[unit[0]]]
    # A coefficient that breaks the row whatever else is shown need only just do so.
    enough = 2 * max(bound - extreme(-1, units), Fraction()) + min(map(abs, values))
    for term in (term for unit in shown for term in unit):
        values[term] = min(values[term], enough)
    excess = extreme(1, units) - bound
    if excess <= 0:
        return [0.0] * len(values), math.inf
    for unit in shown:
        top = extreme(1, [unit])
        if top > excess and counts[unit[0]] == 1:
            bound -= top - excess
            for term in unit:
                values[term] -= min(max(values[term], Fraction()), top - excess)
        for term in unit:
            values[term] = max(values[term], min(top, excess) - excess)
    # Rounded outwards, so that no allowed layout is lost.
    return [-_round_up(-value) for value in values], _round_up(bound)


def _round_up(value: Fraction) -> float:
    return float(value) if float(value) >= value else math.nextafter(float(value), math.inf)
