"""A market as the search sees it: views, bins that hold products, and rules that carry a toll.

A view is a segment together with a number of pages viewed: one multinomial logit, with a
probability. A bin is a place for a product: a page, a position, part of a page, or out of sight.
An option is a product in a bin. Counts that nest become limits on bins, which the oracle in
`flow` honours exactly. The other rules (space, further groupings) become rows with a toll.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.problem.constraints import Constraints, GroupRule
from seqmodels.problem.market import Market
from seqmodels.problem.reach import GivenReach
from seqmodels.problem.sizes import check_size

HIDDEN = -1  # the stage of a bin out of sight
_MOST_BINS = 1000  # a grouping that needs more is tolled instead
_MOST_ENTRIES = 1e7


class Views(NamedTuple):
    """What the kernels read."""

    revenue: Floats  # by product
    weight: Floats  # by view and product
    share: Floats  # by view
    seen: Floats  # by view and bin: the multiplier of a weight there, 0 if it is not seen
    parent: Ints  # by bin
    product: Ints  # by option, rising
    bin: Ints  # by option
    row: Ints  # by tolled rule and option: the row that it uses, or -1
    amount: Floats  # by tolled rule and product: how much of that row


@dataclass(frozen=True, eq=False)
class Network:
    views: Views
    outside: Floats  # by view
    pages: Ints  # by view: how many are viewed
    factors: Floats  # by view: the multipliers of the places that it sees, falling
    stage: Ints  # by bin
    position: Ints  # by bin: its place in the page where order matters, else -1
    low: Ints  # by bin
    high: Ints  # by bin
    room: Floats  # by row

    def layout(self, options: Ints, stages: int) -> Layout:
        """The layout with each product at its option. Empty positions close up."""
        bins = self.views.bin[options]
        order = np.lexsort((-self.views.revenue, self.position[bins], self.stage[bins]))
        ends = np.searchsorted(self.stage[bins[order]], np.arange(stages))
        return tuple(tuple(page.tolist()) for page in np.split(order, ends)[1:])


class _Bin(NamedTuple):
    parent: int  # counted from the end, where the root is
    stage: int
    position: int
    low: int
    high: int


def build(market: Market, kinds: Ints | None = None, first_pages: Ints | None = None) -> Network:
    """Pages get a bin for each of the products' `kinds`, so that the search can count by kind.

    A product gets no option before its page in `first_pages`.
    """
    rules = market.constraints
    kinds = np.zeros(market.size, np.int64) if kinds is None else kinds
    by_stage, in_all = _nested_groupings(rules)
    if by_stage is not None or rules.ordered:
        kinds = np.zeros_like(kinds) if by_stage is None else by_stage.codes
    bins, places = _bins(rules, kinds, by_stage, in_all)
    parent, stage, position, low, high = np.array(bins[::-1], np.int64).T.copy()
    parent, places = len(bins) - 1 - parent, len(bins) - 1 - places
    stops = np.array([a.share * _stopping(market, k) for k, a in enumerate(market.segments)])
    segment, last = np.nonzero(stops > 0)
    allowed = high[places] > 0
    if first_pages is not None:
        allowed[:, :-1] &= stage[places[:, :-1]] >= first_pages[:, None]
    # A page that nobody views earns what hiding does, and hiding uses up no limit. Only a
    # required product has a reason to be there.
    optional = ~np.isin(np.arange(market.size), rules.required)
    allowed[optional] &= stage[places[optional]] <= last.max()
    allowed[list(rules.required), -1] = False
    for pinned, page in rules.pins.items():
        allowed[pinned] &= stage[places[pinned]] == page
    product, option_bin = np.nonzero(allowed)[0].copy(), places[allowed]
    row, amount, room = _tolled_rules(rules, by_stage, in_all, product, stage[option_bin])
    entries = len(last) * max(market.size, len(bins))
    check_size("pages x segments x products", entries, _MOST_ENTRIES, "use local-search")
    factor = np.ones(len(bins))
    if (given := market.segments[0].position_factors) is not None:
        factor = np.where(position >= 0, given[stage, position], 0.0)
    seen = np.where((stage != HIDDEN) & (stage <= last[:, None]), factor, 0.0)
    fits = min(rules.total, int((np.cumsum(np.sort(rules.space)) <= _space_cap(rules)).sum()))
    factors = np.arange(fits) < np.cumsum(rules.capacity)[last, None]
    weight = np.array([a.weight[:, 0] for a in market.segments])[segment]
    share, revenue = stops[segment, last], market.revenue.copy()
    return Network(
        Views(revenue, weight, share, seen, parent, product, option_bin, row, amount),
        outside=np.array([a.outside for a in market.segments])[segment, last],
        pages=last + 1,
        factors=-np.sort(-seen, axis=1)[:, :fits] if rules.ordered else factors.astype(float),
        stage=stage,
        position=position,
        low=low,
        high=high,
        room=room,
    )


def _stopping(market: Market, segment: int) -> Floats:
    """The probability of viewing exactly 1, 2, ... pages."""
    reach = market.segments[segment].reach
    assert isinstance(reach, GivenReach)
    return -np.diff(reach.values, append=0.0)


def _space_cap(rules: Constraints) -> float:
    return rules.space_cap * (1 + 1e-12)  # so that no order of summing refuses a layout that fits


def _nested_groupings(rules: Constraints) -> tuple[GroupRule | None, GroupRule | None]:
    """The grouping whose caps by stage become bins, and the one whose totals do."""
    by_stage = (
        group
        for group in rules.groups
        if group.per_stage < min(rules.total, int(rules.capacity.max()))
        and len(group.labels) * rules.stages <= _MOST_BINS
        and not rules.ordered
    )
    in_all = (g for g in rules.groups if g.total < rules.total and len(g.labels) <= _MOST_BINS)
    return next(by_stage, None), next(in_all, None)


def _bins(
    rules: Constraints, kinds: Ints, by_stage: GroupRule | None, in_all: GroupRule | None
) -> tuple[list[_Bin], Ints]:
    """The bins, root first, and by product those open to it, ending with one out of sight."""
    size = len(kinds)
    width = int(rules.capacity.sum()) if rules.ordered else rules.stages
    check_size("places x products", width * size, _MOST_ENTRIES, "use local-search")
    bins = [_Bin(-1, HIDDEN, -1, size, size), _Bin(0, HIDDEN, -1, 0, rules.total)]
    places = []
    for stage, capacity in enumerate(rules.capacity.tolist()):
        page = len(bins)
        bins.append(_Bin(1, stage, -1, 0, capacity))
        if rules.ordered:
            places += [np.full(size, page + 1 + position) for position in range(capacity)]
            bins += [_Bin(page, stage, position, 0, 1) for position in range(capacity)]
        elif kinds.any() or by_stage is not None:
            places.append(page + 1 + kinds)
            most = capacity if by_stage is None else min(capacity, by_stage.per_stage)
            bins += [_Bin(page, stage, -1, 0, min(most, n)) for n in np.bincount(kinds).tolist()]
        else:
            places.append(np.full(size, page))
    # A cap on what a group shows in all is a floor on what it leaves out of sight.
    codes, cap = (np.zeros_like(kinds), size) if in_all is None else (in_all.codes, in_all.total)
    places.append(len(bins) + codes)
    bins += [_Bin(0, HIDDEN, -1, max(0, n - cap), n) for n in np.bincount(codes).tolist()]
    return bins, np.column_stack(places)


def _tolled_rules(
    rules: Constraints,
    by_stage: GroupRule | None,
    in_all: GroupRule | None,
    product: Ints,
    stage: Ints,
) -> tuple[Ints, Floats, Floats]:
    """By rule, each option's row and each product's use; then the room in each row."""
    rows: list[Ints] = []
    amounts: list[Floats] = []
    room: list[float] = []

    def add(row: Ints, amount: Floats, count: int, cap: float) -> None:
        rows.append(np.where(stage == HIDDEN, -1, len(room) + row))
        amounts.append(amount)
        room.extend([cap] * count)

    if rules.space.sum() > rules.space_cap * (1 - 1e-12) and rules.space.any():
        unit = rules.space.mean()
        add(np.zeros_like(product), rules.space / unit, 1, _space_cap(rules) / unit)
    one = np.ones(rules.size)
    for group in rules.groups:
        codes, count = group.codes[product], len(group.labels)
        if group is not by_stage and group.per_stage < min(rules.total, int(rules.capacity.max())):
            add(stage * count + codes, one, count * rules.stages, group.per_stage)
        if group is not in_all and group.total < rules.total:
            add(codes, one, count, group.total)
    return (
        np.array(rows, np.int64).reshape(len(rows), len(product)),
        np.array(amounts).reshape(len(rows), len(one)),
        np.array(room, np.float64),
    )
