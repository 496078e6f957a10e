"""Which layouts are allowed: the model's shape, the limits and the rules."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from seqmodels.certificates.check.format import AddedRules, dense
from seqmodels.certificates.check.instance import Instance
from seqmodels.certificates.check.interval import Floats, Interval, Ints, up
from seqmodels.certificates.check.rows import Family, Rows, spread
from seqmodels.certificates.check.rules import Rules
from seqmodels.tolerances import SPACE_TOLERANCE

_BYTES_FOR_A_TERM = 150

Kept = TypeVar("Kept")


class Limits:
    """All the constraints as `rows`, and some of them again in forms that are quicker to use.

    budgets: what each offer uses of a resource that all stages share, and how much there is.
    groups: each offer's group, and the caps of a group in one stage and in all.
    first, last: the range of slots of each offer before any branching.
    poll: long loops call it, and it raises once the time is up.
    """

    def __init__(self, instance: Instance, added: AddedRules | None = None) -> None:
        self.instance, self.added = instance, added or AddedRules()
        self.poll: Callable[[], None] = lambda: None
        given, most = instance.problem.limits, instance.offers
        self.budgets: dict[str, tuple[Floats, float]] = {}
        if given.total is not None and given.total < most:
            self.budgets["limits.total"] = (np.ones(most), float(given.total))
        if given.space is not None:  # a little over the tolerance, as floating point has it
            cap = float(up(given.space * (1 + SPACE_TOLERANCE), 2))
            self.budgets["limits.space"] = (instance.column("space"), cap)
        self.groups: list[tuple[Ints, int, int]] = []
        for group in given.groups:
            codes = np.repeat(instance.texts(group.by).factorize()[0], instance.variants)
            caps = [
                most if cap is None else min(cap, most) for cap in (group.per_stage, group.total)
            ]
            self.groups.append((codes, caps[0], caps[1]))
        self.first = np.zeros(most, np.int64)
        self.last = np.full(most, instance.hidden, np.int64)
        self._kept: dict[str, tuple[object, Any]] = {}
        if instance.problem.pricing is not None and not instance.free_prices:
            self.first[(instance.price < instance.low) | (instance.price > instance.high)] = (
                instance.hidden
            )
        self._demands: list[Family] = []
        self._read_demands()
        rules = Rules(instance, self.added)
        self.rules, self.variables = rules.families, rules.variables

    def kept(self, what: str, source: object, make: Callable[[], Kept]) -> Kept:
        """Something costly, worked out once for a run of leaves that share its `source`."""
        if self._kept.get(what, (None,))[0] is not source:
            self._kept[what] = source, make()
        return self._kept[what][1]

    def with_sales_priced(self, multiplier: Floats) -> Limits:
        """The same layouts, where each sale pays the least that these multipliers charge it."""
        charge = self._on_sales(multiplier).lo[:, :-1].min(axis=1, initial=1e300)
        priced = copy.copy(self)
        priced.instance, priced._kept = copy.copy(self.instance), {}
        priced.instance.revenue = self.instance.revenue - charge
        priced.instance.is_shifted = True
        return priced

    def coefficients(
        self, rows: list[int], offer: Ints, slot: Ints
    ) -> tuple[Interval, Interval, Floats]:
        """Some rows on the showing and on the sales of these offers in these slots, and limits."""
        parts = np.zeros((4, len(rows), len(offer)))
        budgets, shape = [], (self.instance.offers, self.instance.hidden)
        for at, row in enumerate(rows):
            one = dense([(row, 1.0)], len(self.rows), "row")
            shown, budget = self.rows.charges(one, *shape, sales_pay=True)
            sold = self._on_sales(one)
            parts[:, at] = [end[offer, slot] for end in (shown.lo, shown.hi, sold.lo, sold.hi)]
            budgets.append(budget)
        return Interval(*parts[:2]), Interval(*parts[2:]), np.array(budgets)

    def _on_sales(self, multiplier: Floats) -> Interval:
        """What multipliers charge for a sale, by offer and slot."""
        instance, variables = self.instance, self.variables
        sold = np.flatnonzero(variables.product >= 0)
        spans = variables.product[sold], variables.start[sold], variables.stop[sold]
        shape = instance.products, instance.hidden + 1
        charge = spread(self.rows.on_variables(multiplier)[sold], *spans, shape)
        return charge[np.arange(instance.offers) // instance.variants]

    @cached_property
    def rows(self) -> Rows:
        """Every row, in the order by which certificates number them."""
        instance = self.instance
        if instance.showings == 1:
            return self.leaf_rows
        instance.check_memory(3 * instance.offers * instance.stages * _BYTES_FOR_A_TERM)
        return self._rows(self._showings_in_order())

    @cached_property
    def leaf_rows(self) -> Rows:
        """The rows less those on the order of showings, which `narrow` enforces."""
        return self._rows()

    def _rows(self, *order: Family) -> Rows:
        instance = self.instance
        spans = (instance.room < instance.products).sum() + 2 * len(instance.followers)
        spans += len(self.groups) * (instance.stages + 1)
        instance.check_memory(instance.offers * spans * _BYTES_FOR_A_TERM)
        families = [*self._caps(), *self._demands, *self._shape(), *order, *self.rules]
        return Rows(families, self.variables)

    @cached_property
    def twins(self) -> tuple[Ints, Ints]:
        """Products that differ only in revenue, by class and falling revenue, and their classes.

        Exchanging two of them changes no probability and no limit, and an earlier slot sells no
        less. So some best layout never puts one after a twin that earns less.
        """
        instance = self.instance
        special = instance.is_exposure or instance.has_positions or instance.problem.pricing
        free = np.flatnonzero((self.first == 0) & (self.last == instance.hidden))
        if special or self.rules:
            return free[:0], free[:0]
        traits: list[Any] = [segment.weight.hi for segment in instance.segments]  # these are exact
        traits += [use for use, _ in self.budgets.values()] + [codes for codes, _, _ in self.groups]
        traits += [instance.column("continuation")] if instance.is_cascade else []
        _, alike, count = np.unique(traits[0][free], return_inverse=True, return_counts=True)
        free = free[count[alike] > 1]  # a quick sieve
        order = free[np.lexsort([-instance.column("revenue")[free], *(t[free] for t in traits)])]
        kind = np.any([np.diff(t[order], prepend=-1) != 0 for t in traits], axis=0).cumsum()
        has_twin = np.bincount(kind)[kind] > 1
        return order[has_twin], kind[has_twin]

    def _read_demands(self) -> None:
        instance, problem = self.instance, self.instance.problem
        for name in problem.limits.require:
            self._demand("limits.require", name, 0, instance.hidden)
        for name, at in problem.limits.pin.items():
            self._demand("limits.pin", name, instance.starts[at - 1], instance.stops[at - 1])
        if problem.pricing is None or problem.pricing.layout is None:
            return
        unlisted = np.ones(instance.offers, bool)
        for stage, names in enumerate(problem.pricing.layout):
            for position, name in enumerate(names):
                start, stop = instance.starts[stage], instance.stops[stage]
                if instance.has_positions:
                    start, stop = min(start + position, stop), min(start + position + 1, stop)
                self._demand("layout", name, start, stop)
                unlisted[instance.offers_of(name)] = False
        self.first[unlisted] = instance.hidden

    def _demand(self, key: str, name: str, start: int, stop: int) -> None:
        """Some offer of this product is in a slot from `start` to below `stop`."""
        offers = self.instance.offers_of(name)
        self._demands.append(Family(f"{key} of {name!r}", -1, [(0, offers, start, stop, -1)]))
        if self.instance.showings == 1:
            self.first[offers] = np.maximum(self.first[offers], start)
        if self.instance.levels == 1:
            self.last[offers[0]] = min(self.last[offers[0]], stop - 1)

    def _caps(self) -> Iterator[Family]:
        instance, hidden = self.instance, self.instance.hidden
        every = np.arange(instance.offers)
        for slot in np.flatnonzero(instance.room < instance.products):
            terms = [(0, every, slot, slot + 1, 1)]
            yield Family(f"the room in slot {slot + 1}", instance.room[slot], terms)
        if instance.room.sum() < instance.offers:
            yield Family("the room in all stages", instance.room.sum(), [(0, every, 0, hidden, 1)])
        for name, (use, cap) in self.budgets.items():
            yield Family(name, cap, [(0, every, 0, hidden, use)])
        # Each group has a row for the whole layout, then one for each stage, where they can bind.
        start, stop = np.append(0, instance.starts), np.append(hidden, instance.stops)
        room = np.append(instance.room.sum(), instance.capacity)
        for codes, per_stage, total in self.groups:
            caps = np.append(total, np.full(instance.stages, per_stage))
            binds = caps < np.minimum(np.bincount(codes)[:, None], room)
            offer, span = np.nonzero(binds[codes])
            row = (binds.cumsum() - 1).reshape(binds.shape)[codes[offer], span]
            terms_of_groups = [(row, offer, start[span], stop[span], 1)]
            yield Family("limits.groups", caps[np.nonzero(binds)[1]], terms_of_groups)

    def _shape(self) -> Iterator[Family]:
        instance = self.instance
        every = np.arange(instance.offers)
        for slot in instance.followers:
            terms = [(0, every, slot, slot + 1, 1), (0, every, slot - 1, slot, -1)]
            yield Family(f"the rule against a hole before slot {slot + 1}", 0, terms)
        if instance.levels > 1:
            levels = [(every // instance.levels, every, 0, instance.hidden, 1)]
            yield Family("one price for each product", np.ones(instance.products), levels)

    def _showings_in_order(self) -> Family:
        instance = self.instance
        later = np.flatnonzero(np.arange(instance.offers) % instance.showings)[:, None]
        stage = np.arange(instance.stages)
        row = np.arange(later.size * stage.size).reshape(later.size, -1)
        terms = [(row, later, 0, stage + 1, 1), (row, later - 1, 0, stage, -1)]
        return Family("one showing of a product in a stage", np.zeros(row.size), terms)
