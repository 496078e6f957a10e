"""Combine candidate assortments into stages, for impatient customers under one overall limit.

This is the recursion that Section 5.2 and Appendix N of Gao et al. share, run forwards over
the states that can be reached. Products are numbered by falling revenue, and each stage draws on
products after those of the stage before (their Lemma 5.1).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.published.pareto import Poll, check_progress, joined, take
from seqmodels.problem.arrays import Floats, Ints

Trim = Callable[[Floats, Floats, Floats], Ints]  # the states to keep, by cost, weight and revenue

_PAIRS_AT_ONCE = 200_000


class Candidates(NamedTuple):
    """Assortments that a stage may show; `gain` is the sum of revenue times weight."""

    first: Ints  # product
    last: Ints
    cost: Floats  # its use of the limit
    weight: Floats
    gain: Floats
    members: Callable[[int], tuple[int, ...]]


class _States(NamedTuple):
    """Partial layouts with the same number of stages; `picks` holds each stage's candidate."""

    cost: Floats
    weight: Floats
    revenue: Floats
    picks: Ints


def _trimmed(parts: list[_States], trim: Trim) -> _States:
    states = joined(parts)
    return take(states, trim(states.cost, states.weight, states.revenue))


def _blank(count: int, stages: int) -> _States:
    zeros = np.zeros(count)
    return _States(zeros, zeros, zeros, np.zeros((count, stages), np.int64))


@dataclass
class Stitcher:
    """The recursion. `trim` thins new states; `merge` thins those that skip a product."""

    candidates: Candidates
    limit: float
    trim: Trim
    merge: Trim
    should_stop: Poll
    pairs: int = 0

    def layouts(self, reach: Floats) -> Iterator[list[tuple[int, ...]]]:
        """The best layout found with one stage, with two, and so on."""
        last = self.candidates.last
        ending = [np.flatnonzero(last == product) for product in range(last.max(initial=-1) + 1)]
        # ready[j] holds the layouts so far that use only products before j.
        ready = [_blank(1, 0)] * len(ending)
        for share in reach if ending else ():
            ready, best = self._add_stage(ready, ending, share)
            if best is None:
                return
            yield [self.candidates.members(pick) for pick in best.tolist()]

    def _add_stage(
        self, ready: list[_States], ending: list[Ints], reach: float
    ) -> tuple[list[_States], Ints | None]:
        pool = joined(ready)
        offsets = np.cumsum([0] + [len(states.cost) for states in ready])
        fronts = [_blank(0, pool.picks.shape[1] + 1)]
        best, best_revenue, held = None, -np.inf, 0
        for group in ending:
            new = fronts[0]
            for state, pick in self._pairs(group, offsets):
                check_progress(self.should_stop, held)
                states = self._extended(pool, state, pick, reach)
                if states.revenue.max(initial=-np.inf) > best_revenue:
                    top = states.revenue.argmax()
                    best, best_revenue = states.picks[top].copy(), states.revenue[top]
                new = _trimmed([new, states], self.trim)
            fronts.append(_trimmed([fronts[-1], new], self.merge))
            held += len(fronts[-1].cost)
        return fronts[:-1], best

    def _pairs(self, group: Ints, offsets: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Each candidate of the group with each state that it may follow, in batches."""
        first = self.candidates.first[group]
        counts = offsets[first + 1] - offsets[first]
        ends = np.cumsum(counts)
        total = int(counts.sum())
        self.pairs += total
        for start in range(0, total, _PAIRS_AT_ONCE):
            pair = np.arange(start, min(start + _PAIRS_AT_ONCE, total))
            owner = np.searchsorted(ends, pair, side="right")
            yield (offsets[first[owner] + 1] - ends[owner] + pair).astype(np.int64), group[owner]

    def _extended(self, pool: _States, state: Ints, pick: Ints, reach: float) -> _States:
        cost = pool.cost[state] + self.candidates.cost[pick]
        fits = cost <= self.limit
        state, pick = state[fits], pick[fits]
        before = pool.weight[state]
        after = before + self.candidates.weight[pick]
        earned = reach * self.candidates.gain[pick] / ((1 + before) * (1 + after))
        picks = np.column_stack([pool.picks[state], pick])
        return _States(cost[fits], after, pool.revenue[state] + earned, picks)
