"""The step `arcs`: one round of the longest path of `check.arcs`, on a network that is kept.

A layout above the level has a path above it, through the boxes that hold its weight and effort. So
arcs on no such path are dropped, and so are options that no such path can afford. The next round
cuts some boxes in two, and changes some slopes and charges.
"""

from __future__ import annotations

import numpy as np

from seqmodels.certificates.check.arcs import Stage
from seqmodels.certificates.check.format import Round
from seqmodels.certificates.check.interval import Floats, up
from seqmodels.certificates.check.trace.domain import Domain
from seqmodels.certificates.check.trace.network import Network


def bound(domain: Domain, step: Round) -> None:
    limits, stages = domain.limits, domain.limits.instance.stages
    network, slopes, charge = _updated(domain, step)
    boxes, layer, ends = network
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
    domain.state["arcs"] = network.pruned(domain, is_live), slopes[is_live], charge
    domain.keep(allowed[domain.offer, domain.slot])


def _updated(domain: Domain, step: Round) -> tuple[Network, Floats, Floats]:
    """The network; by arc, its slopes for weight and effort; and charges by offer and slot."""
    if "arcs" not in domain.state:
        slopes = np.zeros((domain.limits.instance.stages, 2))
        domain.state["arcs"] = Network.whole(domain), slopes, domain.table([])
    network, slopes, charge = domain.state["arcs"]
    network, _, parent = network.cut(step.cuts)
    given = {(source, target): pair for source, target, *pair in step.slopes}
    pairs = zip(network.pairs(), slopes[parent].tolist(), strict=True)
    slopes = np.array([given.get(arc, old) for arc, old in pairs], float).reshape(-1, 2)
    return network, slopes, domain.table(step.charges, charge)
