"""The rounds at each node: better multipliers, a bound, and better layouts.

For multipliers y >= 0 on the rows, a layout that meets them earns at most its revenue less y times
its excess. That is its revenue with each product's shifted by -y . its coefficients, less a
constant. So the model's own exact search gives a bound. Annealing stands in for it while the
multipliers are still far off.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.best_first import BestFirst, Child, explore
from seqmodels.algorithms.common.sales_rows import SalesRows
from seqmodels.algorithms.exact.cascade import solver as cascade
from seqmodels.algorithms.exact.logits import solver as logits
from seqmodels.algorithms.exact.sales.branching import Decision, Region
from seqmodels.algorithms.exact.sales.master import Column, Mixture, best_mixture
from seqmodels.algorithms.exact.sequential import solver as sequential
from seqmodels.algorithms.heuristics import start
from seqmodels.algorithms.heuristics.local_search import Annealer
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.problem import Problem
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING, SAME_REVENUE

_EXACT: dict[str, Callable[[Problem, Search], None]] = {
    "impatient": sequential.run,
    "exposure": sequential.run,
    "cascade": cascade.run,
    "framing": logits.run,
    "mixture": logits.run,
}
_HEURISTIC_ROUNDS = 25
_HEATS = (3e-3, 1e-2, 3e-2)
_EFFORT = 30_000  # of a repair, times the showings that there are to choose from
_MORE_REPAIRS = 5  # where the exact search is slow, as few nodes will be visited
_LIST_EFFORT = 8
_MOST_VISITS = 8  # to a node before it is split regardless
_ACCURACY = 0.15  # share of a node's gap that its exact search may leave
_TIME_SHARE = 0.5  # of the time left, for one exact search
_STEEPEST = 1e4  # multiplier, over the largest revenue
_FEW_SHOWINGS = 30  # up to so many, the exact search is quicker than annealing


class _Node(NamedTuple):
    decisions: tuple[Decision, ...]
    multipliers: Floats
    near: Layout  # a good layout here, or in the parent
    visits: int = 0


class Branch(NamedTuple):
    """A node, with the lowest Lagrangian bound found for it."""

    region: Region
    bound: float
    multipliers: Floats
    near: Layout
    split: Decision | None = None  # the part that shows the product follows first


def run(problem: Problem, search: Search) -> None:
    first = start.begin(search)
    if search.is_solved():
        return
    solver, bound = _Solver(problem, search), search.bound()
    root = _Node((), np.zeros(len(solver.rows.limit)), first or ((),) * search.market.stages)
    for layout in (first, search.best and search.best.layout):
        solver.add(layout)
    tree = BestFirst(math.inf if bound is None else bound.value, root, solver.expand, search.cutoff)
    explore(search, tree)
    search.stats["nodes"] = tree.nodes


def record(problem: Problem, search: Search, most_leaves: int) -> Iterator[Branch]:
    """The first splits of the tree, for a certificate, depth first."""
    solver, start_at = _Solver(problem, search), search.best.layout if search.best else None
    root = _Node((), np.zeros(len(solver.rows.limit)), start_at or ((),) * search.market.stages)
    solver.is_recorded = True
    solver.add(start_at)
    tree = BestFirst(math.inf, root, solver.expand, search.cutoff)
    while tree.is_open() and not search.should_stop() and len(solver.splits) < most_leaves:
        tree.step()
    waiting: list[tuple[tuple[Decision, ...], Branch | None]] = [((), None)]
    while waiting and () in solver.duals:
        decisions, parent = waiting.pop()
        own = solver.duals.get(decisions)
        branch = min(filter(None, (own, parent)), key=lambda each: each.bound)
        split, parts = solver.splits.get(decisions), []
        if split is not None:
            parts = [(*decisions, split._replace(shown=shown)) for shown in (False, True)]
        # A split helps only once both its parts have multipliers of their own.
        parts = parts if all(part in solver.duals for part in parts) else []
        region = Region(solver.whole, solver.rows, decisions)
        yield branch._replace(region=region, split=split if parts else None)
        waiting += [(part, branch) for part in parts]


class _Solver:
    def __init__(self, problem: Problem, search: Search) -> None:
        self.problem, self.search, market = problem, search, search.market
        self.rows = SalesRows.of(market)
        self.whole = market.only_on_showings()
        self.columns: dict[Layout, Column] = {}
        self.annealer = Annealer(market, search.seed)
        self.scale = float(np.abs(market.revenue).max()) or 1.0
        self.is_small = market.size * market.stages <= _FEW_SHOWINGS
        self.runs = 0
        self.is_recorded = False
        self.duals: dict[tuple[Decision, ...], Branch] = {}
        self.splits: dict[tuple[Decision, ...], Decision] = {}

    def add(self, layout: Layout | None) -> Column | None:
        """The layout's column if it is new and meets the rows over showings."""
        if layout is None or layout in self.columns or self.whole.violation(layout):
            return None
        column = self.columns[layout] = Column.of(self.whole, layout)
        if column.revenue > self.search.revenue:
            self.search.offer(layout)
        return column

    def expand(self, bound: float, node: _Node) -> Iterator[Child[_Node]]:
        search, region = self.search, Region(self.whole, self.rows, node.decisions)
        if (layouts := region.last_layouts()) is not None:
            for layout in layouts:
                search.offer(layout)
                if search.should_stop():
                    yield bound, None
                    break
            return
        columns = [c for c in self.columns.values() if all(d.holds(c) for d in node.decisions)]
        mixture = self._generate(region, columns, node)
        if columns and mixture.value > search.cutoff():
            self._repair(columns, mixture)
        found, is_finished = self._bound(region, columns, mixture)
        for _ in range(0 if is_finished or mixture.value <= search.cutoff() else _MORE_REPAIRS):
            self._repair(columns, mixture)
        bound = min(bound, found)
        near = columns[int(mixture.shares.argmax())].layout if len(mixture.shares) else node.near
        node = _Node(node.decisions, mixture.multipliers, near, node.visits + 1)
        if node.decisions not in self.duals or found < self.duals[node.decisions].bound:
            self.duals[node.decisions] = Branch(region, found, mixture.multipliers, near)
        enough = search.revenue + search.gap / 2 * abs(search.revenue) if search.best else -math.inf
        if bound <= max(enough, search.cutoff()):
            yield bound, None
            return
        is_tight = found - mixture.value <= 3 * _ACCURACY * (found - search.cutoff())
        is_steep = (mixture.multipliers >= self._box(node.multipliers)[1]).any()
        if (not is_tight or is_steep) and (node.visits < _MOST_VISITS or not is_finished):
            yield bound, node
            return
        decision = region.split(columns, mixture.shares, mixture.multipliers)
        if self.is_recorded and decision.first:  # a certificate splits a range of stages in two
            may, must = region.showings
            decision = Decision(decision.product, 0, int((may & ~must)[decision.product].argmax()))
        self.splits[node.decisions] = decision
        for shown in (False, True):
            decisions = (*node.decisions, decision._replace(shown=shown))
            yield bound, _Node(decisions, node.multipliers, near)

    def _box(self, centre: Floats) -> tuple[Floats, Floats]:
        """Where the multipliers may go next. Unchecked, they would swing from end to end."""
        return centre / 4, np.minimum(4 * centre + 0.2 * self.scale, _STEEPEST * self.scale)

    def _generate(self, region: Region, columns: list[Column], node: _Node) -> Mixture:
        """Add columns by annealing for as long as that raises the master's value."""
        search = self.search
        mixture = Mixture(-math.inf, np.zeros(0), node.multipliers)
        excess = [region.excess(column) for column in columns]
        for _ in range(_HEURISTIC_ROUNDS):
            lowest, highest = self._box(mixture.multipliers)
            lowest = np.where(lowest > 1e-3 * self.scale, lowest, 0.0)
            if columns:
                mixture = best_mixture(columns, np.array(excess), lowest, highest)
            at_edge = (mixture.multipliers == highest) & (highest < _STEEPEST * self.scale)
            at_edge |= (mixture.multipliers == lowest) & (lowest > 0)
            if search.should_stop() or (
                mixture.value < search.cutoff() and at_edge.any() and self.is_small
            ):
                break
            side, constant = self._shifted(region, columns, mixture, math.inf, 0.0)
            if not self.is_small:
                near = node.near if side.best is None else side.best.layout
                self.runs += 1
                Annealer(side.market, search.seed + self.runs).run(side, near, 4, 3e-3)
            gain = side.revenue + constant - mixture.value
            is_worth = gain > 0.02 * abs(mixture.value - search.cutoff()) or not columns
            if side.best is not None and is_worth and (column := self.add(side.best.layout)):
                columns.append(column)
                excess.append(region.excess(column))
            elif not at_edge.any() or not columns:
                break
        return mixture

    def _shifted(
        self, region: Region, columns: list[Column], mixture: Mixture, seconds: float, gap: float
    ) -> tuple[Search, float]:
        """A search on the shifted revenues from the best known layout, and the constant."""
        revenue = self.whole.revenue - region.coefficient @ mixture.multipliers
        side = self.search.aside(region.market.with_revenue(revenue), seconds, gap)
        if columns:
            side.offer(max(columns, key=lambda c: float(c.sales @ revenue[c.product])).layout)
        return side, -float(region.constant @ mixture.multipliers)

    def _bound(self, region: Region, columns: list[Column], mixture: Mixture) -> tuple[float, bool]:
        """The Lagrangian bound at the mixture's multipliers, and whether its search finished."""
        search, cutoff = self.search, self.search.cutoff()
        slack = _ACCURACY * min(max(0.0, mixture.value - cutoff), 0.01 * abs(mixture.value))
        slack = slack if columns else 0.0
        side, constant = self._shifted(
            region, columns, mixture, _TIME_SHARE * search.remaining() + 0.5, 0.0
        )
        largest = float(np.abs(side.market.revenue).max())
        rounding = (
            2 * SAME_REVENUE * abs(constant) + BOUND_ROUNDING * largest * mixture.multipliers.any()
        )
        side.gap = min(0.01, slack / abs(side.revenue)) if side.revenue else 0.0
        side.threshold = max(cutoff - 2 * rounding, mixture.value + slack) - constant
        _EXACT[self.whole.structure](self.problem.restated(side.market), side)
        search.stats["searches"] = search.stats.get("searches", 0) + 1
        if side.best is not None and (column := self.add(side.best.layout)):
            columns.append(column)
        if side.infeasible:
            return -math.inf, True
        found = side.bound()
        return math.inf if found is None else found.value + constant + rounding, side.is_solved()

    def _repair(self, columns: list[Column], mixture: Mixture) -> None:
        """Anneal the mixed layouts, with the rows on sales in force."""
        effort = min(80, max(25, _EFFORT / self.whole.size / self.whole.stages))
        if self.whole.shape.no_holes:  # a list anneals slowly, as no move shifts its tail
            effort *= _LIST_EFFORT
        multipliers = np.append(np.zeros(len(self.annealer.side.limit)), mixture.multipliers)
        for number in np.argsort(-mixture.shares)[: 0 if self.is_small else 2]:
            if mixture.shares[number] > 0:
                heat = self.annealer.rng.choice(_HEATS)
                self.annealer.run(self.search, columns[number].layout, effort, heat, multipliers)
        if self.search.best is not None:
            self.add(self.search.best.layout)
