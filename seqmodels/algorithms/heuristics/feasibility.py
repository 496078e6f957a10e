"""A layout that meets the rules, or the reason that none does.

Showing less never breaks a cap, so it is enough to place the required products and, where the
list may have no holes, just enough others to reach the last pin.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from seqmodels.problem.arrays import Layout
from seqmodels.problem.rules import Rules


class Contradiction(Exception):
    """No layout meets the rules. The message says why."""


class Draft:
    """A layout built one showing at a time, within every cap."""

    def __init__(self, rules: Rules, layout: Layout = ()) -> None:
        self.rules = rules
        self.stages: list[dict[int, None]] = [{} for _ in range(rules.stages)]  # ordered sets
        self.times: Counter[int] = Counter()
        self._used: Counter[tuple[int, int, int]] = Counter()  # group, value, stage or -1
        self._space = [0.0]  # after each showing, so that taking one back is exact
        for stage, products in enumerate(layout):
            for product in products:
                self.add(product, stage)

    def room(self, stage: int) -> int:
        in_all = self.rules.total - (len(self._space) - 1)
        return min(in_all, int(self.rules.capacity[stage]) - len(self.stages[stage]))

    def fits(self, product: int, stage: int) -> bool:
        return (
            self.room(stage) > 0
            and self.times[product] < self.rules.max_showings
            and product not in self.stages[stage]
            # Rounding must not reject a set that fits; the finished layout is checked exactly.
            and self._space[-1] + self.rules.space[product] <= self.rules.space_cap * (1 + 1e-13)
            and all(self._used[key] < cap for key, cap in self._group_caps(product, stage))
        )

    def add(self, product: int, stage: int) -> None:
        self.stages[stage][product] = None
        self.times[product] += 1
        self._space.append(self._space[-1] + self.rules.space[product])
        self._used.update(key for key, _ in self._group_caps(product, stage))

    def take_back(self, product: int, stage: int) -> None:
        """Undo the latest `add`."""
        del self.stages[stage][product]
        self.times[product] -= 1
        self._space.pop()
        self._used.subtract(key for key, _ in self._group_caps(product, stage))

    def layout(self) -> Layout:
        return tuple(tuple(stage) for stage in self.stages)

    def _group_caps(self, product: int, stage: int) -> Iterator[tuple[tuple[int, int, int], int]]:
        for number, group in enumerate(self.rules.groups):
            yield (number, int(group.codes[product]), stage), group.per_stage
            yield (number, int(group.codes[product]), -1), group.total


Choices = Callable[[int, tuple[int, int] | None], Iterable[tuple[int, int]]]


def first_layout(rules: Rules, should_stop: Callable[[], bool] = bool) -> Layout | None:
    """The least that the rules demand, or None if stopped first. Raises Contradiction."""
    _check_counts(rules)
    draft = Draft(rules)
    for product, stage in rules.pins.items():
        if not draft.fits(product, stage):
            name = rules.ids[product]
            raise Contradiction(f"stage {stage + 1} cannot take {name!r}, which is pinned to it")
        draft.add(product, stage)
    loose = [product for product in rules.required if product not in rules.pins]
    steps, choices = (_fill_slots if rules.no_holes else _spread)(draft, loose)
    return draft.layout() if _backtrack(draft, steps, choices, should_stop) else None


def _check_counts(rules: Rules) -> None:
    required = list(rules.required)
    room = min(rules.total, int(rules.capacity.sum()))
    if len(required) > room:
        raise Contradiction(f"{len(required)} must be shown and there is room for {room}")
    if (space := math.fsum(rules.space[required])) > rules.space_cap:
        raise Contradiction(
            f"what must be shown takes {space:g} of space and the limit is {rules.space_cap:g}"
        )
    for group in rules.groups if required else ():
        counts = np.bincount(group.codes[required])
        most = min(group.total, int(np.minimum(rules.capacity, group.per_stage).sum()))
        if counts.max() > most:
            label = group.labels[counts.argmax()]
            raise Contradiction(
                f"{counts.max()} of {group.by} {label!r} must be shown and at most {most} may be"
            )


def _spread(draft: Draft, loose: list[int]) -> tuple[int, Choices]:
    """Each required product in turn, the most crowded group first, in the roomiest stage first."""
    crowding = np.zeros(len(loose))
    for group in draft.rules.groups if loose else ():
        codes = group.codes[loose]
        crowding += np.bincount(codes)[codes] + codes / (1 + codes.max())
    queue = [loose[index] for index in np.argsort(-crowding, kind="stable")]

    def choices(step: int, _: tuple[int, int] | None) -> list[tuple[int, int]]:
        room = draft.rules.capacity - [len(stage) for stage in draft.stages]
        return [(queue[step], stage) for stage in np.argsort(-room, kind="stable").tolist()]

    return len(queue), choices


def _fill_slots(draft: Draft, loose: list[int]) -> tuple[int, Choices]:
    """The open slots in turn: required products, then others by rising space, each set once."""
    rules = draft.rules
    length = max(len(rules.required), 1 + max(rules.pins.values(), default=-1))
    slots = [slot for slot in range(length) if not draft.stages[slot]]
    if length > rules.total or not rules.capacity[:length].all():
        raise Contradiction(f"a list without holes needs {length} slots, and they are not allowed")
    spare = np.setdiff1d(np.arange(len(rules.ids)), rules.required)
    others = spare[np.argsort(rules.space[spare], kind="stable")].tolist()
    rank = {product: number for number, product in enumerate(others)}

    def choices(step: int, last: tuple[int, int] | None) -> Iterable[tuple[int, int]]:
        if step < len(loose):
            return [(loose[step], slots[step])]
        start = 0 if last is None else rank.get(last[0], -1) + 1
        end = len(others) - (len(slots) - step - 1)
        return ((others[number], slots[step]) for number in range(start, end))

    return len(slots), choices


def _backtrack(draft: Draft, steps: int, choices: Choices, should_stop: Callable[[], bool]) -> bool:
    made: list[tuple[int, int]] = []
    pending: list[Iterator[tuple[int, int]]] = []
    while len(made) < steps:
        if len(pending) == len(made):
            pending.append(iter(choices(len(made), made[-1] if made else None)))
        if choice := next((c for c in pending[-1] if draft.fits(*c)), None):
            draft.add(*choice)
            made.append(choice)
            continue
        if not made:
            raise Contradiction("the required and pinned products cannot be placed within the caps")
        if should_stop():
            return False
        pending.pop()
        draft.take_back(*made.pop())
    return True
