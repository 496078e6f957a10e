"""Best-first branch and bound: the open nodes, and the loop that works them off."""

import heapq
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, Protocol, TypeAlias, TypeVar

from seqmodels.search import Search

Node = TypeVar("Node")

# A bound on some of a node's solutions, and the node that holds them. In place of a node, None
# says that they will not be looked at again, so their bound stands.
Child: TypeAlias = tuple[float, Node | None]

_MOST_BYTES = 4e8
_LAST_STEPS = 30  # allowed after the gap has closed, which usually close it altogether
_LEAD = 4  # the tree with the lower bound may do this many times the other's work


class Explorable(Protocol):
    work: float  # a clock that repeats exactly from run to run

    def bound(self) -> float:
        """No solution earns more than this and the cutoff."""

    def is_open(self) -> bool: ...

    def step(self) -> None: ...


class BestFirst(Generic[Node]):
    """Highest bound first, and the newest among equals. Once memory is short, depth first.

    `expand(bound, node)` gives children that hold all of the node's solutions above the cutoff.
    A `dive_share` of the steps follow the best child down, to meet solutions early. A tree that
    expands several nodes at once overrides `step`, with `take` and `add`.
    """

    def __init__(
        self,
        bound: float,
        root: Node,
        expand: Callable[[float, Node], Iterable[Child[Node]]],
        cutoff: Callable[[], float],
        node_bytes: float = 2000,
        dive_share: float = 0.0,
    ) -> None:
        self.expand, self.cutoff = expand, cutoff
        self.work, self.nodes = 0.0, 0
        self._heap = [(-bound, 0, root)]
        self._stack: list[tuple[float, int, Node]] = []
        self._closed = -math.inf  # the highest bound of anything set aside
        self._longest, self._dive_share = _MOST_BYTES / node_bytes, dive_share
        self._added = self._dived = 0

    def bound(self) -> float:
        return max([self._closed, *(-entry[0] for entry in self._heap[:1] + self._stack)])

    def is_open(self) -> bool:
        """Whether a node is left that might beat the cutoff."""
        return bool(self._stack or (self._heap and -self._heap[0][0] > self.cutoff()))

    def step(self) -> None:
        for bound, node in self.take():
            self.add(bound, self.expand(bound, node))

    def take(self, most: int = 1) -> list[tuple[float, Node]]:
        """The next node with its bound, or the next `most` if there are several times as many."""
        if self._stack:
            entries = [self._stack.pop()]
            self._dived += 1
        else:
            count = most if len(self._heap) > 3 * most else 1
            entries = [heapq.heappop(self._heap) for _ in range(count)]
        cutoff = self.cutoff()
        self._closed = max([self._closed, *(-e[0] for e in entries if -e[0] <= cutoff)])
        taken = [(-negated, node) for negated, _, node in entries if -negated > cutoff]
        self.nodes += len(taken)
        return taken

    def add(self, inherited: float, children: Iterable[Child[Node]]) -> None:
        entries = []
        for own, node in children:
            bound = min(inherited, own)
            if node is None or bound <= self.cutoff():
                self._closed = max(self._closed, bound)
            else:
                self._added += 1
                entries.append((-bound, -self._added, node))
        entries.sort(key=lambda entry: entry[:2], reverse=True)
        if len(self._heap) + 1 >= self._longest:
            self._stack += entries
            return
        if entries and self._dived < self._dive_share * self.nodes:
            self._stack.append(entries.pop())
        for entry in entries:
            heapq.heappush(self._heap, entry)


def explore(
    search: Search,
    first: Explorable,
    later: Sequence[tuple[float, Callable[[], Explorable]]] = (),
    most_work: float = math.inf,
) -> None:
    """Work on trees over the same layouts in turn, offering bounds, until one of them is done.

    Each of `later` is planted once the first has done so much work without finishing, or has
    given up.
    """
    trees, waiting, last_steps, told = [first], list(later), _LAST_STEPS, math.inf
    while (bound := min(tree.bound() for tree in trees)) > search.cutoff():
        if told - bound > 1e-3 * (bound - search.cutoff()):  # keeps the search's history short
            search.offer_bound(told := bound)
        last_steps -= search.is_solved()
        live = [tree for tree in trees if tree.is_open()]
        if (
            search.should_stop()
            or not last_steps
            or not (live or waiting)
            or first.work > most_work
        ):
            search.offer_bound(bound)
            return
        if waiting and (first.work >= waiting[0][0] or not live):
            trees.append(waiting.pop(0)[1]())
            continue
        min(live, key=lambda tree: tree.work * (1 if tree.bound() <= bound else _LEAD)).step()
    search.conclude()
