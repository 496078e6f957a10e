"""Branch and bound over the planes of `planes`.

Each step bounds the most promising nodes, and then either squeezes a node's caps and queues it
again or, once that has stopped paying, splits it. Which nodes make up a step depends on the queue
alone, so the result is the same on any number of threads.
"""

import math
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.best_first import BestFirst
from seqmodels.algorithms.common.threads import Mapper
from seqmodels.algorithms.exact.logits import branching, nodes, planes
from seqmodels.algorithms.exact.logits.network import Network
from seqmodels.algorithms.exact.logits.planes import Node
from seqmodels.problem.arrays import Bools, Ints
from seqmodels.search import Search

_PROGRESS = 0.7  # a node is split once a squeeze leaves more than this share of its gap
_WIDE = 8  # nodes in a step
_THREADED_WORK = 1000  # options x views, below which handing a node to a thread costs more


class _Open(NamedTuple):
    node: Node
    keep: Bools
    rival: Ints | None = None  # set once the node has been squeezed


class PlaneTree(BestFirst[_Open]):
    def __init__(self, network: Network, search: Search, mapper: Mapper = map) -> None:
        self.network, self.search, self.mapper = network, search, mapper
        root = nodes.root(network)
        super().__init__(
            bound=float(network.views.share @ root.revenue_cap),
            root=_Open(root, np.ones(len(root.options), bool)),
            expand=lambda bound, item: (),
            cutoff=search.cutoff,
            node_bytes=2500 + 2 * sum(part.nbytes for part in root),
        )

    def step(self) -> None:
        entries = self.take(_WIDE)
        jobs = [job for entry in entries if (job := self._visit(*entry))]
        work = sum(len(state.node.options) for _, state in jobs) * len(self.network.outside)
        self.work += 300 * len(entries) + work / 2
        threaded = len(jobs) > 1 and work > _THREADED_WORK * len(jobs)
        squeezed = self.mapper(self._squeeze, jobs) if threaded else map(self._squeeze, jobs)
        for (bound, _), item in zip(jobs, squeezed, strict=True):
            if item is not None:
                self.add(bound, [(bound, item)])

    def _visit(self, before: float, item: _Open) -> tuple[float, nodes.Bounded] | None:
        """Bound a node. Returns it if it is to be squeezed; otherwise it is dropped or split."""
        network, search = self.network, self.search
        if before <= search.cutoff():
            return None
        search.stats["nodes"] = search.stats.get("nodes", 0) + (item.rival is None)
        state = nodes.bounded(network, item.node, item.keep, search.cutoff())
        if state is None:
            return None
        if network.views.share @ state.revenue > search.revenue:
            search.offer(network.layout(state.node.chosen, search.market.stages))
        bound, goal = min(before, state.bound), search.cutoff()
        if bound <= goal:
            return None
        if item.rival is None or state.bound - goal < _PROGRESS * (before - goal):
            return bound, state
        for node, keep in branching.split(network, state, item.rival):
            self.add(bound, [(bound, _Open(node, keep))])
        return None

    def _squeeze(self, job: tuple[float, nodes.Bounded]) -> _Open | None:
        (bound, state), goal = job, self.search.cutoff()
        if bound <= goal:
            return None
        node, keep = state.node, nodes.fix(self.network, state, goal)
        rival, floor = node.chosen.copy(), goal - state.constant
        for which in nodes.batches(self.network, state, goal):
            if self.search.should_stop():
                break
            views, value = self.network.views, state.value
            floor = planes.squeeze(views, node, state.menu, value, which, floor, rival)
            if floor == math.inf:
                return None
        return _Open(node, keep, rival)
