"""Which layouts are allowed: the model's shape, the limits, and any rules that a user added."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from seqmodels.certificates.check.format import AddedRules
from seqmodels.certificates.check.instance import Instance, Refusal
from seqmodels.certificates.check.interval import Floats, Interval, Ints, up
from seqmodels.certificates.check.rows import Row, Rows
from seqmodels.tolerances import SPACE_TOLERANCE


class Limits:
    """All the rules as `rows`, and some of them again in forms that are quicker to use.

    budgets: what each offer uses of a resource that all stages share, and how much there is.
    groups: each offer's group, and the caps of a group in one stage and in all.
    first, last: the range of slots of each offer before any branching.
    """

    def __init__(self, instance: Instance, added: AddedRules | None = None) -> None:
        self.instance, self.added = instance, added or AddedRules()
        given, most = instance.problem.limits, instance.offers
        self.budgets: dict[str, tuple[Floats, float]] = {}
        if given.total is not None and given.total < most:
            self.budgets["limits.total"] = (np.ones(most), float(given.total))
        if given.space is not None:  # a little over the tolerance, as floating point has it
            cap = float(up(given.space * (1 + SPACE_TOLERANCE), 2))
            self.budgets["limits.space"] = (instance.column("space"), cap)
        self.groups = [
            (np.repeat(rule.codes, instance.variants), rule.per_stage, rule.total)
            for rule in instance.problem.market.constraints.groups  # whole numbers: exact
        ]
        self.first = np.zeros(most, np.int64)
        self.last = np.full(most, instance.hidden, np.int64)
        self.last_table: Any = None  # a costly table, with the argument that it was made from
        self._demands: list[Row] = []
        self._read_demands()

    @cached_property
    def index(self) -> dict[str, int]:
        """The number of the product with each id."""
        return {name: product for product, name in enumerate(self.instance.table["id"].tolist())}

    def number(self, name: str) -> int:
        if name not in self.index:
            raise Refusal(f"no product has the id {name!r}")
        return self.index[name]

    def offers_of(self, name: str) -> Ints:
        return self.number(name) * self.instance.variants + np.arange(self.instance.variants)

    @cached_property
    def rows(self) -> Rows:
        ranges = np.array(self.added.variables, float).reshape(-1, 2)
        rows = [*self._caps(), *self._demands, *self._shape(), *self._added()]
        return Rows(rows, Interval(ranges[:, 0], ranges[:, 1]))

    @cached_property
    def twins(self) -> tuple[Ints, Ints]:
        """Products that differ only in revenue, by kind and falling revenue, and their kinds.

        Exchanging two of them changes no probability and no rule, and an earlier slot sells no
        less. So some best layout never puts one after a twin that earns less.
        """
        instance = self.instance
        special = instance.is_exposure or instance.has_positions or instance.problem.pricing
        free = np.flatnonzero((self.first == 0) & (self.last == instance.hidden))
        if special or self.added.rows:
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
                unlisted[self.offers_of(name)] = False
        self.first[unlisted] = instance.hidden

    def _demand(self, key: str, name: str, start: int, stop: int) -> None:
        """Some offer of this product is in a slot from `start` to below `stop`."""
        offers = self.offers_of(name)
        self._demands.append(Row(f"{key} of {name!r}", [(offers, start, stop, -1)], -1))
        if self.instance.showings == 1:
            self.first[offers] = np.maximum(self.first[offers], start)
        if self.instance.levels == 1:
            self.last[offers[0]] = min(self.last[offers[0]], stop - 1)

    def _caps(self) -> Iterator[Row]:
        instance, hidden = self.instance, self.instance.hidden
        every = np.arange(instance.offers)
        for slot in np.flatnonzero(instance.room < instance.products):
            name = f"the room in slot {slot + 1}"
            yield Row(name, [(every, slot, slot + 1, 1)], instance.room[slot])
        if instance.room.sum() < instance.offers:
            yield Row("the room in all stages", [(every, 0, hidden, 1)], int(instance.room.sum()))
        for name, (use, cap) in self.budgets.items():
            yield Row(name, [(every, 0, hidden, use)], cap)
        for codes, per_stage, total in self.groups:
            spans = [(0, hidden, total)]
            spans += [
                (*span, per_stage) for span in zip(instance.starts, instance.stops, strict=True)
            ]
            for members in np.split(np.argsort(codes, stable=True), np.bincount(codes).cumsum()):
                for start, stop, cap in spans:
                    if cap < min(len(members), int(instance.room[start:stop].sum())):
                        yield Row("limits.groups", [(members, start, stop, 1)], cap)

    def _shape(self) -> Iterator[Row]:
        instance = self.instance
        every = np.arange(instance.offers)
        for slot in instance.followers:
            terms = [(every, slot, slot + 1, 1), (every, slot - 1, slot, -1)]
            yield Row(f"the rule against a hole before slot {slot + 1}", terms, 0)
        for offers in every.reshape(-1, instance.levels) if instance.levels > 1 else ():
            yield Row("one price for each product", [(offers, 0, instance.hidden, 1)], 1)
        for offer in every[every % instance.showings > 0]:
            for stage in range(instance.stages):
                order = [(offer, 0, stage + 1, 1), (offer - 1, 0, stage, -1)]
                yield Row("one showing of a product in a stage", order, 0)

    def _added(self) -> Iterator[Row]:
        starts, stops = self.instance.starts, self.instance.stops
        _require_below(
            [at for at, _ in self.added.purchases], len(self.added.variables), "variable"
        )
        for rule in self.added.rows:
            _require_below([stage - 1 for _, stage, _ in rule.show], len(starts), "stage")
            _require_below([at for at, _ in rule.own], len(self.added.variables), "variable")
            terms = [
                (self.offers_of(name), starts[stage - 1], stops[stage - 1], coefficient)
                for name, stage, coefficient in rule.show
            ]
            yield Row(f"the added rule {rule.name!r}", terms, rule.at_most, rule.own)


def _require_below(numbers: Sequence[int], count: int, what: str) -> None:
    if not all(0 <= number < count for number in numbers):
        raise Refusal(f"an added rule names a {what} that does not exist")
