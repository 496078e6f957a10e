"""Slopes for the `frontier` argument."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from seqmodels.certificates.check.format import MAX_SLOPES, Frontier
from seqmodels.certificates.check.frontier import excess
from seqmodels.certificates.check.instance import MarketSegment
from seqmodels.certificates.check.interval import Floats, Ints
from seqmodels.certificates.check.selection import Selection
from seqmodels.certificates.make.branching import SharedBounder, grow
from seqmodels.certificates.make.proof import Goal, OutOfTime, Proof

_CELLS_A_SECOND = 4e6  # slopes x offers x stages that the checker manages, with a wide margin
_TREE_SLOPES = 32
_MOST_MARKUPS = 200
# Branching lowers a threshold; these fractions of it keep a line near the new one.
_FRACTIONS = (1.0, 0.98, 0.95, 0.9, 0.83, 0.75, 0.6, 0.4, 0.0)


def at_root(goal: Goal) -> Proof:
    """The MNL thresholds of E[U(X)], and a value table that is as fine as time allows."""
    instance = goal.limits.instance
    cells = min(goal.remaining(), 60.0) * _CELLS_A_SECOND / len(instance.segments)
    for_table = (2 * cells / instance.stages) ** 0.5
    if all(a.sequential for a in instance.segments) and not _kinds(goal) & {"per_stage", "groups"}:
        cells *= 1 if _kinds(goal) else 8  # the stages share a polygon, which may need no sorting
    else:
        cells /= instance.stages
    count = int(min(MAX_SLOPES, cells / instance.offers, for_table))
    if count < 1:
        raise OutOfTime
    slopes = [
        [_ladder(goal, a, count)] if a.sequential else [[t] for t in thresholds(goal, a)]
        for a in instance.segments
    ]
    return Proof.at_root(Frontier(slopes=slopes))


def _kinds(goal: Goal) -> frozenset[str]:
    return goal.search.market.constraints.kinds


def for_trees(goal: Goal) -> Frontier:
    slopes = [
        [_ladder(goal, segment, _TREE_SLOPES)]
        if segment.sequential or goal.limits.instance.free_prices
        else [[t * part for part in _FRACTIONS] for t in thresholds(goal, segment)]
        for segment in goal.limits.instance.segments
    ]
    return Frontier(slopes=slopes)


def trial_tree(goal: Goal) -> Proof:
    return tree(goal, on_trial=True)


def tree(goal: Goal, *, on_trial: bool = False) -> Proof:
    instance = goal.limits.instance
    cells = instance.offers * instance.stages * len(instance.segments) * _TREE_SLOPES
    if 20 * cells > goal.remaining() * _CELLS_A_SECOND and cells > 10_000:
        raise OutOfTime
    return grow(SharedBounder(goal, for_trees(goal)), on_trial=on_trial)


def at_once(goal: Goal) -> Proof:
    """One slope for each segment: the best revenue of a logit over all the stages."""
    instance = goal.limits.instance
    selection = Selection(goal.limits, goal.root, instance.stages - 1)
    slopes = [[[_threshold(goal, segment, selection)]] for segment in instance.segments]
    return Proof.at_root(Frontier(slopes=slopes))


def thresholds(goal: Goal, segment: MarketSegment) -> list[float]:
    """For each number of stages viewed, the best revenue of a multinomial logit."""
    found, node = [], goal.root
    for stage in range(goal.limits.instance.stages):
        if not goal.remaining():
            raise OutOfTime
        found.append(_threshold(goal, segment, Selection(goal.limits, node, stage)))
    return found


def _threshold(goal: Goal, segment: MarketSegment, selection: Selection) -> float:
    instance = goal.limits.instance

    def surplus(slope: float) -> float:
        height = excess(instance, segment, selection, np.array([slope]))[0, 0]
        return float(np.arcsinh(np.fmin(height, 1e300) - slope))

    revenue = instance.revenue.hi
    if instance.free_prices:
        curve = instance.curve(segment)
        markup = (
            np.maximum(curve.utility.hi, 0.0) + np.log(len(revenue)) + 250
        ) / curve.sensitivity
        revenue = np.append(
            revenue + np.clip(-revenue, curve.low, curve.high), abs(revenue) + markup
        )
    low, high = 2 * min(revenue.min(), 0.0), 2 * max(revenue.max(), 0.0)
    if not surplus(low) > 0 > surplus(high):
        return 0.0
    return float(brentq(surplus, low, high, xtol=1e-250, rtol=1e-14, disp=False))


def _markups(goal: Goal, segment: MarketSegment, count: int) -> list[float]:
    """With free prices: slopes around the threshold of all stages, as far as H stays moderate."""
    instance = goal.limits.instance
    selection = Selection(goal.limits, goal.root, instance.stages - 1)
    middle = _threshold(goal, segment, selection)
    slopes = middle + abs(middle) * np.linspace(-1.0, 1.5, count)
    moderate = np.abs(excess(instance, segment, selection, slopes)[0]) < 1e20
    return [middle, *slopes[moderate][: MAX_SLOPES - 1].tolist()]


def _ladder(goal: Goal, segment: MarketSegment, count: int) -> list[float]:
    """The revenues, which make the polygon exact without limits, or as many as `count` allows."""
    if goal.limits.instance.free_prices:
        return _markups(goal, segment, min(count, _MOST_MARKUPS))
    revenue = goal.limits.instance.revenue.hi
    values = np.unique(np.append(revenue, 0.0))[::-1]
    if len(values) > count:
        values = values[_ranks(len(values), _stage_ends(goal, values), count)]
    return [float(value) for value in values]


def _stage_ends(goal: Goal, values: Floats) -> list[int]:
    """The ranks of the lowest revenue in each stage of the best layout, where accuracy matters."""
    best, instance = goal.search.best, goal.limits.instance
    revenue = instance.revenue.hi[:: instance.variants]
    lowest = [revenue[list(stage)].min() for stage in (best.layout if best else ()) if stage]
    return [0, *np.searchsorted(-values, np.negative(lowest)).tolist()]


def _ranks(size: int, anchors: list[int], count: int) -> Ints:
    """`count` ranks below `size`, spaced more widely the further they are from an anchor."""
    rank, marks = np.arange(size), np.unique(anchors)
    nearest = marks[np.searchsorted((marks[1:] + marks[:-1]) / 2, rank)]
    density = 1 / (1.0 + np.abs(rank - nearest))
    scale = brentq(lambda s: np.minimum(1, s * density).sum() - count + 0.5, 0, size, disp=False)
    chosen = np.flatnonzero(np.diff(np.ceil(np.minimum(1, scale * density).cumsum()), prepend=0))
    return chosen[:count]
