"""The step `arcs`: one round of the longest path of `check.arcs`, on a network that is kept.

A layout above the level has a path above it, through the boxes that hold its weight and effort. So
arcs on no such path are dropped, and so are options that no such path can afford. The next round
cuts some boxes in two, and changes some slopes and charges.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqmodels.certificates.check.arcs import Cover, Stage, may_follow, whole_range
from seqmodels.certificates.check.format import MAX_ARCS, Round
from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Floats, Ints, up
from seqmodels.certificates.check.trace.domain import Domain


class _Network(NamedTuple):
    """Box k starts as everything after k stages. A cut keeps its lower part, and adds the upper."""

    boxes: Cover
    layer: Ints  # by box
    ends: Ints  # by source or target, and arc
    slopes: Floats  # by arc, for weight and effort
    charge: Floats  # by offer and slot


def bound(domain: Domain, step: Round) -> None:
    limits, stages = domain.limits, domain.limits.instance.stages
    boxes, layer, ends, slopes, charge = _updated(domain, step)
    allowed, value = domain.allowed(), charge[domain.offer, domain.slot]
    collected = domain.most(value, step.multipliers)[0]
    arcs = [np.flatnonzero(layer[ends[0]] == k) for k in range(stages)]
    knapsacks = domain.knapsacks(step.knapsacks)
    parts = [
        Stage(
            limits,
            k,
            domain.room(k, k),
            allowed[:, k],
            charge[:, k],
            boxes,
            ends[:, own],
            slopes[own],
            knapsacks.get(k),
        )
        for k, own in enumerate(arcs)
    ]
    before, after = np.full((2, 2, 2, len(layer)), -1e300)
    before[..., 0], after[..., layer == stages] = 0.0, 0.0
    for part in parts:
        part.forward(before)
    longest = before[..., layer == stages].max()
    domain.conclude(longest, value, step.multipliers)
    if not domain.is_open:
        return
    needed = -float(up(collected - domain.level))  # by the path of a layout above the level
    is_live = np.ones(len(slopes), bool)
    for k in reversed(range(stages)):
        is_live[arcs[k]], allowed[:, k] = parts[k].backward(before, after, needed)
    domain.state["network"] = _Network(boxes, layer, ends[:, is_live], slopes[is_live], charge)
    domain.keep(allowed[domain.offer, domain.slot])


def _updated(domain: Domain, step: Round) -> _Network:
    boxes, layer, ends, slopes, charge = domain.state.get("network") or _first(domain)
    box, coordinate, cut = np.array(step.cuts, float).reshape(-1, 3).T
    box, coordinate = box.astype(np.int64), coordinate.astype(np.int64)
    if len(np.unique(box)) < len(box) or (box >= len(layer)).any() or (box == 0).any():
        raise Refusal("a round may cut each box once, other than the first")
    upper = len(layer) + np.arange(len(box))
    low, high = (np.concatenate([side, side[box]]) for side in boxes)
    high[box, coordinate] = np.minimum(high[box, coordinate], cut)
    low[upper, coordinate] = np.maximum(low[upper, coordinate], cut)
    half = np.full(len(low), -1)
    half[box] = upper
    for side in range(2):
        doubled = np.flatnonzero(half[ends[side]] >= 0)
        copies = ends[:, doubled]
        copies[side] = half[copies[side]]
        ends, slopes = np.hstack([ends, copies]), np.vstack([slopes, slopes[doubled]])
    boxes = Cover(low, high)
    possible = may_follow(boxes, *ends)
    ends, slopes = ends[:, possible], slopes[possible]
    if len(slopes) > MAX_ARCS:
        raise Refusal(f"the network has more than {MAX_ARCS} arcs")
    given = {(source, target): pair for source, target, *pair in step.slopes}
    pairs = zip(zip(*ends.tolist(), strict=True), slopes.tolist(), strict=True)
    slopes = np.array([given.get(arc, old) for arc, old in pairs], float).reshape(-1, 2)
    charge = domain.table(step.charges, charge)
    return _Network(boxes, np.append(layer, layer[box]), ends, slopes, charge)


def _first(domain: Domain) -> _Network:
    stages = domain.limits.instance.stages
    high = np.array(
        [[0.0, 0.0], *(whole_range(domain.limits, domain.root, k) for k in range(stages))]
    )
    layer = np.arange(stages + 1)
    ends, boxes = np.array([layer[:-1], layer[1:]]), Cover(np.full(high.shape, -1.0), high)
    return _Network(boxes, layer, ends, np.zeros((stages, 2)), domain.table([]))
