"""The most that a linear function of the options can be within a domain.

For any multipliers y >= 0 on the rows A x <= b, the flow's maximum of value - A'y, plus y b, is a
bound. A linear program proposes y. No bound rests on its having been solved well.
"""

from dataclasses import dataclass

import numpy as np

from seqmodels.algorithms.exact.logits.domain import Domain
from seqmodels.algorithms.exact.logits.flow import assign
from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.search import Search
from seqmodels.tolerances import OWN_BOUND_SLACK, SUM_ROUNDING

_WHOLE = 1e-6  # a share of an option this close to 0 or 1 is not fractional
_MOST_MULTIPLIER = 100.0  # times the largest revenue; it keeps the linear program feasible


@dataclass(frozen=True, eq=False)
class Maximum:
    domain: Domain
    bound: float
    multipliers: Floats  # by row
    potential: Floats  # by bin
    net: Floats  # by open option: its value less A'y
    constant: float  # the bound less the flow's maximum of `net`
    pick: Ints  # by open item: its option in a layout that keeps to the counts, if not to the rows
    usage: Floats  # by open option: its share in a solution that keeps to the rows too

    def reduced_costs(self) -> Floats:
        """By open option, the least that taking it lowers the bound."""
        arcs, net = self.domain.arcs, self.net - self.potential[self.domain.arcs.bin]
        return self.domain.by_option(np.maximum.reduceat(net, arcs.start[:-1])) - net

    def fix(self, cutoff: float, counts: bool = True) -> Bools:
        """Narrow the domain's counts in place, and say which options are worth keeping.

        The bound falls by an option's reduced cost for a layout that takes it, and by a bin's
        multiplier for each item that its count lies from the limit.
        """
        slack, (_, _, parent, low, high) = self.slack(cutoff), self.domain.arcs
        multiplier = (self.potential[:-1] - self.potential[parent[:-1]]) * counts
        for b in (np.abs(multiplier) * (high - low)[:-1] > slack).nonzero()[0].tolist():
            if multiplier[b] > 0:
                low[b] = high[b] - int(slack / multiplier[b])
            else:
                high[b] = low[b] + int(slack / -multiplier[b])
        return self.reduced_costs() <= slack

    def slack(self, cutoff: float) -> float:
        return (self.bound - cutoff) * (1 + OWN_BOUND_SLACK)

    def meets_rows(self) -> bool:
        """Whether `pick` does."""
        if not len(self.multipliers):
            return True
        taken = np.bincount(self.pick, minlength=len(self.net))
        return bool((self.domain.rows.excess(taken.astype(float)) <= 0).all())


class Master:
    """Maximises over the domains of one tree."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self._program: _Program | None = None

    def maximize(self, domain: Domain, value: Floats, constant: float) -> Maximum:
        """Of `constant` plus the `value` of each open option taken."""
        rows, usage = domain.rows, None
        multipliers = np.zeros(len(rows.limit))
        if len(multipliers) and len(value):
            program = self._program
            # Until the first split, each domain holds all that come after it.
            if program is None or (not domain.depth and 1.5 * len(value) < len(program.option)):
                program = self._program = _Program(domain, self.search)
            multipliers, usage = program.solve(domain, value)
            value = value - rows.penalties(multipliers)
            constant += float(multipliers @ (rows.limit + SUM_ROUNDING * (1 + abs(rows.limit))))
        pick = np.zeros(len(domain.arcs.start) - 1, np.int64)
        bound = constant + assign(domain.arcs, value, domain.potential, pick)
        if usage is None:
            usage = np.zeros(len(value))
            usage[pick] = 1.0
        elif np.count_nonzero(usage == 1) == len(pick):
            pick = (usage == 1).nonzero()[0]
        potential = domain.potential.copy()
        return Maximum(domain, bound, multipliers, potential, value, constant, pick, usage)


class _Program:
    """The flow and the rows as one linear program, which keeps its basis from call to call.

    Each of its rows sets a column equal to what an item, a bin or a side row takes, so that only
    the bounds of columns change. A last column for each side row lets it be broken at a cost.
    """

    def __init__(self, domain: Domain, search: Search) -> None:
        import highspy

        arcs, rows, self.option, self.search = domain.arcs, domain.rows, domain.option, search
        size, items, bins = len(arcs.bin), len(arcs.start) - 1, len(arcs.parent) - 1
        self.item, self.items = domain.by_option(np.arange(items)), items
        height, sides = items + bins + len(rows.limit), np.arange(len(rows.limit))
        inner = (arcs.parent[:-1] < bins).nonzero()[0]
        blocks: list[tuple[Ints, Ints, Floats | float]] = [
            (self.item, np.arange(size), 1.0),
            (items + arcs.bin, np.arange(size), 1.0),
            (items + bins + rows.row, rows.option, rows.coefficient),
            (np.arange(height), size + np.arange(height), -1.0),
            (items + arcs.parent[inner], size + items + inner, 1.0),
            (items + bins + sides, size + height + sides, -1.0),
        ]
        row, column, entry = map(
            np.concatenate, zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True)
        )
        self.columns = np.arange(size + height + len(sides), dtype=np.int32)
        order, zeros = np.argsort(column, kind="stable"), np.zeros(len(self.columns))
        self.highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("presolve", "off")
        self.highs.addRows(height, zeros[:height], zeros[:height], 0, row[:0], row[:0], zeros[:0])
        starts = np.searchsorted(column[order], self.columns)
        self.highs.addCols(
            len(zeros), zeros, zeros, zeros, len(row), starts, row[order], entry[order]
        )
        self.unit = 1e-3 * float(np.abs(search.market.revenue).max()) or 1.0

    def solve(self, domain: Domain, value: Floats) -> tuple[Floats, Floats | None]:
        """The multipliers of the rows, and the share of each open option if it was found."""
        own, limit, highs = self.option.searchsorted(domain.option), domain.rows.limit, self.highs
        cost, upper = np.zeros(len(self.columns)), np.zeros(len(self.option))
        cost[own], cost[-len(limit) :], upper[own] = -value / self.unit, 1e3 * _MOST_MULTIPLIER, 1
        is_open, endless = np.zeros(self.items), np.full(len(limit), np.inf)
        is_open[self.item[own]] = 1.0
        lower = np.concatenate((0 * upper, is_open, domain.arcs.low[:-1], -endless, 0 * limit))
        upper = np.concatenate((upper, is_open, domain.arcs.high[:-1], limit, endless))
        highs.changeColsCost(len(cost), self.columns, cost)
        highs.changeColsBounds(len(cost), self.columns, np.minimum(lower, upper), upper)
        highs.setOptionValue("time_limit", highs.getRunTime() + self.search.remaining())
        highs.run()
        if highs.getModelStatus().name != "kOptimal":
            return np.zeros(len(limit)), None
        solution = highs.getSolution()
        multipliers = -self.unit * np.array(solution.row_dual[-len(limit) :])
        usage = np.array(solution.col_value)[own]
        usage = np.where(np.abs(usage - usage.round()) < _WHOLE, usage.round(), usage)
        return np.maximum(multipliers, 0.0), usage
