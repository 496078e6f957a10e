"""The presolved instance as the papers see it: one segment, and one limit on the whole layout."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from seqmodels.algorithms.common.knapsack import most_that_fit
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.exact.revenue_ordered import revenue_order
from seqmodels.problem.arrays import Floats
from seqmodels.problem.constraints import Constraints
from seqmodels.problem.market import Market


def space_limit(constraints: Constraints) -> tuple[Floats, float] | None:
    """Each product's space, and the cap, even if that cannot bind: the schemes rank by space."""
    declared = tuple(rows for rows in constraints.families if rows.kind == "space")
    return next(iter(replace(constraints, side=declared).knapsacks), None)


class OneSegment(Presolved):
    @cached_property
    def weight(self) -> Floats:
        """By product alone."""
        return self.market.segments[0].weight[self.source, 0]


@dataclass(frozen=True, eq=False)
class ImpatientInstance(OneSegment):
    """The products that earn something and fit, by falling revenue, and the stages they can fill.

    The `use` of the products shown may sum to `limit`. That is their space, or else their number.
    """

    use: Floats
    limit: float
    reach: Floats

    @classmethod
    def of(cls, market: Market) -> Self:
        (segment,), constraints = market.segments, market.constraints
        use, limit = space_limit(constraints) or (np.ones(market.size), constraints.total)
        order = revenue_order(market.revenue, segment.weight[:, 0] * (use <= limit))
        reach = segment.given_reach[segment.given_reach > 0][: most_that_fit(use[order], limit)]
        return cls(
            **Presolved.of(market).take(order).parts(), use=use[order], limit=limit, reach=reach
        )
