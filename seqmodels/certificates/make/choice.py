"""Where to branch: a few proposals for each node, guided by what earlier ones achieved."""

from __future__ import annotations

import numpy as np

from seqmodels.certificates.check.instance import Instance
from seqmodels.certificates.check.interval import Floats, Ints, exact
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.nodes import Nodes


class Chooser:
    """Keeps a pseudo-cost for each offer and cut: the share of the gap that it has closed."""

    def __init__(self, limits: Limits, seed: int) -> None:
        instance = limits.instance
        self._rng = np.random.default_rng(seed)
        self._size = _importance(instance)
        self._closed = np.zeros((instance.offers, instance.hidden + 2))
        self._tries = np.zeros_like(self._closed)

    def propose(self, nodes: Nodes, trials: int) -> tuple[Ints, Ints]:
        """Offers and cuts, by node and trial. Every node must have an offer with a choice."""
        first, last = nodes.first, nodes.last
        cuts = np.stack([first + 1, last], axis=2)
        offers = np.arange(first.shape[1])[:, None]
        # An untried branching is presumed good, in proportion to the size of its offer.
        score = (self._closed[offers, cuts] + self._size[:, None]) / (self._tries[offers, cuts] + 1)
        score *= self._rng.lognormal(0.0, 0.5, score.shape)
        score[..., 1] *= first + 1 < last
        score = np.where((first < last)[..., None], score, -1.0).reshape(len(first), -1)
        best = np.argsort(-score, axis=1)[:, np.arange(trials) % score.shape[1]]
        best = np.where(np.take_along_axis(score, best, 1) < 0, best[:, :1], best)
        return best // 2, np.take_along_axis(cuts.reshape(len(first), -1), best, 1)

    def pick(self, offer: Ints, cut: Ints, before: Floats, after: Floats, target: float) -> Ints:
        """The best trial of each node, given the bounds of its two sides."""
        gap = before - target if np.isfinite(target) else np.abs(before) + 1e-300
        closed = np.nan_to_num((before[:, None, None] - after) / gap[:, None, None])
        merit = np.sqrt(np.clip(closed, 1e-3, 1.0).prod(axis=2))
        np.add.at(self._closed, (offer, cut), merit)
        np.add.at(self._tries, (offer, cut), 1)
        return np.asarray(merit.argmax(axis=1))


def _importance(instance: Instance) -> Floats:
    """Roughly what each offer would earn alone, from a little above 0 to 1."""
    weights = [(a.share, a.scaled_weight(0).hi) for a in instance.segments]
    revenue = np.abs(instance.revenue.hi)
    if instance.free_prices:
        curves = [instance.curve(a) for a in instance.segments]
        size = sum(np.log1p(np.abs(curve.peak(exact(1.0), exact(0.0)))) for curve in curves)
    else:
        size = sum(share * w / (1 + w) for share, w in weights) * revenue
    size = np.nan_to_num(size, posinf=0.0)
    return np.asarray(size / (size.max() + 1e-300) + 1e-9)
