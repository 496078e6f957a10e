"""Best-first branch and bound that keeps its tree, so that the tree can be checked."""

from __future__ import annotations

import heapq
import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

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
    reviewed, review = tree.bound, goal.remaining() - period
    while tree.bound > goal.target and tree.has_room():
        left = goal.remaining()
        if left < 1.5 * tree.leaves * bounder.seconds_for_a_leaf() + min(
            period, 2 * _BATCH_SECONDS
        ):
            break
        if left < review:
            if tree.bound > mark and not tree.bound - mark < 0.5 * (reviewed - mark):
                break
            reviewed, review = tree.bound, left - period
        if not tree.expand():
            break
    return tree.proof()


class _Tree:
    def __init__(self, bounder: Bounder) -> None:
        self._bounder, self._goal = bounder, bounder.goal
        limits = self._goal.limits
        self._small = np.min_scalar_type(-2 - limits.instance.hidden)
        self._nodes: list[_Node] = []
        self._open: list[tuple[float, int]] = []
        nodes = Nodes(limits.first[None], limits.last[None])
        arguments, bounds = bounder.prove(nodes)
        self._add(arguments[0], bounds[0], 0, nodes[0])

    @property
    def bound(self) -> float:
        return -self._open[0][0] if self._open else -math.inf

    @property
    def leaves(self) -> int:
        return (len(self._nodes) + 1) // 2

    def has_room(self) -> bool:
        cells = 2 * len(self._open) * self._goal.limits.instance.offers
        return len(self._nodes) < _MOST_NODES and cells < _MOST_CELLS

    def _add(self, argument: Argument, bound: float, depth: int, ranges: Nodes) -> _Node:
        node = _Node(float(bound), argument, depth, None)
        if bound > self._goal.target:
            node.ranges = np.array([ranges.first, ranges.last], self._small)
            heapq.heappush(self._open, (-node.bound, -len(self._nodes)))
        self._nodes.append(node)
        return node

    def expand(self) -> bool:
        """Branch on the nodes with the highest bounds. False if the highest cannot be lowered."""
        count = min(self._bounder.batch(), len(self._open), 6 + len(self._open) // 3)
        keys = [heapq.heappop(self._open) for _ in range(count)]
        parents = [self._nodes[-number] for _, number in keys]
        ranges = np.array([parent.ranges for parent in parents], np.int64)
        nodes = Nodes(ranges[:, 0], ranges[:, 1])
        narrowed = narrow(self._goal.limits, nodes)
        stuck = narrowed.is_single | np.array([p.depth >= MAX_DEPTH for p in parents])
        for at in np.flatnonzero(stuck):
            heapq.heappush(self._open, keys[at])
            if at == 0:
                self._goal.offer(narrowed.first[at])
                for key in keys[1:]:
                    heapq.heappush(self._open, key)
                return False
        free = np.flatnonzero(~stuck)
        self._branch([parents[at] for at in free], nodes[free], narrowed[free])
        return True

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
                self._add(arguments[child], bounds[child], parent.depth + 1, children[child])
                for child in pair
            )

    def proof(self) -> Proof:
        """The smallest part of the tree that proves as much as all of it."""
        proved: dict[_Node, float] = {}
        for node in reversed(self._nodes):
            below = max((proved.pop(child) for child in node.children), default=math.inf)
            proved[node] = min(node.bound, below)
        claim, proof, waiting = proved[self._nodes[0]], Proof([], []), [self._nodes[0]]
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
