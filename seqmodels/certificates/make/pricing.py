"""Arguments for free prices."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp, wrightomega

from seqmodels.certificates.check.format import Argument, Clairvoyant, Tangent
from seqmodels.certificates.check.instance import Instance
from seqmodels.certificates.check.interval import Floats, Ints
from seqmodels.certificates.check.nodes import Nodes, narrow
from seqmodels.certificates.check.tangent import quality, tangent_plane
from seqmodels.certificates.make import slopes
from seqmodels.certificates.make.boxes import cover
from seqmodels.certificates.make.branching import Bounder, grow
from seqmodels.certificates.make.linear import LayoutProgram
from seqmodels.certificates.make.proof import Goal, Proof


def at_once(goal: Goal) -> Proof:
    """A proof that needs no search and no compiled kernel."""
    instance = goal.limits.instance
    if instance.one_sensitivity is None:
        return slopes.at_once(goal)
    if not instance.segments[0].sequential:
        return Proof.at_root(Clairvoyant())
    # Enough weight in the last stage reached lifts every margin to that of the best single stage.
    segment, weights = instance.segments[0], np.zeros(instance.stages)
    assert segment.reach is not None
    qualities = quality(instance)[0].hi[goal.limits.first < instance.hidden]
    one_stage = wrightomega(logsumexp(qualities) - np.log(segment.outside[0]) - 1)
    last = np.count_nonzero(segment.reach) - 1
    weights[last] = min(one_stage / segment.reach[last], 1e300)
    return Proof.at_root(Tangent(weights=weights.tolist()))


def tangent_tree(goal: Goal) -> Proof:
    return grow(TangentBounder(goal))


def boxes_tree(goal: Goal) -> Proof:
    return grow(BoxBounder(goal))


class TangentBounder(Bounder):
    """The plane at the optimum of the relaxation in which undecided products are divisible."""

    def prove(self, nodes: Nodes) -> tuple[list[Argument], Floats]:
        narrowed = narrow(self.goal.limits, nodes)
        arguments = [self._tangent(narrowed[at : at + 1]) for at in range(len(nodes))]
        bounds = [self.bounds(found, nodes[at : at + 1])[0] for at, found in enumerate(arguments)]
        return arguments, np.array(bounds)

    def propose(self, nodes: Nodes) -> tuple[Ints, Ints]:
        """The largest undecided product, whose divisibility matters most, stage by stage."""
        size = quality(self.goal.limits.instance)[0].hi
        offer = np.where(nodes.first < nodes.last, size, -np.inf).argmax(axis=1)[:, None]
        return offer, np.take_along_axis(nodes.first, offer, 1) + 1

    def _tangent(self, node: Nodes) -> Argument:
        limits = self.goal.limits
        weights = _stage_weights(limits.instance, node, self.goal.search.market.constraints.total)
        plain = Tangent(weights=weights.tolist())
        if node.is_single[0] or not len(limits.rows) or (node.first > node.last).any():
            return plain
        program = LayoutProgram(self.goal, node)
        found = program.best(tangent_plane(limits.instance, weights)[1])
        if found is None:
            return program.contradiction() or plain
        return Tangent(weights=plain.weights, multipliers=found.multipliers)


def _stage_weights(instance: Instance, node: Nodes, total: int) -> Floats:
    from seqmodels.algorithms.pricing.uniform.impatient import best_margins
    from seqmodels.algorithms.pricing.uniform.relaxation import FREE, HIDDEN, relax

    segment, first, last = instance.segments[0], node.first[0], node.last[0]
    assert segment.reach is not None
    qualities = quality(instance)[0].hi - np.log(segment.outside[0])
    stage_of = np.where(first >= instance.hidden, HIDDEN, np.where(first == last, first, FREE))
    attraction = relax(qualities, segment.reach, instance.capacity, stage_of, total).log_attraction
    weights = np.exp(attraction - best_margins(attraction, segment.reach).margin)
    return np.asarray(np.nan_to_num(weights, posinf=0.0))


class BoxBounder(Bounder):
    """A cheap bound for sets of layouts, and boxes where it leaves only the prices open."""

    def __init__(self, goal: Goal) -> None:
        super().__init__(goal)
        pricing, instance = goal.search.market.pricing, goal.limits.instance
        is_plain = instance.one_sensitivity and pricing is not None and pricing.uniform
        self._seen = False
        browses = not instance.segments[0].sequential
        self._cheap = Clairvoyant() if is_plain and browses else slopes.for_trees(goal)

    def batch(self) -> int:
        return 16

    def prove(self, nodes: Nodes) -> tuple[list[Argument], Floats]:
        arguments: list[Argument] = [self._cheap] * len(nodes)
        bounds, narrowed = self.bounds(self._cheap, nodes), narrow(self.goal.limits, nodes)
        # To hide a product is to price it out, if no limit or rule stands in the way.
        instance = self.goal.limits.instance
        is_loose = instance.hidden == 1 and not len(self.goal.limits.rows.row)
        for at in np.flatnonzero((narrowed.is_single | is_loose) & (bounds > self.goal.target)):
            goal = self.goal.within((0.3 if self._seen else 0.9) * self.goal.remaining())
            boxes = cover(goal, narrowed[at : at + 1])
            if boxes and (bound := self.bounds(boxes, nodes[at : at + 1])[0]) < bounds[at]:
                arguments[at], bounds[at] = boxes, bound
        self._seen = True
        return arguments, bounds
