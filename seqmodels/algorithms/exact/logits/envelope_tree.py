"""Branch and bound on a concave envelope of each view's revenue, for segments that disagree.

For any c, a view earns R = W / D = c - N / D, where N = c D - W is linear in the layout. If N lies
between two positive numbers, the chord L of its square root there is linear and L^2 <= N. So for
any t >= 0,

    R <= c - L^2 / D <= c - 2 t L + t^2 D.

The middle term is concave, and Frank-Wolfe steps on it choose t. With c near the revenue of the
products still open, N hardly depends on which are shown and the chord is all but exact, however
much their weights differ. Each product that reduced costs settle narrows the range of N again.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.best_first import BestFirst
from seqmodels.algorithms.exact.logits.branching import split_usage
from seqmodels.algorithms.exact.logits.domain import Domain, Part
from seqmodels.algorithms.exact.logits.master import Master
from seqmodels.algorithms.exact.logits.network import Network
from seqmodels.algorithms.exact.logits.views import Views
from seqmodels.problem.arrays import Floats
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING

_MOST_STEPS = 20
_ACCURACY = 0.25  # steps stop once they could close no more than this share of a node's gap
_PROGRESS = 0.85  # a node is split once reduced costs leave more than this share of its options


class _Node(NamedTuple):
    part: Part
    usage: Floats  # by option of the part's domain: where its relaxation was highest


class _Linear(NamedTuple):
    """A linear function of the open options, for each view."""

    constant: Floats
    slope: Floats

    def at(self, usage: Floats) -> Floats:
        return self.constant + self.slope @ usage


class EnvelopeTree(BestFirst[_Node]):
    def __init__(self, network: Network, search: Search) -> None:
        self.search, self.views, self.master = search, Views.of(network), Master(search)
        whole = Part.whole(network)
        super().__init__(
            bound=float(self.views.revenue.max(initial=0.0) * self.views.share.sum()),
            root=_Node(whole, 1.0 * network.taken(search.best.layout if search.best else ())),
            expand=self._expand,
            cutoff=search.cutoff,
            node_bytes=whole.domain.bytes,
            dive_share=0.2 if len(network.rows.limit) else 0.0,
        )

    def _expand(self, bound: float, node: _Node) -> Iterator[tuple[float, _Node]]:
        search, share, parent = self.search, self.views.share, node.part.domain
        if (domain := parent.narrowed(node.part.keep)) is None:
            return
        search.stats["nodes"] = search.stats.get("nodes", 0) + 1
        if not len(domain.option):
            search.offer(domain.layout(domain.option))
            return
        usage = node.usage[parent.option.searchsorted(domain.option)]
        earned, settled = self.views.settled(domain)
        weight = _Linear(settled, self.views.weights(domain.network, domain.option))
        gain = _Linear(earned, weight.slope * self.views.revenue[domain.product])
        level, chord = self._chord(domain, weight, gain, usage)
        keep, root, total = np.ones(len(usage), bool), chord.at(usage), weight.at(usage)
        for number in range(_MOST_STEPS):
            t = np.maximum(0.0, root / total)
            rise, fall = share * t**2, 2 * share * t
            above, below = share @ level + rise @ weight.constant, fall @ chord.constant
            constant = above - below + BOUND_ROUNDING * (above + abs(below))
            found = self.master.maximize(domain, rise @ weight.slope - fall @ chord.slope, constant)
            self.work += 100 + weight.slope.size / 100
            if (bound := min(bound, found.bound)) <= search.cutoff():
                return
            shown = weight.constant + weight.slope[:, found.pick].sum(axis=1)
            revenue = (gain.constant + gain.slope[:, found.pick].sum(axis=1)) / shown
            if share @ revenue > search.revenue and found.meets_rows():
                search.offer(domain.layout(found.pick))
            if (gap := bound - search.cutoff()) <= 0:
                return
            keep &= found.reduced_costs() <= found.slack(search.cutoff())
            # A Newton step along the line to the master's solution. The first one leaves the
            # parent's point, which may lie outside this domain.
            more_root, more = chord.at(found.usage) - root, weight.at(found.usage) - total
            reached, curvature = (
                share @ (level - root * t),
                share @ ((more_root - t * more) ** 2 / total),
            )
            ascent = max(0.0, rise @ more - fall @ more_root)
            length = ascent / (2 * curvature) if number and ascent < 2 * curvature else 1.0
            usage = usage + length * (found.usage - usage)
            root, total = root + length * more_root, total + length * more
            if (number and bound - reached < _ACCURACY * gap) or search.should_stop():
                break
        if keep.mean() < _PROGRESS:
            yield bound, _Node(Part(domain, keep), usage)
            return
        stake = share @ (np.abs(gain.slope) / total[:, None])
        for part in split_usage(domain, usage, stake, keep):
            yield bound, _Node(part, usage)

    def _chord(
        self, domain: Domain, weight: _Linear, gain: _Linear, usage: Floats
    ) -> tuple[Floats, _Linear]:
        """By view, c and L."""
        views, starts = self.views, domain.arcs.start[:-1]
        revenue, used = views.revenue[domain.product], (views.share @ weight.slope) * (usage + 1e-6)
        safe = float(np.abs(views.revenue).max()) or 1.0
        level = np.full(len(views.share), max(0.0, revenue @ used / (used.sum() + 1e-300)))
        seen = np.count_nonzero(views.seen[:, domain.network.arcs.bin[domain.shown]], axis=1)
        fits = np.arange(len(starts)) < (views.room - seen)[:, None]
        for _ in range(2):
            constant = level * weight.constant - gain.constant
            slope = level[:, None] * weight.slope - gain.slope
            least = np.sort(np.minimum.reduceat(slope, starts, axis=1), axis=1).clip(max=0.0)
            most = -np.sort(-np.maximum.reduceat(slope, starts, axis=1), axis=1).clip(max=0.0)
            low, high = constant + (least * fits).sum(axis=1), constant + (most * fits).sum(axis=1)
            if (is_poor := low <= 0.1 * high).any():
                level = np.where(is_poor, safe, level)
            else:
                break
        low, high = np.sqrt(np.maximum(low, 0.0)), np.sqrt(high)
        return level, _Linear((constant + low * high) / (low + high), slope / (low + high)[:, None])
