"""`bounds`: each quotient is bounded apart for when an offer is seen and when it is not."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from formulations.data import Instance, Segment
from formulations.division import Bounds, SeenWeight
from formulations.linearise import Range
from formulations.strengthening.knapsacks import Knapsack, knapsacks

Floats = NDArray[np.float64]
_KNAPSACKS = 8  # the widest: a row on a few products says little of the whole weight


class ConditionalBounds(Bounds):
    """What the limits allow of the weight seen, and of the reach."""

    def weight(self, stage: int) -> SeenWeight:
        return seen_weight(self.data, self.segment, stage)

    def reach(self, stage: int, beside: str | None = None) -> Range:
        return self.segment.reach.span(self.data, stage, beside)


@lru_cache(maxsize=16)
def seen_weight(data: Instance, segment: Segment, stage: int) -> SeenWeight:
    """Ranges of the weight seen, from what fits by `stage` and what must be shown by then.

    Args:
        data: the instance that a formulation is given.
        segment: the one whose weights are summed.
        stage: counted from 1.
    """
    rivals = data.rivals(stage)
    if not rivals:
        return SeenWeight(Range(0.0, 0.0), {}, {})
    weights = [[segment.weight[name] for name in names] for names in rivals.values()]
    most = np.array([max(row) for row in weights])
    certain = [j == 1 and _is_certain(data, i, stage) for i, j in rivals]
    least = np.array([min(row) for row in weights]) * certain
    room = data.room(1, stage)
    fits, fits_beside = np.inf, np.full_like(most, np.inf)
    rows = [row for name, row in knapsacks(data, 1, stage).items() if name != "count"]
    for row in sorted(rows, key=lambda row: -len(row.use))[:_KNAPSACKS]:
        in_all, by_product = _most_weight(row, list(rivals.values()), most)
        fits, fits_beside = min(fits, in_all), np.minimum(fits_beside, by_product)
    floor = _largest_others(least, len(least))
    ceiling = np.maximum(floor, np.minimum(_largest_others(most, room), fits))
    beside = np.maximum(floor, np.minimum(_largest_others(most, room - 1), fits_beside))
    given = {
        name: Range(float(low + segment.weight[name]), float(high + segment.weight[name]))
        for names, low, high in zip(rivals.values(), floor, beside, strict=True)
        for name in names
    }
    without = dict(zip(rivals, map(Range, floor.tolist(), ceiling.tolist()), strict=True))
    low, high = float(least.sum()), min(float(np.sort(most)[::-1][:room].sum()), fits)
    return SeenWeight(Range(low, max(low, high)), given, without)


def _is_certain(data: Instance, product: str, stage: int) -> bool:
    last = data.stages[-1] if product in data.limits.required else np.inf
    return data.limits.pins.get(product, last) <= stage


def _largest_others(weight: Floats, count: int) -> Floats:
    """For each entry, the sum of the `count` largest others.

    It never subtracts: beside a weight of 1e20, a total less that weight would be noise.
    """
    if count <= 0:
        return np.zeros_like(weight)
    order = np.argsort(-weight, kind="stable")
    top = weight[order[: count + 1]]
    before = np.concatenate(([0.0], np.cumsum(top)[:-1]))
    after = np.concatenate((np.cumsum(top[::-1])[::-1][1:], [0.0]))
    others = np.full_like(weight, top[:count].sum())
    others[order[: len(top)]] = before + after
    return others


def _most_weight(row: Knapsack, rivals: list[list[str]], weight: Floats) -> tuple[float, Floats]:
    """The most weight, fractions allowed, that fits in a knapsack, and beside each product."""
    use = np.array([min(row.use.get(o, 0.0) for o in offers) for offers in rivals])
    cap = row.cap - use[use < 0].sum() + 1e-12 * np.abs(use).sum()  # the sums are rounded
    bulky = use > 0
    order = np.argsort(-weight[bulky] / use[bulky], kind="stable")
    filled = np.concatenate(([0.0], np.cumsum(use[bulky][order])))
    gained = weight[~bulky].sum() + np.concatenate(([0.0], np.cumsum(weight[bulky][order])))
    return float(np.interp(cap, filled, gained)), np.interp(cap - use * bulky, filled, gained)
