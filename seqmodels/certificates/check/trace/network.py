"""The boxes and arcs that the rounds of a trace cut and prune.

Every layout above the level passes through one box after each stage, along arcs that are left.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqmodels.certificates.check.arcs import Cover, may_follow, whole_range
from seqmodels.certificates.check.format import MAX_ARCS, Cuts
from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Flags, Ints
from seqmodels.certificates.check.trace.domain import Domain


class Network(NamedTuple):
    """Box k starts as everything after k stages. A cut keeps its lower part, and adds the upper."""

    boxes: Cover
    layer: Ints  # by box
    ends: Ints  # by source or target, and arc

    @classmethod
    def whole(cls, domain: Domain) -> Network:
        layer = np.arange(domain.limits.instance.stages + 1)
        most = (whole_range(domain.limits, domain.root, k) for k in layer[:-1].tolist())
        high = np.array([[0.0, 0.0], *most])
        return cls(Cover(np.full(high.shape, -1.0), high), layer, np.array([layer[:-1], layer[1:]]))

    def cut(self, cuts: Cuts) -> tuple[Network, Ints, Ints]:
        """The finer network, and for each of its boxes and arcs the one that it comes from."""
        box, coordinate, cut = np.array(cuts, float).reshape(-1, 3).T
        box, coordinate, count = box.astype(np.int64), coordinate.astype(np.int64), len(self.layer)
        if len(np.unique(box)) < len(box) or (box >= count).any() or (box == 0).any():
            raise Refusal("a round may cut each box once, other than the first")
        parent, upper = np.append(np.arange(count), box), count + np.arange(len(box))
        low, high = (side[parent] for side in self.boxes)
        high[box, coordinate] = np.minimum(high[box, coordinate], cut)
        low[upper, coordinate] = np.maximum(low[upper, coordinate], cut)
        half = np.full(len(low), -1)
        half[box] = upper
        ends, arc = self.ends, np.arange(self.ends.shape[1])
        for side in range(2):
            doubled = np.flatnonzero(half[ends[side]] >= 0)
            copies = ends[:, doubled]
            copies[side] = half[copies[side]]
            ends, arc = np.hstack([ends, copies]), np.append(arc, arc[doubled])
        possible = may_follow(boxes := Cover(low, high), *ends)
        if possible.sum() > MAX_ARCS:
            raise Refusal(f"the network has more than {MAX_ARCS} arcs")
        return Network(boxes, self.layer[parent], ends[:, possible]), parent, arc[possible]

    def pruned(self, domain: Domain, is_live: Flags) -> Network:
        """With these arcs alone. If they leave no path, no layout is above the level."""
        ends, reached = self.ends[:, is_live], self.layer == 0
        for _ in range(self.layer.max()):
            reached[ends[1, reached[ends[0]]]] = True
        if not reached[self.layer == self.layer.max()].any():
            domain.bound = min(domain.bound, domain.level)
        return self._replace(ends=ends)

    def pairs(self) -> list[tuple[int, int]]:
        """The source and the target of each arc."""
        return list(zip(*self.ends.tolist(), strict=True))
