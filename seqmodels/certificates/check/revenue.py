"""The choice models: the reach of each stage, and the revenue of a single layout.

With V_k and W_k the sums of weight and of revenue times weight over stages 1..k, an outside
weight of 1 and reach L_k, a customer brings

    sum of L_k (W_k - W_{k-1}) / ((1 + V_{k-1}) (1 + V_k))    if she buys the first good thing,
    sum of (L_k - L_{k+1}) W_k / (1 + V_k)                    if she looks, then chooses.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from seqmodels.certificates.check.instance import Instance, MarketSegment
from seqmodels.certificates.check.interval import (
    Flags,
    Floats,
    Interval,
    Ints,
    down,
    exact,
    stack,
    up,
)
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.tolerances import EFFORT_TOLERANCE


def enclose_revenue(instance: Instance, slot: Ints) -> Interval:
    """The expected revenue of each layout of a batch, given as the slot of every offer."""
    layouts, stages = len(slot), instance.stages
    layout, offer = np.nonzero(slot < instance.hidden)
    cell = layout * stages + instance.stage_of(slot[layout, offer])

    def by_stage(values: Interval) -> Interval:
        return values.sum_by(cell, layouts * stages).reshape(layouts, stages)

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
    # Rounding outwards would hide a revenue of exactly 0, which no relative gap can make up for.
    is_zero = (total.lo <= 0) & (total.hi >= 0)
    for at in np.flatnonzero(is_zero):
        sells = _can_sell(instance, Nodes(slot, slot)[at : at + 1])[0]
        earns = sells & ((instance.revenue.lo != 0) | (instance.revenue.hi != 0))
        is_zero[at] = _balances(instance, np.where(earns, slot[at], instance.hidden))
    return total.where(~is_zero)


def enclose_sales(instance: Instance, slot: Ints) -> Interval:
    """The probability that each offer sells, by layout and offer."""
    shown, stages = slot < instance.hidden, instance.stages
    stage = np.minimum(instance.stage_of(slot), stages - 1)
    layout = np.arange(len(slot))[:, None]
    total = exact(np.zeros(slot.shape))
    for segment in instance.segments:
        weight = segment.weight * instance.factor[slot]
        added = weight[shown].sum_by((layout * stages + stage)[shown], len(slot) * stages)
        seen = added.reshape(-1, stages).running_sum() + segment.outside
        reached = reach(instance, segment, Nodes(slot, slot))
        if segment.sequential:
            rate = reached / seen * (exact(segment.outside) / seen).previous(1.0)
        else:
            rate = ((reached - reached.following(0.0)) / seen).remaining_sum()
        total = total + weight * rate[layout, stage] * segment.share
    return total.where(shown)


def variables_at(limits: Limits, slot: Ints) -> Interval:
    """The range of each variable, by layout: narrow for sales, and as given for the user's own."""
    instance, variables = limits.instance, limits.variables
    least, most = (
        np.tile(end, (len(slot), 1)) for end in (variables.ranges.lo, variables.ranges.hi)
    )
    sold = np.flatnonzero(variables.product >= 0)
    if len(sold):
        offers = variables.product[sold, None] * instance.variants + np.arange(instance.variants)
        at = slot[:, offers]
        counts = (variables.start[sold, None] <= at) & (at < variables.stop[sold, None])
        sales = (
            enclose_sales(instance, slot)[:, offers]
            .where(counts)
            .sum()
            .where(np.asarray(counts.any(axis=2)))
        )
        least[:, sold], most[:, sold] = np.fmax(sales.lo, 0.0), np.fmin(sales.hi, most[:, sold])
    return Interval(least, most)


def ceiling(instance: Instance, nodes: Nodes) -> Floats:
    """No customer pays more than the highest revenue of an offer that can sell."""
    most = up(instance.revenue.hi + instance.high) if instance.free_prices else instance.revenue.hi
    highest = np.where(_can_sell(instance, nodes) & (most > 0), most, 0.0).max(axis=1)
    return np.asarray(highest * 1.00001)  # shares and probabilities sum to 1 within 1e-6


def _can_sell(instance: Instance, nodes: Nodes) -> Flags:
    """False where an offer has no weight, or no place that a customer reaches and notices."""
    places = np.append(0, (instance.factor > 0).cumsum())
    noticed = places[nodes.last + 1] > places[np.minimum(nodes.first, instance.hidden)]
    sells = np.zeros(nodes.first.shape, bool)
    for segment in instance.segments:
        stages = np.full(len(nodes), instance.stages)  # that anyone reaches
        if segment.reach is not None:
            stages[:] = np.count_nonzero(segment.reach) if segment.share else 0
        elif instance.is_cascade:
            ends = np.where(instance.column("continuation") == 0, nodes.last + 1, instance.stages)
            stages = np.minimum(stages, ends.min(axis=1))
        elif instance.model.patience.distribution != "exponential" and nodes.last.min() < stages[0]:
            patience = instance.model.patience
            most = (
                patience.max if patience.distribution == "uniform" else budgets(patience).hi.max()
            )
            stages = (effort_before(instance, nodes).lo <= most).sum(axis=1)
        unseen = np.append(instance.starts, instance.hidden)[stages, None]
        sells |= (segment.weight.hi > 0) & (nodes.first < unseen)
    return sells & noticed


def _balances(instance: Instance, slot: Ints) -> bool:
    """Whether gains and losses cancel exactly in each stage, so that the layout earns 0."""
    shown = np.flatnonzero(slot < instance.hidden)
    if instance.problem.pricing is not None or instance.is_shifted:
        return not len(shown)
    revenue, bonus = instance.column("revenue"), Fraction(instance.problem.volume_bonus)
    stage = instance.stage_of(slot)
    for segment in instance.segments:
        earning = [Fraction(0)] * instance.stages
        for offer in shown:
            if segment.weight.lo[offer] != segment.weight.hi[offer]:
                return False
            weight = Fraction(segment.weight.hi[offer]) * Fraction(instance.factor[slot[offer]])
            earning[stage[offer]] += weight * (Fraction(revenue[offer]) + bonus)
        if any(earning):
            return False
    return True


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
