"""Best-first branch and bound that keeps its tree, so that the tree can be checked."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from seqmodels.algorithms.common.best_first import BestFirst
from seqmodels.certificates.check.format import MAX_DEPTH, Argument
from seqmodels.certificates.check.interval import Floats, Ints
from seqmodels.certificates.check.leaf import batch_size, leaf_bounds
from seqmodels.certificates.check.nodes import Nodes, narrow
from seqmodels.certificates.make.choice import Chooser
from seqmodels.certificates.make.proof import Goal, Proof

_MOST_NODES = 1_500_000
_MOST_CELLS = 200_000_000  # of the ranges kept for open nodes
_BATCH_SECONDS = 0.1
_SECONDS_TO_WRITE_A_LEAF = 3e-5


class Bounder(ABC):
    """Finds an argument for each node. It times the checker, whose turn must fit in as well."""

    trials = 1  # how many branchings of a node are worth trying

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.chooser = Chooser(goal.limits, goal.search.seed)
        self._seconds, self._nodes = 0.0, 0

    @abstractmethod
    def prove(self, nodes: Nodes) -> tuple[list[Argument], Floats]:
        """An argument for each node, and the bound that it gives."""

    def propose(self, nodes: Nodes) -> tuple[Ints, Ints]:
        """Offers and cuts to branch on, by narrowed node and trial."""
        return self.chooser.propose(nodes, self.trials)

    def batch(self) -> int:
        """The most nodes to branch on at once."""
        return 1

    def bounds(self, argument: Argument, nodes: Nodes) -> Floats:
        started = time.monotonic()
        bounds = leaf_bounds(self.goal.limits, argument, nodes)
        self._seconds += time.monotonic() - started
        self._nodes += len(nodes)
        return bounds

    def seconds_for_a_leaf(self) -> float:
        return self._seconds / max(self._nodes, 1) + _SECONDS_TO_WRITE_A_LEAF


class SharedBounder(Bounder):
    """One argument for every leaf."""

    trials = 3

    def __init__(self, goal: Goal, argument: Argument) -> None:
        super().__init__(goal)
        self.argument = argument

    def prove(self, nodes: Nodes) -> tuple[list[Argument], Floats]:
        return [self.argument] * len(nodes), self.bounds(self.argument, nodes)

    def batch(self) -> int:
        in_time = _BATCH_SECONDS / self.seconds_for_a_leaf()
        return 1 + int(max(batch_size(self.goal.limits, self.argument), in_time) / 2 / self.trials)


@dataclass(slots=True, eq=False)
class _Node:
    bound: float
    argument: Argument
    depth: int
    ranges: Ints | None  # first and last, while the node is open
    split: tuple[int, int] = (0, 0)
    children: tuple[_Node, ...] = ()


def grow(bounder: Bounder, *, on_trial: bool = False) -> Proof:
    """Branch until the target is met or the time is up, or this tree plainly has no future.

    Progress is reviewed at each fifth of the time. A tree must halve its distance from the best
    proof so far, and one `on_trial`, with other makers waiting, its distance from the goal.
    """
    goal, tree = bounder.goal, _Tree(bounder)
    mark, period = goal.target if on_trial else goal.to_beat, goal.remaining() / 5
    reviewed, review = tree.bound(), goal.remaining() - period
    while tree.is_open() and not tree.is_stuck and len(tree.made) < tree.most_nodes:
        left, checking = goal.remaining(), len(tree.made) / 2 * bounder.seconds_for_a_leaf()
        if left < 1.5 * checking + min(period, 2 * _BATCH_SECONDS):
            break
        if left < review:
            if tree.bound() > mark and not tree.bound() - mark < 0.5 * (reviewed - mark):
                break
            reviewed, review = tree.bound(), left - period
        tree.step()
    return tree.proof()


class _Tree(BestFirst[_Node]):
    """It expands many nodes at once, and keeps them all."""

    def __init__(self, bounder: Bounder) -> None:
        self._bounder, self._goal, limits = bounder, bounder.goal, bounder.goal.limits
        self._small = np.min_scalar_type(-2 - limits.instance.hidden)
        self.made: list[_Node] = []
        self.most_nodes = min(_MOST_NODES, _MOST_CELLS // limits.instance.offers)
        self.is_stuck = False  # a node that cannot be split has the highest bound
        nodes = Nodes(limits.first[None], limits.last[None])
        arguments, bounds = bounder.prove(nodes)
        root = self._made(arguments[0], bounds[0], 0, nodes[0])
        super().__init__(root.bound, root, lambda *_: (), lambda: self._goal.target, node_bytes=1)

    def _made(self, argument: Argument, bound: float, depth: int, ranges: Nodes) -> _Node:
        node = _Node(float(bound), argument, depth, None)
        if bound > self._goal.target:
            node.ranges = np.array([ranges.first, ranges.last], self._small)
        self.made.append(node)
        return node

    def step(self) -> None:
        count = min(self._bounder.batch(), 1 + len(self._heap) // 4)
        if not (taken := self.take(count)):
            return
        ranges = np.array([node.ranges for _, node in taken], np.int64)
        nodes = Nodes(ranges[:, 0], ranges[:, 1])
        narrowed = narrow(self._goal.limits, nodes)
        stuck = narrowed.is_single | np.array([node.depth >= MAX_DEPTH for _, node in taken])
        for at in np.flatnonzero(stuck):
            self._goal.offer(narrowed.first[at])
            self.add(taken[at][0], [taken[at]])
        self.is_stuck = bool(stuck[0]) and taken[0][0] > self._goal.target
        if len(free := np.flatnonzero(~stuck)):
            self._branch([taken[at][1] for at in free], nodes[free], narrowed[free])
        for bound, node in (taken[at] for at in free):
            self.add(bound, [(child.bound, child) for child in node.children])

    def _branch(self, parents: list[_Node], nodes: Nodes, narrowed: Nodes) -> None:
        trials, before = self._bounder.trials, np.array([parent.bound for parent in parents])
        offer, cut = self._bounder.propose(narrowed)
        children = _children(nodes, offer, cut)
        arguments, bounds = self._bounder.prove(children)
        after = bounds.reshape(len(parents), trials, 2)
        chosen = self._bounder.chooser.pick(offer, cut, before, after, self._goal.target)
        for at, (parent, trial) in enumerate(zip(parents, chosen, strict=True)):
            pair = 2 * (at * trials + trial) + np.arange(2)
            parent.split, parent.ranges = (int(offer[at, trial]), int(cut[at, trial])), None
            parent.children = tuple(
                self._made(arguments[child], bounds[child], parent.depth + 1, children[child])
                for child in pair
            )

    def proof(self) -> Proof:
        """The smallest part of the tree that proves as much as all of it."""
        proved: dict[_Node, float] = {}
        for node in reversed(self.made):
            below = max((proved.pop(child) for child in node.children), default=math.inf)
            proved[node] = min(node.bound, below)
        claim, proof, waiting = proved[self.made[0]], Proof([], []), [self.made[0]]
        numbers: dict[int, int] = {}
        while waiting:
            node = waiting.pop()
            if node.bound > claim:
                proof.tree.append(node.split)
                waiting.extend(reversed(node.children))
                continue
            if id(node.argument) not in numbers:
                numbers[id(node.argument)] = len(proof.arguments)
                proof.arguments.append(node.argument)
            proof.tree.append(numbers[id(node.argument)])
        return proof


def _children(nodes: Nodes, offer: Ints, cut: Ints) -> Nodes:
    """Both sides of each trial of each node, in that order."""
    first, last = (ends.repeat(2 * offer.shape[1], axis=0) for ends in (nodes.first, nodes.last))
    below = 2 * np.arange(offer.size)
    last[below, offer.ravel()] = cut.ravel() - 1
    first[below + 1, offer.ravel()] = cut.ravel()
    return Nodes(first, last)
