"""The tree of branch and price, with the best trace so far of each node that has one.

It is the method's own tree if that left one, and it lasts from turn to turn.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from seqmodels.algorithms.exact.sales.branching import Path
from seqmodels.algorithms.exact.sales.tree import Priced, Tree
from seqmodels.algorithms.heuristics import start
from seqmodels.certificates.check.format import Trace
from seqmodels.certificates.make.proof import Goal, Proof
from seqmodels.certificates.make.traces import Task
from seqmodels.certificates.make.translation import sales_translation


class _Traced(NamedTuple):
    bound: float  # as checked
    trace: Trace


class TracedTree:
    def __init__(self, goal: Goal, task: Task) -> None:
        search, handover = goal.search.aside(task.market, gap=0.0), goal.kept.get("handover")
        earlier = handover.work if handover and handover.market is task.market else None
        if task.best is not None:
            search.offer(task.best)
        self.task, self.tree = task, Tree(search, task.best or start.begin(search), earlier)
        self.seconds: list[float] = []  # that each trace took, with its pricing and its check
        self.hard: set[Path] = set()  # nodes whose trace fell short of its level
        self.retreat = -math.inf  # the bound to aim at, after a lower one was out of reach
        self._traced: dict[Path, _Traced] = {}
        self._above_traced: set[Path] = set()
        self._checks, instance = goal.checks, goal.limits.instance
        self._offers, self._stops = task.offers[:: instance.showings], instance.stops
        self._translate = sales_translation(goal.limits, self.tree.rows, self._offers)

    def keep(self, priced: Priced, trace: Trace) -> None:
        """Check a trace that was made on a node's shifted revenues."""
        path = priced.region.decisions
        trace = trace.model_copy(update={"sales": self._translate(priced.mixture.multipliers)})
        bound = self._checks.at_leaf(trace, self._cuts(path))
        if path not in self._traced or bound < self._traced[path].bound:
            self._traced[path] = _Traced(bound, trace)
            self._above_traced.update(path[:depth] for depth in range(len(path)))

    def bound(self, path: Path) -> float:
        """By the node's own trace, or by that of one above it."""
        found = (self._traced.get(path[:depth]) for depth in range(len(path) + 1))
        return min((each.bound for each in found if each), default=math.inf)

    def parts(self, path: Path) -> list[Path]:
        """A certificate can split a product's stages only into earlier and later ones."""
        split = self.tree.nodes[path].split
        return [] if split is None or split.first else split.parts(path)

    def best(self, path: Path = ()) -> tuple[float, Proof]:
        """The lowest bound that the traces at and below a node give for it, and its proof."""
        own = self._traced.get(path)
        found = (own.bound, Proof.at_root(own.trace)) if own else (math.inf, Proof([], []))
        if path in self._above_traced:
            (late, later), (early, earlier) = map(self.best, parts := self.parts(path))
            if max(early, late) < found[0]:
                return max(early, late), earlier.beside(later, *self._cuts(parts[0])[-1][:2])
        return found

    def is_better_split(self, path: Path) -> bool:
        return len(self.best(path)[1].arguments) > 1

    def _cuts(self, path: Path) -> list[tuple[int, int, bool]]:
        """As the checker has them: an offer, a slot, and whether it is in one below that."""
        return [(int(self._offers[d.product]), int(self._stops[d.last]), d.shown) for d in path]
