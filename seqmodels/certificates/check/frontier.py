"""The `frontier` argument: MNL thresholds, and the value table of a dynamic program over them.

For any slope t, what stages 1..k show satisfies W_k <= t V_k + H_k(t), where H_k(t) bounds the
sum of weight * (revenue - t). These lines enclose a polygon of points (V_k, W_k). Revenue rises
with each W_k, and along an edge it is linear in 1 / (1 + V_k), so it is largest at corners.

With free prices, H takes each offer at its best price, and V may have no end. The last corner is
then at 1e150. As no t or H may pass 1e30, that changes the revenue by less than 1e-100.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seqmodels.certificates.check.format import Frontier
from seqmodels.certificates.check.instance import Instance, MarketSegment, Refusal
from seqmodels.certificates.check.interval import Floats, exact, stack, up
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.certificates.check.revenue import reach
from seqmodels.certificates.check.selection import Selection

_CELLS = 2**19  # of a scratch array


@dataclass(frozen=True)
class Polygon:
    """Corners by node, with rising weight. The chords between them lie above every (V, W)."""

    weight: Floats
    earning: Floats

    def threshold(self) -> Floats:
        """A bound on W / (1 + V), the revenue of a multinomial logit."""
        return np.asarray(up(self.earning / (1 + self.weight), 2).max(axis=1))


def frontier_bound(limits: Limits, argument: Frontier, nodes: Nodes) -> Floats:
    instance = limits.instance
    if len(argument.slopes) != len(instance.segments):
        raise Refusal(f"it needs slopes for {len(instance.segments)} kinds of customer")
    if any(len(slopes) not in (1, instance.stages) for slopes in argument.slopes):
        raise Refusal(f"it needs one list of slopes, or one for each of {instance.stages} stages")
    total = exact(np.full(len(nodes), 1e-100 * instance.free_prices))
    for segment, slopes in zip(instance.segments, argument.slopes, strict=True):
        shapes = polygons(limits, segment, slopes, nodes)
        reached = reach(instance, segment, nodes)
        if segment.sequential:
            bound = exact(_value_table(shapes, np.minimum.accumulate(reached.hi, axis=1)))
        else:
            best = stack([exact(polygon.threshold()) for polygon in shapes])
            bound = (reached * (best - best.previous(0.0))).sum()
        total = total + bound * segment.share
    return total.hi


def polygons(
    limits: Limits, segment: MarketSegment, slopes: list[list[float]], nodes: Nodes
) -> Iterator[Polygon]:
    """The polygon of each stage. Stages with the same data share one."""
    known: tuple[Selection, object] | None = None
    for stage in range(limits.instance.stages):
        limits.poll()
        selection, own = Selection(limits, nodes, stage), slopes[stage % len(slopes)]
        data = own, segment.outside[stage]
        if known is None or known[1] != data or not selection.same_as(known[0]):
            known = selection, data
            polygon = _polygon(limits.instance, segment, selection, np.array(own))
        yield polygon


def excess(
    instance: Instance, segment: MarketSegment, selection: Selection, slopes: Floats
) -> Floats:
    """H(t) for each node and slope."""
    # Reach may be rounded up only while no stage can lose money.
    revenue = np.maximum(instance.revenue.hi, 0.0 if instance.is_exposure else -np.inf)
    parts, weight = [], segment.scaled_weight(selection.stage)
    for some in np.array_split(slopes, min(len(slopes), 1 + slopes.size * revenue.size // _CELLS)):
        if instance.free_prices:
            best = instance.curve(segment).peak(exact(1.0), exact(some[:, None]))
            gain = up(best / segment.outside[selection.stage])
        else:
            margin = revenue - some[:, None]
            gain = up(np.where(margin > 0, weight.hi, weight.lo) * margin, 2)
        parts.append(selection.best_sum(gain))
    return np.concatenate(parts, axis=1)


def _polygon(
    instance: Instance, segment: MarketSegment, selection: Selection, slopes: Floats
) -> Polygon:
    slopes = np.unique(slopes)[::-1]
    height = excess(instance, segment, selection, slopes)
    span = selection.weight_range(segment.scaled_weight(selection.stage))
    least, most = span.lo[:, None], span.hi[:, None]
    if instance.free_prices:
        height = np.where(np.maximum(np.abs(height), np.abs(slopes)) < 1e30, height, np.nan)
        is_cut = (segment.weight.hi >= 1e200).any()
        least, most = np.minimum(least, 1e150), np.where(is_cut, 1e150, np.minimum(most, 1e150))
    # Any rising corners and any line for each edge are sound; these make the polygon tight.
    crossings = np.sort(np.nan_to_num(np.diff(height, axis=1) / -np.diff(slopes)), axis=1)
    corners = np.hstack([least, np.clip(crossings, least, most), most])
    middle = (corners[:, :-1] + corners[:, 1:]) / 2
    line = (middle[..., None] * slopes + height[:, None]).argmin(axis=2)
    slope, height = slopes[line], np.take_along_axis(height, line, 1)
    left, right = (up(up(slope * end) + height) for end in (corners[:, :-1], corners[:, 1:]))
    earning = np.maximum(np.hstack([left, right[:, -1:]]), np.hstack([left[:, :1], right]))
    return Polygon(corners, earning)


def _value_table(shapes: Iterator[Polygon], reached: Floats) -> Floats:
    """The best path through one corner of each stage's polygon, a row of the table at a time."""
    value = np.zeros((len(reached), 1))
    source, pair = Polygon(value, value), None
    for stage, target in enumerate(shapes):
        if pair is None or pair[0] is not source or pair[1] is not target:
            pair, (sales, barred) = (source, target), _steps(source, target)
        gained = up(sales * reached[:, stage, None, None]) + barred
        value, source = up((value[..., None] + gained).max(axis=1)), target
    return np.asarray(value.max(axis=1))


def _steps(source: Polygon, target: Polygon) -> tuple[Floats, Floats]:
    """The revenue of going from each corner to each corner, and a bar on steps that cannot occur.

    Weight never falls, but moving two points to ends of their edges may reverse them a little.
    """
    before, after = source.weight, target.weight
    sales = target.earning[:, None] - source.earning[..., None]
    sales = up(sales / (1 + before)[..., None] / (1 + after)[:, None], 5)
    lower = np.hstack([before[:, :1], before[:, :-1]])
    higher = np.hstack([after[:, 1:], after[:, -1:]])
    possible = (before[..., None] <= after[:, None]) | (lower[..., None] < higher[:, None])
    return sales, np.where(possible, 0.0, -1e300)
