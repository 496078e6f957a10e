"""Algorithm 1 of the cascade browse paper, and its FPTAS as a method for one stage."""

from __future__ import annotations

import math

import numpy as np

from seqmodels.algorithms.published import record
from seqmodels.algorithms.published.knapsack import best_within
from seqmodels.problem.problem import Problem
from seqmodels.problem.reach import ContinuationReach
from seqmodels.search import Search

# A half gives the best ratio, but seldom the best list.
RHOS = (0.5, 0.7, 0.9, 0.3, 0.2, 0.1, 0.03)


def algorithm_1(
    problem: Problem, search: Search, epsilon: float = 0.1, rho: float | None = None
) -> None:
    """The best set whose last product is still reached with probability rho.

    The product that ends the browsing most often may as well be last, where that costs nothing,
    so one pass stands in for the paper's loop over the last product.
    """
    market = problem.market
    (segment,) = market.segments
    assert isinstance(segment.reach, ContinuationReach)
    weight, goes_on = segment.weight[:, 0], segment.reach.continuation
    with np.errstate(divide="ignore"):
        size = -np.log(goes_on)
    # A list has no holes, so it ends at the first slot without room.
    most = min(int(np.cumprod(market.constraints.capacity).sum()), market.constraints.total)
    with record.attempt(search):
        for least in RHOS if rho is None else (rho,):
            room = -math.log(least) * (1 + 1e-12)
            chosen = best_within(
                market.revenue, weight, size, room, most, epsilon, search.should_stop, True
            )
            # The paper allows any order of the others: take most gain for the customers lost.
            early = chosen[:-1]
            loss = (1 - goes_on[early]) / (market.revenue[early] * weight[early])
            order = [*early[np.argsort(loss, kind="stable")].tolist(), *chosen[-1:].tolist()]
            record.offer(search, [[product] for product in order])
            if search.guarantee is None:
                record.promise(search, (1 - epsilon) * least * (1 - least))


def mnl_fptas(problem: Problem, search: Search, epsilon: float = 0.1) -> None:
    market, rules = problem.market, problem.market.constraints
    with record.attempt(search):
        weight = market.segments[0].weight[:, 0]
        chosen = best_within(
            market.revenue,
            weight,
            rules.space,
            rules.space_cap,
            rules.total,
            epsilon,
            search.should_stop,
        )
        record.offer(search, [sorted(chosen.tolist())])
        record.promise(search, 1 - epsilon)
