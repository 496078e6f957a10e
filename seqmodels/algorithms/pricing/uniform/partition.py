"""Joint layout and prices for impatient customers: round the relaxation, then branch on it.

A node has placed the best products and treats the others as divisible. With equal capacities and
no pins it does not say which of its sets is which stage, since the most attractive set comes
first at an optimum. That saves a factor of up to m! in the nodes.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.best_first import Child
from seqmodels.algorithms.pricing.uniform import exchange
from seqmodels.algorithms.pricing.uniform.impatient import MARGINAL
from seqmodels.algorithms.pricing.uniform.pages import offer_best_margins
from seqmodels.algorithms.pricing.uniform.placement import (
    Usage,
    candidates,
    groups_repay_a_bound,
    pinned_layout,
    with_product,
)
from seqmodels.algorithms.pricing.uniform.relaxation import Relaxed, relax, relax_loads, start_state
from seqmodels.algorithms.pricing.uniform.scaled import Scaled, increments
from seqmodels.algorithms.pricing.uniform.start import begin
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

MAX_STAGES = 200  # a Newton step takes their cube

_ROUND_EVERY = 50  # nodes, for 20 products; less often for more
_MOST_SEEN = 500_000


class Node(NamedTuple):
    depth: int  # candidates decided
    layout: Layout
    base: Floats  # the attraction of each of its stages
    state: Floats  # of the relaxation's optimum, to start the children from


class Partition:
    def __init__(self, scaled: Scaled) -> None:
        constraints = scaled.constraints
        self.scaled, self.reach = scaled, scaled.given_reach
        self.products = candidates(scaled)
        self.qualities = scaled.quality[self.products]
        self.compete = bool(constraints.side)
        self.alike = (
            not constraints.pins
            and np.ptp(np.minimum(constraints.capacity, constraints.total)) == 0
        )
        # Equal products reach the same loads in many ways.
        ties = not self.compete and len(np.unique(self.qualities)) < len(self.qualities)
        self.seen: set[tuple[int, bytes]] | None = set() if ties else None
        self.expanded = 0

    def root(self) -> tuple[float, Node]:
        """The root and its bound, after offering that and its rounding."""
        layout = pinned_layout(self.scaled.constraints)
        node = Node(0, layout, self.scaled.attraction(layout), start_state(self.reach))
        relaxed = self._relax(node, -math.inf, 1e-11)
        self.scaled.offer_bound(relaxed.bound)
        if groups_repay_a_bound(self.scaled.constraints):
            self.scaled.offer_bound(self._group_bound())
        self.scaled.search.stats["root_bound"] = relaxed.bound / self.scaled.beta
        self._round(node, relaxed.log_attraction)
        return relaxed.bound, node

    def branches(self, node: Node) -> Iterator[Child[Node]]:
        if node.depth == len(self.products):
            yield self._leaf(node), None
            return
        self.expanded += 1
        if self.expanded % (_ROUND_EVERY * (1 + len(self.products) // 40) ** 2) == 0:
            self._round(node, self._relax(node, -math.inf, 1e-8).log_attraction)
        for child in self._children(node):
            if not self._is_repeat(child):
                cutoff = self.scaled.cutoff
                yield self._relax(child, cutoff, self.scaled.tolerance / 4).bound, child

    def _group_bound(self) -> float:
        """Any k stages hold no more than the caps on groups allow k of the largest to hold."""
        constraints, stages = self.scaled.constraints, len(self.reach)
        roomy = replace(constraints, capacity=np.full(stages, constraints.capacity.max()))
        usage, everything = Usage(roomy, ((),) * stages), np.arange(constraints.size)
        lots = -np.sort(-increments(usage.best_by_groups(self.scaled.quality, everything)))
        return relax(lots[lots > -np.inf], self.reach, np.ones(stages, np.int64)).bound

    def _children(self, node: Node) -> Iterator[Node]:
        constraints, product = self.scaled.constraints, int(self.products[node.depth])
        if self.compete:
            stages = np.flatnonzero(Usage(constraints, node.layout).open_stages(product))
        else:
            stages = np.flatnonzero(self._room(node))
        for stage in stages.tolist():
            base = node.base.copy()
            base[stage] = np.logaddexp(base[stage], self.qualities[node.depth])
            layout = with_product(node.layout, product, stage)
            yield Node(node.depth + 1, layout, base, node.state.copy())
            if self.alike and not node.layout[stage]:
                break  # the stages after an empty one are empty too, and would do the same
        if self.compete and product not in constraints.required:
            yield Node(node.depth + 1, node.layout, node.base, node.state.copy())

    def _is_repeat(self, node: Node) -> bool:
        if self.seen is None:
            return False
        loads = np.array([node.base, self._room(node)])
        key = node.depth, (loads[:, np.lexsort(loads)] if self.alike else loads).tobytes()
        if key in self.seen:
            return True
        if len(self.seen) < _MOST_SEEN:
            self.seen.add(key)
        return False

    def _room(self, node: Node) -> Ints:
        return self.scaled.constraints.capacity - np.array(
            [len(stage) for stage in node.layout], np.int64
        )

    def _relax(self, node: Node, cutoff: float, tolerance: float) -> Relaxed:
        rest, room = self.qualities[node.depth :], self._room(node)
        if self.compete:
            usage = Usage(self.scaled.constraints, node.layout)
            rest = usage.best_addition(self.scaled.quality, self.products[node.depth :])
            room = usage.places()
        return relax_loads(
            node.base, room, rest, self.reach, bool(self.alike), node.state, cutoff, tolerance
        )

    def _ranked(self, layout: Layout, base: Floats) -> Layout:
        if not self.alike:
            return layout
        return tuple(layout[k] for k in np.argsort(-base, kind="stable"))

    def _leaf(self, node: Node) -> float:
        layout, before = self._ranked(node.layout, node.base), self.scaled.value
        bound = offer_best_margins(self.scaled, layout)
        if self.scaled.value > before:
            exchange.improve(self.scaled, layout)
        return bound

    def _round(self, node: Node, target: Floats) -> None:
        """Give each free product to the stage that lacks most of its target per free place."""
        layout = self._ranked(node.layout, node.base)
        usage, stages = Usage(self.scaled.constraints, layout), [list(stage) for stage in layout]
        unit = float(np.nan_to_num(target.max(), neginf=0.0))
        lack = np.exp(target - unit) - np.exp(self.scaled.attraction(layout) - unit)
        lack[node.state[MARGINAL] == -np.inf] = -1e300  # nobody gets there
        products = self.products[node.depth :].tolist()
        for placed, product in enumerate(products):
            fits = usage.open_stages(product) if self.compete else usage.room > 0
            if fits.any():
                places = np.clip(usage.room, 1, len(products) - placed)
                stage = int(np.where(fits, lack / places, -np.inf).argmax())
                usage.add(product, stage)
                stages[stage].append(product)
                lack[stage] -= math.exp(min(self.scaled.quality[product] - unit, 0.0))
            if placed % 1024 == 1023 and self.scaled.search.should_stop():
                return
        layout = tuple(map(tuple, stages))
        layout = self._ranked(layout, self.scaled.attraction(layout))
        offer_best_margins(self.scaled, layout)
        exchange.improve(self.scaled, layout)


def _begin(scaled: Scaled) -> bool:
    if scaled.constraints.stages > MAX_STAGES:
        raise InputError(
            f"the relaxation takes at most {MAX_STAGES} stages; use the method local-search"
        )
    return begin(scaled)


def run_relaxation(problem: Problem, search: Search) -> None:
    scaled = Scaled(search)
    if _begin(scaled):
        Partition(scaled).root()


def run(problem: Problem, search: Search) -> None:
    scaled = Scaled(search)
    if _begin(scaled):
        partition = Partition(scaled)
        scaled.explore(*partition.root(), partition.branches)
