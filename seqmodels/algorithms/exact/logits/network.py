"""A market as a flow network: each item goes to one bin.

An item is a product, or a set of products of which at most one may be shown. A bin is a page, a
position, part of a page, or out of sight. An option is one way to place an item. Counts that nest
become the capacities of bins, which `flow` honours exactly. All other rows get multipliers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.exact.logits.flow import Arcs
from seqmodels.problem.arrays import Bools, Ints, Layout
from seqmodels.problem.constraints import Constraints
from seqmodels.problem.inequalities import Inequalities
from seqmodels.problem.rows import Rows
from seqmodels.problem.sizes import check_size

HIDDEN = -1  # the stage of a bin out of sight
MOST_ENTRIES = 1e7
_MOST_BINS = 400  # a partition that needs more gets multipliers instead


@dataclass(frozen=True, eq=False)
class Network:
    instance: Presolved
    arcs: Arcs
    product: Ints  # by option
    stage: Ints  # by bin
    position: Ints  # by bin: its place in the page where order matters, else -1
    rows: Inequalities  # over the options

    def layout(self, options: Ints) -> Layout:
        """The layout that takes these options. Empty positions close up."""
        bins, product = self.arcs.bin[options], self.product[options]
        order = np.lexsort((-self.instance.revenue[product], self.position[bins], self.stage[bins]))
        ends = np.searchsorted(self.stage[bins[order]], np.arange(self.instance.market.stages))
        return self.instance.layout(np.split(product[order], ends)[1:])

    def taken(self, layout: Layout) -> Bools:
        """By option, whether it shows its product where this layout does."""
        stage = np.full(self.instance.size, HIDDEN - 1)
        for number, products in enumerate(layout):
            stage[list(products)] = number
        return stage[self.product] == self.stage[self.arcs.bin]


class _Partition(NamedTuple):
    """Limits on how many products of each class are shown. The last class is those in no row."""

    label: Ints  # by product
    low: Ints  # by class, and by stage if the rows are for each stage
    high: Ints
    families: list[Rows]


class _Bin(NamedTuple):
    parent: int  # counted from the end, where the root is
    stage: int
    position: int
    low: int
    high: int


def build(
    instance: Presolved,
    allowed: Bools,
    clusters: Ints | None = None,
    items: bool = True,
    nest: bool = True,
) -> Network:
    """From every product, and where each is `allowed` by stage.

    Pages get a bin for each of the products' `clusters`, so that the search can count them apart.
    Without `items`, each product is an item by itself. Without `nest`, all side rows stay rows.
    """
    constraints = instance.constraints
    partitions = _partitions(constraints) if nest else []
    choice, by_stage, in_all = _nested_partitions(constraints, partitions, items)
    item, must_show = _items(choice), choice.low[choice.label, 0] > 0
    if not by_stage.families and clusters is not None and not constraints.ordered:
        by_stage = _unlimited(clusters, constraints.stages)
    first = np.unique(item, return_index=True)[1]  # an item's first product stands for it if hidden
    bins, places = _bins(constraints, by_stage, in_all, first)
    parent, stage, position, low, high = np.array(bins[::-1], np.int64).T.copy()
    parent, places = len(bins) - 1 - parent, len(bins) - 1 - places

    required = np.bincount(item, instance.required)[item]
    is_open = np.zeros(places.shape, bool)
    is_open[:, :-1] = allowed[:, stage[places[0, :-1]]] & (required == instance.required)[:, None]
    is_open[first, -1] = ((required == 0) & ~must_show)[first]
    product, place = np.nonzero(is_open & (high[places] > 0))
    order = np.lexsort((place, item[product]))
    product, option_bin = product[order], places[product, place][order]
    start = np.searchsorted(item[product], np.arange(len(first) + 1))
    nested = choice.families + by_stage.families + in_all.families
    others = [rows for rows in constraints.side if rows not in nested]
    rows = Inequalities.of(others, product, stage[option_bin])
    return Network(
        instance, Arcs(start, option_bin, parent, low, high), product, stage, position, rows
    )


def _unlimited(label: Ints, stages: int = 1) -> _Partition:
    low = np.zeros((label.max() + 1, stages), np.int64)
    return _Partition(label, low, low + len(label), [])


def _partitions(constraints: Constraints) -> list[_Partition]:
    """The families that count disjoint sets and can bind, merged where the sets are the same."""
    size, found = constraints.size, dict[tuple[bytes, int, int], _Partition]()
    for rows in constraints.side:
        codes, classes = rows.partition(size, constraints.stages), len(rows.labels)
        if codes is None or codes.max() < 0 or rows.per_label not in (1, constraints.stages):
            continue
        is_cap, limit = rows.terms.coefficient[0] > 0, rows.upper.reshape(classes, -1)
        room = constraints.total if rows.each_stage is None else constraints.capacity.max()
        if limit.min() >= (room if is_cap else 0):
            continue
        low = np.zeros((classes + 1, rows.per_label), np.int64)
        fresh = _Partition(codes % (classes + 1), low, low + size, [])
        partition = found.setdefault((codes.tobytes(), *limit.shape), fresh)
        partition.families.append(rows)
        if is_cap:
            partition.high[:-1] = np.clip(limit, -1, partition.high[:-1])
        else:
            partition.low[:-1] = np.clip(-limit, partition.low[:-1], size + 1)
    return sorted(found.values(), key=lambda partition: -len(partition.low))


def _nested_partitions(
    constraints: Constraints, found: list[_Partition], items: bool
) -> tuple[_Partition, _Partition, _Partition]:
    """Those whose classes become items, bins within each page, and bins out of sight."""
    whole = np.zeros(constraints.size, np.int64)
    totals = [p for p in found if p.low.shape[1] == 1]
    choices = (p for p in totals if items and _is_choice(p))
    choice = next(choices, _unlimited(whole))
    item = _items(choice)
    first = np.unique(item, return_index=True)[1][item]
    in_all = (
        p
        for p in totals
        if p is not choice and len(p.low) <= _MOST_BINS and (p.label == p.label[first]).all()
    )
    by_stage = (
        p
        for p in found
        if p.low.shape[1] > 1 and p.low.size <= _MOST_BINS and not constraints.ordered
    )
    unlimited = _unlimited(whole, constraints.stages)
    return choice, next(by_stage, unlimited), next(in_all, _unlimited(whole))


def _is_choice(partition: _Partition) -> bool:
    """Whether each class shows at most one product, and none must show more than it has."""
    is_filled = np.bincount(partition.label, minlength=len(partition.low)) > 0
    return bool((partition.high[:-1] == 1).all() and (partition.low[:, 0] <= is_filled).all())


def _items(choice: _Partition) -> Ints:
    """By product."""
    alone = choice.label == len(choice.low) - 1
    return np.unique(choice.label + alone * np.arange(len(alone)), return_inverse=True)[1]


def _bins(
    constraints: Constraints, by_stage: _Partition, in_all: _Partition, items: Ints
) -> tuple[list[_Bin], Ints]:
    """The bins, root first, and by product those open to it, ending with one out of sight."""
    size = constraints.size
    width = int(constraints.capacity.sum()) if constraints.ordered else constraints.stages
    check_size("places x products", width * size, MOST_ENTRIES, "use local-search")
    bins = [_Bin(-1, HIDDEN, -1, 0, 0), _Bin(0, HIDDEN, -1, 0, constraints.total)]
    places, members = [], np.bincount(by_stage.label, minlength=len(by_stage.low))
    for stage, capacity in enumerate(constraints.capacity.tolist()):
        page = len(bins)
        bins.append(_Bin(1, stage, -1, 0, capacity))
        if constraints.ordered:
            places += [np.full(size, page + 1 + position) for position in range(capacity)]
            bins += [_Bin(page, stage, position, 0, 1) for position in range(capacity)]
        elif len(members) > 1:
            places.append(page + 1 + by_stage.label)
            limits = zip(by_stage.low[:, stage], by_stage.high[:, stage], members, strict=True)
            bins += [_Bin(page, stage, -1, low, min(high, n, capacity)) for low, high, n in limits]
        else:
            places.append(np.full(size, page))
    # A cap on what a class shows in all is a minimum on what it leaves out of sight.
    places.append(len(bins) + in_all.label)
    members = np.bincount(in_all.label[items], minlength=len(in_all.low))
    limits = zip(in_all.low[:, 0], in_all.high[:, 0], members, strict=True)
    bins += [_Bin(0, HIDDEN, -1, max(0, n - high), n - low) for low, high, n in limits]
    return bins, np.column_stack(places)
