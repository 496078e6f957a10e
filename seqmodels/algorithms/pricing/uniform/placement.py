"""Building a layout product by product within the limits."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.knapsack import fractional_knapsack
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.pricing.record import shown_in
from seqmodels.algorithms.pricing.uniform.scaled import Scaled, by_quality, log_sum
from seqmodels.problem.arrays import Bools, Floats, Ints, Layout
from seqmodels.problem.constraints import Constraints
from seqmodels.tolerances import SUM_ROUNDING

_BATCH = 1000  # products screened at once


class Groups(NamedTuple):
    """Caps on the showings of disjoint sets of products. An absent cap cannot bind."""

    codes: Ints  # by product: its set
    total: Ints  # by set
    per_stage: Ints


@lru_cache(maxsize=1)
def groups_of(constraints: Constraints) -> list[Groups] | None:
    """The side rows that are not knapsacks, or None if they are not all such caps."""
    found: dict[bytes, Groups] = {}
    for rows in constraints.side:
        if not rows.is_packing or not rows.is_alike_in_every_stage(constraints.stages):
            return None
        if len(rows.upper) == 1 and rows.is_stage_free(constraints.stages):
            continue
        if (codes := rows.partition(constraints.size, constraints.stages)) is None:
            return None
        caps = np.append(constraints.size, rows.upper[:: rows.per_label]).clip(0, constraints.size)
        loose = np.full((2, len(caps)), constraints.size)  # set 0 has the products in no row
        groups = found.setdefault(codes.tobytes() + loose.tobytes(), Groups(codes + 1, *loose))
        own = groups.total if rows.each_stage is None else groups.per_stage
        own[:] = np.minimum(own, caps)
        groups.total[groups.per_stage == 0] = 0
    return list(found.values())


def groups_repay_a_bound(constraints: Constraints) -> bool:
    """Whether there are groups, and `best_by_groups` is cheap: it takes products times stages."""
    return bool(groups_of(constraints)) and constraints.size * constraints.stages <= 20_000_000


def open_slots(constraints: Constraints) -> int:
    """How long a list without holes can be: it ends at the first stage with no room."""
    return int(np.append(constraints.capacity, 0).argmin())


def pinned_layout(constraints: Constraints) -> Layout:
    stages: list[list[int]] = [[] for _ in range(constraints.stages)]
    for product, stage in constraints.pins.items():
        stages[stage].append(product)
    return tuple(map(tuple, stages))


def with_product(layout: Layout, product: int, stage: int) -> Layout:
    return (*layout[:stage], (*layout[stage], product), *layout[stage + 1 :])


def candidates(scaled: Scaled) -> Ints:
    """The unpinned products that an optimal layout may show, in the order to place them.

    Showing one more product, or a better one in its place, never lowers the value. Without
    side rows, an optimum therefore shows the required ones and the best others that fit.
    """
    constraints, ranked = (
        scaled.constraints,
        by_quality(scaled.quality, np.arange(len(scaled.quality))),
    )
    ranked = ranked[~np.isin(ranked, list(constraints.pins))]
    required = np.isin(ranked, constraints.required)
    if constraints.side:
        kept = np.isin(ranked, _undominated(scaled, scaled.quality))
        return np.concatenate([ranked[required], ranked[kept & ~required]])
    return ranked[
        required | (np.cumsum(~required) <= constraints.total - len(constraints.required))
    ]


def contenders(scaled: Scaled) -> Ints:
    """The products that an optimal cascade list may show."""
    return _undominated(scaled, scaled.quality, scaled.continuation)


def _undominated(scaled: Scaled, *merits: Floats) -> Ints:
    """A product is left out if a whole layout of others is as good in every merit and row."""
    instance = Presolved.of(scaled.search.market)
    enough = max(1, instance.most_showings)
    return np.flatnonzero(instance.dominators(-np.column_stack(merits), enough) < enough)


class Usage:
    """What a partial layout leaves of each limit. Required products are paid for in advance."""

    def __init__(self, constraints: Constraints, layout: Layout) -> None:
        self.constraints = constraints
        shown, sizes = shown_in(layout), [len(stage) for stage in layout]
        self.room = constraints.capacity - sizes
        if constraints.no_holes:
            self.room[open_slots(constraints) :] = 0
        self.paid = np.zeros(constraints.size, bool)
        self.paid[shown] = self.paid[list(constraints.required)] = True
        self.count = constraints.total - int(self.paid.sum())
        # A hair of slack, as sums round; finished layouts are checked by the market itself.
        self.budgets = [
            cap * (1 + SUM_ROUNDING) - float(use[self.paid].sum())
            for use, cap in constraints.knapsacks
        ]
        self.groups = groups_of(constraints) or []
        stage_of = np.repeat(np.arange(constraints.stages), sizes)
        self.in_all, self.in_stage = [], []
        for group in self.groups:
            size = len(group.total)
            self.in_all.append(group.total - np.bincount(group.codes[self.paid], minlength=size))
            cells = np.bincount(
                group.codes[shown] * constraints.stages + stage_of, None, size * len(layout)
            )
            self.in_stage.append(group.per_stage[:, None] - cells.reshape(size, constraints.stages))

    def affordable(self, products: Ints) -> Bools:
        """Which products, each on its own, fit the limits that span all stages."""
        fits = np.full(len(products), self.count > 0)
        for (use, _), budget in zip(self.constraints.knapsacks, self.budgets, strict=True):
            fits &= use[products] <= budget
        for group, left in zip(self.groups, self.in_all, strict=True):
            fits &= left[group.codes[products]] > 0
        return fits | self.paid[products]

    def open_to(self, products: Ints) -> Bools:
        """By product and stage, whether that one addition fits."""
        fits = (self.room > 0) & self.affordable(products)[:, None]
        for group, left in zip(self.groups, self.in_stage, strict=True):
            fits &= left[group.codes[products]] > 0
        return fits

    def open_stages(self, product: int) -> Bools:
        return self.open_to(np.array([product])).ravel()

    def add(self, product: int, stage: int) -> None:
        self.room[stage] -= 1
        unpaid = 0 if self.paid[product] else 1
        self.paid[product] = True
        self.count -= unpaid
        for number, (use, _) in enumerate(self.constraints.knapsacks):
            self.budgets[number] -= unpaid * use[product]
        for group, in_all, in_stage in zip(self.groups, self.in_all, self.in_stage, strict=True):
            in_all[group.codes[product]] -= unpaid
            in_stage[group.codes[product], stage] -= 1

    def places(self) -> Ints:
        """The room in each stage, less what the caps on groups leave unusable."""
        return np.min([self.room, *(left.sum(axis=0) for left in self.in_stage)], axis=0)

    def best_by_groups(self, quality: Floats, products: Ints) -> Floats:
        """For each k, the most attraction that the caps on groups let stages 1..k gain."""
        products = by_quality(quality, products[self.affordable(products)])
        most = np.full(self.constraints.stages, np.inf)
        for group, in_all, in_stage in zip(self.groups, self.in_all, self.in_stage, strict=True):
            codes = group.codes[products]
            in_all = in_all + np.bincount(codes[self.paid[products]], None, len(in_all))
            places = np.minimum(np.minimum(in_stage, self.room).cumsum(axis=1), in_all[:, None])
            fits = _rank_within(codes)[:, None] < places[codes]
            fits &= fits.cumsum(axis=0) <= self.room.cumsum()
            logs = np.where(fits, quality[products, None], -np.inf)
            most = np.minimum(most, np.logaddexp.reduce(logs, axis=0, initial=-np.inf))
        return most

    def best_addition(self, quality: Floats, products: Ints) -> Floats:
        """Falling qualities of which the first c are as attractive as any c products that fit."""
        products = by_quality(quality, products[self.affordable(products)])
        paid = self.paid[products]
        most = min(int(self.places().sum()), self.count + int(paid.sum()))
        lists = [quality[products[paid | (np.cumsum(~paid) <= self.count)]]]
        for group, in_all, in_stage in zip(self.groups, self.in_all, self.in_stage, strict=True):
            codes = group.codes[products]
            places = np.minimum(in_stage, self.room).sum(axis=1)
            places = np.minimum(places, in_all + np.bincount(codes[paid], None, len(in_all)))
            lists.append(quality[products[_rank_within(codes) < places[codes]]])
        ceiling = np.inf
        for (use, _), left in zip(self.constraints.knapsacks, self.budgets, strict=True):
            if len(products):
                used, best = np.where(paid, 0.0, use[products]), quality[products[0]]
                most = min(most, int(np.searchsorted(np.cumsum(np.sort(used)), left, "right")))
                worth = np.exp(quality[products] - best)
                shares, _ = fractional_knapsack(worth, used, max(left, 0.0))
                ceiling = min(ceiling, best + np.log(max(shares @ worth, 1.0)))
        return _cut_at(min((each[:most] for each in lists), key=log_sum), ceiling)


def _rank_within(codes: Ints) -> Ints:
    """How many earlier entries have the same code."""
    order = np.argsort(codes, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return rank


def by_density(quality: Floats, use: Floats) -> Ints:
    with np.errstate(divide="ignore"):
        return np.lexsort((-quality, np.log(use) - quality))


def _cut_at(qualities: Floats, ceiling: float) -> Floats:
    """The first qualities, the last of them in part, that sum to at most the ceiling."""
    sums = np.logaddexp.accumulate(qualities)
    whole = int(np.searchsorted(sums, ceiling, "right"))
    if whole == len(qualities):
        return qualities
    left = -np.expm1(sums[whole - 1] - ceiling) if whole else 1.0
    return np.append(qualities[:whole], [ceiling + np.log(left)] if left > 0 else [])


def fill_from_front(
    constraints: Constraints, layout: Layout, products: Ints, stop: Callable[[], bool] = bool
) -> Layout:
    """Each product in turn goes to the first stage that can take it, if there is one."""
    usage, stages = Usage(constraints, layout), [list(stage) for stage in layout]
    for batch in np.array_split(products, 1 + len(products) // _BATCH):
        for product in batch[usage.open_to(batch).any(axis=1)].tolist():
            if (fits := usage.open_stages(product)).any():
                usage.add(product, int(fits.argmax()))
                stages[fits.argmax()].append(product)
        if stop():
            break
    return tuple(map(tuple, stages))


def sorted_fill(scaled: Scaled) -> Layout:
    """The candidates by falling quality from the first stage on. It may miss a rule."""
    constraints, layout, products = (
        scaled.constraints,
        pinned_layout(scaled.constraints),
        candidates(scaled),
    )
    if constraints.side:
        return fill_from_front(constraints, layout, products, scaled.search.should_stop)
    ends = np.cumsum(np.maximum(Usage(constraints, layout).room, 0))
    parts = np.split(products, ends)[:-1]
    return tuple((*pinned, *part.tolist()) for pinned, part in zip(layout, parts, strict=True))
