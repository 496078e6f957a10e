"""One layout, checked against every row in rational arithmetic, so that a big M hides nothing."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from seqmodels.certificates.check.instance import Instance, Refusal
from seqmodels.certificates.check.interval import Floats, Ints
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.revenue import enclose_revenue, variables_at
from seqmodels.tolerances import PRICE_TOLERANCE

_MOST_VISITS = 50  # to a row, on average, while values are sought for the user's own variables


class Checked(NamedTuple):
    """A layout that breaks no row."""

    revenue: tuple[float, float] | None  # the least and the most; None if it overflows
    unchecked: tuple[str, ...]  # rules for whose variables no values were found


def check_layout(
    limits: Limits, stages: list[list[str]], prices: dict[str, float] | None
) -> Checked:
    problem = limits.instance.problem
    if problem.pricing is not None:
        fixed = _read_prices(limits.instance, stages, prices or {})
        limits = Limits(Instance(problem, fixed), limits.added)
    slot = read_slots(limits.instance, stages)
    broken, unchecked = first_broken(limits, slot)
    if broken:
        raise Refusal(f"stages: the layout breaks {broken}")
    if ((slot < limits.first) | (slot > limits.last)).any():
        raise Refusal("stages: the layout differs from the instance's fixed layout")
    if (slot == limits.instance.hidden).all():
        return Checked((0.0, 0.0), unchecked)
    revenue = enclose_revenue(limits.instance, slot[None])[0]
    is_finite = np.isfinite(revenue.hi - revenue.lo)
    return Checked((float(revenue.lo), float(revenue.hi)) if is_finite else None, unchecked)


def first_broken(limits: Limits, slot: Ints) -> tuple[str | None, tuple[str, ...]]:
    """The name of a row that the layout surely breaks, and those of rows left undecided.

    Sales are irrational, so each counts at the end of its enclosure that favours the layout.
    """
    rows, variables = limits.leaf_rows, limits.variables
    room = [Fraction(a) + Fraction(b) for a, b in zip(rows.stated, rows.tolerance, strict=True)]
    inside = (rows.start <= slot[rows.offer]) & (slot[rows.offer] < rows.stop)
    for row, coefficient in zip(rows.row[inside], rows.coefficient[inside], strict=True):
        room[row] -= Fraction(coefficient)
    values = variables_at(limits, slot[None])[0]
    own: dict[int, dict[int, Fraction]] = defaultdict(lambda: defaultdict(Fraction))
    for row, at, times in zip(
        rows.extra_row, rows.extra_variable, rows.extra_coefficient, strict=True
    ):
        if variables.product[at] < 0:
            own[row][at] += Fraction(times)
        else:
            room[row] -= Fraction(times) * Fraction((values.lo if times > 0 else values.hi)[at])
    for row in (row for row, left in enumerate(room) if left < 0 and row not in own):
        return rows.name(row), ()
    system = _OwnVariables(limits, own, room)
    if (conflict := system.propagate(list(own))) is not None:
        return rows.name(conflict), ()
    return None, () if system.finds_values() else tuple(dict.fromkeys(map(rows.name, own)))


class _OwnVariables:
    """Rows `sum of terms <= room` on the user's variables, once the layout is put in."""

    def __init__(
        self, limits: Limits, terms: dict[int, dict[int, Fraction]], room: list[Fraction]
    ) -> None:
        self._terms = {row: {j: a for j, a in some.items() if a} for row, some in terms.items()}
        self._room, self._is_whole = room, limits.variables.is_whole
        self._rows_of: dict[int, list[int]] = defaultdict(list)
        for row, some in self._terms.items():
            for at in some:
                self._rows_of[at].append(row)
        ranges = limits.variables.ranges
        self._ends: dict[int, list[Any]] = {
            at: [Fraction(x) if math.isfinite(x) else x for x in (ranges.lo[at], ranges.hi[at])]
            for at in self._rows_of
        }
        self._visits = _MOST_VISITS * (len(terms) + 20)

    def propagate(self, waiting: list[int]) -> int | None:
        """Tighten the ranges by each row in turn. Returns a row that no values can meet."""
        while waiting and self._visits > 0:
            row, self._visits = waiting.pop(), self._visits - 1
            least = {j: a * self._ends[j][a < 0] for j, a in self._terms[row].items()}
            unbounded = [at for at, value in least.items() if value == -math.inf]
            spare = self._room[row] - sum(v for v in least.values() if v != -math.inf)
            if spare < 0 and not unbounded:
                return row
            for at in (unbounded or least) if len(unbounded) < 2 else ():
                times, ends = self._terms[row][at], self._ends[at]
                end = (spare + (0 if unbounded else least[at])) / times
                if self._is_whole[at]:
                    end = Fraction(math.floor(end) if times > 0 else math.ceil(end))
                if end < ends[1] if times > 0 else end > ends[0]:
                    ends[times > 0] = end
                    if ends[0] > ends[1]:
                        return row
                    waiting += self._rows_of[at]
        return None

    def finds_values(self) -> bool:
        """Fix the variables one by one at an end of their range, and test the outcome."""
        for at, ends in self._ends.items():
            value = next((end for end in ends if abs(end) < math.inf), Fraction(0))
            ends[:] = [Fraction(math.ceil(value)) if self._is_whole[at] else value] * 2
            if not (value == ends[0] and self.propagate(self._rows_of[at].copy()) is None):
                return False
        return all(
            sum(a * self._ends[j][0] for j, a in some.items()) <= self._room[row]
            for row, some in self._terms.items()
        )


def read_slots(instance: Instance, stages: list[list[str]]) -> Ints:
    if any(stages[instance.stages :]):
        raise Refusal(f"stages: the instance has only {instance.stages} stages")
    slot, times = np.full(instance.offers, instance.hidden), Counter[str]()
    for stage, names in enumerate(stages[: instance.stages]):
        if len(names) > instance.capacity[stage]:
            raise Refusal(f"stages: stage {stage + 1} has room for {instance.capacity[stage]}")
        offers = []
        for name in names:
            offers.append(instance.number(name) * instance.variants + times[name])
            times[name] += 1
            if times[name] > instance.showings:
                raise Refusal(f"stages: {name!r} is shown too often")
        if len(set(names)) < len(names):
            raise Refusal(f"stages: stage {stage + 1} shows a product twice")
        slot[offers] = instance.starts[stage] + np.arange(len(names)) * instance.has_positions
    return slot


def _read_prices(instance: Instance, stages: list[list[str]], prices: dict[str, float]) -> Floats:
    pricing, values = instance.problem.pricing, np.zeros(instance.products)
    assert pricing is not None
    levels = np.array(pricing.price_levels or [])
    for name in (name for names in stages for name in names):
        price, offer = prices.get(name, math.nan), instance.offers_of(name)[0]
        is_listed = (abs(levels - price) <= PRICE_TOLERANCE * abs(price)).any() or not len(levels)
        if not (is_listed and instance.low[offer] <= price <= instance.high[offer]):
            raise Refusal(f"prices: {name!r} needs a price that the instance allows")
        # A price within the tolerance of a level stands for that level.
        values[instance.number(name)] = (
            levels[abs(levels - price).argmin()] if len(levels) else price
        )
    return values
