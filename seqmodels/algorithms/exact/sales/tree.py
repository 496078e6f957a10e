"""The tree of branch and price: its columns, and each node's multipliers and split.

For multipliers y >= 0 on the rows, a layout that meets them earns at most its revenue less y times
its excess. That is its revenue with each product's shifted by -y . its coefficients, less a
constant. Here annealing stands in for a search on the shifted revenues, so a node's value is only
an estimate of its bound, from below. Nothing here needs to be right for a bound to hold.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.sales_rows import SalesRows
from seqmodels.algorithms.exact.sales.branching import Decision, Path, Region
from seqmodels.algorithms.exact.sales.master import Column, Mixture, best_mixture
from seqmodels.algorithms.heuristics.local_search import Annealer
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.search import Search

_HEURISTIC_ROUNDS = 25
_HEATS = (3e-3, 1e-2, 3e-2)
_EFFORT = 30_000  # of a repair, times the showings that there are to choose from
# The effort and heat of the runs that look for a column, each only if those before found none.
_QUICK = ((4, 3e-3),)
_THOROUGH = (*_QUICK, (12, 3e-2), (12, 0.2), (12, 3e-2))
_LIST_EFFORT = 8  # times as much: a list anneals slowly, as no move shifts its tail
_STEEPEST = 1e4  # multiplier, over the largest revenue
_FEW_SHOWINGS = 30  # up to so many, the exact search is quicker than annealing
_FAR = 0.02
_MOST_TRIALS = 3  # splits of one node whose parts are priced
_LEAST_FALL = 0.02  # the share of a node's gap that any part counts as closing


class Node(NamedTuple):
    estimate: float
    multipliers: Floats
    near: Layout  # a good layout here, or in the parent
    split: Decision | None = None


class Priced(NamedTuple):
    """A node's known layouts, and their best mixture."""

    region: Region
    columns: list[Column]
    mixture: Mixture


class Tree:
    def __init__(self, search: Search, first: Layout | None, earlier: "Tree | None" = None) -> None:
        """It starts from a layout, which may break rows on sales, and from an `earlier` tree."""
        self.search, market = search, search.market
        self.rows, self.whole = SalesRows.of(market), market.only_on_showings()
        self.is_small = market.size * market.stages <= _FEW_SHOWINGS
        self._runs: int = earlier._runs if earlier else 0
        self._annealer = Annealer(market, search.seed + self._runs)
        self._scale = float(np.abs(market.revenue).max()) or 1.0
        root = Node(math.inf, np.zeros(len(self.rows.limit)), first or ((),) * market.stages)
        # Copies, as a method that is late may still be at work on its own.
        self.nodes: dict[Path, Node] = earlier.nodes.copy() if earlier else {(): root}
        self._columns: dict[Layout, Column] = earlier._columns.copy() if earlier else {}
        for layout in (first, search.best and search.best.layout):
            self.add(layout)

    def region(self, path: Path) -> Region:
        return Region(self.whole, self.rows, path)

    def add(self, layout: Layout | None) -> Column | None:
        """The layout's column if it is new and meets the rows over showings."""
        if layout is None or layout in self._columns or self.whole.violation(layout):
            return None
        column = self._columns[layout] = Column.of(self.whole, layout)
        if column.revenue > self.search.revenue:
            self.search.offer(layout)
        return column

    def price(self, region: Region, thoroughly: bool = False) -> Priced:
        """Improve a node's multipliers."""
        node = self.nodes[region.decisions]
        columns = [c for c in self._columns.values() if all(d.holds(c) for d in region.decisions)]
        mixture = self._generate(region, columns, node, _THOROUGH if thoroughly else _QUICK)
        near = columns[int(mixture.shares.argmax())].layout if len(mixture.shares) else node.near
        self.nodes[region.decisions] = Node(mixture.value, mixture.multipliers, near, node.split)
        return Priced(region, columns, mixture)

    def without_losses(self, priced: Priced, level: float) -> Priced:
        """Lower multipliers, if they keep the node's value below the level and the given ones make
        a product of its mixture sell at a loss. Some bounds are loose on losses."""
        region, columns, (_, shares, multipliers) = priced
        shown = [columns[at].product for at in np.flatnonzero(shares > 0).tolist()]
        product = np.unique(np.concatenate([np.zeros(0, np.int64), *shown]))
        charges = region.coefficient[product] * multipliers
        revenue = self.whole.revenue[product] - charges.clip(max=0.0).sum(axis=1)
        charge = charges.clip(min=0.0).sum(axis=1)
        if not (is_loss := (charge > revenue) & (revenue > 0)).any():
            return priced
        least, is_charged = (revenue / (charge + ~is_loss))[is_loss].min(), (charges[is_loss] > 0)
        for share in (least, (1 + least) / 2):
            ceiling = np.where(is_charged.any(axis=0), share * multipliers, np.inf)
            node = self.nodes[region.decisions]._replace(multipliers=multipliers.clip(max=ceiling))
            mixture = self._generate(region, own := columns.copy(), node, _THOROUGH, ceiling)
            if mixture.value <= level:
                return Priced(region, own, mixture)
        return priced

    def shifted(self, priced: Priced, seconds: float = math.inf) -> tuple[Search, float]:
        """A search on the shifted revenues from the best known layout, and the constant."""
        region, columns, mixture = priced
        revenue = self.whole.revenue - region.coefficient @ mixture.multipliers
        side = self.search.aside(region.market.with_revenue(revenue), seconds, 0.0)
        if columns:
            side.offer(max(columns, key=lambda c: float(c.sales @ revenue[c.product])).layout)
        return side, -float(region.constant @ mixture.multipliers)

    def repair(self, priced: Priced) -> bool:
        """Anneal the mixed layouts, with the rows on sales in force. Says whether that gained."""
        search, annealer, (_, columns, mixture) = self.search, self._annealer, priced
        effort, before = (
            min(80, max(25, _EFFORT / self.whole.size / self.whole.stages)),
            search.best,
        )
        effort *= _LIST_EFFORT if self.whole.shape.no_holes else 1
        multipliers = np.append(np.zeros(len(annealer.side.limit)), mixture.multipliers)
        for number in np.argsort(-mixture.shares)[: 0 if self.is_small else 2]:
            if mixture.shares[number] > 0:
                heat = annealer.rng.choice(_HEATS)
                annealer.run(search, columns[number].layout, effort, heat, multipliers)
        if search.best is not None:
            self.add(search.best.layout)
        return search.best is not before

    def split(self, priced: Priced, decisions: list[Decision], aim: float) -> list[Path]:
        """By strong branching: on the decision whose two parts' values fall the most together.

        The known columns give each part's value from below. So the decision that looks best has
        its parts priced, until one still looks best after that. No fall below `aim` counts.
        """
        path, tried = priced.region.decisions, dict[Decision, float]()
        gap = priced.mixture.value - aim
        parent = self.nodes[path]._replace(split=None)

        def merit(values: list[float]) -> float:
            falls = (priced.mixture.value - np.array(values)) / gap
            return float(falls.clip(_LEAST_FALL, 1.0).prod())

        if not self.is_small and len(decisions) > 1 and gap > 0:
            hoped = {each: merit(self._known_values(priced, each)) for each in decisions}
            while hoped and len(tried) < _MOST_TRIALS and not self.search.should_stop():
                decision = max(hoped, key=hoped.__getitem__)
                if hoped.pop(decision) <= max(tried.values(), default=0.0):
                    break
                self.nodes |= dict.fromkeys(parts := decision.parts(path), parent)
                tried[decision] = merit([self.price(self.region(p)).mixture.value for p in parts])
        chosen = max(tried, key=tried.__getitem__, default=decisions[0])
        for part in (part for other in tried if other != chosen for part in other.parts(path)):
            del self.nodes[part]
        for part in chosen.parts(path):
            self.nodes.setdefault(part, parent)
        self.nodes[path] = parent._replace(split=chosen)
        return chosen.parts(path)

    def box(self, centre: Floats) -> tuple[Floats, Floats]:
        """Where the multipliers may go next. Unchecked, they would swing from end to end."""
        lowest = np.where(centre > 4e-3 * self._scale, centre / 4, 0.0)
        return lowest, np.minimum(4 * centre + 0.2 * self._scale, _STEEPEST * self._scale)

    def _known_values(self, priced: Priced, decision: Decision) -> list[float]:
        box, values = self.box(priced.mixture.multipliers), []
        for holds in (False, True):
            own = [column for column in priced.columns if decision.holds(column) == holds]
            excess = np.array([priced.region.excess(column) for column in own])
            values.append(best_mixture(own, excess, *box).value if own else -math.inf)
        return values

    def _generate(
        self,
        region: Region,
        columns: list[Column],
        node: Node,
        runs: Sequence[tuple[int, float]],
        ceiling: Floats | float = math.inf,
    ) -> Mixture:
        """Add columns by annealing for as long as that raises the master's value."""
        search, steepest = self.search, np.minimum(ceiling, _STEEPEST * self._scale)
        mixture = Mixture(-math.inf, np.zeros(0), node.multipliers)
        excess = [region.excess(column) for column in columns]
        for _ in range(_HEURISTIC_ROUNDS):
            lowest, highest = self.box(mixture.multipliers)
            highest = np.minimum(highest, ceiling)
            if columns:
                mixture = best_mixture(columns, np.array(excess), lowest, highest)
            at_edge = (mixture.multipliers == highest) & (highest < steepest)
            at_edge |= (mixture.multipliers == lowest) & (lowest > 0)
            if search.should_stop() or (
                mixture.value < search.cutoff() and at_edge.any() and self.is_small
            ):
                break
            side, constant = self.shifted(Priced(region, columns, mixture))
            worth = mixture.value + 0.02 * abs(mixture.value - search.cutoff()) - constant
            worth = worth if columns else -math.inf
            self._anneal(side, node.near, worth, runs[:1] if at_edge.any() else runs)
            if (
                side.best is not None
                and side.revenue > worth
                and (column := self.add(side.best.layout))
            ):
                columns.append(column)
                excess.append(region.excess(column))
            elif not at_edge.any() or not columns or self._is_far_below(mixture.value):
                break
        return mixture

    def _is_far_below(self, value: float) -> bool:
        """Whether a node closes so easily that steeper multipliers would be of no use."""
        cutoff = self.search.cutoff()
        return self.search.best is not None and value < cutoff - _FAR * abs(cutoff)

    def _anneal(
        self, side: Search, near: Layout, worth: float, runs: Sequence[tuple[int, float]]
    ) -> None:
        if self.is_small:
            return
        self._runs += 1
        annealer = Annealer(side.market, side.seed + self._runs)
        for effort, heat in runs:
            annealer.run(side, near if side.best is None else side.best.layout, effort, heat)
            if side.revenue > worth:
                return
