"""The fractional knapsack."""

import numpy as np

from seqmodels.problem.arrays import Floats


def fractional_knapsack(value: Floats, use: Floats, room: float) -> tuple[Floats, float]:
    """The share of each item that is worth most within `room`, and the multiplier of that room.

    No `use` is negative. For any multiplier y >= 0, y room + sum of max(0, value - y use) is a
    bound, and at this one it equals the worth of the shares.
    """
    shares = ((value > 0) & (use == 0)).astype(float)
    wanted = np.flatnonzero((value > 0) & (use > 0))
    with np.errstate(over="ignore"):
        density = value[wanted] / use[wanted]
    order = np.argsort(-density, kind="stable")
    wanted, used = wanted[order], np.append(0.0, np.cumsum(use[wanted[order]]))
    whole = max(0, int(np.searchsorted(used, room, side="right")) - 1)
    shares[wanted[:whole]] = 1.0
    if whole == len(wanted):
        return shares, 0.0
    shares[wanted[whole]] = max(0.0, room - used[whole]) / use[wanted[whole]]
    return shares, float(density[order[whole]])
