"""The multinomial logit with at most c products.

R is at least the best revenue exactly when the c largest positive v_i (r_i - R) sum to at most
R v_0. Dinkelbach's iteration takes those products and sets R to their revenue until it stops
rising, which takes a handful of passes.
"""

import numpy as np

from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.problem import Problem
from seqmodels.search import Search


def best_assortment(
    revenue: Floats,
    weight: Floats,
    most: int,
    outside: float = 1.0,
    start: Ints | None = None,
    factors: Floats | None = None,
) -> tuple[Ints, float]:
    """The best set of at most `most` products, by falling revenue, and what it earns.

    `start` is any allowed set; a good one saves passes. Falling `factors` multiply the weights of
    the `most` places, of which each product gets the one that suits the revenue best.
    """

    def earned(products: Ints) -> float:
        seen = weight[products] * (1.0 if factors is None else factors[: len(products)])
        return float(revenue[products] @ seen / (outside + seen.sum()))

    chosen = np.empty(0, np.int64) if start is None else start
    value = earned(chosen)
    while most > 0:
        # Asking for a hair more than `value` drops a huge weight whose revenue equals it after
        # rounding, which could otherwise hide a far better set.
        score = weight * (revenue - (value + 4e-15 * abs(value)))
        top = np.flatnonzero(score > 0)
        if len(top) > most:
            top = top[np.argpartition(-score[top], most - 1)[:most]]
        if factors is not None:
            top = top[np.argsort(-score[top], kind="stable")]
        better = earned(top)
        if better <= value:
            break
        chosen, value = top, better
    return chosen[np.lexsort((chosen, -revenue[chosen]))], value


def best_revenues(
    revenue: Floats, weights: Floats, factors: Floats, outside: Floats, gain: Floats
) -> Floats:
    """The same for many rows of `weights`, each with a revenue times weight to start from."""
    value = gain / outside
    while True:
        scores = weights * (revenue - (value + 4e-15 * np.abs(value))[:, None])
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
