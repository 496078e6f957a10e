"""The upper bound for impatient customers under a space limit (Gao et al., Appendix R).

As in the paper, each stage draws on an interval of the products in revenue order, may show
fractions of them (its LP (37)), and the weight shown so far moves on a grid (its (38)). Two
changes remove the paper's other grids, whose errors add up over the stages:

- Space is charged at a price, which is then searched for. Every price gives a bound.
- Revenue still to come is convex in the weight shown, so it is read off the chord between two
  grid points, which lies above it, and not from the lower point.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seqmodels.algorithms.common.jit import kernel
from seqmodels.algorithms.published.catalogue import Catalogue
from seqmodels.algorithms.published.fronts import Poll, check_progress
from seqmodels.problem.arrays import Floats, Ints

_PRICES_TRIED = 12


def space_bounds(catalogue: Catalogue, cells: int, should_stop: Poll) -> Iterator[float]:
    """The bound with space free, then at the best price found; the grid has that many cells."""
    from scipy.optimize import minimize_scalar

    if not len(catalogue):
        yield 0.0
        return
    # Reading a chord's upper end carries a layout one cell further in each stage.
    steps = np.arange(cells + len(catalogue.reach) + 2)
    points = np.expm1(steps * np.log1p(_heaviest(catalogue)) / cells)
    free = _priced_bound(catalogue, points, 0.0, should_stop)
    yield free
    if catalogue.size.sum() > catalogue.limit > 0:
        # At a dearer price, the worth of the space alone exceeds the bound without a limit.
        dearest = free / catalogue.limit
        yield minimize_scalar(
            lambda root: _priced_bound(catalogue, points, dearest * root**2, should_stop),
            bounds=(0, 1),
            method="bounded",
            options={"maxiter": _PRICES_TRIED, "xatol": 2e-3},
        ).fun


def _heaviest(catalogue: Catalogue) -> float:
    """A bound on the weight of a layout that fits: the first item not to fit counts in full."""
    order = np.argsort(catalogue.size / catalogue.weight)
    fitting = np.searchsorted(np.cumsum(catalogue.size[order]), catalogue.limit, side="right")
    return float(catalogue.weight[order[: fitting + 1]].sum())


def _priced_bound(catalogue: Catalogue, points: Floats, price: float, should_stop: Poll) -> float:
    """to_come[j, a] bounds what later stages earn from products j.. after weight points[a]."""
    before = np.concatenate([[0.0], np.cumsum(catalogue.weight)])
    charge = price * catalogue.size / catalogue.weight
    to_come = np.zeros((len(catalogue) + 1, len(points)))
    for stage, reach in reversed(list(enumerate(catalogue.reach))):
        later, to_come = to_come, to_come.copy()
        in_use = points[: len(points) - len(catalogue.reach) + stage + 1]
        for start in range(len(in_use) - 1 if stage else 1):
            check_progress(should_stop, 0)
            # No layout gets to this point with fewer products behind it.
            earliest = int(np.searchsorted(before, points[max(start - stage, 0)] * (1 - 1e-9)))
            to_come[:, start] = _stage_values(
                catalogue.revenue, catalogue.weight, charge, in_use, start, earliest, reach, later
            )
    return float(to_come[0, 0] + price * catalogue.limit)


@kernel
def _stage_values(
    revenue: Floats,
    weight: Floats,
    charge: Floats,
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
        worth = at_high * revenue - charge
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
                best = _knapsack(order, worth, weight, first, stop, slope, low, high)
                values[first] = max(values[first], top + best)
    return values


@kernel
def _knapsack(
    order: Ints,
    worth: Floats,
    weight: Floats,
    first: int,
    stop: int,
    slope: float,
    low: float,
    high: float,
) -> float:
    """Most worth + slope (V - low) from fractions of products first..stop of weight V in range."""
    total, filled = 0.0, 0.0
    for product in order:
        if first <= product < stop:
            room = (high if worth[product] + slope > 0 else low) - filled
            if room <= 0:
                break
            taken = min(weight[product], room)
            total += taken * worth[product]
            filled += taken
    return total + slope * max(filled - low, 0.0)
