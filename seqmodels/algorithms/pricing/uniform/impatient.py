"""The best margins of a fixed layout for impatient customers, by shooting from the last stage.

Let s_k be the logarithm of 1 plus the weight of stages 1..k, and t_k = exp(s_k - s_{k-1}). The
program is concave in the no-purchase probabilities, so its first-order conditions are enough:

    r_m = t_m,    L_k (r_k - t_k) = L_{k+1} (r_{k+1} - 1 / t_{k+1}).

With the level y_k = s_k + r_k - t_k they run backwards from y_m = s_m, one stage at a time:

    t_k + log(1 - 1 / t_k) = A_k - y_k,
    s_{k-1} = s_k - log t_k,
    y_{k-1} = (1 - c) s_{k-1} + c (y_k + t_k - 1 / t_k - log t_k),    c = L_k / L_{k-1}.

The s_0 that comes out rises with s_m, and Newton's method makes it 0. Nothing is divided by a
small reach, so rarely reached stages are priced as accurately as the first. An empty stage has
t = 1 and needs no special case.
"""

import math
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import routine
from seqmodels.algorithms.common.light_kernels import light_kernel
from seqmodels.problem.arrays import Floats

# Rows of the state, which has a column for each stage. ODDS is log(t_k - 1), BEFORE is s_{k-1},
# SALES is the purchase probability, and MARGINAL the logarithm of d value / d exp(A_k).
ODDS, BEFORE, MARGIN, SALES, MARGINAL = range(5)


class StagePrices(NamedTuple):
    value: float
    bound: float
    margin: Floats
    log_marginal: Floats  # of the value in each stage's attraction, in which it is concave


def new_state(stages: int) -> Floats:
    """Room for `optimise`, which starts from what the last call left in it."""
    return np.full((5, stages), np.inf)


def best_margins(log_attraction: Floats, reach: Floats) -> StagePrices:
    """Stages may be empty or unreached; their margin is the limit as they cease to be."""
    state = new_state(len(reach))
    bound = optimise(np.array(log_attraction, float), np.array(reach, float), state)
    return StagePrices(float(state[SALES] @ state[MARGIN]), bound, state[MARGIN], state[MARGINAL])


@routine
def _odds(target: float, guess: float) -> float:
    """The u with 1 + e^u + u - log(1 + e^u) = target. The left side is convex and rising."""
    if target < -40.0:
        return target - 1.0
    highest = target - 1.0 if target < 2.0 else math.log(target)
    u = guess if highest - 2.0 < guess < highest else highest
    for _ in range(50):
        odds = math.exp(u)
        step = (1.0 + odds + u - math.log1p(odds) - target) / (odds + 1.0 / (1.0 + odds))
        u -= step
        if abs(step) < 1e-8:
            break
    return u


@routine
def _shoot(attraction: Floats, reach: Floats, last: float, state: Floats) -> tuple[float, float]:
    """s_0 and its derivative in s_m = `last`."""
    seen, level, seen_rate, level_rate = last, last, 1.0, 1.0
    for k in range(len(reach) - 1, -1, -1):
        state[ODDS, k] = _odds(attraction[k] - level, state[ODDS, k])
        odds = math.exp(state[ODDS, k])
        ratio, growth = 1.0 + odds, math.log1p(odds)
        state[MARGIN, k] = ratio + level - seen
        seen -= growth
        state[BEFORE, k] = seen
        seen_rate += level_rate * odds / (ratio * odds + 1.0)
        kept = reach[k] / reach[k - 1] if k > 0 and reach[k] > 0.0 else 0.0
        level = (1.0 - kept) * seen + kept * (level + odds + odds / ratio - growth)
        level_rate = (1.0 - kept) * seen_rate + kept * level_rate / ratio
    return seen, seen_rate


@light_kernel
def optimise(attraction: Floats, reach: Floats, state: Floats) -> float:
    """Fill `state` with the optimum and return an upper bound on its value, tight to rounding.

    With s_0 left over, the state is exactly optimal for attractions all scaled by exp(-s_0).
    The value is concave in that scale and 0 at 0, which limits the error.
    """
    stages = len(reach)
    top = 0.0
    for k in range(stages):
        top = max(top, attraction[k])
    low, high = 0.0, top + math.log(stages + 1.0)
    last = state[BEFORE, stages - 1] + math.log1p(math.exp(state[ODDS, stages - 1]))
    if not low <= last <= high:
        last = math.log1p(top)
    first = 0.0
    for _ in range(200):
        first, rate = _shoot(attraction, reach, last, state)
        step = first / rate
        if abs(step) <= 2e-15 * (1.0 + last) or high - low <= 2e-15 * high:
            break
        if first > 0.0:
            high = last
        else:
            low = last
        last = last - step if low <= last - step <= high else 0.5 * (low + high)
    value = 0.0
    for k in range(stages):
        after = state[BEFORE, k] + math.log1p(math.exp(state[ODDS, k]))
        state[SALES, k] = reach[k] * math.exp(state[ODDS, k] - after)
        log_reach = math.log(reach[k]) if reach[k] > 0.0 else -math.inf
        state[MARGINAL, k] = log_reach - state[BEFORE, k] - after - state[MARGIN, k]
        value += state[SALES, k] * state[MARGIN, k]
    return value * math.exp(min(4.0 * abs(first), 100.0))


@routine
def sensitivity(reach: Floats, state: Floats, unit: float) -> Floats:
    """Entry (j, k): d MARGINAL_k / d exp(A_j - unit), by differentiating the recursion.

    One more run, with s_m moved instead of an attraction, is added so that s_0 stays 0.
    """
    stages = len(reach)
    odds = np.empty(stages)
    for k in range(stages):
        odds[k] = math.exp(state[ODDS, k])
    rates = np.empty((stages + 1, stages + 1))
    for j in range(stages + 1):
        seen = level = 1.0 if j == stages else 0.0
        for k in range(stages - 1, -1, -1):
            ratio = 1.0 + odds[k]
            push = -odds[k] * level
            if k == j:
                push += math.exp(min(unit - state[MARGIN, k] - state[BEFORE, k], 300.0))
            change = push * ratio / (ratio * odds[k] + 1.0)
            seen -= change / ratio
            rates[j, k] = -seen - change - level
            kept = reach[k] / reach[k - 1] if k > 0 and reach[k] > 0.0 else 0.0
            level = (1.0 - kept) * seen + kept * (level + push / ratio)
        rates[j, stages] = seen
    for j in range(stages):
        for k in range(stages):
            rates[j, k] -= rates[stages, k] * rates[j, stages] / rates[stages, stages]
    return rates[:stages, :stages].copy()
