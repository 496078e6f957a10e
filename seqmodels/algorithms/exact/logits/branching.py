"""How a node is split. Every choice here is about speed: the parts always cover the node."""

import numpy as np

from seqmodels.algorithms.exact.logits.domain import Domain, Part
from seqmodels.algorithms.exact.logits.master import Maximum
from seqmodels.algorithms.exact.logits.views import Views
from seqmodels.problem.arrays import Bools, Floats, Ints


def split(
    views: Views, found: Maximum, error: Floats, heaviest: Ints, on_rows: bool, on_counts: bool
) -> list[Part]:
    """Split a node of the McCormick tree, `on_rows` if they leave more of its gap than the views.

    `error` is each view's, per unit of weight. `heaviest` are the options of a layout that keeps a
    cap on weight high. Parting it from the flow's own layout lets that cap fall.
    """
    domain = found.domain
    network, item = domain.network, domain.network.arcs.start.searchsorted
    heaviest = heaviest[np.isin(item(heaviest, "right"), item(domain.option[found.pick], "right"))]
    keep, bins = np.ones(len(domain.option), bool), network.arcs.bin[heaviest]
    return (
        (_split_fraction(domain, found.usage, np.abs(found.net), keep) if on_rows else [])
        or (_split_hole(found) if on_counts else [])
        or (_split_count(views, found, int(error.argmax()), bins) if on_counts else [])
        or _split_item(views, found, error, heaviest)
    )


def split_usage(domain: Domain, usage: Floats, stake: Floats, keep: Bools) -> list[Part]:
    """Split a fractional item; failing that, the one with most at `stake` that has a choice."""
    if parts := _split_fraction(domain, usage, stake, keep):
        return parts
    choices = domain.by_option(np.add.reduceat(keep, domain.arcs.start[:-1]))
    even = keep / np.maximum(choices, 1)
    return _split_fraction(domain, even, stake, keep) or [domain.part(keep)]


def _split_fraction(domain: Domain, usage: Floats, stake: Floats, keep: Bools) -> list[Part]:
    """Split an item that `usage` spreads over several options, if any, where most is at `stake`."""
    usage = usage * keep
    front, ends = usage.cumsum(), domain.arcs.start[1:] - 1
    back = domain.by_option(front[ends]) - front
    front -= domain.by_option((front - usage)[domain.arcs.start[:-1]])
    spread = np.minimum(front, back) * (usage > 0)
    stake = domain.by_option(np.maximum.reduceat(stake * (usage > 0), domain.arcs.start[:-1]))
    option = int(np.where(spread > 1e-4, spread * stake, -1.0).argmax())
    return domain.split_after(option, keep) if spread[option] > 1e-4 else []


def _changed(counts: Ints, where: int | Bools, count: int) -> Ints:
    counts = counts.copy()
    counts[where] = count
    return counts


def _split_hole(found: Maximum) -> list[Part]:
    """Pages fill from the front: a position is taken, or it and all after it are empty."""
    domain, network = found.domain, found.domain.network
    if network.position.max() < 1:
        return []
    settled = np.bincount(network.arcs.bin[domain.shown], minlength=len(network.stage)) > 0
    taken = settled | (np.bincount(domain.arcs.bin[found.pick], minlength=len(settled)) > 0)
    holes = np.flatnonzero((network.position[:-1] > 0) & taken[:-1] & ~taken[1:])
    if not len(holes):
        return []
    hole = holes[0] + 1  # bins run from the last position to the first
    later = (network.stage == network.stage[hole]) & (network.position >= network.position[hole])
    filled = domain.part(low=_changed(domain.arcs.low, hole, 1))
    empty = domain.part(high=_changed(domain.arcs.high, later, 0))
    return [filled] if settled[later].any() else [filled, empty]


def _split_count(views: Views, found: Maximum, view: int, heavy_bins: Ints) -> list[Part]:
    """Where the heavy layout has a different number of items in a bin, split on that number."""
    domain, (_, bins, _, low, high) = found.domain, found.domain.arcs
    here = np.bincount(bins[found.pick], minlength=len(low))
    there = np.clip(np.bincount(heavy_bins, minlength=len(low)), low, high)
    weights = np.bincount(bins, views.weight[view, domain.product], len(low))
    typical = weights / np.maximum(1, np.bincount(bins, minlength=len(low)))
    gain = np.abs(there - here) * typical * views.seen[view] * (domain.network.position < 0)
    b = int(gain.argmax())
    if gain[b] <= 0:
        return []
    few = (here[b] + there[b] - 1) // 2
    return [domain.part(high=_changed(high, b, few)), domain.part(low=_changed(low, b, few + 1))]


def _split_item(views: Views, found: Maximum, error: Floats, heaviest: Ints) -> list[Part]:
    """Split an item's options between the one it has and one that it might take."""
    domain = found.domain
    taken, weights = domain.by_option(found.pick), views.weights(domain.network, domain.option)
    score = error @ np.abs(weights - weights[:, taken])
    score *= np.where(domain.option == domain.by_option(heaviest), 1.0, 1e-3)
    score[found.pick] = -np.inf
    other = int(score.argmax())
    return domain.split_after((other + taken[other] - 1) // 2, np.ones(len(taken), bool))
