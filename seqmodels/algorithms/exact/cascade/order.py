"""The order of a best list, where the rows do not care for it and continuations lie in (0, 1).

Let i and j stand next to each other, with weight D before them and revenue R after them. Swapping
them changes only what those who leave in between pay, so i comes first in a best list only if its

    index(R, D) = v (r - R) (1 + v / D) / ((1 - theta) (top - R))

is no lower than j's. `top` is the highest revenue, and makes a positive index fall in R as in D.

Take a product whose revenue exceeds every R. Its index is positive, so that of the one before it
is too, which therefore raises R, and so on to the first slot. So up to that product the indices
fall from slot to slot, each taken at the D before it and the R after it. Hence:

- It cannot follow a product whose index is below the least that its own can be.
- Only products whose index at (0, 1) reaches that least come before it. They bound R and D there,
  which raises the least in turn.
"""

from typing import NamedTuple

import numpy as np

from seqmodels.problem.arrays import Floats, Ints
from seqmodels.tolerances import BOUND_ROUNDING, CONDITION_ROUNDING

_SETS = 64  # of the products with the highest indices, whose R and D are bounded
_PASSES = 5


class Order(NamedTuple):
    applies: bool
    top: float
    products: Ints  # those with a positive least index, the highest first
    least: Floats  # of each of them

    @classmethod
    def none(cls) -> "Order":
        return cls(False, 0.0, np.zeros(0, np.int64), np.zeros(0))

    @classmethod
    def of(cls, revenue: Floats, weight: Floats, goes_on: Floats, ceiling: float) -> "Order":
        top = float(revenue.max(initial=0.0))
        if not ((goes_on > 0) & (goes_on < 1)).all() or not top > ceiling:
            return cls.none()

        def index(earned: Floats | float, seen: Floats | float) -> Floats:
            scale = weight * (1 + weight / seen) / (1 - goes_on)
            return np.asarray(scale * (revenue - earned) / (top - earned))

        most = index(0.0, 1.0)
        levels = np.sort(most)[np.linspace(0, len(most) - 1, _SETS).astype(int)]
        falling = np.argsort(-revenue)
        weights = (most[falling] >= levels[:, None]) * weight[falling]
        seen = 1 + weights.cumsum(axis=1)
        # The best of any set's subsets is one of its first few by revenue.
        earned = ((weights * revenue[falling]).cumsum(axis=1) / seen).max(axis=1, initial=0.0)
        earned, level = np.minimum(earned * (1 + BOUND_ROUNDING), ceiling), np.zeros(len(most), int)
        for _ in range(_PASSES):
            least = index(earned[level], seen[level, -1]) * (1 - CONDITION_ROUNDING)
            level = np.maximum(np.searchsorted(levels, least, "right") - 1, 0)
        products = np.flatnonzero((revenue > ceiling) & (least > 0) & (least < np.inf))
        products = products[np.argsort(-least[products], kind="stable")]
        return cls(True, top, products, least[products])
