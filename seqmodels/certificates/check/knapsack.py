"""The best set of offers for one slot, under its room and one knapsack row.

A set that fits scores at most the row's limit plus the sum of its offers' net scores, each a score
less its use. Offers are taken or passed by falling net score, and a set is followed for as long as
that bound, with the best offers still to come, is above the best set found.

The arithmetic is plain floating point. No term is larger in size than the limit plus all the
positive net scores, which gives the slack for its rounding.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seqmodels.certificates.check.interval import Floats, up

_MOST_SETS = 2**20  # followed at once; any more count at their bounds


class Knapsack(NamedTuple):
    """The offers in the slot use no more than `limit` together."""

    use: Floats  # by offer, at least 0
    limit: float

    def best(self, net: Floats, room: int, poll: Callable[[], None], least: float = 0.0) -> Floats:
        """For each line of net scores by offer, a bound on the score of any set that fits.

        It is no lower than `least`, which spares the search of the sets below that.
        """
        limit, count = float(up(self.limit, room + 1)), net.shape[1]
        net = np.where((self.use > limit) | (net <= -self.use), -np.inf, net)  # never of use
        order = np.argsort(-net, axis=1)
        net, use = np.take_along_axis(net, order, axis=1), self.use[order]
        ahead = np.maximum(net, 0.0).cumsum(axis=1)
        size = limit + np.maximum(net, 0.0).sum(axis=1)
        slack = (count + room + 8) * (room + 1) * 2.0**-50 * size
        best, line = np.full(len(net), max(least, 0.0)), np.arange(len(net))
        (total, used), left = np.zeros((2, len(net))), np.full(len(net), room)
        for at in range(count):
            poll()
            last = np.minimum(at + left, count) - 1
            bound = limit + total + net[line, at] + ahead[line, last] - ahead[line, at]
            bound[left == 0] = -np.inf
            np.maximum.at(best, line[_MOST_SETS:], bound[_MOST_SETS:])
            kept = np.flatnonzero(bound[:_MOST_SETS] > best[line[:_MOST_SETS]])
            if not len(kept):
                break
            fits = kept[used[kept] + use[line[kept], at] <= limit]
            line, total, used, left = (
                np.append(part[kept], part[fits]) for part in (line, total, used, left)
            )
            new = slice(len(kept), None)
            total[new] += net[line[new], at]
            used[new] += use[line[new], at]
            left[new] -= 1
            np.maximum.at(best, line[new], total[new] + used[new])
        return up(best + slack)  # NaN if a score was
