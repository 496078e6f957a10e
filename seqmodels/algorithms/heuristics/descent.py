"""Iterated local search that needs only the purchase probabilities, and compiles nothing.

Each round values a batch of random moves, and then those that gain in combination. At a local
optimum it starts again a few random moves away from the best layout. A broken limit or rule costs
a penalty, which rises while it is broken and falls while none is, so the search keeps crossing
the border of what is allowed.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.heuristics import start
from seqmodels.algorithms.heuristics.neighbours import Neighbourhood
from seqmodels.problem.arrays import Bools, Floats, Ints, Layout, Showings
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.problem.tally import Batch, Tally
from seqmodels.search import Search
from seqmodels.tolerances import SAME_REVENUE

_BATCH, _BLACK_BOX_BATCH = 160, 32  # moves; the clock is read between batches
_CELLS_A_BATCH = 200_000
_MOST_COMBINED = 12
_MOST_REMEMBERED = 50_000  # layouts
_PATIENCE = 3.0  # times the size of the neighbourhood: moves without a gain that end a descent
# A penalty is in tenths of the revenue of an average showing, for each typical coefficient missed.
_LEAST_PENALTY, _FIRST_PENALTY, _MOST_PENALTY = 0.1, 5.0, 1e6
_RISE, _FALL = 1.5, 1.2


def run(problem: Problem, search: Search) -> None:
    improve(search, restarts=60)
    if search.bound() is None and not search.infeasible:
        search.note("Only a finished enumeration, or a formulation of yours, bounds this model.")


def run_briefly(problem: Problem, search: Search) -> None:
    improve(search, restarts=4, most_moves=40_000)


def improve(search: Search, restarts: int, most_moves: float = math.inf) -> None:
    """Descend until so many restarts in a row find nothing better.

    No choice depends on the clock, so a run that ends in time depends on the seed alone.
    """
    market, first = search.market, None
    if search.best is None:
        search.offer(((),) * market.stages)  # a slow model may not get further
        first = start.begin(search)
    if search.infeasible or not market.constraints.total or search.should_stop():
        return
    layout = search.best.layout if search.best else first or ((),) * market.stages
    walk, failures = _Walk(search, first or layout, most_moves), 0
    # Without an allowed layout there is nothing to return, so it is worth looking longer.
    while failures <= restarts * (1 if search.best else 5) and not walk.is_over():
        before = search.revenue
        walk.descend()
        failures = 0 if search.revenue > before else failures + 1
        walk.restart(search.best.layout if search.best else None)


class _Scores(NamedTuple):
    """Of some layouts."""

    revenue: Floats
    miss: Floats  # by layout and row: how far it is broken, in typical coefficients

    def take(self, which: Ints | Bools) -> "_Scores":
        return _Scores(self.revenue[which], self.miss[which])


class _Walk:
    """The present layout, which may break rows, and what each broken row costs."""

    def __init__(self, search: Search, layout: Layout, most_moves: float) -> None:
        self._search, self._market, self._moves_left = search, search.market, most_moves
        self._rng = np.random.default_rng([search.seed, len(search.history)])
        self._ranked = start.promising(search.market)
        black_box = search.market.black_box
        self._probabilities = _remembering(black_box) if black_box else search.market.probabilities
        count = max(1, sum(map(len, layout)))
        self._tallies = _tallies(search.market, count)
        self._move_to(layout)
        worth = abs(self._now.revenue[0]) or np.abs(search.market.revenue).mean() or 1.0
        self._unit, self._rounding = 0.1 * worth / count, SAME_REVENUE * worth
        self._penalty = np.full(self._now.miss.shape[1], _FIRST_PENALTY)

    def is_over(self) -> bool:
        return self._moves_left <= 0 or self._search.should_stop() or self._search.is_solved()

    def descend(self) -> None:
        """Until no move gains. It is cut short if changing penalties make it cycle."""
        fruitless, unrewarded, best = 0, 0, self._search.revenue
        while not self.is_over():
            near = self._near
            if fruitless > _PATIENCE * near.size or unrewarded > 2000 + 10 * near.size:
                return
            usual = _BATCH if self._market.segments else _BLACK_BOX_BATCH
            count = max(4, min(usual, _CELLS_A_BATCH // (len(near.centre) + len(self._penalty))))
            self._moves_left -= count
            gained = self._take_best(near.draw(self._rng, count))
            fruitless = 0 if gained or self._adjust_penalties() else fruitless + count
            unrewarded = 0 if self._search.revenue > best else unrewarded + count
            best = self._search.revenue

    def restart(self, layout: Layout | None) -> None:
        """A few random moves away from this layout, or from the present one."""
        near = self._near if layout is None else Neighbourhood(self._market, layout, self._ranked)
        for _ in range(self._rng.integers(2, 7)):
            rows = near.draw(self._rng, 8)
            for row in rows[near.fit(rows)][:1]:
                near = Neighbourhood(self._market, near.layout(row), self._ranked)
        self._move_to(near.layout(near.centre))
        self._penalty = np.sqrt(self._penalty)

    def _move_to(self, layout: Layout, scores: _Scores | None = None) -> None:
        self._near = near = Neighbourhood(self._market, layout, self._ranked)
        self._now = self._score(near.centre[None]) if scores is None else scores
        self._tried = {near.centre.tobytes()}

    def _take_best(self, rows: Ints) -> bool:
        """Move to the best of these neighbours or of their combinations, if any gains."""
        near = self._near
        rows = self._untried(rows[near.fit(rows)])
        if not len(rows):
            return False
        scores = self._score(rows)
        gains = self._gains(scores)
        gaining = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > self._rounding)]
        if len(gaining) > 1:
            sums = near.combined(rows[gaining[:_MOST_COMBINED]])[1:]
            if len(sums := sums[near.fit(sums)]):
                rows = np.vstack([rows, sums])
                scores = _Scores(*map(np.concatenate, zip(scores, self._score(sums), strict=True)))
        allowed = np.where(scores.miss.any(axis=1), -np.inf, scores.revenue)
        if allowed.max() > self._search.revenue + self._rounding:
            self._search.offer(near.layout(rows[allowed.argmax()]))
        if len(gaining):
            best = self._gains(scores).argmax(axis=0, keepdims=True)
            self._move_to(near.layout(rows[best[0]]), scores.take(best))
        return bool(len(gaining))

    def _untried(self, rows: Ints) -> Ints:
        fresh = []
        for number, key in enumerate(map(np.ndarray.tobytes, rows)):
            if key not in self._tried:
                self._tried.add(key)
                fresh.append(number)
        return rows[fresh]

    def _gains(self, scores: _Scores) -> Floats:
        costs = self._unit * ((scores.miss - self._now.miss) @ self._penalty)
        return scores.revenue - self._now.revenue - costs

    def _adjust_penalties(self) -> bool:
        """Raise those of the broken rows, and say if any rose. With none broken, all fall."""
        broken = self._now.miss[0] > 0
        rising = broken & (self._penalty < _MOST_PENALTY)
        self._penalty[rising] *= _RISE
        if not broken.any():
            self._penalty = np.maximum(self._penalty / _FALL, _LEAST_PENALTY)
        if len(broken):
            self._tried = {self._near.centre.tobytes()}
        return bool(rising.any())

    def _score(self, rows: Ints) -> _Scores:
        shown = self._near.showings(rows)
        sales = self._probabilities(shown)
        revenue = np.bincount(shown.layout, sales * self._market.revenue[shown.product], len(rows))
        batch, misses = Batch(shown, sales, None), [np.zeros((len(rows), 0))]
        for tally, size in self._tallies:
            value, broken = tally.measure(batch)
            beyond = np.maximum(tally.lower - value, value - tally.upper) / size
            misses.append(np.where(broken, 0.01 + beyond, 0.0))  # no miss is too small to cost
        return _Scores(revenue.astype(float), np.hstack(misses))


def _remembering(black_box: Callable[[Showings], Floats]) -> Callable[[Showings], Floats]:
    """A user's function may be slow, and a walk keeps coming back to the same layouts."""
    known: dict[bytes, Floats] = {}

    def probabilities(shown: Showings) -> Floats:
        if len(known) > _MOST_REMEMBERED:
            known.clear()
        codes = shown.product * shown.shape[1] + shown.stage
        ends = np.searchsorted(shown.layout, np.arange(shown.shape[0] + 1)).tolist()
        keys = [codes[begin:end].tobytes() for begin, end in pairwise(ends)]
        new = {key: number for number, key in enumerate(keys) if key not in known}
        asked, sales = np.isin(shown.layout, list(new.values())), np.zeros(len(codes))
        part = Showings.in_cells(shown.shape, shown.product[asked], shown.cell[asked], False)
        sales[asked] = black_box(part)
        known.update({key: sales[ends[at] : ends[at + 1]].copy() for key, at in new.items()})
        return np.concatenate([known[key] for key in keys])

    return probabilities


def _tallies(market: Market, showings: int) -> list[tuple[Tally, float]]:
    """Those that a move can break, each with what one showing typically adds to its rows."""
    found = []
    for tally, rows in market.conditions:
        if rows is not None and rows.kind not in ("per_stage", "total"):
            sizes = np.abs(rows.terms.coefficient) / np.where(rows.terms.on_sales, showings, 1)
            found.append((tally, float(np.median(sizes)) if len(sizes) else 1.0))
    return found
