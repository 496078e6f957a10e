"""The choice models: the reach of each stage, and the revenue of a single layout.

With V_k and W_k the sums of weight and of revenue times weight over stages 1..k, an outside
weight of 1 and reach L_k, a customer brings

    sum of L_k (W_k - W_{k-1}) / ((1 + V_{k-1}) (1 + V_k))    if she buys the first good thing,
    sum of (L_k - L_{k+1}) W_k / (1 + V_k)                    if she looks, then chooses.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from seqmodels.certificates.check.instance import Instance, MarketSegment
from seqmodels.certificates.check.interval import Floats, Interval, Ints, down, exact, stack, up
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.tolerances import EFFORT_TOLERANCE


def enclose_revenue(instance: Instance, slot: Ints) -> Interval:
    """The expected revenue of each layout of a batch, given as the slot of every offer."""
    layouts, stages = len(slot), instance.stages
    layout, offer = np.nonzero(slot < instance.hidden)
    cell = layout * stages + np.searchsorted(instance.stops, slot[layout, offer], side="right")

    def by_stage(values: Interval) -> Interval:
        sums = values.sum_by(cell, layouts * stages)
        return Interval(sums.lo.reshape(layouts, stages), sums.hi.reshape(layouts, stages))

    total = exact(np.zeros(layouts))
    for segment in instance.segments:
        weight = segment.weight[offer] * instance.factor[slot[layout, offer]]
        earning = by_stage(weight * instance.revenue[offer])
        seen = by_stage(weight).running_sum() + segment.outside
        reached = reach(instance, segment, Nodes(slot, slot))
        if segment.sequential:
            sales = reached * earning / seen * (exact(segment.outside) / seen).previous(1.0)
        else:
            sales = (reached - reached.following(0.0)) * earning.running_sum() / seen
        total = total + sales.sum() * segment.share
    return total


def ceiling(instance: Instance, nodes: Nodes) -> Floats:
    """No customer pays more than the highest revenue of an offer that can sell."""
    sells = np.any([segment.weight.hi > 0 for segment in instance.segments], axis=0)
    on_offer = sells & (nodes.first < instance.hidden) & (instance.revenue.hi > 0)
    if instance.problem.pricing is None:  # the sign of one rounded sum is exact
        on_offer &= instance.column("revenue") + instance.problem.volume_bonus > 0
    highest = np.where(on_offer, instance.revenue.hi, 0.0).max(axis=1)
    return np.asarray(highest * 1.00001)  # shares and probabilities sum to 1 within 1e-6


def reach(instance: Instance, segment: MarketSegment, nodes: Nodes) -> Interval:
    """The reach of each stage, by node and stage."""
    if segment.reach is not None:
        return exact(np.broadcast_to(segment.reach, (len(nodes), instance.stages)))
    if instance.is_exposure:
        return survival(instance.model.patience, effort_before(instance, nodes))
    # After an empty slot nothing more is shown, so any continuation will do for it.
    continuation, reached = instance.column("continuation"), [exact(np.ones(len(nodes)))]
    for slot in range(instance.stages - 1):
        fixed = (nodes.first == slot) & (nodes.last == slot)
        here = (nodes.first <= slot) & (slot <= nodes.last)
        here = np.where(fixed.any(axis=1, keepdims=True), fixed, here)
        most = np.where(here, continuation, 0.0).max(axis=1)
        least = np.where(here, continuation, most[:, None]).min(axis=1)
        reached.append(reached[-1] * Interval(least, most))
    return stack(reached)


def effort_before(instance: Instance, nodes: Nodes) -> Interval:
    """The effort of the showings before each stage, by node and stage."""
    effort = exact(instance.column("effort"))
    least = [effort.where(nodes.last < start).sum().lo for start in instance.starts]
    most = [effort.where(nodes.first < start).sum().hi for start in instance.starts]
    none = [~((nodes.first < start) & (effort.hi > 0)).any(axis=1) for start in instance.starts]
    spent = Interval(np.maximum(np.stack(least, -1), 0.0), np.stack(most, -1))
    return spent.where(~np.stack(none, -1))


def survival(patience: Any, effort: Interval) -> Interval:
    """The probability that a customer's budget covers the effort."""
    if patience.distribution == "exponential":
        return (-effort / patience.mean).exp()
    if patience.distribution == "uniform":
        line = exact(1.0) - effort / patience.max
        return Interval(np.maximum(line.lo, 0.0), np.maximum(line.hi, 0.0))
    assert patience.distribution == "discrete"
    budget, mass = budgets(patience), exact(patience.probabilities)
    surely = mass.where(effort.hi[..., None] <= budget.lo).sum()
    return Interval(surely.lo, mass.where(effort.lo[..., None] <= budget.hi).sum().hi)


def budgets(patience: Any) -> Interval:
    """The values of a discrete budget, with their tolerance."""
    values = np.array(patience.values) * (1 + EFFORT_TOLERANCE)
    return Interval(np.maximum(down(values, 2), 0.0), up(values, 2))
