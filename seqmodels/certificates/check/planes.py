"""The `planes` argument: a Lagrangian bound for customers who view pages, then choose.

Let D = 1 + V and R = W / D for those who view so many pages. If R <= U and D <= H, then
R <= U + (W - U D) / H, which is linear in the layout; multipliers on the limits bound the sum of
these planes. A layout that earns more than `level` has its planes above that too, which bounds
each of its D more tightly and so lowers the planes. In the end no such layout is left.
"""

from __future__ import annotations

import numpy as np

from seqmodels.certificates.check.format import Planes, Tightening, dense
from seqmodels.certificates.check.frontier import polygons
from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Floats, Interval, exact, up
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes


def planes_bound(limits: Limits, argument: Planes, nodes: Nodes) -> Floats:
    bounds = []
    for at in range(len(nodes)):
        views = Views(limits, nodes[at : at + 1], argument.thresholds)
        for step in argument.steps:
            limits.poll()
            views.tighten(step, argument.level)
        bounds.append(np.maximum(argument.level, views.best(argument.multipliers)))
    return np.array(bounds)


class Views:
    """U as `most_revenue` and H as `most_weight`, by segment and number of pages viewed."""

    def __init__(self, limits: Limits, node: Nodes, thresholds: list[list[float]]) -> None:
        instance = limits.instance
        self._limits, self._node, segments = limits, node, instance.segments
        if any(segment.sequential or segment.reach is None for segment in segments):
            raise Refusal("it is for framing, and for mixtures of framing segments")
        if [len(row) for row in thresholds] != [instance.stages] * len(segments):
            raise Refusal("it needs one threshold for each kind of customer and each stage")
        self.most_revenue, self.most_weight = np.zeros((2, len(segments), instance.stages))
        for at, (segment, row) in enumerate(zip(segments, thresholds, strict=True)):
            shapes = polygons(limits, segment, [[t] for t in row], node)
            for stage, polygon in enumerate(shapes):
                self.most_revenue[at, stage] = polygon.threshold()[0]
                self.most_weight[at, stage] = up(1 + polygon.weight[0, -1])
        reached = exact(np.array([segment.reach for segment in segments]))
        self._viewers = (reached - reached.following(0.0)) * [[a.share] for a in segments]
        self._outside = np.array([segment.outside for segment in segments])

    def plane(self, step: Tightening | None = None) -> tuple[Interval, Floats]:
        """The sum of the planes, plus a step's price times its D: a constant, and each gain."""
        instance, price = self._limits.instance, np.zeros_like(self.most_weight)
        if step is not None:
            price[step.segment, step.stage] = step.price
        slope = self._viewers / self.most_weight
        toll = slope * self.most_revenue - price
        constant = (self._viewers * self.most_revenue - toll).sum().sum()
        stage = instance.stage_of(np.arange(instance.hidden))
        earned, paid = ((rate / self._outside).remaining_sum()[:, stage] for rate in (slope, toll))
        gain = exact(0.0)
        for at, segment in enumerate(instance.segments):
            margin = instance.revenue[:, None] * earned[at] - paid[at]
            gain = gain + margin * segment.weight[:, None]
        return constant, np.pad((gain * instance.factor[:-1]).hi, ((0, 0), (0, 1)))

    def best(self, multipliers: list[tuple[int, float]], step: Tightening | None = None) -> float:
        """A bound on `plane(step)` over the layouts of the node."""
        rows, (constant, gain) = self._limits.rows, self.plane(step)
        multiplier = dense(multipliers, len(rows), "row")
        total = rows.best_total(gain, multiplier, self._node.first, self._node.last)
        return float((constant + total[0]).hi)

    def tighten(self, step: Tightening, level: float) -> None:
        """Where the planes exceed the level, price * D is at most `best` less the level."""
        if step.segment >= len(self.most_weight) or step.stage >= self.most_weight.shape[1]:
            raise Refusal("a step names a kind of customer or a stage that does not exist")
        most = ((exact(self.best(step.multipliers, step)) - level) / step.price).hi
        view = step.segment, step.stage
        if most < self.most_weight[view]:
            self.most_weight[view] = max(float(most), 1.0)
