"""Charges and grids for the `lists` argument, found with the fast path's own table."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from seqmodels.algorithms.exact.cascade.presolve import Limits, Products
from seqmodels.algorithms.exact.cascade.relaxation import Relaxation
from seqmodels.algorithms.exact.cascade.table import axes_around
from seqmodels.certificates.check.format import Lists
from seqmodels.certificates.check.interval import Floats, Ints
from seqmodels.certificates.check.lists import value_table
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.certificates.make.branching import SharedBounder, grow
from seqmodels.certificates.make.linear import LayoutProgram
from seqmodels.certificates.make.proof import Goal, OutOfTime, Proof, sparse_pairs
from seqmodels.certificates.make.slopes import thresholds
from seqmodels.problem.inequalities import Inequalities
from seqmodels.problem.rows import Rows, Terms

_CELLS_A_SECOND = 3e6  # grid points x offers x slots that the checker manages, with a margin
_ROUNDS = ((7, 150), (12, 60))  # grid points on an axis, and subgradient steps
_MOST_POINTS = 20


def tree(goal: Goal) -> Proof:
    instance, coarse = goal.limits.instance, _ROUNDS[0][0]
    if coarse**3 * instance.offers * instance.stages > min(goal.remaining(), 600) * _CELLS_A_SECOND:
        raise OutOfTime
    shelf, path = _shelf(goal), _best_list(goal)
    charge = _charges(goal, shelf, path)
    gain = np.pad(np.tile(charge[:, None], instance.hidden), ((0, 0), (0, 1)))
    found = LayoutProgram(goal, goal.root).best(gain)
    prices: dict[str, Any] = {
        "charges": sparse_pairs(charge),
        "multipliers": found.multipliers if found else [],
    }
    # A coarse table shows how fine a one this machine has time for.
    started = time.monotonic()
    bounder = ListBounder(goal, Lists(axes=_axes(goal, shelf, path, coarse), **prices))
    tables = 0.35 * goal.remaining() / (time.monotonic() - started + 1e-9)
    if (points := int(min(_MOST_POINTS, coarse * tables ** (1 / 3)))) > coarse:
        bounder = ListBounder(goal, Lists(axes=_axes(goal, shelf, path, points), **prices))
    return grow(bounder)


class ListBounder(SharedBounder):
    """Branches on whether the most promising offer takes the first slot that is still open."""

    trials = 1

    def __init__(self, goal: Goal, argument: Lists) -> None:
        super().__init__(goal, argument)
        self._table = value_table(goal.limits, argument)

    def propose(self, nodes: Nodes) -> tuple[Ints, Ints]:
        ahead = np.nan_to_num(self._table.outlook(nodes)[1], neginf=-1e300)
        offer = np.where(nodes.first < nodes.last, ahead, -np.inf).argmax(axis=1)[:, None]
        return offer, np.take_along_axis(nodes.first, offer, 1) + 1


def _shelf(goal: Goal) -> Products:
    """Every offer: the checker knows no dominance."""
    instance, segment = goal.limits.instance, goal.limits.instance.segments[0]
    ceiling = max(thresholds(goal, segment))
    if not ceiling > 1e-200:
        raise OutOfTime
    return Products(
        revenue=instance.revenue.hi,
        weight=segment.scaled_weight(0).hi,
        continuation=instance.column("continuation"),
        pattern=np.zeros(instance.offers, np.int64),
        uses=np.zeros((instance.offers, 0)),
        allowed=np.ones((min(instance.stages, instance.offers), instance.offers), bool),
        lowest=min(0.0, float(instance.revenue.hi.min())),
        ceiling=ceiling,
        rising=True,
    )


def _best_list(goal: Goal) -> list[int]:
    best, pricing = goal.search.best, goal.search.market.pricing
    assert best is not None
    products = [product for stage in best.layout for product in stage]
    if pricing is None or pricing.levels is None or best.prices is None:
        return products
    level = np.abs(best.prices[products, None] - pricing.levels).argmin(axis=1)
    return list(np.array(products, np.int64) * len(pricing.levels) + level)


def _charges(goal: Goal, shelf: Products, path: list[int]) -> Floats:
    market, (slots, offers) = goal.search.market, shelf.allowed.shape
    caps = [r for r in market.constraints.side if r.is_packing and r.is_stage_free(market.stages)]
    if offers > market.size:  # the price levels of a product share its one showing
        every = np.arange(market.size)
        caps.append(Rows.at_most("once", Terms.of(every, every, 0, slots, 1), np.ones(market.size)))
    slot, offer = np.indices((slots, offers)).reshape(2, -1)
    columns = Inequalities.of(caps, offer // goal.limits.instance.variants, slot)
    unused = np.zeros((slots, len(columns.limit)))
    limits = Limits(columns, unused, unused, unused[0] > 0, unused[0] == 0)
    relaxation = Relaxation(shelf, limits, goal.scratch(0.35))
    found = relaxation.zeros()
    for points, steps in _ROUNDS:
        found = relaxation.improve(found, axes_around(shelf, path, points), steps)
    return found[:offers] + columns.penalties(found[offers:])[:offers]


def _axes(goal: Goal, shelf: Products, path: list[int], points: int) -> list[Any]:
    instance = goal.limits.instance
    floor = 1.001 * float(min(instance.revenue.lo.min(), 0.0)) - 1e-9 * shelf.ceiling
    around = axes_around(shelf, path, points)[np.minimum(np.arange(instance.stages), shelf.slots)]
    return [
        (
            _axis(np.minimum(reach, 1), 0, 1),
            _axis(revenue, floor, shelf.ceiling),
            _axis(weight, 1, 2),
        )
        for reach, revenue, weight in around
    ]


def _axis(points: Floats, least: float, also: float) -> list[float]:
    return np.unique([*np.maximum(points, least), least, also]).tolist()
