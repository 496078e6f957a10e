"""Under rules on sales: grow the tree of branch and price, and trace its leaves.

It is split on the estimates alone, so only its leaves are searched in full, by searches that
record. One that meets a layout above its level stops there, and has found a column.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from dataclasses import replace
from statistics import median_low

from seqmodels.algorithms.exact.sales.branching import Path
from seqmodels.algorithms.exact.sales.solver import refute
from seqmodels.algorithms.exact.sales.tree import Priced
from seqmodels.certificates.make import traces
from seqmodels.certificates.make.proof import Goal, OutOfTime, Proof
from seqmodels.certificates.make.traced_tree import TracedTree

# A trace costs more the closer its level is to the leaf's value. These are shares of the way down
# from the level to the best revenue: a leaf is split until it has the first, and needs the second.
_EASY, _TIGHT = 0.12, 0.05
_CLOSE = 0.7  # with less, a better layout is worth several repairs
_WIDE = 0.02  # of its value: a level so far above a leaf is quick to prove
_SPARE = 0.005  # of the revenue: a leaf that is so far below the claim is as easy as any
_GROWTH_SHARE, _REPAIR_SHARE, _EXTRA_SHARE = 0.6, 0.1, 0.25  # of a turn's time
_SEARCH_SHARE, _CHECK_SHARE = 0.8, 0.6  # of a leaf's time; a check seldom takes half its estimate
_MOST_SHARE = 0.85  # of the time left, for one leaf while others wait
_PROBE_SHARE, _LONGEST_PROBE_SECONDS = 0.015, 1.0  # of a search that looks for a missed column
_IDLE_REPAIRS = 4  # in a row, before a leaf that is hard to prove is traced
_MOST_REFUTATIONS = 8


def prove(goal: Goal, kind: str, most_leaves: int) -> Proof:
    """With one leaf, it aims only at a bound that is quick to prove."""
    if "sales" not in goal.kept:
        task = traces.Task(goal)
        if not task.market.constraints.sales:  # the rows have variables of the user's own too
            return traces.prove(goal, kind)
        goal.kept["sales"] = TracedTree(goal, task)
    traced: TracedTree = goal.kept["sales"]
    if most_leaves == 1 and not traced.seconds:
        _Attempt(traced, goal, kind, 1).first()
    while most_leaves > 1 and goal.remaining():
        (attempt := _Attempt(traced, goal, kind, most_leaves)).run()
        if traced.best()[0] < goal.to_beat or not attempt.stalled:
            traced.retreat = (traced.retreat + goal.target) / 2
            break
        traced.retreat = (attempt.target + goal.to_beat) / 2
        if not goal.to_beat - traced.retreat > _EASY * (goal.to_beat - traced.tree.search.cutoff()):
            break
    bound, proof = traced.best()
    if not bound < goal.to_beat:
        raise OutOfTime
    return proof


class _Attempt:
    """The leaf with the highest estimate is repaired, split or traced, until all are traced."""

    def __init__(self, traced: TracedTree, goal: Goal, kind: str, most_leaves: int) -> None:
        self._traced, self._tree, self._goal, self._kind = traced, traced.tree, goal, kind
        self._most_leaves, self._seconds = most_leaves, goal.remaining()
        self._repair_seconds = _REPAIR_SHARE * self._seconds
        self._idle, self._refuted = Counter[Path](), Counter[Path]()
        self._leaves: list[Path] = [()]
        self.stalled: set[Path] = set()  # not to be traced again in this attempt
        self._is_late = False  # whether a trace ran out of time, so that no more leaves are wanted
        if goal.search.best is not None and goal.search.market is self._tree.search.market:
            self._tree.add(goal.search.best.layout)

    def first(self) -> None:
        began = time.monotonic()
        with self._tree.search.within(self._seconds):
            priced = self._price(())
            value = max(priced.mixture.value, self._revenue)
            level = max(value + _WIDE * abs(value), self.target)
            if level < self._goal.to_beat:
                self._trace(priced, level, self._goal.remaining(), may_stop=False)
                self._traced.seconds.append(time.monotonic() - began)

    def run(self) -> None:
        """Traces prove nothing until every leaf has one, so the last may take some extra time."""
        before = len(self._traced.seconds)
        if not self._finishes() and len(self._traced.seconds) > before:
            extra = min(_EXTRA_SHARE * self._seconds, self._goal.search.remaining() / 2)
            self._goal = replace(self._goal, deadline=time.monotonic() + extra)
            self._finishes()

    def _finishes(self) -> bool:
        with self._tree.search.within(self._goal.remaining()):
            while self._goal.remaining():
                if not self._step():
                    return True
        return False

    @property
    def _revenue(self) -> float:
        return self._tree.search.cutoff()

    @property
    def target(self) -> float:
        return max(self._goal.target, self._revenue, self._traced.retreat)

    def _estimate(self, path: Path) -> float:
        return self._tree.nodes[path].estimate

    def _level(self, path: Path, margin: float) -> float:
        """The lowest that leaves the leaf this margin."""
        return self._revenue + (self._estimate(path) - self._revenue) / (1 - margin)

    def _claim(self) -> float:
        """The lowest bound that the leaves may still prove."""
        claim = self.target
        for path in self._leaves:
            level = self._level(path, _TIGHT)
            level = level if level <= self.target else self._level(path, _EASY)
            claim = max(
                claim, min(math.inf if path in self.stalled else level, self._traced.bound(path))
            )
        return claim

    def _step(self) -> bool:
        """Says whether there is more to do."""
        waiting = [path for path in self._leaves if self._traced.bound(path) > self.target]
        if not waiting:
            return False
        for path in filter(self._traced.is_better_split, waiting):
            return self._split(path)
        hard = [p for p in waiting if p in self._traced.hard or self._level(p, _EASY) > self.target]
        if hard and self._may_grow(waiting):
            top = max(hard, key=lambda path: (path in self.stalled, self._estimate(path)))
            if self._repair(top, 1) or self._split(top):
                return True
        claim = self._claim()
        waiting = [path for path in waiting if self._traced.bound(path) > claim]
        if not waiting or claim >= self._goal.to_beat:
            return False
        top = max(waiting, key=self._estimate)
        patience = _IDLE_REPAIRS if self._level(top, _CLOSE) > claim else 1
        if self._is_early() and self._estimate(top) > self._revenue and self._repair(top, patience):
            return True
        began, priced = time.monotonic(), self._price(top, thoroughly=self._is_early())
        if self._may_stop(top) and (self._claim() > claim or self._probe(priced, claim)):
            self._refuted[top] += 1
        else:
            self._prove(priced, self._claim(), waiting)
            self._traced.seconds.append(time.monotonic() - began)
        return True

    def _is_early(self) -> bool:
        return self._goal.remaining() >= (1 - _GROWTH_SHARE) * self._seconds

    def _may_stop(self, path: Path) -> bool:
        return self._is_early() and self._refuted[path] < _MOST_REFUTATIONS

    def _may_grow(self, waiting: list[Path]) -> bool:
        """Whether there is time for one more leaf, going by the traces so far."""
        needed = (len(waiting) + 1) * median_low(self._traced.seconds or [0.0])
        has_room = len(self._leaves) < self._most_leaves and not self._is_late
        return has_room and self._is_early() and needed < self._goal.remaining()

    def _price(self, path: Path, thoroughly: bool = False) -> Priced:
        priced = self._tree.price(self._tree.region(path), thoroughly)
        self._traced.task.offer(self._tree.search)
        return priced

    def _repair(self, path: Path, patience: int) -> bool:
        """Says whether it tried. A better layout raises the bound that closes the gap."""
        if self._idle[path] >= patience or self._repair_seconds <= 0 or self._tree.is_small:
            return False
        began = time.monotonic()
        self._idle[path] = 0 if self._tree.repair(self._price(path)) else self._idle[path] + 1
        self._traced.task.offer(self._tree.search)
        self._repair_seconds -= time.monotonic() - began
        return True

    def _split(self, path: Path) -> bool:
        if not self._traced.parts(path):
            region, columns, mixture = priced = self._price(path)
            if not (decisions := region.splits(columns, mixture, by_prefix=True)):
                return False
            aim = self.target - 2 * _EASY * (self.target - self._revenue)
            self._tree.split(priced, decisions, aim if aim < mixture.value else self._revenue)
        self._leaves.remove(path)
        for part in self._traced.parts(path):
            self._leaves.append(part)
            if self._estimate(part) == self._estimate(path):  # it has only inherited that
                self._price(part)
        return True

    def _probe(self, priced: Priced, claim: float) -> bool:
        """Whether a brief search finds that the estimate was far too low."""
        path, value = priced.region.decisions, priced.mixture.value
        if not claim - 2 * _SPARE * abs(claim) < value:
            return False
        seconds = min(_PROBE_SHARE * self._seconds, _LONGEST_PROBE_SECONDS)
        problem = self._goal.limits.instance.problem
        if is_refuted := refute(problem, self._tree, priced, (2 * value + claim) / 3, seconds):
            self._price(path)
        return is_refuted

    def _prove(self, priced: Priced, claim: float, waiting: list[Path]) -> None:
        """A leaf's share of the time grows as its estimate nears the claim."""
        path, spare = priced.region.decisions, _SPARE * abs(claim)
        least = _TIGHT * (claim - self._revenue) + 1e-9 * spare + 1e-300
        need = {p: 1 / (least + min(max(0.0, claim - self._estimate(p)), spare)) for p in waiting}
        share = min(_MOST_SHARE, 2 * need[path] / sum(need.values())) if waiting[1:] else 1.0
        # An easy leaf aims below the claim, so that its trace serves later turns too.
        final = max(replace(self._goal, least_gap=0.0).target, self._revenue, self._traced.retreat)
        level = min(claim, max(final, self._estimate(path) + min(spare, claim - self._revenue)))
        priced = self._tree.without_losses(priced, level - 2 * _EASY * (level - self._revenue))
        seconds = min(share * self._goal.remaining(), _GROWTH_SHARE * self._seconds)
        began = time.monotonic()
        if not self._trace(priced, level, seconds, self._may_stop(path)):
            self._refuted[path] += 1
            self._price(path)
        elif self._traced.bound(path) > claim:
            self.stalled.add(path)
            self._traced.hard.add(path)
            self._is_late |= time.monotonic() - began > seconds / 2

    def _trace(self, priced: Priced, level: float, seconds: float, may_stop: bool) -> bool:
        """False if it stopped at a layout above the level."""
        traced = self._traced
        side, constant = self._tree.shifted(priced, _SEARCH_SHARE * seconds)
        if may_stop:
            side.enough = level - constant - _TIGHT / 2 * max(0.0, level - self._revenue)
        else:
            side.gap = min(_SPARE, _TIGHT * max(0.0, level - self._revenue) / (abs(level) or 1.0))
        trace = traced.task.trace(
            self._goal, self._kind, side, level - constant, _CHECK_SHARE * seconds
        )
        self._tree.add(side.best and side.best.layout)
        traced.task.offer(self._tree.search)
        if side.revenue > side.enough:
            return False
        traced.keep(priced, trace)
        return True
