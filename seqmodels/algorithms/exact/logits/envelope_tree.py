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
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING

_MOST_STEPS = 20
_ACCURACY = 0.25  # steps stop once they could close no more than this share of a node's gap
_PROGRESS = 0.85  # a node is split once reduced costs leave more than this share of its options


class _Point(NamedTuple):
    """What a bound left behind, by open option."""

    usage: Floats  # where the relaxation was highest
    reduced_costs: Floats
    slack: float  # how far it lay above the cutoff


class _Node(NamedTuple):
    part: Part
    point: _Point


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
        usage = network.taken(search.best.layout if search.best else ()).astype(float)
        super().__init__(
            bound=float(self.views.revenue.max(initial=0.0) * self.views.share.sum()),
            root=_Node(whole, _Point(usage, 0 * usage, 0.0)),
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
        own = parent.option.searchsorted(domain.option)
        usage = node.point.usage[own]
        point = _Point(usage, node.point.reduced_costs[own], node.point.slack)
        earned, settled = self.views.settled(domain)
        weight = _Linear(settled, self.views.weights(domain.network, domain.option))
        gain = _Linear(earned, weight.slope * self.views.revenue[domain.product])
        level, chord = self._chord(domain, weight, gain, point)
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
            costs, slack = found.reduced_costs(), found.slack(search.cutoff())
            keep &= costs <= slack
            if not number or slack < point.slack:
                point = _Point(usage, costs, slack)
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
        point, before = point._replace(usage=usage), node.point.slack or np.inf
        if keep.mean() < _PROGRESS or (not domain.depth and point.slack < _PROGRESS * before):
            yield bound, _Node(Part(domain, keep), point)
            return
        stake = share @ (np.abs(gain.slope) / total[:, None])
        for part in split_usage(domain, usage, stake, keep):
            yield bound, _Node(part, point)

    def _chord(
        self, domain: Domain, weight: _Linear, gain: _Linear, point: _Point
    ) -> tuple[Floats, _Linear]:
        """By view, c and L."""
        views, revenue = self.views, self.views.revenue[domain.product]
        used = (views.share @ weight.slope) * (point.usage + 1e-6)
        level = np.full(len(views.share), max(0.0, revenue @ used / (used.sum() + 1e-300)))
        seen = np.count_nonzero(views.seen[:, domain.network.arcs.bin[domain.shown]], axis=1)
        for is_last in False, True:
            constant = level * weight.constant - gain.constant
            slope = level[:, None] * weight.slope - gain.slope
            low = constant - _most(-slope, domain, views.room - seen, point)
            high = constant + _most(slope, domain, views.room - seen, point)
            if is_last or not (is_poor := low <= 0.1 * np.abs(high)).any():
                break
            level = np.where(is_poor, np.abs(views.revenue).max() or 1.0, level)  # N > 0 there
        low = np.sqrt(np.maximum(low, 0.0))
        high = np.sqrt(np.maximum(high, low**2 + 1e-300))
        return level, _Linear((constant + low * high) / (low + high), slope / (low + high)[:, None])


def _most(slope: Floats, domain: Domain, room: Ints, point: _Point) -> Floats:
    """By view, a bound on the sum of its slopes in a layout that beats the cutoff.

    Such a layout shows the view no more than `room` open items, and its reduced costs sum to less
    than the slack, which any multiplier may price in.
    """
    starts = domain.arcs.start[:-1]
    largest = -np.sort(-np.maximum.reduceat(slope, starts, axis=1).clip(0.0), axis=1)
    most: Floats = (largest * (np.arange(len(starts)) < room[:, None])).sum(axis=1)
    costs = np.sort(point.reduced_costs)
    if (affordable := np.count_nonzero(costs.cumsum() <= point.slack)) < len(costs):
        multiplier = np.abs(slope).mean(axis=1) / costs[affordable]
        priced = np.maximum.reduceat(slope - np.outer(multiplier, point.reduced_costs), starts, 1)
        most = np.minimum(most, priced.sum(axis=1) + multiplier * point.slack)
    return most
