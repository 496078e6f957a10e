"""Dynamic programming over the sets shown so far: small problems, with nothing to compile.

What later stages can earn depends on which products were shown, and not on when. So of the partial
layouts that have shown the same products and used the rows alike, only the best goes on. Position
factors break that; there a partial layout is dropped if its clairvoyant bound is too low.
"""

import math
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.mnl import best_revenues
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats, Ints, later
from seqmodels.problem.inequalities import Inequalities
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING

MOST_PRODUCTS = 16
MOST_PAIRS = 1.5e6  # of a partial layout and a stage to add to it: about a tenth of a second
_FIRST_WIDTH = 20  # partial layouts kept in a first pass, which finds a layout to beat


class _Labels(NamedTuple):
    """Partial layouts."""

    choices: Ints  # by stage: the number of its arrangement
    counts: np.ndarray  # by product
    earned: Floats
    weight: Floats  # by segment
    gain: Floats  # by segment: revenue times weight
    going: Floats  # the product of the continuations
    effort: Floats
    used: Floats  # by row

    def take(self, which: np.ndarray) -> "_Labels":
        return _Labels._make(part[which] for part in self)


def is_small(market: Market) -> bool:
    size, shape = market.size, market.shape
    if size > MOST_PRODUCTS or shape.stages > MOST_PRODUCTS:
        return False
    pairs, states, shown = 0.0, 1.0, 0
    for room in np.minimum(market.constraints.capacity, market.constraints.total).tolist():
        ways = sum((math.perm if shape.ordered else math.comb)(size, k) for k in range(room + 1))
        pairs, shown = pairs + states * ways, min(shown + room, market.constraints.total)
        choose = (math.comb(size + (k - 1) * (shape.max_showings > 1), k) for k in range(shown + 1))
        states = 50 if shape.ordered else min(sum(choose), (shape.max_showings + 1) ** size)
    return pairs * len(market.segments) ** 0.5 <= MOST_PAIRS


def run(problem: Problem, search: Search) -> None:
    program = _Program(search)
    if search.market.shape.ordered:
        program.solve(_FIRST_WIDTH)
    if program.solve(None):
        search.conclude()


class _Program:
    def __init__(self, search: Search) -> None:
        self.search, self.market = search, search.market
        market, constraints = self.market, self.market.constraints
        size, arrange = market.size, permutations if market.shape.ordered else combinations
        # An arrangement is padded with `size`, a product that has no weight and uses nothing.
        self.arrangements = [
            np.array(
                [
                    (*s, *[size] * (room - k))
                    for k in range(room + 1)
                    for s in arrange(range(size), k)
                ],
                np.int64,
            )
            for room in np.minimum(constraints.capacity, constraints.total).tolist()
        ]
        families = [*constraints.side, *constraints.demands]
        stage, product = np.indices((market.stages, size)).reshape(2, -1)
        rows = self.rows = Inequalities.of(families, product, stage)
        self.columns = np.zeros((market.stages, size + 1, len(rows.limit)))
        self.columns[stage[rows.option], product[rows.option], rows.row] = rows.coefficient
        self.least, self.most = map(later, rows.reachable(stage, constraints.capacity))
        self.is_free = np.array([f.is_stage_free(market.stages) for f in families], bool)[
            rows.family
        ]
        weights = np.stack([segment.weight for segment in market.segments], axis=2)
        self.weights = np.pad(weights, ((0, 1), (0, 0), (0, 0)))  # by product, showing and segment

    def solve(self, width: int | None) -> bool:
        """Offer the best layout, keeping `width` partial ones at most. False if time ran out."""
        market, zero = self.market, np.zeros(1)
        sums, counts = np.zeros((1, len(market.segments))), np.zeros((1, market.size + 1), np.int8)
        used = np.zeros((1, len(self.rows.limit)))
        labels = _Labels(np.zeros((1, 0), np.int64), counts, zero, sums, sums, zero + 1, zero, used)
        for stage in range(market.stages):
            if self.search.should_stop():
                return False
            labels = self._extended(labels, stage)
            if stage + 1 < market.stages and market.shape.ordered:
                bound = self._clairvoyant(labels, stage)
                best = np.argsort(-bound, kind="stable")[:width]
                labels = labels.take(best[bound[best] > self.search.cutoff()])
            elif stage + 1 < market.stages:
                labels = self._distinct(labels, stage)
        while (
            len(labels.earned)
            and labels.earned[top := labels.earned.argmax()] > self.search.revenue
        ):
            stages = (self.arrangements[k][c].tolist() for k, c in enumerate(labels.choices[top]))
            layout = tuple(tuple(p for p in stage if p < market.size) for stage in stages)
            if not market.shape.ordered:
                layout = tuple(tuple(sorted(s, key=lambda p: -market.revenue[p])) for s in layout)
            if market.violation(layout) is None:  # it may miss a row by rounding
                self.search.offer(layout)
                break
            labels.earned[top] = -np.inf
        return True

    def _extended(self, labels: _Labels, stage: int) -> _Labels:
        market, members, size = self.market, self.arrangements[stage], self.market.size
        if len(labels.earned) * len(members) * (1 + len(self.rows.limit) / 20) > 4 * MOST_PAIRS:
            raise InputError("there are too many partial layouts; use the method exact")
        bits, shown = np.append(1 << np.arange(size), 0), labels.counts.sum(axis=1)
        spent = (labels.counts >= market.shape.max_showings) @ bits
        room = (market.constraints.total - shown) * (shown == stage if market.shape.no_holes else 1)
        fits = (spent[:, None] & bits[members].sum(axis=1)) == 0
        parent, choice = np.nonzero(fits & ((members < size).sum(axis=1) <= room[:, None]))
        used = labels.used[parent] + self.columns[stage][members].sum(axis=1)[choice]
        holds = (used + self.least[stage] <= self.rows.limit).all(axis=1)
        old, choice = labels.take(parent[holds]), choice[holds]

        first, every = market.segments[0], np.arange(len(choice))
        factors = np.ones(size) if first.position_factors is None else first.position_factors[stage]
        weight, gain, earned = old.weight.copy(), old.gain.copy(), old.earned
        for factor, product in zip(factors, members[choice].T, strict=False):
            added = factor * self.weights[product, old.counts[every, product]]
            weight += added
            gain += added * np.append(market.revenue, 0.0)[product, None]
            old.counts[every, product] += product < size
        browsing = old.going * first.reach.survival().at(old.effort)
        for s, segment in enumerate(market.segments):
            before = segment.outside[max(0, stage - 1)] + old.weight[:, s]
            after = segment.outside[stage] + weight[:, s]
            rise = gain[:, s] / after - old.gain[:, s] / before
            if segment.sequential:  # its gain is kept for this stage alone
                rise, gain[:, s] = gain[:, s] / after / before, 0.0
            earned = earned + segment.share * segment.given_reach[stage] * browsing * rise
        going = np.append(first.reach.continuations(size), 1.0)[members].prod(axis=1)[choice]
        effort = np.append(first.reach.efforts(size), 0.0)[members].sum(axis=1)[choice]
        choices = np.column_stack([old.choices, choice])
        return _Labels(
            choices,
            old.counts,
            earned,
            weight,
            gain,
            old.going * going,
            old.effort + effort,
            used[holds],
        )

    def _distinct(self, labels: _Labels, stage: int) -> _Labels:
        ahead = ~self.is_free & ((self.least[stage] < 0) | (self.most[stage] > 0))
        digits = (self.market.shape.max_showings + 1) ** np.arange(self.market.size)
        keys = [*labels.used[:, ahead].T, labels.counts[:, :-1] @ digits]
        order = np.lexsort([-labels.earned, *keys])
        new = np.ones(len(order), bool)
        new[1:] = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
        return labels.take(order[new])

    def _clairvoyant(self, labels: _Labels, stage: int) -> Floats:
        """What each could earn if its later pages were chosen anew for each depth."""
        market, (segment,) = self.market, self.market.segments
        assert segment.position_factors is not None
        reach, rooms = np.append(segment.given_reach, 0.0), market.constraints.capacity
        weight, gain = labels.weight[:, 0], labels.gain[:, 0]
        free = segment.weight[:, 0] * (labels.counts[:, :-1] == 0)
        bound = labels.earned - reach[stage + 1] * gain / (segment.outside[stage] + weight)
        for last in range(stage + 1, market.stages):
            pages = [segment.position_factors[k, : rooms[k]] for k in range(stage + 1, last + 1)]
            factors = -np.sort(-np.concatenate(pages))
            best = best_revenues(
                market.revenue, free, factors, segment.outside[last] + weight, gain
            )
            bound += (reach[last] - reach[last + 1]) * best
        return bound + BOUND_ROUNDING * np.abs(market.revenue).max()
