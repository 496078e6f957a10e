"""Rounds of better multipliers, pruning, a wider beam and finer boxes, until the gap closes.

Effort is counted in steps and not in seconds, so a search that finishes repeats exactly.
"""

import math
from functools import partial
from typing import Any

from seqmodels.algorithms.common.best_first import BestFirst, Child
from seqmodels.algorithms.common.record import Recording
from seqmodels.algorithms.exact.sequential import windows
from seqmodels.algorithms.exact.sequential.beam import Beam
from seqmodels.algorithms.exact.sequential.packed import PackedRelaxation
from seqmodels.algorithms.exact.sequential.presolve import Instance, presolve
from seqmodels.algorithms.exact.sequential.recording import Node, OrderedNode, UnorderedNode
from seqmodels.algorithms.exact.sequential.relaxation import (
    OrderedRelaxation,
    Relaxation,
    UnorderedRelaxation,
)
from seqmodels.algorithms.heuristics import local_search, start
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

_COARSE_ROUNDS = 3  # in which the boxes are too wide to say much about multipliers or layouts
_MULTIPLIER_STEPS = 10
_PROGRESS = 0.7  # a round that leaves more than this share of the gap has stalled
_WORK_BEFORE_ANNEALING = 5e7
_BEAM_SHARE, _IDLE_BEAM_SHARE = 4.0, 1.5  # of the network's work, by whether it last helped
_FEWEST_ARCS = 4000
_FEW_SHOWINGS = 200
_SWEEPS = 30
_MOST_SWEEP_WORK = 1e7
_MOST_TABLE_CELLS = 1e7
_WIDEST_TRIES = 3
_MOST_STALLS = 12
_SLOW = 0.85  # a recorded round that leaves more than this share of the gap may end in a split
_SHORT_WORK = 5e6
_TIGHT = 0.003
_HEATS = (3e-4, 1e-3, 3e-3)
_WINDOW_ROUNDS, _WINDOW_GAP = 9, 1e-5  # small gains add up over the windows
_AIM = 0.5  # share of the gap


def run(problem: Problem, search: Search) -> None:
    if search.best is None:
        start.run(problem, search)
    constraints = search.market.constraints
    is_large = search.market.size * search.market.stages > _FEW_SHOWINGS
    if is_large and not constraints.is_packing and search.threshold == -math.inf:
        local_search.improve(search, rounds=4, effort=15)  # rows leave a greedy layout far behind
    if not search.is_solved():
        prove(presolve(problem.market), search)
    if search.is_solved() and search.best is not None:
        search.guarantee = "optimal"


def prove(
    instance: Instance, search: Search, heuristics: bool = True, most_rounds: float = math.inf
) -> None:
    """Close the search's gap, or stop when time, memory or the rounds run out."""
    if not (instance.allowed[:, : instance.stages] & (instance.capacity > 0)).any():
        search.offer(instance.layout([]))
        search.prove_optimal()
        return
    rounds = Rounds(instance, search, heuristics)
    while not search.is_solved() and not search.should_stop() and most_rounds and rounds.play():
        most_rounds -= 1


def record(search: Search, budget: float, ordered: bool = False) -> Recording:
    """Rounds, and a split where they stall, for as long as a check fits in `budget` seconds."""
    instance = presolve(search.market, reduce=False, ordered=ordered)
    root: Node[Any] = (
        OrderedNode(PackedRelaxation(instance, search), budget)
        if ordered
        else UnorderedNode(UnorderedRelaxation(instance), budget)
    )
    tree = BestFirst(math.inf, root, partial(_recorded_round, search), search.cutoff)
    while tree.is_open() and root.recording.budget > 0 and not search.should_stop():
        tree.step()
    return root.recording


def _recorded_round(search: Search, before: float, node: Node[Any]) -> list[Child[Node[Any]]]:
    relaxation, cutoff = node.relaxation, search.cutoff()
    steps = 3 * _MULTIPLIER_STEPS if node.record is node.recording.root else 2 * _MULTIPLIER_STEPS
    steps = 2 if node.rounds < _COARSE_ROUNDS else steps
    relaxation.improve(cutoff, steps, search, node.rounds > _COARSE_ROUNDS)
    if relaxation.value == math.inf:  # time ran out within the sweep
        return [(before, None)]
    node.write_round()
    node.rounds += 1
    if relaxation.bound > cutoff and not search.should_stop():
        relaxation.prune(cutoff)
    if relaxation.bound <= cutoff or search.should_stop():
        return [(relaxation.bound, None)]
    is_stalled = relaxation.bound - cutoff > _PROGRESS * (before - cutoff)
    node.stalls = node.stalls + 1 if is_stalled else 0
    is_fine = node.rounds > 2 * _COARSE_ROUNDS and node.stalls >= node.patience
    if (
        is_fine
        and relaxation.bound - cutoff > _SLOW * (before - cutoff)
        and (parts := node.parts())
    ):
        for part in parts:
            part.stalls = 0
        return [(relaxation.bound, part) for part in parts]
    relaxation.split(cutoff, allowed := most_arcs(relaxation), node.fineness)
    if is_stalled and 2 * len(relaxation.network.arcs) < allowed and node.stalls > 1:
        node.fineness = min(2 * node.fineness, 64)
    return [(relaxation.bound, node if node.stalls < _MOST_STALLS else None)]


def most_arcs(relaxation: Relaxation[Any]) -> int:
    """How large the network may grow: a sweep may cost a share of all the work so far."""
    network = relaxation.network
    arcs = len(network.arcs)
    per_arc = network.sweep_work / arcs
    affordable = max(_FEWEST_ARCS, network.work / (_SWEEPS * per_arc))
    by_memory = arcs * _MOST_TABLE_CELLS / network.after.size
    return int(min(affordable, _MOST_SWEEP_WORK / per_arc, by_memory, 2e5))


class Rounds:
    def __init__(self, instance: Instance, search: Search, heuristics: bool) -> None:
        self._search = search
        self._relaxation: Relaxation[Any] = (
            OrderedRelaxation(instance, search)
            if instance.in_revenue_order
            else UnorderedRelaxation(instance)
        )
        self._may_anneal = heuristics and not (
            instance.in_revenue_order and instance.constraints.is_packing
        )
        self._annealed = math.nan  # the revenue that annealing last ended with
        self._refilled = -math.inf  # and that the last pass over the windows began with
        self._number = self._beam_work = self._widest_tries = 0
        self._width, self._growing = 8, True
        self._fineness, self._beam_share = 1.0, _IDLE_BEAM_SHARE

    def play(self) -> bool:
        """One round. Says whether another could help."""
        relaxation, search, cutoff = self._relaxation, self._search, self._search.cutoff()
        network, coarse = relaxation.network, self._number < _COARSE_ROUNDS
        gap, work = relaxation.bound - cutoff, network.work
        self._number += 1
        relaxation.improve(
            cutoff, 2 if coarse else _MULTIPLIER_STEPS, search, self._number > _COARSE_ROUNDS + 1
        )
        if relaxation.bound > cutoff and not search.should_stop():
            relaxation.prune(cutoff)
        if self._report(relaxation.bound):
            return False
        stalled = relaxation.bound - cutoff > _PROGRESS * gap
        if not coarse and self._extend(stalled, network.work - work):
            return False
        is_long = network.work + self._beam_work > _WORK_BEFORE_ANNEALING
        if self._may_anneal and stalled and search.best and network.arcs["space"].any():
            self._fill_knapsacks()
        elif self._may_anneal and is_long and search.revenue != self._annealed:
            self._anneal()
        allowed = most_arcs(relaxation)
        self._growing = relaxation.split(cutoff, allowed, self._fineness)
        if stalled and 2 * len(network.arcs) < allowed:
            self._fineness = min(2 * self._fineness, 64)
        return self._widest_tries < _WIDEST_TRIES

    def _extend(self, stalled: bool, round_work: int) -> bool:
        """Run the beam: briefly while the bound still falls fast, and ever wider once it stalls."""
        network = self._relaxation.network
        if self._beam_work > self._beam_share * network.work or self._is_too_loose():
            return False
        beam = Beam(self._relaxation, self._search)
        width = round_work // (beam.label_work * network.instance.stages) + 8
        if stalled:
            width = self._width = 3 * max(self._width, width)
            self._widest_tries += width >= beam.widest
        search, before = self._search, self._relaxation.bound
        while True:
            aim = self._aim(stalled)
            outcome = beam.run(aim, min(width, beam.widest))
            self._beam_work += outcome.work
            search.stats["labels"] = search.stats.get("labels", 0) + outcome.labels
            if outcome.layout is not None:
                search.offer(outcome.layout)
            if self._report(bound := max(aim, outcome.bound)):
                return True
            if bound > aim:
                break
        helped = bound - search.cutoff() < 0.8 * (before - search.cutoff())
        self._beam_share = _BEAM_SHARE if helped else _IDLE_BEAM_SHARE
        if self._widest_tries == _WIDEST_TRIES:
            search.note("The exact search stopped at its limit on memory.")
        return False

    def _aim(self, stalled: bool) -> float:
        """What the beam's layouts must beat.

        Under knapsack rows few sets are allowed, and a low aim wastes its steps on poor ones. One
        above the cutoff finds the best layout, or else lowers the bound.
        """
        cutoff, known = self._search.cutoff(), self._search.bound()
        if not stalled or known is None or not self._relaxation.network.arcs["space"].any():
            return cutoff
        gap = known.value - cutoff
        return cutoff + _AIM * gap if gap > _TIGHT / 3 * abs(cutoff) else cutoff

    def _is_too_loose(self) -> bool:
        """In revenue order the first layout is good, and a long beam pays only on a tight bound."""
        network, search = self._relaxation.network, self._search
        if search.best is None or not network.instance.in_revenue_order or not self._growing:
            return False
        gap = self._relaxation.bound - self._search.cutoff()
        return network.work > _SHORT_WORK and gap > _TIGHT * abs(self._search.cutoff())

    def _fill_knapsacks(self) -> None:
        """Anneal at the multipliers. With many stages, also search each window of the layout."""
        search, relaxation = self._search, self._relaxation
        assert search.best is not None
        annealer = local_search.Annealer(search.market, search.seed + self._number)
        multipliers = annealer.matched(relaxation.side, relaxation.side_multipliers)
        annealer.run(search, search.best.layout, 60, annealer.rng.choice(_HEATS), multipliers)
        stages, before = search.market.stages, search.revenue
        if stages <= 3 * windows.WIDTH or before <= max(self._refilled, search.threshold):
            return
        for first in range(stages - windows.WIDTH + 1):
            if search.should_stop():
                return
            held = windows.held_outside(search.market, search.best.layout, first)
            side = search.aside(held, gap=_WINDOW_GAP)
            side.offer(search.best.layout)
            prove(presolve(side.market), side, heuristics=False, most_rounds=_WINDOW_ROUNDS)
            if side.best is not None:
                search.offer(side.best.layout)
        self._refilled = before

    def _anneal(self) -> None:
        left = self._search.remaining()
        with self._search.within(left / 8 if math.isfinite(left) else left):
            local_search.improve(self._search, rounds=2, effort=15)
        self._annealed = self._search.revenue

    def _report(self, bound: float) -> bool:
        """Record a bound on the layouts above the cutoff. Says whether the search is over."""
        search, cutoff = self._search, self._search.cutoff()
        search.stats["rounds"] = self._number
        if bound > cutoff:
            search.offer_bound(bound)
        else:
            search.conclude()
        return bound <= cutoff or search.is_solved() or search.should_stop()
