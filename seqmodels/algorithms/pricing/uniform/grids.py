"""The two dynamic programs of Gao et al. over a grid of no-purchase probabilities.

Appendix D prices a fixed layout to within an additive guarantee. Appendix Q bounds the joint
problem, with a price on the total attraction and the most favourable ends of each interval.
"""

import math
from collections.abc import Callable
from numbers import Integral, Real

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import xlogy

from seqmodels.algorithms.pricing.uniform.scaled import Scaled
from seqmodels.algorithms.pricing.uniform.tangent import Stages
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

MAX_POINTS = 100_000
FINEST_STEP = 2.5e-4

_BLOCK = 500_000  # cells worked on at once
_NEGLIGIBLE = 40.0  # odds this far below those at a margin of 1 sell nothing that shows


def check_points(points: object) -> None:
    if not isinstance(points, Integral) or not 3 <= int(points) <= MAX_POINTS:
        raise InputError(f"grid_points is {points!r}; give a whole number from 3 to {MAX_POINTS:,}")


def run(problem: Problem, search: Search, grid_points: int = 1000) -> None:
    scaled = Scaled(search)
    if (layout := scaled.fixed_layout()) is None:
        return
    stages = Stages(scaled, layout)
    found = best_on_grid(stages.attraction, stages.reach, grid_points, search.should_stop)
    if found is None:
        return
    value, path = found
    with np.errstate(divide="ignore"):
        odds = np.log(-np.diff(path) / path[1:])
    # The grid may price a stage out altogether; a finite price does as well.
    stages.offer(np.where(odds > -np.inf, odds, np.minimum(stages.attraction, 0) - _NEGLIGIBLE))
    count = len(stages.reach)
    loss = (
        np.abs(stages.attraction).sum() + count + 3 * count * math.log(grid_points)
    ) / grid_points
    scaled.offer_bound(value + loss)
    search.stats["additive_guarantee"] = float(loss / scaled.beta)
    search.guarantee = f"within {loss / scaled.beta:.3g} of the optimum"


def best_on_grid(
    attraction: Floats, reach: Floats, points: int, stop: Callable[[], bool] = bool
) -> tuple[float, Floats] | None:
    """The best value with every q_k in {1/points, ..., 1}, and q_0..q_m. None if stopped."""
    grid = np.arange(1, points + 1) / points
    logs, to_go = np.log(grid), np.zeros(points)
    choices = np.empty((len(reach), points), np.int32)
    for k in reversed(range(len(reach))):
        earlier = np.empty(points)
        for rows in np.array_split(np.arange(points), 1 + points * points // _BLOCK):
            end = rows[-1] + 1
            sold = grid[rows, None] - grid[:end]
            gain = sold * (attraction[k] + logs[rows, None] + logs[:end]) - xlogy(sold, abs(sold))
            total = np.where(sold >= 0, reach[k] * gain + to_go[:end], -np.inf)
            choices[k, rows], earlier[rows] = total.argmax(axis=1), total.max(axis=1)
            if stop():
                return None
        to_go = earlier
    path = [points - 1]
    for choice in choices:
        path.append(choice[path[-1]])
    return float(to_go[-1]), grid[path]


def check_step(step: object) -> None:
    if not isinstance(step, Real) or not FINEST_STEP <= float(step) <= 0.5:
        raise InputError(f"grid_step is {step!r}; give a number from {FINEST_STEP:g} to 0.5")


def interval_bound(
    log_total: float, reach: Floats, step: float = 0.001, stop: Callable[[], bool] = bool
) -> float:
    """The bound of Appendix Q on the value of products with this total attraction."""
    lowest = -float(np.logaddexp(0, log_total))  # of log q, as no margin is negative
    ends = np.linspace(math.exp(lowest), 1, 1 + max(1, round(-math.expm1(lowest) / step)))
    logs = np.append(lowest, np.log(ends[1:]))
    least = ends[:-1, None] - ends[1:]  # the fall in q from one interval to another
    most = ends[1:, None] - ends[:-1]
    curved = least * (logs[:-1, None] + logs[1:])
    curved[np.triu_indices(len(curved), 1)] = -np.inf
    found = [math.inf]

    def bound(log_paid: float) -> float:
        """At the price of attraction that makes the total cost exp(log_paid)."""
        to_go = np.zeros(len(curved))
        for share in reach[reach > 0][::-1]:
            if stop():
                return 0.0  # not recorded; a constant ends the search
            rate = math.log(share) - log_paid + log_total - 1
            gain = (most if rate >= 0 else least) * rate
            gain += curved
            gain += to_go / share
            to_go = share * gain.max(axis=1)
        found.append(float(to_go[-1]) + math.exp(log_paid))
        return found[-1]

    # At the best price the total cost is the purchase probability.
    minimize_scalar(bound, bounds=(min(log_total, 0) - 4, 0.5), options={"xatol": 1e-3})
    return min(found)
