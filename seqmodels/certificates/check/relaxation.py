"""The `lp` argument: a linear relaxation of the layouts of one node, for every model and limit.

Each division s = a / (1 + sum of v b) by binaries b is the row s + sum of v z = a, where z stands
for b s and is held by McCormick's rows with the range that s has given b. Capacities and budgets
are also multiplied by s. Every allowed layout of the node gives a feasible point of equal value.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from seqmodels.certificates.check.format import Linear, dense
from seqmodels.certificates.check.instance import MarketSegment
from seqmodels.certificates.check.interval import Floats, Interval, Ints, exact
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes
from seqmodels.certificates.check.program import Program
from seqmodels.certificates.check.revenue import budgets, effort_before, reach, survival
from seqmodels.certificates.check.selection import Selection

_BYTES_FOR_A_COLUMN = 4000


def size(limits: Limits) -> int:
    """Roughly the number of products of a binary and a quotient."""
    instance = limits.instance
    columns = instance.offers * instance.hidden * len(instance.segments)
    return columns * (instance.stages if _by_slot(limits) else 1)


def _by_slot(limits: Limits) -> bool:
    """Whether it matters in which of the slots that a customer sees an offer stands."""
    spans = limits.variables.stop - limits.variables.start
    return limits.instance.has_positions or bool((spans < limits.instance.hidden).any())


def linear_bound(limits: Limits, argument: Linear, nodes: Nodes) -> Floats:
    bounds = []
    for at in range(len(nodes)):
        program = Relaxation(limits, nodes[at : at + 1])
        on_inequalities = dense(argument.inequalities, program.inequalities.count, "inequality")
        on_equations = dense(argument.equations, program.equations.count, "equation")
        bounds.append(program.bound(on_inequalities, on_equations))
    return np.array(bounds)


@dataclass(frozen=True)
class Binaries:
    """The events that an offer is in a slot from `start` to below `stop`."""

    offer: Ints
    start: Ints
    stop: Ints


@dataclass(frozen=True)
class Division:
    quotient: int  # the column s
    binaries: Binaries
    weight: Interval  # by binary
    products: Ints  # the columns z, by binary


class Relaxation(Program):
    """`before[o, s]` is the column that is 1 if offer o is in a slot below s."""

    def __init__(self, limits: Limits, node: Nodes) -> None:
        super().__init__()
        self._limits, self._instance, self._node = limits, limits.instance, node
        self._instance.check_memory(size(limits) * _BYTES_FOR_A_COLUMN)
        self._selections = [Selection(limits, node, k) for k in range(self._instance.stages)]
        slots = np.arange(self._instance.hidden + 1)
        self.before = self.columns(slots > node.last.T, slots > node.first.T)
        self._one = int(self.columns(1.0, 1.0))
        self._own = self.columns(limits.variables.ranges.lo, limits.variables.ranges.hi)
        self._sales: list[
            tuple[Ints, Ints, Ints, Interval]
        ] = []  # offer, slot, column, coefficient
        self._add_limits()
        for segment in self._instance.segments:
            (self._add_sequential if segment.sequential else self._add_browsing)(segment)
        for offer, _, column, chance in self._sales:
            self.objective.one(0, (column, chance * self._instance.revenue[offer]))
        self._define_sales()

    def _define_sales(self) -> None:
        """An equation for each variable that stands for sales."""
        variables = self._limits.variables
        sold = np.flatnonzero(variables.product >= 0)
        parts: list[Any] = [(np.arange(len(sold)), self._own[sold], -1)]
        for offer, slot, column, chance in self._sales:
            self._instance.check_memory(len(sold) * len(offer) * 4)
            counts = variables.product[sold, None] == offer // self._instance.variants
            counts &= (variables.start[sold, None] <= slot) & (slot < variables.stop[sold, None])
            row, at = np.nonzero(counts)
            parts.append((row, column[at], chance[at]))
        self.equations.add(exact(np.zeros(len(sold))), *parts)

    def _add_limits(self) -> None:
        earlier, later = self.before[:, :-1].ravel(), self.before[:, 1:].ravel()
        self.inequalities.each(len(earlier), 0, (earlier, 1), (later, -1))
        rows = self._limits.rows
        self.inequalities.add(
            exact(rows.limit),
            (rows.row, self.before[rows.offer, rows.stop], rows.coefficient),
            (rows.row, self.before[rows.offer, rows.start], -rows.coefficient),
            (rows.extra_row, self._own[rows.extra_variable], rows.extra_coefficient),
        )

    def _add_browsing(self, segment: MarketSegment) -> None:
        instance = self._instance
        reached = self._cascade_reach(segment) if segment.reach is None else None
        for stage, stop in enumerate(instance.stops):
            if reached is None:
                assert segment.reach is not None
                stopping = self._one
                share = (exact(segment.reach) - exact(segment.reach).following(0.0))[stage]
            else:
                stopping, share = int(self.columns(0.0, self.ranges.hi[reached[stage]])), exact(1.0)
                going_on = reached[stage + 1 : stage + 2]
                self.equations.one(0, (stopping, 1), (reached[stage], -1), (going_on, 1))
            edges = range(stop + 1) if _by_slot(self._limits) else [0, stop]
            division = self._divide(stopping, segment, stage, list(edges))
            sold, chance = division.binaries, division.weight * share * segment.share
            self._sales.append((sold.offer, sold.start, division.products, chance))

    def _add_sequential(self, segment: MarketSegment) -> None:
        """arriving = L_k / (1 + V_{k-1}), leaving = L_k / (1 + V_k). A given L_k stays outside."""
        instance, arriving = self._instance, self._one
        for stage in range(instance.stages):
            reached, share = self._one, exact(segment.share)
            if segment.reach is not None:
                share = share * segment.reach[stage]
            else:
                arriving = reached = self._effort_reach(stage)
                if stage:
                    arriving = self._divide(reached, segment, stage - 1, [0, stage]).quotient
            leaving = self._divide(reached, segment, stage, [0, stage + 1]).quotient
            rate = self._divide(arriving, segment, stage, [0, stage, stage + 1])
            now = rate.binaries.start == stage
            sold, weight = rate.products[now], rate.weight[now]
            self.equations.one(0, (arriving, -1), (leaving, 1), (sold, weight))
            self.inequalities.one(0, (sold, 1), (rate.quotient, -instance.capacity[stage]))
            self._sales.append(
                (rate.binaries.offer[now], rate.binaries.start[now], sold, weight * share)
            )
            arriving = leaving

    def _divide(
        self, numerator: int, segment: MarketSegment, stage: int, edges: list[int]
    ) -> Division:
        """numerator / (1 + V_stage), with binaries for the slots between each two edges."""
        self._limits.poll()
        instance, selection = self._instance, self._selections[stage]
        binaries, scaled = self._binaries(edges), segment.scaled_weight(stage)
        weight = scaled[binaries.offer] * instance.factor[binaries.start]
        shown = selection.weight_range(scaled)[0] + 1.0
        span = self.ranges[numerator] / shown
        more = weight.where(~selection.settled[0, binaries.offer])
        quotient = int(self.columns(np.maximum(span.lo, 0.0), span.hi))
        products = self._times(quotient, binaries, (self.ranges[numerator] / (more + shown)).hi)
        self.equations.one(0, (quotient, 1), (products, weight), (numerator, -1))
        self.inequalities.one(0, (products, 1), (quotient, -instance.capacity[: stage + 1].sum()))
        for use, cap in self._limits.budgets.values():
            self.inequalities.one(0, (products, use[binaries.offer]), (quotient, -cap))
        return Division(quotient, binaries, weight, products)

    def _binaries(self, edges: list[int]) -> Binaries:
        start, stop = np.array(edges[:-1], np.int64), np.array(edges[1:], np.int64)
        first, last = self._node.first.T, self._node.last.T
        offer, span = np.nonzero(np.maximum(first, start) < np.minimum(last + 1, stop))
        return Binaries(offer, start[span], stop[span])

    def _times(self, column: int, binaries: Binaries, most_if_on: Floats) -> Ints:
        """Columns for each binary times a column that is at least 0."""
        least, most, count = self.ranges.lo[column], self.ranges.hi[column], len(binaries.offer)
        on, off = (self.before[binaries.offer, at] for at in (binaries.stop, binaries.start))
        product = self.columns(np.zeros(count), most_if_on)
        add = self.inequalities.each
        add(count, 0, (product, 1), (on, -most_if_on), (off, most_if_on))
        add(count, 0, (product, -1), (on, least), (off, -least))
        add(count, most, (column, 1), (product, -1), (on, most), (off, -most))
        add(count, -least, (column, -1), (product, 1), (on, -least), (off, least))
        return product

    def _cascade_reach(self, segment: MarketSegment) -> Ints:
        """L_{k+1} is L_k times the continuation of slot k, and 0 after an empty slot."""
        most = reach(self._instance, segment, self._node).hi[0]
        reached = np.append(self._one, self.columns(0.0, most[1:]))
        continuation = self._instance.column("continuation")
        for slot in range(len(reached) - 1):
            here = self._binaries([slot, slot + 1])
            seen = self._times(reached[slot], here, self.ranges.hi[reached[slot]])
            self.inequalities.one(0, (seen, 1), (reached[slot], -1))
            self.equations.one(0, (reached[slot + 1], -1), (seen, continuation[here.offer]))
        return reached

    def _effort_reach(self, stage: int) -> int:
        """L_k under a line that lies above the survival function on the range of effort.

        That function is convex or a staircase, so the ends of the range and of each step decide.
        """
        patience = self._instance.model.patience
        spent = effort_before(self._instance, self._node)[0, stage]
        points = np.array([spent.lo, spent.hi])
        if patience.distribution == "discrete":
            points = np.append(points, np.clip(budgets(patience).hi, spent.lo, spent.hi))
        height = survival(patience, exact(points))
        slope = max(0.0, (height.hi[0] - height.hi[1]) / (spent.hi - spent.lo + 1e-9))
        level = (exact(height.hi) + exact(points) * slope).hi.max()
        column = int(self.columns(max(height.lo[1], 0.0), height.hi[0]))
        effort = exact(self._instance.column("effort")) * slope
        self.inequalities.one(level, (column, 1), (self.before[:, stage], effort))
        return column
