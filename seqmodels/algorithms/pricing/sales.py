"""Prices for one layout under rules on sales, by branch and price.

A multiplier on such a rule only shifts the costs, so the best prices without the rules give a
bound. The multipliers of a local optimum usually prove it at once. Otherwise a linear program mixes
the prices met so far to find better ones, and a price on which the mix disagrees is branched on.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, linprog, minimize, nnls

from seqmodels.algorithms.common.best_first import BestFirst, Child
from seqmodels.algorithms.pricing.demand import Demand, respond
from seqmodels.algorithms.pricing.spatial import best_prices
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.rows import tolerance
from seqmodels.problem.sizes import check_memory
from seqmodels.tolerances import BOUND_ROUNDING, SAME_REVENUE

_ROUNDS = 40  # of column generation in one node
_INNER_NODES = 300
_MOST_FOR_SQP = 1000  # showings; a step takes their cube
_PENALTIES = (3e1, 1e3, 1e5, 1e7)  # for breaking a row, in typical margins
_DWARFED = 45.0  # in logarithms: a weight this far below another changes no sale
_ACTIVE = 1e-7


class Rules(NamedTuple):
    """`matrix` times the sales of some showings is at most `limit`. Rows are scaled to 1."""

    matrix: Floats
    limit: Floats
    aim: Floats  # inside the limit by a part of its tolerance

    @classmethod
    def of(cls, market: Market, product: Any, stage: Any) -> "Rules":
        blocks, limits, aims = [], [], []
        for rows in market.constraints.sales:
            check_memory("the rules on sales", 24 * len(rows.upper) * len(product), "use fewer")
            block, entries = np.zeros((len(rows.upper), len(product))), rows.over(product, stage)
            assert entries.on_sales.all(), "only a Pyomo model mixes showings and sales in a row"
            block[entries.row, entries.showing] = entries.coefficient
            scale, kept = abs(rows.terms.coefficient).max(), rows.upper < math.inf
            aim = rows.upper - 0.2 * tolerance(rows.upper, rows.smallest())
            blocks.append(block[kept] / scale)
            limits.append(rows.upper[kept] / scale)
            aims.append(aim[kept] / scale)
        return cls(np.vstack(blocks), np.concatenate(limits), np.concatenate(aims))


class Column(NamedTuple):
    value: float
    excess: Floats  # by row
    price: Floats  # by showing


def master(columns: list[Column], penalty: float) -> tuple[float, Floats, Floats] | None:
    """The best mix of the columns when rows may be broken at a price: its value, its shares, and
    the rows' multipliers."""
    value, excess = np.array([c.value for c in columns]), np.array([c.excess for c in columns]).T
    rows, top = len(excess), value.max()
    unit = max(float(np.median(top - value)), 1e-9 * penalty)
    found = linprog(
        np.append(top - value, np.full(rows, penalty)) / unit,
        np.hstack([excess, -np.eye(rows)]),
        np.zeros(rows),
        [np.arange(len(value) + rows) < len(value)],
        [1.0],
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if found.x is None:
        return None
    multipliers = np.maximum(0.0, -unit * found.ineqlin.marginals)
    return float(top - unit * found.fun), found.x[: len(value)], multipliers


class Ruled:
    """One layout's demand with the rules on its sales."""

    def __init__(self, market: Market, layout: Layout, stop: Callable[[], bool] = bool) -> None:
        shown = market.showings([layout])
        self.demand, self.stop = Demand.of(market, layout), stop
        self.rules = Rules.of(market, shown.product, shown.stage)
        self.natural = 1 / self.demand.sensitivity.mean(axis=0)

    def column(self, price: Floats) -> Column:
        sales = respond(self.demand, price, price)[0]
        excess = self.rules.matrix @ sales - self.rules.limit
        return Column(float(sales @ (price - self.demand.cost)), excess, price)

    def local(self, start: Floats, low: Floats, high: Floats) -> Floats:
        """A local optimum by sequential quadratic programming. It may miss a rule."""
        demand, (matrix, _, aim), reached = self.demand, self.rules, start.clip(low, high)
        if not 0 < len(start) <= _MOST_FOR_SQP:
            return reached
        start, (sales, _, curvature) = reached, respond(demand, reached, reached)
        unit = max(
            float(sales @ (abs(start - demand.cost) + self.natural)), 1e-3 * self.natural.min()
        )
        # Steps in these units make the margin's Hessian about the identity.
        scale = self.natural / np.sqrt(np.clip(curvature * self.natural**2 / unit, 1e-2, 1.0))

        def at(step: Floats) -> Floats:
            nonlocal reached
            if self.stop() or not np.isfinite(step).all():
                raise TimeoutError
            reached = np.clip(start + scale * step, low, high)
            return reached

        def loss(step: Floats) -> tuple[float, Floats]:
            margin = at(step) - demand.cost
            sales, slope, _ = respond(demand, reached, margin)
            return -float(sales @ margin) / unit, -(sales + slope) * scale / unit

        slack: Any = {
            "type": "ineq",
            "fun": lambda step: aim - matrix @ respond(demand, at(step), start)[0],
            "jac": lambda step: -scale * self._slopes(at(step), matrix),
        }
        ends = Bounds((low - start) / scale, (high - start) / scale)
        settings: Any = {"method": "SLSQP", "options": {"ftol": 1e-12, "maxiter": 80}}
        with suppress(TimeoutError), np.errstate(all="ignore"):
            if (low < high).any():
                at(
                    minimize(
                        loss, 0 * start, jac=True, bounds=ends, constraints=slack, **settings
                    ).x
                )
        return reached

    def _slopes(self, price: Floats, rows: Floats) -> Floats:
        return np.array([respond(self.demand, price, row)[1] for row in rows]).reshape(rows.shape)

    def multipliers(self, price: Floats, low: Floats, high: Floats) -> Floats:
        """Those that come closest to making these prices stationary."""
        found, inside = np.zeros(len(self.rules.limit)), _ACTIVE * self.natural
        active = self.column(price).excess > -_ACTIVE
        free = (low + inside < price) & (price < high - inside)
        if active.any() and free.any():
            sales, slope, _ = respond(self.demand, price, price - self.demand.cost)
            slopes = self._slopes(price, self.rules.matrix[active])
            with suppress(RuntimeError):
                found[active] = nnls(slopes.T[free], (sales + slope)[free])[0]
        return found

    def least_value(self) -> float:
        """If any prices meet the rules, some earn at least this.

        Sort the products by weight. Where two neighbours are far apart, the prices of all the
        heavier ones can rise together and change no sale, so no price need be much lower.
        """
        demand = self.demand
        logs = np.where(np.isfinite(demand.log_weight), demand.log_weight, 0.0)
        at_caps = (logs - demand.sensitivity * demand.high).max(initial=demand.log_outside.max())
        heaviest = at_caps + len(demand.cost) * (_DWARFED + np.ptp(logs, axis=0).max(initial=0.0))
        floor = np.clip(
            ((logs - heaviest) / demand.sensitivity).min(axis=0), demand.low, demand.high
        )
        return float((floor - demand.cost).min(initial=0.0) - self.natural.max(initial=1.0))


class _Node(NamedTuple):
    low: Floats
    high: Floats
    start: Floats
    multipliers: Floats | None
    columns: list[Column]


class BranchAndPrice:
    """`offer` is given prices by showing that meet the rules, and `cutoff` says what to beat."""

    def __init__(
        self, ruled: Ruled, offer: Callable[[Floats], Any], cutoff: Callable[[], float]
    ) -> None:
        self.ruled, self.offer, self._cutoff = ruled, offer, cutoff
        self.least = ruled.least_value()
        self.columns: list[Column] = []  # all that were met

    def cutoff(self) -> float:
        return max(self._cutoff(), self.least)

    def solve(self, start: Floats, most_nodes: float = math.inf) -> float:
        """A bound on what the layout earns; minus infinity if it cannot meet the rules."""
        demand, (matrix, limit, _) = self.ruled.demand, self.ruled.rules
        if (matrix.min(axis=1, initial=0.0) > limit).any():
            return -math.inf
        root = _Node(demand.low, demand.high, start, None, [])
        tree = BestFirst(math.inf, root, self._expand, self.cutoff, 2000 + 40 * start.nbytes)
        while tree.is_open() and tree.nodes < most_nodes and not (tree.nodes and self.ruled.stop()):
            tree.step()
        return tree.bound() if tree.bound() > self.least else -math.inf

    def _add(self, price: Floats, columns: list[Column]) -> Column:
        column = self.ruled.column(price)
        columns.append(column)
        self.columns.append(column)
        if (column.excess <= 0).all():
            self.offer(price)
        return column

    def _expand(self, bound: float, node: _Node) -> Iterator[Child[_Node]]:
        ruled, (low, high, start, multipliers, _) = self.ruled, node
        columns = [c for c in node.columns if ((low <= c.price) & (c.price <= high)).all()]
        local = self._add(ruled.local(start, low, high), columns)
        if local.excess.max() <= _ACTIVE:
            multipliers = ruled.multipliers(local.price, low, high)
        elif multipliers is None:
            multipliers = 0 * local.excess
        typical = float((abs(start - ruled.demand.cost) + ruled.natural).max(initial=1.0))
        penalties, mix = [typical * each for each in _PENALTIES], np.ones(1)
        for _ in range(_ROUNDS):
            bound = min(bound, self._lagrangian(node, multipliers, columns))
            if bound <= self.cutoff() or ruled.stop():
                yield bound, None
                return
            if (solved := master(columns, penalties[0])) is None:
                break
            value, mix, multipliers = solved
            if bound - value <= 0.1 * min(bound - self.cutoff(), abs(bound)):
                if multipliers.max() < 0.99 * penalties[0] or len(penalties) == 1:
                    break
                penalties.pop(0)
        prices = np.array([column.price for column in columns[: len(mix)]])
        mean = mix @ prices
        sales = mix @ [respond(ruled.demand, price, price)[0] for price in prices]
        spread = sales * (mix @ np.minimum(abs(prices - mean) / ruled.natural, 3.0))
        j = int(spread.argmax())
        if not (low[j] < mean[j] < high[j] and spread[j] > _ACTIVE * sales.sum()):
            self._add(ruled.local(mean, low, high), columns)
            yield bound, None
            return
        for side in range(2):
            ends = np.array([low, high])
            ends[side, j] = mean[j]
            yield bound, _Node(ends[0], ends[1], mean, multipliers, columns)

    def _lagrangian(self, node: _Node, multipliers: Floats, columns: list[Column]) -> float:
        demand, rules = self.ruled.demand, self.ruled.rules
        cost = demand.cost + multipliers @ rules.matrix
        shifted, paid = (
            demand._replace(cost=cost, low=node.low, high=node.high),
            multipliers @ rules.limit,
        )
        start = max(columns, key=lambda column: column.value - multipliers @ column.excess).price
        rounding = BOUND_ROUNDING * float(multipliers.sum())
        cutoff = self.cutoff() - SAME_REVENUE * abs(self.cutoff()) - float(paid) - 2 * rounding
        found = best_prices(shifted, start, cutoff, 0.0, self.ruled.stop, _INNER_NODES)
        self._add(found.price, columns)
        return float(found.bound + paid + rounding)
