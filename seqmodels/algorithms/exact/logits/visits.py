"""A mixture taken apart: each visit chooses its own products, and charges make them agree.

An impatient segment is one visit with a step for each stage. A segment that looks and then chooses
is one visit for each number of pages, with a single step that takes them all in. For any charges,

    revenue(x) = sum over visits of (its revenue - its charges) + all the charges that x incurs.

`steps` bounds each term of the sum. The oracle of `framing.flow` bounds the last, under the limits.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.threads import Mapper
from seqmodels.algorithms.exact.logits.flow import Menu, place
from seqmodels.algorithms.exact.logits.network import Network
from seqmodels.algorithms.exact.logits.steps import Memory, Steps, bound_visits
from seqmodels.algorithms.exact.logits.tolls import Tolls
from seqmodels.problem.arrays import Bools, Floats, Ints, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.reach import GivenReach

_ROUNDING = 1e-12
_THREADED_WORK = 3000  # open products x grid points


@dataclass(frozen=True, eq=False)
class Visits:
    """Arrays by step."""

    revenue: Floats  # by product
    weight: Floats  # by step and product
    reach: Floats
    outside: Floats
    follows: Bools
    covers: Floats  # by step and stage, then out of sight: 1 if the step takes that stage in
    capacity: Ints

    @classmethod
    def of(cls, market: Market) -> "Visits":
        rows, stages = [], np.arange(market.stages + 1)
        for segment in market.segments:
            assert isinstance(segment.reach, GivenReach)
            reach, weight = segment.share * segment.reach.values, segment.weight[:, 0]
            if not segment.sequential:
                reach = -np.diff(reach, append=0.0) * segment.outside
            for k in np.flatnonzero(reach > 0):
                taken_in = 1.0 * (stages == k if segment.sequential else stages <= k)
                goes_on = bool(segment.sequential and k)
                rows.append((weight, reach[k], segment.outside[k], goes_on, taken_in))
        weight, reach, outside, follows, covers = map(np.array, zip(*rows, strict=True))
        capacity = np.minimum(
            covers[:, :-1] @ market.constraints.capacity, market.constraints.total
        )
        return cls(market.revenue, weight, reach, outside, follows, covers, capacity.astype(int))

    def running(self, added: Floats) -> tuple[Floats, Floats]:
        """The weight seen before and after each step, given what each step adds."""
        before = self.outside.copy()
        for step in np.flatnonzero(self.follows):
            before[step] = before[step - 1] + added[step - 1]
        return before, before + added

    def at(self, layout: Layout) -> tuple[Floats, Floats, Floats]:
        """At a layout, by step: the weight seen after it, and the slopes of revenue in what it
        adds to revenue times weight, and to weight."""
        stage = np.full(len(self.revenue), len(layout))
        for k, shown in enumerate(layout):
            stage[list(shown)] = k
        weight = self.weight * self.covers[:, stage]
        before, after = self.running(weight.sum(axis=1))
        rate = self.reach / (before * after)
        earned = rate * (weight @ self.revenue)
        loss = earned / after
        for step in np.flatnonzero(self.follows)[::-1]:
            loss[step - 1] += loss[step] + earned[step] / before[step]
        return after, rate, loss


class Dual(NamedTuple):
    """A bound, and its subgradient."""

    bound: float
    pick: Ints  # by product: which of the open options the oracle took
    regret: Floats  # by open option
    disagreement: Floats  # by step and product: the oracle's use less the step's
    spare: Floats  # by tolled row


class Decomposition:
    """The bound for the layouts that keep to some options."""

    def __init__(
        self, visits: Visits, network: Network, options: Ints, centre: Floats, points: int
    ) -> None:
        self.visits, self.network, self.options = visits, network, options
        views = network.views
        self.product, self.stage = views.product[options], network.stage[views.bin[options]]
        start = np.searchsorted(self.product, np.arange(len(visits.revenue) + 1))
        self.menu = Menu(start, views.bin[options], views.parent, network.low, network.high)
        self.price = np.zeros(len(network.low))
        covered = visits.covers[:, self.stage]
        sure = np.minimum.reduceat(covered, start[:-1], axis=1) > 0
        self.open = (np.maximum.reduceat(covered, start[:-1], axis=1) > 0) & ~sure
        room = np.maximum(0, visits.capacity - sure.sum(axis=1))
        heavy = -np.sort(-visits.weight * self.open, axis=1)
        span = (heavy * (np.arange(heavy.shape[1]) < room[:, None])).sum(axis=1)
        sure_weight = (visits.weight * sure).sum(axis=1)
        lightest = visits.running(sure_weight)[1]
        # The margin keeps grid points apart, and the ranges whole in spite of rounding.
        margin = 1e-9 * visits.running(sure_weight + span)[1]
        before, heaviest = visits.running(sure_weight + span + margin)
        after = _grid(lightest, centre, heaviest, points)
        source = np.where(visits.follows[:, None], np.roll(after, 1, axis=0), before[:, None])
        # A loss is not convex in the weight seen, so it counts at the least rate that it can have.
        gain = visits.weight * np.maximum(visits.revenue, 0.0)
        rate = visits.reach / (before * heaviest)
        loss = rate[:, None] * visits.weight * np.minimum(visits.revenue, 0.0)
        self.loss, self.sure_loss = loss[self.open], float(loss[sure].sum())
        self.steps = Steps(
            reach=visits.reach,
            follows=visits.follows,
            room=room,
            start=np.append(0, np.cumsum(self.open.sum(axis=1))),
            weight=visits.weight[self.open],
            gain=gain[self.open],
            sure_weight=sure_weight,
            sure_gain=(gain * sure).sum(axis=1),
            grid=np.ascontiguousarray(np.stack((source, after), axis=1)),
        )
        work = np.diff(self.steps.start) @ np.where(visits.follows, points / 2, 1.0)
        firsts = np.flatnonzero(~visits.follows)
        firsts = firsts[:: math.ceil(len(firsts) / np.clip(work // _THREADED_WORK, 1, 6))]
        self.runs = list(pairwise([*firsts.tolist(), len(room)]))  # of steps, one for a thread
        self.tolls = Tolls(views, options, network.room)

    def bound(
        self, charge: Floats, toll: Floats, memory: Memory, tolerance: float, mapper: Mapper = map
    ) -> Dual:
        """`charge` is by step and product, and only read where the step has a choice."""
        charge = charge * self.open
        value = (charge.T @ self.visits.covers)[self.product, self.stage]
        value -= self.tolls.fees(toll)
        pick = np.zeros(charge.shape[1], np.int64)
        bound = place(self.menu, value, self.price, pick) + self.tolls.refund(toll) + self.sure_loss
        usage = np.zeros(len(self.loss))
        job = partial(
            bound_visits, self.steps, charge[self.open] - self.loss, memory, tolerance, usage
        )
        bound += sum((mapper if len(self.runs) > 1 else map)(lambda run: job(*run), self.runs))
        bound += _ROUNDING * (np.abs(charge).sum() + abs(self.sure_loss))
        disagreement = self.visits.covers[:, self.stage[pick]] * self.open
        disagreement[self.open] -= usage
        net = value - self.price[self.menu.bin]
        regret = net[pick][self.product] - net
        return Dual(float(bound), pick, regret, disagreement, self.tolls.spare(pick))


def _grid(low: Floats, centre: Floats, high: Floats, points: int) -> Floats:
    """By step, rising points from low to high, closest together near the centre."""
    width = np.log(high / low)[:, None]
    middle = np.clip(np.log(centre / low)[:, None], 0, width)
    scale = np.minimum(width, 0.5)
    first, last = np.arcsinh(-middle / scale), np.arcsinh((width - middle) / scale)
    grid = low[:, None] * np.exp(
        middle + scale * np.sinh(np.linspace(first, last, points, axis=1)[..., 0])
    )
    grid[:, 0], grid[:, -1] = low, high
    return grid
