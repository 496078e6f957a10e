"""Branch and bound over the overestimators of `mccormick`.

A node's caps are tightened for as long as that pays. Then it is split.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.best_first import BestFirst
from seqmodels.algorithms.common.record import Record
from seqmodels.algorithms.exact.logits import branching, mccormick
from seqmodels.algorithms.exact.logits.domain import Part
from seqmodels.algorithms.exact.logits.master import Master, Maximum
from seqmodels.algorithms.exact.logits.mccormick import Box, Objective
from seqmodels.algorithms.exact.logits.network import Network
from seqmodels.algorithms.exact.logits.recording import Recorder
from seqmodels.algorithms.exact.logits.views import Views
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.search import Search
from seqmodels.tolerances import OWN_BOUND_SLACK

_PROGRESS = 0.7  # a node is split once tightening leaves more than this share of its gap
_WORK_PER_CALL = 2e6  # options x bins x views handed to a kernel between looks at the clock


class _Node(NamedTuple):
    part: Part
    revenue_cap: Floats
    weight_cap: Floats
    record: Record
    heaviest: Ints | None = None  # after tightening: the options of a layout that keeps a cap high


class McCormickTree(BestFirst[_Node]):
    def __init__(self, network: Network, search: Search, recorder: Recorder | None = None) -> None:
        self.recorder = recorder
        self.search, self.views, self.master = search, Views.of(network), Master(search)
        whole, ordered = Part.whole(network), network.instance.constraints.ordered
        revenue_cap, weight_cap, whole.domain.potential[:] = mccormick.first_caps(
            self.views, ordered
        )
        if recorder:
            recorder.first_caps(self.views, revenue_cap, weight_cap)
        super().__init__(
            bound=float(self.views.share @ revenue_cap),
            root=_Node(whole, revenue_cap, weight_cap, recorder.root if recorder else Record()),
            expand=self._expand,
            cutoff=search.cutoff,
            node_bytes=whole.domain.bytes + 16 * len(revenue_cap),
            dive_share=0.2 if len(network.rows.limit) else 0.0,
        )

    def _expand(self, before: float, node: _Node) -> Iterator[tuple[float, _Node]]:
        search, views, recorder, record = self.search, self.views, self.recorder, node.record
        search.stats["nodes"] = search.stats.get("nodes", 0) + (node.heaviest is None)
        if (domain := node.part.domain.narrowed(node.part.keep)) is None:
            return
        caps = node.revenue_cap.copy(), node.weight_cap.copy()
        box = Box(*views.settled(domain), *caps, domain.product, domain.arcs.bin)
        if (box.weight > box.weight_cap * (1 + OWN_BOUND_SLACK)).any():
            return  # the settled products alone weigh more than any layout that beats the cutoff
        value, every = np.zeros(len(domain.option)), np.arange(len(views.share))
        constant = mccormick.add_overestimators(views, box, every, 1.0, value)
        found = self.master.maximize(domain, value, constant)
        self.work += 300 + len(value) * len(every) / 2
        if recorder:
            recorder.planes(record, views, found, found.potential)
        if found.bound <= search.cutoff():
            return
        revenue, weight = self._at(box, found, found.pick, 1.0)
        if views.share @ revenue > search.revenue and found.meets_rows():
            search.offer(domain.layout(found.pick))
        bound, cutoff = min(before, found.bound), search.cutoff()
        if bound <= cutoff or not len(value):
            return
        if len(found.multipliers):
            used = found.usage.nonzero()[0]
            revenue, weight = self._at(box, found, used, found.usage[used])
        looseness = views.share * (1 - weight / box.weight_cap)
        error, gap = looseness * (box.revenue_cap - revenue), found.bound - cutoff
        if node.heaviest is not None and gap >= _PROGRESS * (before - cutoff):
            on_rows, error = error.sum() < 0.5 * gap, error / box.weight_cap
            parts = branching.split(views, found, error, node.heaviest, on_rows, not recorder)
            records = recorder.divide(record, domain, parts) if recorder else [record] * len(parts)
            for part, its_record in zip(parts, records, strict=True):
                yield bound, _Node(part, *caps, its_record)
            return
        keep, order = found.fix(cutoff, not recorder), np.argsort(error, kind="stable")
        stake = np.maximum(error, looseness * np.abs(box.revenue_cap))
        heaviest = self._tighten(box, found, order[stake[order] > gap / (10 * len(order))], record)
        if heaviest is not None:
            yield bound, _Node(Part(domain, keep), *caps, record, heaviest)

    def _at(
        self, box: Box, found: Maximum, options: Ints, shares: Floats | float
    ) -> tuple[Floats, Floats]:
        """By view, R and D with these shares of these open options."""
        domain = found.domain
        weights = self.views.weights(domain.network, domain.option[options]) * shares
        weight = box.weight + weights.sum(axis=1)
        return (box.earned + weights @ self.views.revenue[box.product[options]]) / weight, weight

    def _tighten(self, box: Box, found: Maximum, which: Ints, record: Record) -> Ints | None:
        """Lower the caps of these views. None if that shows that nothing beats the cutoff."""
        domain, needed = found.domain, self.search.cutoff() - found.constant
        objective = Objective(
            found.net.copy(), domain.potential, found.pick.copy(), np.zeros((0, 0))
        )
        size = max(1, int(_WORK_PER_CALL / (len(domain.option) * len(domain.potential))))
        for first in range(0, len(which), size):
            if self.search.should_stop():
                break
            batch = which[first : first + size]
            if self.recorder:
                objective = objective._replace(
                    log=np.zeros((3 * len(batch), 4 + len(found.potential)))
                )
            needed = mccormick.tighten(self.views, box, domain.arcs, objective, batch, needed)
            if self.recorder:
                self.recorder.caps(record, self.views, found, objective.log)
                if needed == math.inf:
                    self.recorder.planes(record, self.views, found, domain.potential)
            if needed == math.inf:
                return None
        return domain.option[objective.heaviest]
