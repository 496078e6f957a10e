"""The rounds at each node: better multipliers, better layouts, and a bound.

At a node's multipliers, the model's own exact search on the shifted revenues gives the bound.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from seqmodels.algorithms.common.best_first import BestFirst, Child, explore
from seqmodels.algorithms.exact.cascade import solver as cascade
from seqmodels.algorithms.exact.logits import solver as logits
from seqmodels.algorithms.exact.sales.branching import Path
from seqmodels.algorithms.exact.sales.tree import Priced, Tree
from seqmodels.algorithms.exact.sequential import solver as sequential
from seqmodels.algorithms.heuristics import start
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
_MORE_REPAIRS = 5  # where the exact search is slow, as few nodes will be visited
_MOST_VISITS = 8  # to a node before it is split regardless
_ACCURACY = 0.15  # share of a node's gap that its exact search may leave
_TIME_SHARE = 0.5  # of the time left, for one exact search


class _Visit(NamedTuple):
    path: Path
    number: int = 1


def run(problem: Problem, search: Search) -> None:
    first = start.begin(search)
    if search.is_solved():
        return
    tree, bound = Tree(search, first), search.bound()
    if (handover := search.handover) is not None:
        handover.work = tree
        if handover.is_early and not tree.is_small:
            tree.repair(tree.price(tree.region(())))
            if search.best is not None:
                search.stop()
    expand = _Solver(problem, tree).expand
    visits = BestFirst(
        math.inf if bound is None else bound.value, _Visit(()), expand, search.cutoff
    )
    explore(search, visits)
    search.stats["nodes"] = visits.nodes


def refute(problem: Problem, tree: Tree, priced: Priced, level: float, seconds: float) -> bool:
    """Whether the exact search soon finds a column above this level, which annealing has missed."""
    side, constant = tree.shifted(priced, seconds)
    side.threshold = side.enough = level - constant
    _EXACT[side.market.structure](problem.restated(side.market), side)
    return side.revenue > side.enough and tree.add(side.best and side.best.layout) is not None


class _Solver:
    def __init__(self, problem: Problem, tree: Tree) -> None:
        self.problem, self.tree, self.search = problem, tree, tree.search

    def expand(self, bound: float, visit: _Visit) -> Iterator[Child[_Visit]]:
        search, tree, region = self.search, self.tree, self.tree.region(visit.path)
        if (layouts := region.last_layouts()) is not None:
            for layout in layouts:
                search.offer(layout)
                if search.should_stop():
                    yield bound, None
                    break
            return
        steepest = tree.box(tree.nodes[visit.path].multipliers)[1]
        _, columns, mixture = priced = tree.price(region, thoroughly=tree.whole.shape.no_holes)
        if mixture.value > search.cutoff():
            tree.repair(priced)
        found, is_finished = self._bound(priced)
        for _ in range(0 if is_finished or mixture.value <= search.cutoff() else _MORE_REPAIRS):
            tree.repair(priced)
        bound = min(bound, found)
        enough = search.revenue + search.gap / 2 * abs(search.revenue) if search.best else -math.inf
        if bound <= max(enough, search.cutoff()):
            yield bound, None
            return
        is_tight = found - mixture.value <= 3 * _ACCURACY * (found - search.cutoff())
        is_steep = (mixture.multipliers >= steepest).any()
        if (not is_tight or is_steep) and (visit.number <= _MOST_VISITS or not is_finished):
            yield bound, _Visit(visit.path, visit.number + 1)
            return
        for part in tree.split(priced, region.splits(columns, mixture), search.cutoff()):
            yield bound, _Visit(part)

    def _bound(self, priced: Priced) -> tuple[float, bool]:
        """The Lagrangian bound at the mixture's multipliers, and whether its search finished."""
        search, cutoff, (_, columns, mixture) = self.search, self.search.cutoff(), priced
        slack = _ACCURACY * min(max(0.0, mixture.value - cutoff), 0.01 * abs(mixture.value))
        slack = slack if columns else 0.0
        side, constant = self.tree.shifted(priced, _TIME_SHARE * search.remaining() + 0.5)
        largest = float(abs(side.market.revenue).max())
        rounding = (
            2 * SAME_REVENUE * abs(constant) + BOUND_ROUNDING * largest * mixture.multipliers.any()
        )
        side.gap = min(0.01, slack / abs(side.revenue)) if side.revenue else 0.0
        side.threshold = max(cutoff - 2 * rounding, mixture.value + slack) - constant
        _EXACT[side.market.structure](self.problem.restated(side.market), side)
        search.stats["searches"] = search.stats.get("searches", 0) + 1
        if side.best is not None and (column := self.tree.add(side.best.layout)):
            columns.append(column)
        if side.infeasible:
            return -math.inf, True
        found = side.bound()
        return math.inf if found is None else found.value + constant + rounding, side.is_solved()
