"""Sales and their gradients for one layout, under any segments, and prices that are locally best.

Let D_k be the outside weight plus the weight of stages 1..k. A showing j of stage k sells
M_k v_j / D_k, and the derivative of sum g_j sales_j in log v_j is (v_j / D_k) (g_j M_k - N_k). With
z_k the sum of g v / D_k over stage k, and c_k = D_k / D_{k+1}:

    look, then choose   M_k = p_k + c_k M_{k+1}     N_k = p_k R_k + c_k N_{k+1}
    first good thing    M_k = L_k / D_{k-1}         N_k = M_k z_k + M_{k+1} z_{k+1} + c_k N_{k+1}

where a share p_k views k stages, and R_k = z_k + c_{k-1} R_{k-1}.
"""

import math
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import routine
from seqmodels.algorithms.common.light_kernels import light_kernel
from seqmodels.problem.arrays import Bools, Floats, Ints, Layout
from seqmodels.problem.market import Market

_WORK = 5_000_000  # steps times showings times segments, in one climb


class Demand(NamedTuple):
    """Arrays by segment, by showing, or by segment and then showing or stage."""

    share: Floats
    sequential: Bools
    reach: Floats
    log_outside: Floats
    starts: Ints  # the showings of stage k are starts[k]:starts[k + 1]
    stage: Ints
    log_weight: Floats  # at a price of 0
    sensitivity: Floats
    cost: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, market: Market, layout: Layout) -> "Demand":
        pricing, segments, shown = market.priced, market.segments, market.showings([layout])
        logs = [s.log_weights(shown, u) for s, u in zip(segments, pricing.utility, strict=True)]
        return cls(
            np.array([segment.share for segment in segments]),
            np.array([segment.sequential for segment in segments]),
            np.array([segment.reach.of(shown)[0] for segment in segments]),
            np.log([segment.outside for segment in segments]),
            np.searchsorted(shown.stage, np.arange(market.stages + 1)),
            shown.stage,
            np.array(logs),
            np.ascontiguousarray(pricing.sensitivity[:, shown.product]),
            *(part[shown.product] for part in (pricing.cost, pricing.low, pricing.high)),
        )

    def earns(self, price: Floats) -> float:
        return float(respond(self, price, price)[0] @ (price - self.cost))


@routine
def log_add(first: float, second: float) -> float:
    """log(exp(first) + exp(second))."""
    if second == -math.inf:
        return first
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@light_kernel
def respond(demand: Demand, price: Floats, worth: Floats) -> tuple[Floats, Floats, Floats]:
    """By showing: its sales, the derivative of sum worth * sales in its price, and its sales
    weighted by sensitivity, which is about the curvature of the margin in that price."""
    size, stages = len(price), demand.reach.shape[1]
    sales, slope, curvature = np.zeros(size), np.zeros(size), np.zeros(size)
    part = np.empty(size)
    for s in range(len(demand.share)):
        total, earned = np.full(stages, -math.inf), np.zeros(stages + 1)
        for j in range(size):
            part[j] = demand.log_weight[s, j] - demand.sensitivity[s, j] * price[j]
            total[demand.stage[j]] = log_add(total[demand.stage[j]], part[j])
        seen = -math.inf
        for k in range(stages):
            seen = log_add(seen, total[k])
            total[k] = log_add(seen, demand.log_outside[s, k])
        for j in range(size):
            part[j] = math.exp(part[j] - total[demand.stage[j]])
            earned[demand.stage[j]] += worth[j] * part[j]
        mass, loss = np.zeros(stages + 1), np.zeros(stages + 1)
        for k in range(1, 0 if demand.sequential[s] else stages):
            earned[k] += earned[k - 1] * math.exp(total[k - 1] - total[k])
        for k in range(stages - 1, -1, -1):
            kept = math.exp(total[k] - total[k + 1]) if k + 1 < stages else 0.0
            if demand.sequential[s]:
                mass[k] = demand.reach[s, k] * (math.exp(-total[k - 1]) if k else 1.0)
                loss[k] = mass[k] * earned[k] + mass[k + 1] * earned[k + 1] + kept * loss[k + 1]
            else:
                stops = demand.reach[s, k] - (demand.reach[s, k + 1] if k + 1 < stages else 0.0)
                mass[k] = stops + kept * mass[k + 1]
                loss[k] = stops * earned[k] + kept * loss[k + 1]
        for j in range(size):
            k, own = demand.stage[j], demand.share[s] * part[j]
            sales[j] += own * mass[k]
            slope[j] -= demand.sensitivity[s, j] * own * (worth[j] * mass[k] - loss[k])
            curvature[j] += demand.sensitivity[s, j] * own * mass[k]
    return sales, slope, curvature


@light_kernel
def climb(demand: Demand, price: Floats, accuracy: float) -> float:
    """Move `price` to a local optimum by projected gradient ascent, and return what it earns.

    A step of length 1 gives each showing the price that would be best if what it takes from the
    others stayed as it is. `accuracy` is in units of 1 / sensitivity.
    """
    size = len(price)
    trial, margin, step, direction = price.copy(), np.empty(size), np.empty(size), np.zeros(size)
    value, length, before = -math.inf, 0.5, math.inf
    for _ in range(min(2000, 20 + _WORK // (1 + demand.log_weight.size))):
        for j in range(size):
            margin[j] = trial[j] - demand.cost[j]
        sales, slope, curvature = respond(demand, trial, margin)
        reached = distance = 0.0
        for j in range(size):
            reached += sales[j] * margin[j]
            step[j] = (sales[j] + slope[j]) / max(curvature[j], 1e-300)
            moved = min(max(step[j], demand.low[j] - trial[j]), demand.high[j] - trial[j])
            distance = max(
                distance, abs(moved) / (1 / demand.sensitivity[0, j] + 1e-3 * abs(margin[j]))
            )
        gains = reached - 1e-14 * abs(reached) > value
        # Close to the optimum values no longer differ, and only the distance shows progress.
        if gains or (reached + 1e-14 * abs(reached) >= value and distance < before):
            crawls = gains and distance > 0.9 * before and length >= 1.0
            length = 2.0 * length if crawls else min(1.0, 2.0 * length if gains else length)
            value, before = reached, distance
            for j in range(size):
                price[j], direction[j] = trial[j], step[j]
        else:
            length *= 0.4
        if before < accuracy or length < 1e-9:
            break
        for j in range(size):
            trial[j] = min(max(price[j] + length * direction[j], demand.low[j]), demand.high[j])
    return value
