"""The arguments `tangent` and `clairvoyant`, for free prices with one price sensitivity.

They hold with or without limits on the prices, which they do not use.
Money is in units of 1 / price sensitivity here, so that at a margin of x an offer of quality a
weighs exp(a - x). The one fact used throughout: exp(a - x) (x - t) is at most exp(a - 1 - t).
"""

from __future__ import annotations

import numpy as np
from scipy.special import wrightomega

from seqmodels.certificates.check.format import (
    Clairvoyant,
    Tangent,
    dense,
)
from seqmodels.certificates.check.instance import Instance, Refusal
from seqmodels.certificates.check.interval import Floats, Interval, exact, stack
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.certificates.check.revenue import reach
from seqmodels.certificates.check.selection import Selection


def quality(instance: Instance) -> tuple[Interval, float]:
    """By offer, and the sensitivity."""
    if instance.one_sensitivity is None:
        raise Refusal("it is for one price sensitivity, and not for mixtures")
    curve = instance.curve(instance.segments[0])
    return curve.utility + curve.revenue * curve.sensitivity, instance.one_sensitivity


def tangent_bound(limits: Limits, argument: Tangent, nodes: Nodes) -> Floats:
    """Impatient customers: a tangent plane of the revenue, maximised over the layouts."""
    instance = limits.instance
    if not instance.segments[0].sequential or len(argument.weights) != instance.stages:
        raise Refusal("it is for impatient customers, and needs one weight for each stage")
    level, gain = tangent_plane(instance, np.array(argument.weights))
    multiplier = dense(argument.multipliers, len(limits.rows), "row")
    best = limits.rows.best_total(gain, multiplier, nodes.first, nodes.last)
    return ((level + best) / quality(instance)[1]).hi


def tangent_plane(instance: Instance, weights: Floats) -> tuple[Interval, Floats]:
    """A level, and a gain for each offer and slot, whose total no layout beats at any prices.

    Revenue is jointly concave in the stages' purchase probabilities and their sums of
    exp(quality). The plane touches where the stages have these weights and the margins that
    make it flat in the probabilities, so only the sums, which are linear in the layout, remain.
    """
    segment = instance.segments[0]
    assert segment.reach is not None
    reached = segment.reach[segment.reach > 0]
    weight = exact(weights[: len(reached)])
    after = exact(1.0) / (weight.running_sum() + 1.0)
    before = after.previous(1.0)
    crowding = (weight * reached * before).remaining_sum()
    crowding = crowding + (weight * reached * after).remaining_sum().following(0.0)
    margin = crowding / reached + 1.0
    appeal = (quality(instance)[0][:, None] - margin).exp() / segment.outside[0]
    gain = np.zeros((instance.offers, instance.hidden + 1))
    gain[:, : len(reached)] = (appeal * (before * after * reached)).hi
    return (weight * before * after * crowding).sum(), gain


def clairvoyant_bound(limits: Limits, argument: Clairvoyant, nodes: Nodes) -> Floats:
    """Framing and cascade: E[U(X)], where each depth has its own best set and prices.

    The best revenue U of a set solves U = sum of exp(a - 1 - U), whose right side falls. So U is
    at most the larger of any guess and the right side there; Lambert's W only gives the guess.
    """
    instance, segment = limits.instance, limits.instance.segments[0]
    if segment.sequential:
        raise Refusal("it is for framing and cascade")
    qualities, sensitivity = quality(instance)
    shift = qualities.hi.max()
    appeal, best = (qualities - shift).exp().hi[None], []
    for stage in range(instance.stages):
        limits.poll()
        total = exact(Selection(limits, nodes, stage).best_sum(appeal)[:, 0])
        total = total / segment.outside[stage]
        guess = wrightomega(np.log(total.hi) + shift - 1)
        best.append(exact(np.maximum(guess, (total * (exact(shift) - guess - 1.0).exp()).hi)))
    rises = stack(best) - stack(best).previous(0.0)
    return ((reach(instance, segment, nodes) * rises).sum() / sensitivity).hi
