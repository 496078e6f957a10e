"""The multinomial logit with at most c products.

R is at least the best revenue exactly when the c largest positive v_i (r_i - R) sum to at most
R v_0. Dinkelbach's iteration takes those products and sets R to their revenue until it stops
rising, which takes a handful of passes.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.problem import Problem
from seqmodels.search import Search
from seqmodels.tolerances import LAST_DIGITS

Data = TypeVar("Data")
Assortment = tuple[Ints, float]  # the products, and what they earn


def dinkelbach(
    respond: Callable[[Data, float], Assortment], data: Data, start: Assortment
) -> tuple[Ints, float, Ints, float]:
    """Improve on `start` by `respond(data, R)`, the allowed set with most v_i (r_i - R).

    Returns the best set and its revenue, then the last response and its. Numba can compile this.
    """
    best, value = start
    while True:
        # Asking for a hair more than `value` drops a huge weight whose revenue equals it after
        # rounding, which could otherwise hide a far better set.
        found, earned = respond(data, value + LAST_DIGITS * abs(value))
        if not earned > value:
            return best, value, found, earned
        best, value = found, earned


def best_assortment(
    revenue: Floats,
    weight: Floats,
    most: int,
    outside: float = 1.0,
    start: Ints | None = None,
    factors: Floats | None = None,
) -> Assortment:
    """The best set of at most `most` products, by falling revenue, and what it earns.

    `start` is any allowed set; a good one saves passes. Falling `factors` multiply the weights of
    the `most` places, of which each product gets the one that suits the revenue best.
    """

    def earned(products: Ints) -> float:
        seen = weight[products] * (1.0 if factors is None else factors[: len(products)])
        return float(revenue[products] @ seen / (outside + seen.sum()))

    def respond(room: int, target: float) -> Assortment:
        score = weight * (revenue - target)
        top = np.flatnonzero(score > 0)
        if len(top) > room:
            top = top[np.argpartition(-score[top], room - 1)[:room]]
        if factors is not None:
            top = top[np.argsort(-score[top], kind="stable")]
        return top, earned(top)

    chosen = np.empty(0, np.int64) if start is None else start
    chosen, value, _, _ = dinkelbach(respond, max(most, 0), (chosen, earned(chosen)))
    return chosen[np.lexsort((chosen, -revenue[chosen]))], value


def best_revenues(
    revenue: Floats, weights: Floats, factors: Floats, outside: Floats, gain: Floats
) -> Floats:
    """The same for many rows of `weights`, each with a revenue times weight to start from."""
    value = gain / outside
    while True:
        scores = weights * (revenue - (value + LAST_DIGITS * np.abs(value))[:, None])
        top = np.argsort(-scores, axis=1)[:, : len(factors)]
        seen = np.take_along_axis(weights * (scores > 0), top, axis=1) * factors[: top.shape[1]]
        better = (gain + (seen * revenue[top]).sum(axis=1)) / (outside + seen.sum(axis=1))
        if (better <= value).all():
            return value
        value = np.maximum(value, better)


def run(problem: Problem, search: Search) -> None:
    market = problem.market
    weight = market.segments[0].weight[:, 0]
    chosen, _ = best_assortment(market.revenue, weight, market.constraints.total)
    search.offer((tuple(chosen.tolist()),))
    search.guarantee = "optimal"
    search.prove_optimal()
