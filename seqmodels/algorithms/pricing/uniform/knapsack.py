"""Algorithm 2 of Tang et al. for cascade browsing, with its knapsack FPTAS.

It shows the most attractive set that a share rho of customers sees to the end, at the one margin
that is best for those who do. The last product's continuation costs nothing, so the program takes
products by falling continuation and tries each as the last before adding it to the table.
"""

import math
from collections.abc import Callable

import numpy as np

from seqmodels.algorithms.pricing.uniform import local_search
from seqmodels.algorithms.pricing.uniform.cascade import as_layout
from seqmodels.algorithms.pricing.uniform.placement import open_slots
from seqmodels.algorithms.pricing.uniform.scaled import Scaled, log_sum, logit_value
from seqmodels.algorithms.pricing.uniform.start import clairvoyant_bound
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

_MOST_CELLS = 2e9  # one bit each
_RHOS = (0.5, 0.1, 0.25, 0.75, 0.9)


def most_attractive(
    quality: Floats,
    continuation: Floats,
    slots: int,
    rho: float,
    epsilon: float,
    stop: Callable[[], bool] = bool,
) -> list[int]:
    """A list that is seen to its end with probability rho, within 1 - epsilon of the best such."""
    profit = np.floor(np.exp(quality - quality.max()) * slots / epsilon)
    order = _worth_trying(profit, continuation, slots)
    width = float(np.sort(profit)[::-1][: slots - 1].sum()) + 1
    if len(order) * slots * width > _MOST_CELLS or slots * width > _MOST_CELLS / 100:
        raise InputError(
            f"the knapsack table would have {len(order) * slots * width:,.0f} cells; "
            "raise epsilon, or use the method local-search"
        )
    gains = profit.astype(np.int64)
    reach = np.full((slots, int(width)), -1.0)  # the highest, by count and profit before the last
    reach[0, 0] = 1.0
    taken, best = [], (-1, 0, 0, 0)
    for step, product in enumerate(order):
        gain = gains[product]
        before = int(np.flatnonzero((reach >= rho).any(axis=0))[-1])
        if before + gain > best[0]:
            best = (before + gain, step, int(reach[:, before].argmax()), before)
        extended = np.full_like(reach, -1.0)
        if slots > 1:
            shifted = reach[:-1, : reach.shape[1] - gain]
            extended[1:, gain:] = np.where(shifted < 0, -1.0, shifted * continuation[product])
        taken.append(np.packbits(extended > reach, axis=1))
        reach = np.maximum(reach, extended)
        if stop():
            break
    _, last, count, left = best
    chosen = [order[last]]
    for step in reversed(range(last)):
        if np.unpackbits(taken[step][count])[left]:
            chosen.append(order[step])
            count, left = count - 1, left - gains[order[step]]
    return chosen[::-1]


def _worth_trying(profit: Floats, continuation: Floats, slots: int) -> list[int]:
    """By falling continuation; of each scaled profit no list needs more than the first `slots`."""
    counts: dict[float, int] = {}
    kept = []
    for product in np.argsort(-continuation, kind="stable").tolist():
        counts[profit[product]] = counts.get(profit[product], 0) + 1
        if counts[profit[product]] <= slots:
            kept.append(product)
    return kept


def run(
    problem: Problem,
    search: Search,
    epsilon: float = 0.1,
    rho: float | None = None,
    improve: bool = False,
) -> None:
    scaled = Scaled(search)
    stages, slots = (
        scaled.constraints.stages,
        min(open_slots(scaled.constraints), scaled.constraints.total),
    )
    scaled.offer_bound(clairvoyant_bound(scaled))
    scaled.offer(as_layout((), stages), np.ones(stages))
    ratio = -math.inf
    for share in (_RHOS if rho is None else (rho,)) if slots else ():
        chosen = most_attractive(
            scaled.quality, scaled.continuation, slots, share, epsilon, search.should_stop
        )
        margin = 1 + logit_value(log_sum(scaled.quality[chosen]))
        if scaled.offer(as_layout(tuple(chosen), stages), np.full(stages, margin)):
            search.stats["rho"] = share
        if search.should_stop():
            return
        ratio = max(ratio, (1 - epsilon) * share * (1 - share))
        search.guarantee = f"at least {math.floor(1000 * ratio + 1e-9) / 10:g}% of the optimum"
    if improve:
        local_search.improve(scaled)
