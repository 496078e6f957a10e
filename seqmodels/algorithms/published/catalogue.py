"""The products worth showing to impatient customers, by falling revenue."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seqmodels.algorithms.published.fronts import most_that_fit
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.market import Market
from seqmodels.problem.reach import GivenReach


@dataclass(frozen=True)
class Catalogue:
    """Products under one overall limit on their `size`; `index` is their place in the market."""

    index: Ints
    revenue: Floats
    weight: Floats
    size: Floats
    limit: float
    reach: Floats

    @classmethod
    def of(cls, market: Market) -> Catalogue:
        """Under the market's space limit, or else its count limit.

        Products that earn nothing or cannot fit are left out, as are stages that cannot be used.
        """
        (segment,), rules = market.segments, market.constraints
        assert isinstance(segment.reach, GivenReach)
        revenue, weight, reach = market.revenue, segment.weight[:, 0], segment.reach.values
        by_space = "space" in rules.kinds
        size = rules.space if by_space else np.ones(market.size)
        limit = rules.space_cap if by_space else float(rules.total)
        useful = np.flatnonzero((revenue > 0) & (weight > 0) & (size <= limit))
        index = useful[np.argsort(-revenue[useful], kind="stable")]
        reach = reach[reach > 0][: most_that_fit(size[index], limit)]
        return cls(index, revenue[index], weight[index], size[index], limit, reach)

    def __len__(self) -> int:
        return len(self.index)

    @property
    def most_shown(self) -> int:
        return most_that_fit(self.size, self.limit)
