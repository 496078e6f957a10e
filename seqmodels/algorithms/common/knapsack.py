"""The fractional knapsack, and the most items that fit."""

import numpy as np

from seqmodels.problem.arrays import Floats, Ints


def fractional_knapsack(value: Floats, use: Floats, room: float) -> tuple[Floats, float]:
    """The share of each item that is worth most within `room`, and the multiplier of that room.

    No `use` is negative. For any multiplier y >= 0, y room + sum of max(0, value - y use) is a
    bound, and at this one it equals the worth of the shares.
    """
    shares = ((value > 0) & (use == 0)).astype(float)
    wanted, used = _by_density(value, use)
    whole = max(0, int(np.searchsorted(used, room, side="right")) - 1)
    shares[wanted[:whole]] = 1.0
    if whole == len(wanted):
        return shares, 0.0
    shares[wanted[whole]] = max(0.0, room - used[whole]) / use[wanted[whole]]
    return shares, float(value[wanted[whole]]) / float(use[wanted[whole]])


def fractional_knapsack_values(value: Floats, use: Floats, rooms: Floats) -> Floats:
    """The worth of the best shares within each of many rooms."""
    wanted, used = _by_density(value, use)
    free = float(value[(value > 0) & (use == 0)].sum())
    return np.interp(rooms, used, free + np.append(0.0, np.cumsum(value[wanted])))


def _by_density(value: Floats, use: Floats) -> tuple[Ints, Floats]:
    """The items worth their room, by falling value for it, and the room that each prefix takes."""
    wanted = np.flatnonzero((value > 0) & (use > 0))
    with np.errstate(over="ignore"):
        wanted = wanted[np.argsort(-value[wanted] / use[wanted], kind="stable")]
    return wanted, np.append(0.0, np.cumsum(use[wanted]))


def most_that_fit(use: Floats, room: float) -> int:
    return int(np.searchsorted(np.cumsum(np.sort(use)), room, side="right"))
