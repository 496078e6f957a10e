"""The step `ordered`: the longest path of `check.arcs`, over layouts in revenue order.

If no row cares for stages, some best layout is in that order (Gao et al., Lemma 5.1), and the trace
may ignore the others. Take a best one with the least sum of stage numbers, and two stages with only
empty ones between. They earn (a W + b) / D in the first one's sums, with a >= 0, and no other stage
depends on how they share their offers. If that is z, then giving the first all offers with a r >= z
earns no less and moves none later, so it has them already. An offer without weight may go anywhere.

A *place* is a number of offers passed in that order. A stage takes its offers from between two
places, so none is shown twice. Tables of paths are by box, side of the box and place. Each place
has its own slope, which serves both sides of its box, so that a blend of the two is still a bound.
The layout collects the charges under one knapsack row exactly, and multipliers on the others.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqmodels.certificates.check.format import Ordered, Runs, dense
from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Flags, Floats, Ints, down, sum_up, up
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.certificates.check.trace.domain import Domain, coefficients
from seqmodels.certificates.check.trace.network import Network

_CELLS = 2**15  # of a scratch array
_NO_PATH = -1e300


class _Offers(NamedTuple):
    """In the order in which a pass meets them, and one more that pads its windows."""

    gain: Floats
    weight: Floats
    charge: Floats
    least: Floats  # that it adds to a stage that passes it: 0 if it may be hidden,
    most: Floats  # and if it must be


def _applies(limits: Limits, root: Nodes) -> bool:
    """Whether the offers that a layout shows may be dealt to the stages in any other way."""
    instance, (first, last) = limits.instance, (root.first[0], root.last[0])
    if instance.problem.model.name != "impatient":
        return False
    is_free = (first == instance.hidden) | ((first == 0) & (last >= instance.hidden - 1))
    rows = coefficients(limits)[0]
    return bool(is_free.all() and (rows[..., :-1] == rows[..., :1]).all())


def bound(domain: Domain, step: Ordered) -> None:
    limits, instance = domain.limits, domain.limits.instance
    if "ordered" not in domain.state:
        if not _applies(limits, domain.root):
            raise Refusal("it is for impatient customers, where nothing cares for stages")
        everywhere = np.ones((instance.stages + 1, instance.offers + 1), bool)
        domain.state["ordered"] = Network.whole(domain), everywhere
    network, parent, _ = domain.state["ordered"][0].cut(step.cuts)
    instance.check_memory(50 * len(parent) * (instance.offers + 1))
    live, charge = domain.state["ordered"][1][parent], dense(step.charges, instance.offers, "offer")
    allowed, weight = domain.allowed(), instance.segments[0].scaled_weight(0)
    least, most = np.where(allowed[:, -1], 0, -np.inf), np.where(allowed[:, :-1].any(1), np.inf, 0)
    parts = (weight * instance.revenue).hi, weight.hi, charge, least, most
    order = np.argsort(-instance.revenue.hi, kind="stable")
    ahead, behind = (_Offers(*(p[np.append(o, 0)] for p in parts)) for o in (order, order[::-1]))

    before, after = np.full((2, len(live), 2, instance.offers + 1), _NO_PATH)
    ending = 1 + np.flatnonzero(ahead.least[:-1] < 0).max(initial=-1)
    before[0, :, 0], after[network.layer == instance.stages, :, ending:] = 0.0, 0.0
    _Pass(limits, network, behind, live[:, ::-1], after[..., ::-1], True).run(step.backward, None)
    through = _Pass(limits, network, ahead, live, before, False).run(step.forward, after)
    longest = min(after[0, :, 0].max(), before[network.layer == instance.stages, :, ending:].max())

    value = charge[domain.offer] * (domain.slot < instance.hidden)
    collected = _collected(domain, step, value)
    if not np.isfinite([before.max(), after.max(), collected]).all():
        return
    domain.bound = min(domain.bound, float(up(longest + collected)))
    needed = -float(up(collected - domain.level))  # by the path of a layout above the level
    live = live & (up(before + after).max(axis=1) > needed)
    is_live = (through > needed) & live.any(axis=1)[network.ends].all(axis=0)
    domain.state["ordered"] = network.pruned(domain, is_live), live


def _collected(domain: Domain, step: Ordered, value: Floats) -> float:
    """The most that a layout collects. An offer starts hidden if it may be, and gains if shown."""
    most, net = domain.most(value, step.multipliers)
    if (knapsack := domain.knapsacks([step.knapsack]).get(0)) is None:
        return most
    best, is_hidden = (
        np.maximum.reduceat(net, domain.starts),
        domain.slot == domain.limits.instance.hidden,
    )
    gain = np.zeros(len(best))
    gain[domain.offer[is_hidden]] = best[domain.offer[is_hidden]] - net[is_hidden]
    start = float(sum_up(np.append(-down(gain), most)))  # `most` has taken every gain
    net = up(up(gain) - knapsack.use)[None]
    best = knapsack.best(net, len(gain), domain.limits.poll, step.collected - start)[0]
    return float(np.fmin(most, up(start + best)))


def _lines(network: Network, runs: Runs, size: int) -> tuple[Ints, Ints, Ints, Floats]:
    """Arcs, each with the places from one to below another, and a slope. They cover every place of
    every arc, as an arc's first line reaches back to place 0, and one without any gets slope 0."""
    if not len(runs.source) == len(runs.target) == len(runs.place) == len(runs.slope):
        raise Refusal("the columns of its slopes differ in length")
    source, target, place = np.array([runs.source, runs.target, runs.place], np.int64)
    own, named = (network.ends[0] << 31) + network.ends[1], (source << 31) + target
    exists, lacking, rising = (
        np.isin(named, own),
        np.flatnonzero(~np.isin(own, named)),
        own.argsort(),
    )
    arc = np.append(rising[np.searchsorted(own[rising], named[exists])], lacking)
    place, slope = (np.append(p[exists], 0 * lacking) for p in (place, np.array(runs.slope)))
    order = np.lexsort((place, arc))
    arc, place, slope = arc[order], np.minimum(place[order], size), slope[order]
    is_first = np.diff(arc, prepend=-1) > 0
    return arc, place * ~is_first, np.roll(np.where(is_first, size, place), -1), slope


class _Pass(NamedTuple):
    """One pass over the arcs, which fills `table`. Going `back`, the places count from the end."""

    limits: Limits
    network: Network
    offers: _Offers
    live: Flags  # by box and place
    table: Floats
    back: bool

    def run(self, given: Runs, opposite: Floats | None) -> Floats:
        """By arc, the longest path through it, if the `opposite` table is known."""
        network, size = self.network, self.live.shape[1]
        arc, low, high, slope = _lines(network, given, size)
        start, end = network.ends[:: -1 if self.back else 1, arc]
        first, stop = self.live.argmax(axis=1), size - self.live[:, ::-1].argmax(axis=1)
        high = np.minimum(high, stop[end])
        width = (high - first[start]) * (np.maximum(low, first[end]) < high)
        stage, through = network.layer[network.ends[0, arc]], np.full(len(network.ends[0]), -np.inf)
        for k in np.unique(stage)[:: -1 if self.back else 1]:
            own = np.flatnonzero((stage == k) & (width > 0))
            own = own[np.argsort(width[own])]
            for some in np.array_split(own, 1 + width[own].sum() // _CELLS) if len(own) else ():
                self.limits.poll()
                place = first[start[some], None] + np.arange(width[some].max(initial=1))
                counts = (low[some, None] <= place) & (place < high[some, None])
                place = np.minimum(place, size - 1)
                value = self._carried(k, start[some], end[some], place, slope[some, None])
                line, at = np.nonzero(counts)
                box, at, value = end[some[line]], place[line, at], value[:, line, at]
                for side in range(2):
                    np.maximum.at(self.table[:, side], (box, at), value[side])
                if opposite is not None:
                    longest = up(value + opposite[box, :, at].T).max(axis=0)
                    np.maximum.at(through, arc[some[line]], longest)
        return through

    def _carried(self, stage: int, start: Ints, end: Ints, place: Ints, slope: Floats) -> Floats:
        """By side of the end, line and place: the longest path that has taken this arc.

        The arithmetic is plain floating point, and the sizes of the terms bound its rounding.
        """
        instance, seen = self.limits.instance, self.network.boxes.ends(0)
        gain, weight, charge, least, most = (part[place] for part in self.offers)
        reach, margin = instance.segments[0].reach, gain - slope * weight
        assert reach is not None
        sizes = (np.abs(gain) + np.abs(slope) * weight).sum(axis=1, keepdims=True)
        paid = np.abs(charge).sum(axis=1, keepdims=True)
        error = (place.shape[1] + 16) * 2.0**-50 + 4 * instance.weight_error
        value = np.full((2, *place.shape), _NO_PATH)
        for a in range(2):
            here, known = seen[a, start, None], self.table[start[:, None], a, place]
            for b, there in enumerate(seen[:, end, None]):
                rate = reach[stage] / (1 + here) / (1 + there)
                score = np.minimum(np.maximum(rate * margin - charge, least), most)
                passed = score.cumsum(axis=1) - score
                added = rate * slope * ((here - there) if self.back else (there - here))
                added += error * (rate * sizes + paid + np.abs(added))
                longest = np.maximum.accumulate(known - passed, axis=1) + (passed + added)
                np.maximum(value[b], longest, out=value[b])
        return up(value, 4)
