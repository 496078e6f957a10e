"""The step `segments`: Lagrangian decomposition, for any segments whose reach is given.

Each customer picks her own offers and pays charges for them, which the one true layout collects.
An impatient segment is one customer with a subproblem for each stage. A segment that looks and then
chooses is a customer for each number of pages, with one subproblem for them all. Having seen weight
D, the outside option's included, she is shown a set S, which takes her to D' = D + v(S):

    F(D) = max over S of reach w(S) / (D D') - charges(S) + F'(D'),   w = revenue times weight.

A loss counts at its least rate, so w >= 0 and F is convex: chords over a grid lie above it. On one
piece of the next grid, add slope * (D' - D - v(S)), which is 0, and let D' and S part ways. The
result is convex in D', so it is largest at an end, and there the best few offers win.

What the true layout collects is linear in it. With `pages`, each page also picks its own set, under
its room and a knapsack row, and pays a second charge for each offer, which the layout collects too.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqmodels.certificates.check.format import Pages, Segments, Subproblem, dense
from seqmodels.certificates.check.instance import Instance, Refusal
from seqmodels.certificates.check.interval import Flags, Floats, Interval, down, exact, sum_up, up
from seqmodels.certificates.check.knapsack import Knapsack
from seqmodels.certificates.check.trace.domain import Domain


class _Visit(NamedTuple):
    """What one subproblem looks at."""

    reach: float  # to within a few roundings, like the weights
    weight: Floats  # by offer
    first: int  # stage
    last: int


def bound(domain: Domain, step: Segments) -> None:
    instance = domain.limits.instance
    customers, given = list(_customers(instance)), iter(step.subproblems)
    if sum(map(len, customers)) != len(step.subproblems):
        raise Refusal(f"it needs {sum(map(len, customers))} subproblems")
    worth, collected = [], exact(np.zeros(len(domain.offer)))
    for visits in customers:
        domain.limits.poll()
        before, problems = np.ones(1), []
        for visit, data in zip(visits, given, strict=False):
            problem = _Problem(domain, visit, data, before)
            collected = collected + problem.charge[domain.offer] * problem.covers
            before = problem.after
            problems.append(problem)
        later = np.zeros(len(before))
        for problem in reversed(problems):
            later = problem.worth(later)
        worth.append(later[0])
    value = collected.hi
    if step.pages is not None:
        value, by_page = _left_by_pages(domain, step.pages, value, step.multipliers)
        worth += by_page
    domain.conclude(float(sum_up(np.array(worth))), value, step.multipliers)


def _left_by_pages(
    domain: Domain, pages: Pages, value: Floats, multipliers: list[tuple[int, float]]
) -> tuple[Floats, list[float]]:
    """Each page takes over any part of its options' values: the rest, and the most of each part."""
    charge = dense(pages.charges, domain.limits.instance.offers, "offer")
    part = domain.most(value, multipliers)[1] - charge[domain.offer]
    knapsacks, by_page = domain.knapsacks(pages.knapsacks), []
    for slot in range(domain.limits.instance.hidden):
        use, limit = knapsacks.get(slot, (np.zeros(len(charge)), 0.0))
        here = domain.slot == slot
        own = Knapsack(use[domain.offer[here]], limit)
        net = up(part[here] - own.use)[None]
        by_page.append(float(own.best(net, domain.room(slot, slot), domain.limits.poll)[0]))
    return np.where(domain.slot < len(by_page), up(value - part), value), by_page


def _customers(instance: Instance) -> Iterator[list[_Visit]]:
    for segment in instance.segments:
        if segment.reach is None or instance.has_positions:
            raise Refusal("it is for a given reach, without position factors")
        reach = segment.reach if segment.sequential else -np.diff(segment.reach, append=0.0)
        visits = [
            _Visit(
                segment.share * reach[k],
                segment.weight.hi / segment.outside[k],
                k if segment.sequential else 0,
                k,
            )
            for k in np.flatnonzero((reach > 0) & (segment.share > 0)).tolist()
        ]
        yield from [visits] if segment.sequential and visits else ([visit] for visit in visits)


class _Problem:
    """One subproblem. An offer is `sure` if all its options are among the stages, and else `open`
    if some are."""

    def __init__(self, domain: Domain, visit: _Visit, data: Subproblem, before: Floats) -> None:
        instance = domain.limits.instance
        self._error, self._reach, self._before = 4 * instance.weight_error, visit.reach, before
        self.covers: Flags = (visit.first <= domain.slot) & (domain.slot <= visit.last)
        sure = np.logical_and.reduceat(self.covers, domain.starts)
        is_open = np.logical_or.reduceat(self.covers, domain.starts) & ~sure
        self.charge = dense(data.charges, instance.offers, "offer") * is_open
        room = domain.room(visit.first, visit.last)
        self._room = max(0, min(room - int(sure.sum()), int(is_open.sum())))
        weight = Interval(visit.weight * (1 - self._error), up(visit.weight))
        gain = weight * instance.revenue
        self._sure, sure_gain = weight[sure].sum(), gain[sure].sum().hi
        self._most = (self._sure + sum_up(-np.sort(-weight.hi[is_open])[: self._room])).hi
        low, high = down(before[0] + self._sure.lo), up(before[-1] + self._most)
        self.after = np.maximum(np.sort(data.grid), 0.5)  # and then stretched to hold every D'
        self.after[0], self.after[-1] = min(self.after[0], low), max(self.after[-1], high)
        if [len(row) for row in data.slopes] != [len(self.after) - 1] * len(before):
            raise Refusal("a subproblem needs a slope for each point before it and each piece")
        self._slope = np.array(data.slopes)
        least_rate = visit.reach / before[-1] / high * (1 - self._error)
        self._sure_gain, self._sure_loss = max(sure_gain, 0.0), up(least_rate * min(sure_gain, 0.0))
        self._weight, self._gain = weight.hi[is_open], np.maximum(gain.hi[is_open], 0.0)
        loss = up(least_rate * np.minimum(gain.hi[is_open], 0.0))
        self._cost = down(self.charge[is_open] - loss)
        instance.check_memory(100 * self._slope.size * len(self._cost))

    def worth(self, later: Floats) -> Floats:
        """F at the points before, from F' at the points after."""
        least, most = down(self._before + self._sure.lo), up(self._before + self._most)
        low, high = (
            np.maximum(self.after[:-1], least[:, None]),
            np.minimum(self.after[1:], most[:, None]),
        )
        point, piece = np.nonzero(~(low > high))
        end, slope = np.array([low[point, piece], high[point, piece]]), self._slope[point, piece]
        rate = self._reach / self._before[point] / end
        score = rate[..., None] * self._gain - slope[:, None] * self._weight - self._cost
        fits = self._weight * (1 - 2 * self._error) <= up(end[1] - least[point])[:, None]
        score = np.where(fits, np.maximum(score, 0.0), 0.0)
        if 0 < self._room < score.shape[2]:
            score = np.partition(score, -self._room, axis=2)[..., -self._room :]
        sizes = [np.abs(part).max(initial=0.0) for part in (self._gain, self._weight, self._cost)]
        size = self._room * (rate * sizes[0] + np.abs(slope) * sizes[1] + sizes[2])
        sure = rate * self._sure_gain
        best = exact(sum_up(score) * (self._room > 0)) + sure + up(2 * self._error * (size + sure))
        left, right = self.after[piece], self.after[piece + 1]
        rise = (
            (exact(end) - left) / (exact(right) - left) * (exact(later[piece + 1]) - later[piece])
        )
        chord = np.fmin((rise + later[piece]).hi, np.maximum(later[piece], later[piece + 1]))
        added = (exact(end) - self._before[point] - self._sure) * slope
        value = np.full(len(self._before), -np.inf)
        np.maximum.at(value, point, (best + chord + added + self._sure_loss).hi.max(axis=0))
        return np.where(np.isfinite(value), value, np.nan)
