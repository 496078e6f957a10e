"""Building a layout product by product within the limits."""

import heapq
from collections.abc import Callable

import numpy as np

from seqmodels.algorithms.pricing.shop import Shop, by_quality, log_sum, shown_in
from seqmodels.problem.arrays import Bools, Floats, Ints, Layout
from seqmodels.problem.constraints import Constraints

_BATCH = 1000  # products screened at once


def compete(rules: Constraints) -> bool:
    """Whether products take different resources, so that the better one may have to give way."""
    return bool(rules.kinds & {"space", "groups"})


def groups_repay_a_bound(rules: Constraints) -> bool:
    """Whether there are groups, and `best_by_groups` is cheap: it takes products times stages."""
    return bool(rules.groups) and rules.size * rules.stages <= 20_000_000


def open_slots(rules: Constraints) -> int:
    """How long a list without holes can be: it ends at the first stage with no room."""
    return int(np.append(rules.capacity, 0).argmin())


def pinned_layout(rules: Constraints) -> Layout:
    stages: list[list[int]] = [[] for _ in range(rules.stages)]
    for product, stage in rules.pins.items():
        stages[stage].append(product)
    return tuple(map(tuple, stages))


def with_product(layout: Layout, product: int, stage: int) -> Layout:
    return (*layout[:stage], (*layout[stage], product), *layout[stage + 1 :])


def candidates(shop: Shop) -> Ints:
    """The unpinned products that an optimal layout may show, in the order to place them.

    Showing one more product, or a better one in its place, never lowers the value. Unless
    products compete, an optimum therefore shows the required ones and the best others that fit.
    """
    rules, ranked = shop.rules, by_quality(shop.quality, np.arange(len(shop.quality)))
    ranked = ranked[~np.isin(ranked, list(rules.pins))]
    required = np.isin(ranked, rules.required)
    if compete(rules):
        return np.concatenate([ranked[required], ranked[~required]])
    return ranked[required | (np.cumsum(~required) <= rules.total - len(rules.required))]


def contenders(shop: Shop) -> Ints:
    """The products that an optimal cascade list may show.

    One is left out if a whole list of unpinned others is as good in quality and continuation.
    """
    rules = shop.rules
    if compete(rules) or not rules.total:
        return np.arange(rules.size)
    likeliest, kept = [-1.0] * rules.total, set(rules.required)
    for product in np.lexsort((-shop.continuation, -shop.quality)).tolist():
        if product not in rules.pins and shop.continuation[product] > likeliest[0]:
            heapq.heapreplace(likeliest, shop.continuation[product])
            kept.add(product)
    return np.array(sorted(kept), np.int64)


class Usage:
    """What a partial layout leaves of each limit. Required products are paid for in advance."""

    def __init__(self, rules: Constraints, layout: Layout) -> None:
        self.rules = rules
        shown, sizes = shown_in(layout), [len(stage) for stage in layout]
        self.room = rules.capacity - sizes
        if rules.no_holes:
            self.room[open_slots(rules) :] = 0
        self.paid = np.zeros(rules.size, bool)
        self.paid[shown] = self.paid[list(rules.required)] = True
        self.count = rules.total - int(self.paid.sum())
        # A hair of slack, as sums round; finished layouts are checked by the rules themselves.
        self.space = rules.space_cap * (1 + 1e-13) - float(rules.space[self.paid].sum())
        stage_of = np.repeat(np.arange(rules.stages), sizes)
        self.in_all, self.in_stage = [], []
        for group in rules.groups:
            size = len(group.labels)
            self.in_all.append(group.total - np.bincount(group.codes[self.paid], minlength=size))
            cells = np.bincount(
                group.codes[shown] * rules.stages + stage_of, None, size * len(layout)
            )
            self.in_stage.append(group.per_stage - cells.reshape(size, rules.stages))

    def affordable(self, products: Ints) -> Bools:
        """Which products, each on its own, fit the limits that span all stages."""
        fits = (self.rules.space[products] <= self.space) & (self.count > 0)
        for group, left in zip(self.rules.groups, self.in_all, strict=True):
            fits &= left[group.codes[products]] > 0
        return fits | self.paid[products]

    def open_to(self, products: Ints) -> Bools:
        """By product and stage, whether that one addition fits."""
        fits = (self.room > 0) & self.affordable(products)[:, None]
        for group, left in zip(self.rules.groups, self.in_stage, strict=True):
            fits &= left[group.codes[products]] > 0
        return fits

    def open_stages(self, product: int) -> Bools:
        return self.open_to(np.array([product])).ravel()

    def add(self, product: int, stage: int) -> None:
        self.room[stage] -= 1
        unpaid = 0 if self.paid[product] else 1
        self.paid[product] = True
        self.count -= unpaid
        self.space -= unpaid * self.rules.space[product]
        for group, in_all, in_stage in zip(
            self.rules.groups, self.in_all, self.in_stage, strict=True
        ):
            in_all[group.codes[product]] -= unpaid
            in_stage[group.codes[product], stage] -= 1

    def places(self) -> Ints:
        """The room in each stage, less what the caps on groups leave unusable."""
        return np.min([self.room, *(left.sum(axis=0) for left in self.in_stage)], axis=0)

    def best_by_groups(self, quality: Floats, products: Ints) -> Floats:
        """For each k, the most attraction that the caps on groups let stages 1..k gain."""
        products = by_quality(quality, products[self.affordable(products)])
        most = np.full(self.rules.stages, np.inf)
        for group, in_all, in_stage in zip(
            self.rules.groups, self.in_all, self.in_stage, strict=True
        ):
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
        for group, in_all, in_stage in zip(
            self.rules.groups, self.in_all, self.in_stage, strict=True
        ):
            codes = group.codes[products]
            places = np.minimum(in_stage, self.room).sum(axis=1)
            places = np.minimum(places, in_all + np.bincount(codes[paid], None, len(in_all)))
            lists.append(quality[products[_rank_within(codes) < places[codes]]])
        ceiling = np.inf
        if self.rules.space_cap < np.inf:
            space = np.where(paid, 0.0, self.rules.space[products])
            most = min(most, int(np.searchsorted(np.cumsum(np.sort(space)), self.space, "right")))
            ceiling = _fractional_knapsack(quality[products], space, self.space)
        return _cut_at(min((each[:most] for each in lists), key=log_sum), ceiling)


def _rank_within(codes: Ints) -> Ints:
    """How many earlier entries have the same code."""
    order = np.argsort(codes, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return rank


def by_density(quality: Floats, space: Floats) -> Ints:
    with np.errstate(divide="ignore"):
        return np.lexsort((-quality, np.log(space) - quality))


def _fractional_knapsack(quality: Floats, space: Floats, room: float) -> float:
    order = by_density(quality, space)
    used = np.cumsum(space[order])
    whole = int(np.searchsorted(used, room, "right"))
    taken = quality[order[: whole + 1]]
    if whole < len(order):
        left = room - (used[whole - 1] if whole else 0.0)
        taken[-1] += np.log(left / space[order[whole]]) if left > 0 else -np.inf
    return log_sum(taken)


def _cut_at(qualities: Floats, ceiling: float) -> Floats:
    """The first qualities, the last of them in part, that sum to at most the ceiling."""
    sums = np.logaddexp.accumulate(qualities)
    whole = int(np.searchsorted(sums, ceiling, "right"))
    if whole == len(qualities):
        return qualities
    left = -np.expm1(sums[whole - 1] - ceiling) if whole else 1.0
    return np.append(qualities[:whole], [ceiling + np.log(left)] if left > 0 else [])


def fill_from_front(
    rules: Constraints, layout: Layout, products: Ints, stop: Callable[[], bool] = bool
) -> Layout:
    """Each product in turn goes to the first stage that can take it, if there is one."""
    usage, stages = Usage(rules, layout), [list(stage) for stage in layout]
    for batch in np.array_split(products, 1 + len(products) // _BATCH):
        for product in batch[usage.open_to(batch).any(axis=1)].tolist():
            if (fits := usage.open_stages(product)).any():
                usage.add(product, int(fits.argmax()))
                stages[fits.argmax()].append(product)
        if stop():
            break
    return tuple(map(tuple, stages))


def sorted_fill(shop: Shop) -> Layout:
    """The candidates by falling quality from the first stage on. It may miss a rule."""
    rules, layout, products = shop.rules, pinned_layout(shop.rules), candidates(shop)
    if compete(rules):
        return fill_from_front(rules, layout, products, shop.search.should_stop)
    ends = np.cumsum(np.maximum(Usage(rules, layout).room, 0))
    parts = np.split(products, ends)[:-1]
    return tuple((*pinned, *part.tolist()) for pinned, part in zip(layout, parts, strict=True))
