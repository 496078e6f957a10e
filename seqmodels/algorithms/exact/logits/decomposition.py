"""Lagrangian decomposition: each customer picks her own products, and multipliers make them agree.

An impatient segment is one customer with a step for each stage. A segment that looks and then
chooses is one customer for each number of pages, with a single step that takes them all in. A link
joins a step to a product that it gives weight to. With any multiplier on each link,

    revenue(x) = sum over customers of (her revenue - the multipliers of what x shows her)
                 + the multipliers of all that x shows.

`subproblems` bounds each term of the sum, and `master` the last term, under the limits and rules.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.common.threads import Mapper
from seqmodels.algorithms.exact.logits import subproblems
from seqmodels.algorithms.exact.logits.domain import Domain
from seqmodels.algorithms.exact.logits.network import HIDDEN
from seqmodels.problem.arrays import Bools, Floats, Ints, Layout
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING

POINTS = 32  # on each grid of weights
_FOCUS = 0.05, 0.35  # the least and most share of a good layout's D within which they are even
_THREADED_WORK = 3000  # open links x grid points


@dataclass(frozen=True, eq=False)
class Steps:
    segment: Ints  # by step
    reach: Floats
    outside: Floats
    follows: Bools
    first: Ints  # the stages that it takes in
    last: Ints
    room: Ints
    step: Ints  # by link, and the heaviest first within a step
    product: Ints
    weight: Floats
    revenue: Floats

    @classmethod
    def of(cls, instance: Presolved) -> "Steps":
        rows = []
        for number, segment in enumerate(instance.market.segments):
            reach = segment.share * segment.given_reach
            if not segment.sequential:
                reach = -np.diff(reach, append=0.0) * segment.outside
            for k in np.flatnonzero(reach > 0).tolist():
                rows.append((number, reach[k], segment.outside[k], k * segment.sequential, k))
        segments, reach, outside, first, last = map(np.array, zip(*rows, strict=True))
        places = np.append(0, np.cumsum(instance.constraints.capacity))
        room = np.minimum(places[last + 1] - places[first], instance.most_showings)
        weights = instance.weight[:, :, 0]
        ranked = np.argsort(-weights, axis=1, kind="stable")
        step, rank = np.nonzero(np.take_along_axis(weights > 0, ranked, axis=1)[segments])
        product = ranked[segments[step], rank]
        links = step, product, weights[segments[step], product], instance.revenue[product]
        return cls(segments, reach, outside, first > 0, first, last, room, *links)

    def sums(self, by_link: Floats | Bools) -> Floats:
        return np.bincount(self.step, by_link, len(self.reach)).astype(float, copy=False)

    def running(self, added: Floats) -> tuple[Floats, Floats]:
        """The weight seen before and after each step, given what each step adds."""
        before = self.outside.copy()
        for step in np.flatnonzero(self.follows):
            before[step] = before[step - 1] + added[step - 1]
        return before, before + added

    def at(self, layout: Layout) -> tuple[Floats, Floats, Floats]:
        """At a layout, by step: the weight seen after it, the rate at which revenue rises with the
        w that it adds, and the rate at which it falls with the weight."""
        shown = np.zeros(len(self.step), bool)
        for k, products in enumerate(layout):
            shown |= (
                np.isin(self.product, products) & ((self.first <= k) & (k <= self.last))[self.step]
            )
        before, after = self.running(self.sums(self.weight * shown))
        rate = self.reach / (before * after)
        earned = rate * self.sums(self.weight * shown * self.revenue)
        loss = earned / after
        for step in np.flatnonzero(self.follows)[::-1]:
            loss[step - 1] += loss[step] + earned[step] / before[step]
        return after, rate, loss


class Start(NamedTuple):
    """Where a descent starts: each link's multiplier is what its product adds to its step."""

    multipliers: Floats
    stake: Floats  # by link: its multiplier moves in proportion to this
    scale: float  # about the revenue
    slope: Floats  # a warm start, which the subproblems update

    @classmethod
    def at(cls, steps: Steps, search: Search) -> "Start":
        """The best layout known."""
        centre, rate, loss = steps.at(search.best.layout if search.best else ())
        damped, step = steps.weight / (1 + steps.weight / centre[steps.step]), steps.step
        multipliers = damped * (rate[step] * steps.revenue - loss[step])
        if steps.follows.any():  # paid to see poor products, she would plan all her stages for that
            multipliers = multipliers.clip(0.0)
        stake = damped * rate[step] * np.abs(search.market.revenue).mean()
        scale = abs(search.revenue if search.best else 0.0) or float(stake.max(initial=0.0)) or 1.0
        slope = np.tile(loss[:, None, None], (1, POINTS, POINTS))
        return cls(multipliers, stake + 1e-9 * scale, scale, slope)


class Links:
    """The links of one domain. One is open unless the domain settles its use."""

    def __init__(self, steps: Steps, domain: Domain) -> None:
        network, self.steps, self.domain = domain.network, steps, domain
        self._shape = network.instance.size, network.instance.market.stages + 1
        self._is_shown = domain.stage != HIDDEN
        self._cell = (domain.product * self._shape[1] + domain.stage + 1)[self._is_shown]
        row = steps.product * self._shape[1]
        self._begin, self._end = row + steps.first[steps.step], row + steps.last[steps.step] + 1
        options = np.ones(self._shape[0])  # by product: how many its item has
        options[domain.product] = domain.by_option(np.diff(domain.arcs.start))
        covered = self.by_link(np.ones(len(domain.option)))
        stage = np.full(self._shape[0], HIDDEN)
        stage[network.product[domain.shown]] = network.stage[network.arcs.bin[domain.shown]]
        cell = row + stage[steps.product]
        sure = (covered == options[steps.product]) | ((self._begin <= cell) & (cell < self._end))
        self.link = np.flatnonzero((covered > 0) & ~sure)
        self._begin, self._end = self._begin[self.link], self._end[self.link]
        # By step: where its open links start, and what the links that it surely uses add up to.
        self.start = steps.step[self.link].searchsorted(np.arange(len(steps.reach) + 1))
        self.room = np.maximum(0, steps.room - steps.sums(sure).astype(np.int64))
        self.sure_weight = steps.sums(steps.weight * sure)
        self.sure_gain = steps.sums(steps.weight * steps.revenue * sure)

    def revenue(self, pick: Ints) -> float:
        """Of the layout with these open options."""
        steps, used = self.steps, np.zeros(len(self.steps.step))
        used[self.link] = self.by_link(
            np.bincount(pick, minlength=len(self._is_shown)).astype(float)
        )
        before, after = steps.running(self.sure_weight + steps.sums(steps.weight * used))
        gain = self.sure_gain + steps.sums(steps.weight * steps.revenue * used)
        return float(steps.reach @ (gain / (before * after)))

    def by_link(self, usage: Floats) -> Floats:
        """How much of each open link these shares of the open options use."""
        table = np.bincount(self._cell, usage[self._is_shown], math.prod(self._shape))
        table = table.reshape(self._shape).cumsum(axis=1).ravel()
        return table[self._end] - table[self._begin]

    def by_option(self, multipliers: Floats) -> Floats:
        """The sum of the multipliers of the open links that each open option uses."""
        size, value = math.prod(self._shape), np.zeros(len(self._is_shown))
        change = np.bincount(self._begin, multipliers, size) - np.bincount(
            self._end, multipliers, size
        )
        value[self._is_shown] = change.reshape(self._shape).cumsum(axis=1).ravel()[self._cell - 1]
        return value


class Recursion:
    """The `subproblems` of one domain."""

    def __init__(
        self, links: Links, centre: Floats, slope: Floats, tolerance: float, gap: float = 0.0
    ) -> None:
        """The grids are finest around the weights `centre`, the more so the narrower the relative
        `gap`. `slope` is a warm start."""
        steps, step, weight = (
            links.steps,
            links.steps.step[links.link],
            links.steps.weight[links.link],
        )
        fits = np.arange(len(step)) - links.start[step] < links.room[step]
        most = links.sure_weight + np.bincount(step, weight * fits, len(centre))
        # The margin keeps grid points apart, and the ranges whole in spite of rounding.
        before, heaviest = steps.running(most + 1e-9 * steps.running(most)[1])
        after = _grid(steps.running(links.sure_weight)[1], centre, heaviest, slope.shape[1], gap)
        # A loss is not convex in the weight seen, so it counts at the least rate that it can have.
        gain, rate = weight * steps.revenue[links.link], steps.reach / (before * heaviest)
        self._loss = rate[step] * np.minimum(gain, 0.0)
        self._sure_loss = rate * np.minimum(links.sure_gain, 0.0)
        self.problems = subproblems.Subproblems(
            reach=steps.reach,
            follows=steps.follows,
            room=links.room,
            start=links.start,
            weight=weight,
            gain=np.maximum(gain, 0.0),
            sure_weight=links.sure_weight,
            sure_gain=np.maximum(links.sure_gain, 0.0),
            before=np.where(steps.follows[:, None], np.roll(after, 1, axis=0), before[:, None]),
            after=after,
            slope=slope,
            piece=np.zeros(after.shape, np.int64),
            worth=np.zeros((len(after) + 1, after.shape[1])),
            total=np.zeros(len(after)),
            tolerance=tolerance,
        )
        self.work = float(np.diff(links.start) @ np.where(steps.follows, POINTS / 2, 1.0))
        firsts = np.flatnonzero(~steps.follows)
        firsts = firsts[:: math.ceil(len(firsts) / np.clip(self.work // _THREADED_WORK, 1, 6))]
        self._runs = list(pairwise([*firsts.tolist(), len(centre)]))  # of steps, one for a thread

    def solve(self, multipliers: Floats, mapper: Mapper = map) -> tuple[float, Floats]:
        """A bound on the customers' terms, and how much they use of each open link."""
        usage = np.zeros(len(multipliers))
        job = partial(subproblems.solve, self.problems, multipliers - self._loss, usage)
        worth = sum((mapper if len(self._runs) > 1 else map)(lambda run: job(*run), self._runs))
        loss = float(self._sure_loss.sum())
        return worth + loss + BOUND_ROUNDING * (float(np.abs(multipliers).sum()) - loss), usage

    def to_go(self, steps: Steps, stage: int, segments: int) -> tuple[Floats, Floats]:
        """After `solve`, by segment: a grid of D before this stage, and a bound there on the terms
        of its steps that end in or after it."""
        problems, ahead = self.problems, steps.last >= stage
        level = np.bincount(steps.segment, ahead * (problems.total + self._sure_loss), segments)
        grid, worth = (
            np.ones((segments, POINTS)),
            np.repeat(level.astype(float)[:, None], POINTS, axis=1),
        )
        coming = np.flatnonzero(steps.follows & (steps.last == stage))
        grid[steps.segment[coming]] = problems.before[coming]
        worth[steps.segment[coming]] += problems.worth[coming]
        return grid, worth


def _grid(low: Floats, centre: Floats, high: Floats, points: int, gap: float) -> Floats:
    """By step, rising points from low to high, closest together near the centre.

    A piece errs by the square of its width in D^(-1/2), so points are spaced in that. The wider the
    gap, the further from the centre a customer's best plan may lie.
    """
    unit = 2 * np.sqrt(np.clip(centre, low, high))[:, None]
    start, stop = (2 - unit / np.sqrt(end)[:, None] for end in (low, high))  # as shares of D
    scale = np.minimum(stop - start, np.clip(3 * math.sqrt(gap), *_FOCUS))
    first, last = np.arcsinh(start / scale), np.arcsinh(stop / scale)
    spaced = first + (last - first) * np.linspace(0, 1, points)
    grid = (unit / (2 - scale * np.sinh(spaced))) ** 2
    grid[:, 0], grid[:, -1] = low, high
    return grid
