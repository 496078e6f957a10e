"""The products that a best list can use, and which of them may come next.

Write R for the revenue per customer of the products seen so far, and score(R) = v (r - R) for a
product of weight v and revenue r. Call a problem *rising* if deleting a product from a list, and
moving the later ones up, never breaks a row. Some best list of a rising problem obeys two rules.

1. R rises at every slot. Otherwise delete the last product that does not raise it: its revenue
   lies below every later R, so these all rise, and the customers it turned away go on to them.
2. No product comes before, or in place of, one that dominates it: one that loses no more
   customers, uses no more of any row, and scores at least as much for every R that can follow.
   Exchanging them raises the reach of slots where R rises, and then raises R itself. Scores are
   linear in R, so the ends of its range decide. Products are ranked with the dominant first; the
   exchange moves a list forward in that order, so ties cannot make the rule cut every best list.

In any other problem R may have to fall, and then it may pay to turn customers away. Revenue is
linear in each continuation, so a product still gives way to one of two unused rivals that score as
much: one that loses no more customers, and one that loses no fewer. The problem's *rising
relaxation* keeps the plain caps alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.mnl import best_assortment
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.exact.cascade.order import Order
from seqmodels.problem.arrays import Bools, Floats, Ints, later
from seqmodels.problem.inequalities import Inequalities
from seqmodels.problem.market import Market
from seqmodels.problem.sizes import check_memory
from seqmodels.tolerances import BOUND_ROUNDING


class Products(NamedTuple):
    """What the kernels read of the presolved instance. Arrays are in order of rank."""

    revenue: Floats
    weight: Floats
    continuation: Floats
    pattern: Ints
    uses: Floats
    allowed: Bools  # by slot and product
    lowest: float  # revenue
    ceiling: float  # no list has a higher R
    rising: bool
    order: Order

    @property
    def slots(self) -> int:
        return len(self.allowed)


class Limits(NamedTuple):
    """The rows that can bind, required products included."""

    columns: Inequalities  # over slot * products + product
    least_later: Floats  # by slot and row: the least that the slots after it can add
    most_later: Floats
    ordered: Bools  # by row: it cares for the order of a list, and not only for its set
    caps: Bools  # by row: the rising relaxation keeps it
    demand: Ints  # by product: a row on it alone that a list without it breaks, or -1


def presolve(market: Market, reduce: bool = True) -> tuple[Presolved, Products, Limits]:
    """The ranked products, without those that the two rules bar from every slot.

    Without `reduce`, dominated products stay, and nothing is known of the order.
    """
    kept, constraints = Presolved.of(market), market.constraints
    goes_on = market.segments[0].reach.continuations(market.size)
    revenue, weight = kept.revenue, kept.weight[0, :, 0]
    slots = min(kept.most_showings, int(np.cumprod(constraints.capacity).sum()))
    ceiling = best_assortment(revenue, weight, slots)[1] * (1 + BOUND_ROUNDING)
    alike = all(rows.is_alike_in_every_stage(market.stages) for rows in constraints.side)
    rising = alike and not kept.needed.any()
    floor = 0.0 if rising else float(revenue.min(initial=0.0))
    traits = _traits(revenue, weight, goes_on, floor, ceiling)
    usable = np.asarray(kept.allowed[:, :slots].any(axis=1))
    if rising and reduce:
        # A product with as many dominators as there are slots could only come after all of them.
        usable &= (revenue > 0) & (weight > 0)
        usable[usable] = kept.take(usable).dominators(traits[usable], slots) < slots
    elif reduce:
        rivals = [kept.take(usable).dominators(traits[usable] * [s, 1, 1], slots) for s in (1, -1)]
        usable[usable] = np.minimum(*rivals) < slots
    kept = kept.take(usable | kept.required)
    kept = kept.take(np.lexsort(np.column_stack([traits[kept.source], kept.uses]).T[::-1]))
    slots = min(slots, kept.size)
    check_memory("the exact search", 200 * slots * kept.size, "use the method local-search")
    products = Products(
        revenue=kept.revenue,
        weight=kept.weight[0, :, 0].copy(),
        continuation=goes_on[kept.source],
        pattern=kept.pattern,
        uses=np.ascontiguousarray(kept.uses),
        allowed=kept.allowed[:, :slots].T.copy(),
        lowest=float(kept.revenue.min(initial=ceiling)),
        ceiling=ceiling,
        rising=rising,
        order=Order.none(),
    )
    limits = _limits(kept, products)
    for row, product, within in _sole_demands(limits.columns, kept.size):
        limits.demand[product] = row
        products.allowed[np.setdiff1d(np.arange(slots), within), product] = False
    if reduce and not limits.ordered.any() and (products.allowed == products.allowed[:1]).all():
        order = Order.of(products.revenue, products.weight, products.continuation, ceiling)
        products = products._replace(order=order)
    return kept, products, limits


def relaxed(products: Products) -> Products:
    """The products of the rising relaxation, for any state of the problem itself."""
    allowed = np.tile(products.allowed.any(axis=0), (products.slots, 1))
    return products._replace(allowed=allowed, rising=True)


def _traits(revenue: Floats, weight: Floats, goes_on: Floats, low: float, high: float) -> Floats:
    """Less of each is better, for any R from `low` to `high`."""
    return np.column_stack([-goes_on, weight * (high - revenue), weight * (low - revenue)])


def _limits(kept: Presolved, products: Products) -> Limits:
    slot, product = np.indices(products.allowed.shape).reshape(2, -1)
    families = [*kept.constraints.side, *kept.constraints.demands]
    columns, allowed = (
        Inequalities.of(families, kept.source[product], slot),
        products.allowed.ravel(),
    )
    usable = columns.only_options(np.flatnonzero(allowed))
    least, most = usable.reachable(slot[allowed], np.ones(products.slots, np.int64))
    binds = most.sum(axis=0) > columns.limit
    free = np.array([rows.is_stage_free(kept.market.stages) for rows in families], bool)
    caps = np.array([rows.is_packing and (rows.upper >= 0).all() for rows in families], bool) & free
    columns = columns.only_rows(binds)
    ends = later(least[:, binds]), later(most[:, binds])
    demand = np.full(kept.size, -1)
    return Limits(columns, *ends, ~free[columns.family], caps[columns.family], demand)


def _sole_demands(columns: Inequalities, size: int) -> Iterator[tuple[int, int, Ints]]:
    """Each row on one product alone that a list without it breaks; the product; and its slots."""
    slot, product = np.divmod(columns.option, max(size, 1))
    for row in np.flatnonzero(columns.limit < 0).tolist():
        own = columns.row == row
        if len(only := np.unique(product[own])) == 1:
            yield row, int(only[0]), slot[own]
