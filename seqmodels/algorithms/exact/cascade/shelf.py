"""The products that a best list can use, and which of them may come next.

Write R for the revenue per customer of the products seen so far, and score(R) = v (r - R) for a
product of weight v and revenue r. Without required products, some best list obeys two rules.

1. R rises at every slot. Otherwise delete the last product that does not raise it: its revenue
   lies below every later R, so these all rise, and the customers it turned away go on to them.
2. No product comes before, or in place of, one that dominates it: one that loses no more
   customers, uses no more of any limit, and scores at least as much for every R that can follow.
   Exchanging them raises the reach of slots where R rises, and then raises R itself. Scores are
   linear in R, so the ends of its range decide. Products are ranked with the dominant first; the
   exchange moves a list forward in that order, so ties cannot make the rule cut every best list.

A required product can make R fall, and then it may pay to turn customers away. The search then
keeps every product. Its bounds drop the requirement, so they still need only what the rules allow.
"""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import kernel
from seqmodels.algorithms.common.mnl import best_assortment
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.market import Market
from seqmodels.problem.reach import ContinuationReach


class Shelf(NamedTuple):
    """Arrays by product, in order of rank."""

    product: Ints  # its index in the market
    revenue: Floats
    weight: Floats
    continuation: Floats
    space: Floats
    kind: Ints  # equal for products in the same groups
    core: Ints  # the products that the two rules allow, and the required ones
    ceiling: float  # no list has a higher R
    slots: int


def stock(market: Market) -> Shelf:
    """The ranked products, without those that the two rules bar from every slot."""
    rules, segment = market.constraints, market.segments[0]
    assert isinstance(segment.reach, ContinuationReach)
    revenue, weight, goes_on = market.revenue, segment.weight[:, 0], segment.reach.continuation
    slots = min(rules.total, int(np.cumprod(rules.capacity).sum()))
    ceiling = best_assortment(revenue, weight, slots)[1] * (1 + 1e-12)
    codes = [np.zeros(market.size, np.int64)]
    codes += [group.codes for group in rules.groups if group.total < slots]
    kind = np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((rules.space, -weight * revenue, weight * (ceiling - revenue), -goes_on))

    def shelf(kept: Ints, core: Ints) -> Shelf:
        columns = revenue[kept], weight[kept], goes_on[kept], rules.space[kept], kind[kept]
        return Shelf(kept, *columns, core, ceiling, min(slots, len(kept)))

    required = np.isin(order, rules.required)
    lowest = min(0.0, revenue.min()) if rules.required else 0.0  # of R
    usable = ((revenue[order] > lowest) & (weight[order] > 0))[None]
    # A product with as many dominators as there are slots could only come after all of them.
    drop_dominated(shelf(order, order), np.array([lowest]), usable, max(1, slots))
    core = np.flatnonzero(usable[0] | required)
    return shelf(order, core) if rules.required else shelf(order[core], np.arange(len(core)))


@kernel
def drop_dominated(shelf: Shelf, revenue: Floats, usable: np.ndarray, most: int) -> None:
    """By state: rule out each product that `most` usable ones dominate from `revenue` upwards."""
    kept = np.empty(len(shelf.weight), np.int64)
    now, last = np.empty(len(kept)), np.empty(len(kept))
    for state in range(len(revenue)):
        size = 0
        for j in range(len(kept)):
            if not usable[state, j]:
                continue
            kept[size], above = j, 0
            now[size] = shelf.weight[j] * (shelf.revenue[j] - revenue[state])
            last[size] = shelf.weight[j] * (shelf.revenue[j] - shelf.ceiling)
            for k in range(size - 1, -1, -1):  # ranked earlier, so they lose no more customers
                if now[k] >= now[size] and last[k] >= last[size]:
                    i = kept[k]
                    above += shelf.kind[i] == shelf.kind[j] and shelf.space[i] <= shelf.space[j]
                    if above >= most:
                        break
            usable[state, j] = above < most
            size += above < most
