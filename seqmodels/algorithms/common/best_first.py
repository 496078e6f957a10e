"""The open nodes of a branch and bound, and the loop that works them off."""

import heapq
import math
from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar

from seqmodels.algorithms.common.cutoff import conclude, target
from seqmodels.search import Search

Item = TypeVar("Item")

_MOST_BYTES = 4e8
_LAST_STEPS = 30  # allowed after the gap has closed, which usually close it altogether
_LEAD = 4  # the tree with the lower bound may do this many times the other's work


class Frontier(Generic[Item]):
    """Highest bound first, and the newest among equals. Once memory is short, depth first."""

    def __init__(self, bound: float, root: Item, item_bytes: int) -> None:
        self._heap = [(-bound, 0, root)]
        self._stack: list[tuple[float, int, Item]] = []
        self._longest, self._pushed = _MOST_BYTES / item_bytes, 0

    def bound(self) -> float:
        return -min((entry[0] for entry in self._heap[:1] + self._stack), default=math.inf)

    def push(self, bound: float, item: Item) -> None:
        self._pushed += 1
        if len(self._heap) + 1 >= self._longest:
            self._stack.append((-bound, -self._pushed, item))
        else:
            heapq.heappush(self._heap, (-bound, -self._pushed, item))

    def pop(self, most: int = 1) -> list[tuple[float, Item]]:
        """The next node with its bound, or the next `most` if there are several times as many."""
        if self._stack:
            entries = [self._stack.pop()]
        else:
            count = most if len(self._heap) > 3 * most else 1
            entries = [heapq.heappop(self._heap) for _ in range(count)]
        return [(-negated, item) for negated, _, item in entries]


class Tree(Protocol):
    work: float  # a clock in rough microseconds that repeats exactly from run to run

    def bound(self) -> float:
        """No layout earns more than this and the target."""

    def step(self) -> None: ...


def explore(
    search: Search,
    first: Tree,
    later: Sequence[tuple[float, Callable[[], Tree]]] = (),
    most_work: float = math.inf,
) -> None:
    """Work on trees in turn until one of them has nothing left that could beat the target.

    Each of `later` is planted once the first has done so much work without finishing.
    """
    trees, waiting, last_steps, told = [first], list(later), _LAST_STEPS, math.inf
    while (bound := min(tree.bound() for tree in trees)) > target(search):
        if told - bound > 1e-3 * (bound - target(search)):  # keeps the search's history short
            search.offer_bound(told := bound)
        last_steps -= search.is_solved()
        if search.should_stop() or not last_steps or first.work > most_work:
            search.offer_bound(bound)
            return
        if waiting and first.work >= waiting[0][0]:
            trees.append(waiting.pop(0)[1]())
        min(trees, key=lambda tree: tree.work * (1 if tree.bound() <= bound else _LEAD)).step()
    conclude(search)
