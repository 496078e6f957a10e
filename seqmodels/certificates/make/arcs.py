"""The `arcs` argument, from the tables behind the fast path's Lagrangian bound."""

from __future__ import annotations

import numpy as np

from seqmodels.algorithms.exact.sequential.tables import BoundTables, bound_tables
from seqmodels.certificates.check.format import MAX_ARCS, Arcs, Layer
from seqmodels.certificates.check.interval import Floats, Ints, up
from seqmodels.certificates.make.linear import LayoutProgram
from seqmodels.certificates.make.proof import Goal, OutOfTime, Proof, sparse_pairs
from seqmodels.errors import InputError

_SEARCH_SHARE = 0.75  # the rest is for the checker


def at_root(goal: Goal) -> Proof:
    market, instance = goal.search.market, goal.limits.instance
    scratch = goal.scratch(_SEARCH_SHARE)
    try:
        tables = bound_tables(market, scratch)
    except InputError:  # too large
        raise OutOfTime from None
    sizes = np.bincount(tables.layer)
    if not tables.bound < goal.to_beat or (sizes[1:] * sizes[:-1]).max() > MAX_ARCS:
        raise OutOfTime
    charge = _charges(goal, tables)
    found = LayoutProgram(goal, goal.root).best(np.pad(charge, ((0, 0), (0, 1))))
    number, layers = np.zeros(len(tables.layer), np.int64), []
    for stage in range(instance.stages):
        tree, order = _cuts(tables, np.flatnonzero(tables.layer == stage + 1))
        number[order] = np.arange(len(order))
        own = tables.layer[tables.arcs[:, 0]] == stage
        arcs = zip(number[tables.arcs[own]].tolist(), tables.slopes[own].tolist(), strict=True)
        slopes = [(*ends, *pair) for ends, pair in arcs]
        layers.append(Layer(charges=sparse_pairs(charge[:, stage]), tree=tree, slopes=slopes))
    return Proof.at_root(Arcs(layers=layers, multipliers=found.multipliers if found else []))


def _charges(goal: Goal, tables: BoundTables) -> Floats:
    """By offer and stage, with the prices of the resources included."""
    market = goal.search.market
    # A showing that no layout has only needs a charge that makes it pointless.
    charge = np.nan_to_num(tables.product_penalty, posinf=4 * np.abs(market.revenue).max())
    return (charge + tables.row_penalty[:, None, :]).reshape(-1, market.stages)


def _cuts(tables: BoundTables, boxes: Ints) -> tuple[list[int | tuple[int, float]], list[int]]:
    """The tree of cuts that made these boxes, and the boxes in the order of its leaves."""
    tree: list[int | tuple[int, float]] = []
    order, waiting = [], [boxes]
    while waiting:
        some = waiting.pop()
        if len(some) == 1:
            tree.append(0)
            order.append(int(some[0]))
            continue
        coordinate, cut, below, above = _clean_cut(tables, some)
        # A step of discrete patience must stay below the cut when the checker rounds it up.
        tree.append((coordinate, float(up(cut, 2))))
        waiting += [above, below]
    return tree, order


def _clean_cut(tables: BoundTables, boxes: Ints) -> tuple[int, float, Ints, Ints]:
    """The most even cut that passes through no box."""
    for coordinate, ranges in enumerate((tables.weight, tables.effort)):
        boxes = boxes[np.lexsort(ranges[boxes].T[::-1])]
        low, high = ranges[boxes].T
        highest = np.maximum.accumulate(high)[:-1]
        clean = np.flatnonzero((highest <= low[1:]) & (highest < high[1:]))
        if len(clean):
            at = clean[np.abs(clean - len(boxes) / 2).argmin()]
            return coordinate, float(highest[at]), boxes[: at + 1], boxes[at + 1 :]
    raise OutOfTime
