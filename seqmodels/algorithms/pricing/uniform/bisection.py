"""The binary search of Theorem 2 in the sequential recommendation paper, for a fixed layout.

Guess the odds of the first stage. The first-order conditions then give each later stage in turn,
through the balance L_k (r_k - t_k), which must end at 0 and falls as the guess rises.
"""

import math
from collections.abc import Callable

import numpy as np

from seqmodels.algorithms.pricing.uniform.scaled import Scaled
from seqmodels.algorithms.pricing.uniform.tangent import Stages
from seqmodels.problem.arrays import Floats
from seqmodels.problem.problem import Problem
from seqmodels.search import Search


def run(problem: Problem, search: Search) -> None:
    scaled = Scaled(search)
    if (layout := scaled.fixed_layout()) is not None:
        stages = Stages(scaled, layout)
        odds = best_odds(stages.attraction, stages.reach, search.should_stop)
        if len(odds) == len(stages.reach):
            stages.offer(odds)


def best_odds(attraction: Floats, reach: Floats, stop: Callable[[], bool] = bool) -> Floats:
    """Errors grow from stage to stage, so the search starts anew where its two ends disagree."""
    odds: list[float] = []
    while len(odds) < len(reach) and not stop():
        seen = float(np.logaddexp(0, odds).sum())
        below, above = _bracket(
            (attraction[len(odds) :] - seen).tolist(), reach[len(odds) :].tolist()
        )
        odds.append(below[0])
        for one, other in zip(below[1:], above[1:], strict=False):
            if not abs(one - other) < 1e-11:
                break
            odds.append(one)
    return np.array(odds)


def _bracket(attraction: list[float], reach: list[float]) -> tuple[list[float], list[float]]:
    """The odds that follow from two adjacent guesses, one too low and one too high."""
    high = math.log(2 + max(attraction[0], 0.0))  # t_1 exceeds the margin here
    width = 1.0
    while not _follow(attraction, reach, high - width)[0]:
        width *= 2
    low = high - width
    while high - low > 1e-15 * max(1.0, abs(low)):
        middle = (low + high) / 2
        low, high = (middle, high) if _follow(attraction, reach, middle)[0] else (low, middle)
    return _follow(attraction, reach, low)[1], _follow(attraction, reach, high)[1]


def _follow(attraction: list[float], reach: list[float], first: float) -> tuple[bool, list[float]]:
    """Whether the balance stays positive, and the odds up to where it does not."""
    odds, seen = [first], math.log1p(math.exp(first))
    balance = reach[0] * (attraction[0] - first - 1 - math.exp(first))
    for own, share in zip(attraction[1:], reach[1:], strict=True):
        if balance <= 0:
            break
        odds.append(_next_odds(own - seen - balance / share))
        excess = math.exp(min(odds[-1], 700.0))
        balance -= share * (excess + excess / (1 + excess))
        seen += math.log1p(excess)
    return balance > 0, odds


def _next_odds(target: float) -> float:
    """The u with u + 1 / (1 + e^u) = target."""
    if abs(target) > 40:
        return target - (target < 0)
    u = target - 0.5
    for _ in range(5):  # Newton's method; the slope lies between 3/4 and 1
        share = 1 / (1 + math.exp(u))
        u -= (u + share - target) / (1 - share * (1 - share))
    return u
