"""Clusters of products that every segment weighs nearly alike.

Once the search knows how many of each cluster are shown, it knows each segment's total weight to
within their differences. The McCormick bound is then all but exact, whichever members are chosen.
Clusters only guide the branching: any partition gives the same optimum.
"""

import numpy as np

from seqmodels.problem.arrays import Ints
from seqmodels.problem.market import Market

_ALIKE = 0.35  # mean distance between logarithms of weights
_FEWEST = 4  # members that make a cluster worth counting
_MOST_TRIES = 40


def clusters(market: Market) -> Ints:
    """A number for each product. Those that resemble too few others share one."""
    found = np.zeros(market.size, np.int64)
    if len(market.segments) < 2 or market.stages > 8:
        return found
    share = np.array([segment.share for segment in market.segments])
    logs = np.log(np.column_stack([a.weight[:, 0] for a in market.segments]) + 1e-9)
    left = np.argsort(-market.revenue, kind="stable")
    for number in range(1, _MOST_TRIES + 1):
        if not len(left):
            break
        alike = np.abs(logs[left] - logs[left[0]]) @ share <= _ALIKE
        if alike.sum() >= _FEWEST:
            found[left[alike]] = number
        left = left[~alike]
    return np.unique(found, return_inverse=True)[1]
