"""The globally best prices of one layout, by spatial branch and bound over boxes of prices."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from seqmodels.algorithms.common.best_first import BestFirst, Child
from seqmodels.algorithms.pricing.demand import Demand, climb
from seqmodels.algorithms.pricing.intervals import first_box, tighten
from seqmodels.problem.arrays import Floats
from seqmodels.tolerances import SAME_REVENUE

ACCURACY = 1e-11  # of prices, in units of 1 / sensitivity
_LAST_STEPS = 30  # taken whatever the gap allowed, since they usually close it altogether


class Priced(NamedTuple):
    """Prices, what they earn, and a bound on what any others do."""

    value: float
    bound: float
    price: Floats


def best_prices(
    demand: Demand,
    start: Floats | None = None,
    cutoff: float = -math.inf,
    gap: float = 0.0,
    stop: Callable[[], bool] = bool,
    most_nodes: float = math.inf,
) -> Priced:
    """By showing, to within the gap. Prices that earn no more than `cutoff` are not looked for, so
    the bound is never below it."""
    size, root = len(demand.cost), first_box(demand)
    value, price = -math.inf, root[0, :size].copy()

    def climb_from(point: Floats) -> None:
        nonlocal value, price
        if (reached := climb(demand, point, ACCURACY)) > value:
            value, price = reached, point

    def enough() -> float:
        return max(cutoff, value + 0.5 * SAME_REVENUE * abs(value) if value > -math.inf else value)

    def expand(bound: float, box: Floats) -> Iterator[Child[Floats]]:
        found = tighten(demand, box, enough())
        if found.value > value and found.bound > enough():
            climb_from(box[:, :size].mean(axis=0))
        if not box[0, found.column] < found.middle < box[1, found.column]:
            yield found.bound, None
            return
        for side in range(2):
            half = box.copy()
            half[side, found.column] = found.middle
            yield found.bound, half

    if not size:
        return Priced(0.0, max(0.0, cutoff), price)
    if start is not None or cutoff == -math.inf:
        climb_from(price.copy() if start is None else start.clip(demand.low, demand.high))
    tree = BestFirst(math.inf, root, expand, enough, 200 + root.nbytes)
    while tree.is_open() and tree.nodes < most_nodes and not (tree.nodes and stop()):
        tree.step()
        if tree.nodes > _LAST_STEPS and tree.bound() <= value + gap * abs(value) / 2:
            break
    return Priced(value, max(tree.bound(), enough()), price)
