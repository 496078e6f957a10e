"""Exchanges of two products that never lower the revenue, and the options that they rule out.

Dominance, for one segment that looks and then chooses. Putting product i in the place of j changes
a view's revenue R in the direction of score_i - score_j, where score = v (r - R). Say that i
dominates j if it scores at least as much for every R that a view can have, and its column in the
rows is as good. Scores are linear in R, so the ends of its range decide. If j is shown and i is on
a later page or out of sight, exchanging them harms no view. Some best layout therefore has all of
j's dominators on its page or before, which needs room for them.

Symmetry, for any mixture. If two products have the same weight in every segment and the same
column, exchanging them changes no weight seen. A product sells at least as well from an earlier
stage, so the one with more revenue may as well have it.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from seqmodels.algorithms.common.mnl import best_assortment
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.exact.logits.domain import Domain
from seqmodels.algorithms.exact.logits.network import HIDDEN, Network
from seqmodels.problem.arrays import Bools, Ints
from seqmodels.tolerances import BOUND_ROUNDING


def worth_showing(instance: Presolved) -> Bools:
    """By product and stage: some best layout keeps to these showings."""
    segments, stages = instance.market.segments, np.arange(instance.market.stages)
    # A stage that nobody views earns what hiding does, so only the rows can ask for it.
    viewed = np.any([segment.given_reach > 0 for segment in segments], axis=0)
    allowed = instance.allowed & (viewed | instance.needed[:, None])
    if has_dominance(instance):
        allowed &= stages >= _first_pages(instance)[:, None]
    return allowed


def has_dominance(instance: Presolved) -> bool:
    first, *others = instance.market.segments
    return not others and not first.sequential


def _first_pages(instance: Presolved) -> Ints:
    """By product, counted from 0. The number of stages means that it is never shown."""
    segment, capacity = instance.market.segments[0], instance.constraints.capacity
    revenue, weight, most = instance.revenue, instance.weight[0, :, 0], instance.most_showings
    factors = segment.position_factors
    heaviest = weight * (1.0 if factors is None else factors.max())
    highest = best_assortment(revenue, heaviest, most, segment.outside.min())[1]
    ends = np.array([highest * (1 + BOUND_ROUNDING), revenue.min(initial=0.0)])
    above = instance.dominators(weight[:, None] * (ends - revenue[:, None]), most)
    pages = np.searchsorted(np.cumsum(capacity), above, side="right")
    if factors is not None:
        # An exchange between two pages needs the earlier place to have the larger factor.
        rows = [row[:room] for row, room in zip(factors, capacity, strict=True) if room]
        pages *= all(row.min() >= after.max() for row, after in pairwise(rows))
    return np.where(above < most, pages, len(capacity))


@dataclass(frozen=True, eq=False)
class Symmetry:
    order: Ints  # the products, class by class, and by falling revenue within each
    number: Ints  # of the class, in that order

    @classmethod
    def of(cls, network: Network) -> "Symmetry | None":
        """None if it would rule nothing out, or might undo the exchanges of dominance."""
        instance, start, product = network.instance, network.arcs.start, network.product
        # A product that shares its item with others has no option of its own for being hidden.
        item, alone = np.repeat(np.arange(len(start) - 1), np.diff(start)), np.arange(instance.size)
        is_shared = np.bincount(item, product != product[start[item]], len(start)) > 0
        alone[product[~is_shared[item]]] = -1
        number = instance.symmetry(np.column_stack([*instance.weight[:, :, 0], alone]))
        if has_dominance(instance) or number.max() + 1 == instance.size:
            return None
        order = np.lexsort((-instance.revenue, number))
        return cls(order, number[order])

    def allows(self, domain: Domain, keep: Bools) -> Bools:
        """Of the open options in `keep`, those that leave room for that order."""
        network, stages = domain.network, domain.network.instance.market.stages
        options = np.append(domain.option[keep], domain.shown)
        product, stage = network.product[options], network.stage[network.arcs.bin[options]]
        stage = np.where(stage == HIDDEN, stages, stage)
        first, last = np.full(len(self.order), stages), np.full(len(self.order), stages)
        last[product] = 0
        np.minimum.at(first, product, stage)
        np.maximum.at(last, product, stage)
        lift = self.number * (stages + 1)  # keeps each running extreme within its class
        first[self.order] = np.maximum.accumulate(first[self.order] + lift) - lift
        last[self.order] = np.minimum.accumulate((last[self.order] + lift)[::-1])[::-1] - lift
        allowed = keep.copy()
        allowed[keep] = ((first[product] <= stage) & (stage <= last[product]))[: keep.sum()]
        return allowed
