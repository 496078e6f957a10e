"""The upper bound for impatient customers under a space limit (Gao et al., Appendix R).

As in the paper, each stage draws on an interval of the products in revenue order, may show
fractions of them (its LP (37)), and the weight shown so far moves on a grid (its (38)). Two
changes remove the paper's other grids, whose errors add up over the stages:

- The space limit is relaxed with a Lagrange multiplier, which is searched for. Each gives a bound.
- Revenue still to come is convex in the weight shown, so it is read off the chord between two
  grid points, which lies above it, and not from the lower point.
"""

from collections.abc import Iterator

import numpy as np

from seqmodels.algorithms.common.jit import kernel, routine
from seqmodels.algorithms.common.knapsack import fractional_knapsack
from seqmodels.algorithms.published.instance import ImpatientInstance
from seqmodels.algorithms.published.pareto import Poll, check_progress
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.tolerances import BOUND_ROUNDING, OWN_BOUND_SLACK

_MULTIPLIERS_TRIED = 12


def space_bound_steps(instance: ImpatientInstance, cells: int) -> float:
    """About how many steps each multiplier takes."""
    stages = len(instance.reach)
    return stages * (cells + stages) ** 2 * instance.size**3 / 24


def space_bounds(instance: ImpatientInstance, cells: int, should_stop: Poll) -> Iterator[float]:
    """The bound without the limit, then at the best multiplier found, on a grid of `cells`."""
    from scipy.optimize import minimize_scalar

    if not instance.size:
        yield 0.0
        return
    # No layout that fits is heavier than the fractional knapsack, rounded up.
    shares, _ = fractional_knapsack(
        instance.weight, instance.use, instance.limit * (1 + BOUND_ROUNDING)
    )
    # Reading a chord's upper end carries a layout one cell further in each stage.
    steps = np.arange(cells + len(instance.reach) + 2)
    points = np.expm1(steps * np.log1p(instance.weight[shares > 0].sum()) / cells)
    free = _lagrangian(instance, points, 0.0, should_stop)
    yield free
    if instance.use.sum() > instance.limit > 0:
        # A larger multiplier times the limit would exceed the bound without a limit.
        largest = free / instance.limit
        yield minimize_scalar(
            lambda root: _lagrangian(instance, points, largest * root**2, should_stop),
            bounds=(0, 1),
            method="bounded",
            options={"maxiter": _MULTIPLIERS_TRIED, "xatol": 2e-3},
        ).fun


def _lagrangian(
    instance: ImpatientInstance, points: Floats, multiplier: float, should_stop: Poll
) -> float:
    """to_come[j, a] bounds what later stages earn from products j.. after weight points[a]."""
    before = np.concatenate([[0.0], np.cumsum(instance.weight)])
    penalty = multiplier * instance.use / instance.weight
    to_come = np.zeros((instance.size + 1, len(points)))
    for stage, reach in reversed(list(enumerate(instance.reach))):
        later, to_come = to_come, to_come.copy()
        in_use = points[: len(points) - len(instance.reach) + stage + 1]
        for start in range(len(in_use) - 1 if stage else 1):
            check_progress(should_stop, 0)
            # No layout gets to this point with fewer products behind it.
            least = points[max(start - stage, 0)] * (1 - OWN_BOUND_SLACK)
            earliest = int(np.searchsorted(before, least))
            to_come[:, start] = _stage_values(
                instance.revenue, instance.weight, penalty, in_use, start, earliest, reach, later
            )
    return float(to_come[0, 0] + multiplier * instance.limit)


@kernel
def _stage_values(
    revenue: Floats,
    weight: Floats,
    penalty: Floats,
    points: Floats,
    start: int,
    earliest: int,
    reach: float,
    later: Floats,
) -> Floats:
    """For each first product, the best over the stage's last product and its weight's cell.

    With s(V) = reach / ((1 + u) (1 + u + V)) and V in [low, high], a stage of gain W earns
    W s(V) <= W s(high) + most_gain (chord of s - s(high)), which is linear in the fractions.
    """
    products, shown = len(revenue), points[start]
    values = later[:, start].copy()
    for cell in range(start, len(points) - 1):
        low, high = points[cell] - shown, points[cell + 1] - shown
        at_low = reach / ((1 + shown) * (1 + shown + low))
        at_high = reach / ((1 + shown) * (1 + shown + high))
        worth = at_high * revenue - penalty
        order = np.argsort(-worth)
        for first in range(earliest, products):
            most_gain, available = 0.0, 0.0
            for stop in range(first + 1, products + 1):
                most_gain += revenue[stop - 1] * min(weight[stop - 1], max(high - available, 0.0))
                available += weight[stop - 1]
                if available < low:
                    continue
                top = most_gain * (at_low - at_high) + later[stop, cell]
                slope = (later[stop, cell + 1] - top) / (high - low)
                best = _interval_lp(order, worth, weight, (first, stop), slope, low, high)
                values[first] = max(values[first], top + best)
    return values


@routine
def _interval_lp(
    order: Ints,
    worth: Floats,
    weight: Floats,
    span: tuple[int, int],
    slope: float,
    low: float,
    high: float,
) -> float:
    """Most worth + slope (V - low) from fractions of a span of products, of weight V in range."""
    (first, stop), total, filled = span, 0.0, 0.0
    for product in order:
        if first <= product < stop:
            room = (high if worth[product] + slope > 0 else low) - filled
            if room <= 0:
                break
            taken = min(weight[product], room)
            total += taken * worth[product]
            filled += taken
    return total + slope * max(filled - low, 0.0)
