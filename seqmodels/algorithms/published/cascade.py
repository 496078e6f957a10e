"""Algorithm 1 of the cascade browse paper, and its FPTAS as a method for one stage."""

import math

import numpy as np

from seqmodels.algorithms.published.guarantees import attempt, promise
from seqmodels.algorithms.published.instance import space_limit
from seqmodels.algorithms.published.knapsack import Knapsack, best_within
from seqmodels.problem.problem import Problem
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING

RHOS = (0.5, 0.7, 0.9, 0.3, 0.2, 0.1, 0.03)  # a half gives the best ratio, but seldom the best list


def algorithm_1(
    problem: Problem, search: Search, epsilon: float = 0.1, rho: float | None = None
) -> None:
    """The best set whose last product is still reached with probability rho.

    The product that ends the browsing most often may as well be last, where that costs nothing,
    so one pass stands in for the paper's loop over the last product.
    """
    market, (segment,) = problem.market, problem.market.segments
    weight, goes_on = segment.weight[:, 0], segment.reach.continuations(market.size)
    with np.errstate(divide="ignore"):
        use = -np.log(goes_on)
    # A list has no holes, so it ends at the first slot without room.
    most = min(int(np.cumprod(market.constraints.capacity).sum()), market.constraints.total)
    with attempt(search):
        for least in RHOS if rho is None else (rho,):
            room = -math.log(least) * (1 + BOUND_ROUNDING)
            knapsack = Knapsack(market.revenue, weight, use, room, most, largest_is_free=True)
            chosen = best_within(knapsack, epsilon, search.should_stop)
            # The paper allows any order of the others: take most gain for the customers lost.
            early = chosen[:-1]
            loss = (1 - goes_on[early]) / (market.revenue[early] * weight[early])
            order = [*early[np.argsort(loss, kind="stable")].tolist(), *chosen[-1:].tolist()]
            search.offer((*((each,) for each in order), *[()] * (market.stages - len(order))))
            if search.guarantee is None:
                promise(search, (1 - epsilon) * least * (1 - least))


def mnl_fptas(problem: Problem, search: Search, epsilon: float = 0.1) -> None:
    market, weight = problem.market, problem.market.segments[0].weight[:, 0]
    space, room = space_limit(market.constraints) or (np.zeros(market.size), math.inf)
    knapsack = Knapsack(market.revenue, weight, space, room, market.constraints.total)
    with attempt(search):
        search.offer((tuple(sorted(best_within(knapsack, epsilon, search.should_stop).tolist())),))
        promise(search, 1 - epsilon)
