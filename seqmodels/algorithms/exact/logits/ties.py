"""Products that differ in revenue alone are shown in order of revenue.

If two products have the same weight in every segment and use the same of every limit, exchanging
them changes no weight seen. A product sells at least as well from an earlier stage, so the one with
more revenue (or, at equal revenue, the earlier one in the table) may as well have it.
"""

from dataclasses import dataclass

import numpy as np

from seqmodels.problem.arrays import Bools, Ints
from seqmodels.problem.market import Market


@dataclass(frozen=True, eq=False)
class Ties:
    order: Ints  # the products, tie by tie, and by falling revenue within each
    tie: Ints  # in that order, rising
    stages: int

    @classmethod
    def of(cls, market: Market) -> "Ties":
        rules, products = market.constraints, np.arange(market.size)
        alone = np.where(np.isin(products, rules.required), products, -1)
        columns = [segment.weight[:, 0] for segment in market.segments]
        table = np.column_stack([*columns, rules.space, *(g.codes for g in rules.groups), alone])
        tie = np.unique(table, axis=0, return_inverse=True)[1].ravel()
        order = np.lexsort((-market.revenue, tie))
        return cls(order, tie[order], market.stages)

    def allowed(self, product: Ints, stage: Ints) -> Bools:
        """Of some options (stage -1 is out of sight), those that leave room for that order."""
        stage = np.where(stage < 0, self.stages, stage)
        first, last = np.full(len(self.order), self.stages), np.zeros_like(self.order)
        np.minimum.at(first, product, stage)
        np.maximum.at(last, product, stage)
        lift = self.tie * (self.stages + 1)  # keeps each running extreme within its tie
        first[self.order] = np.maximum.accumulate(first[self.order] + lift) - lift
        last[self.order] = np.minimum.accumulate((last[self.order] + lift)[::-1])[::-1] - lift
        return (first[product] <= stage) & (stage <= last[product])
