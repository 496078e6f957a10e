"""How a node is split. Every choice here is about speed: the children always cover the node."""

from typing import TypeAlias

import numpy as np

from seqmodels.algorithms.exact.logits.network import Network
from seqmodels.algorithms.exact.logits.nodes import Bounded, errors
from seqmodels.algorithms.exact.logits.planes import Node
from seqmodels.problem.arrays import Bools, Ints

Child: TypeAlias = tuple[Node, Bools]  # a node, and which of its options to keep


def split(network: Network, state: Bounded, rival: Ints) -> list[Child]:
    """Smaller nodes that hold the node's layouts between them; none if it is a single layout.

    `rival` is a layout that keeps a cap on weight high. Parting it from the oracle's own layout
    lets that cap fall.
    """
    if not len(state.node.options):
        return []
    return (
        _split_hole(network, state)
        or _split_count(network, state, rival)
        or _split_product(network, state, rival)
    )


def _children(state: Bounded) -> list[Child]:
    size = len(state.node.options)
    return [(Node._make(a.copy() for a in state.node), np.ones(size, bool)) for _ in range(2)]


def _open_counts(network: Network, state: Bounded, chosen: Ints) -> Ints:
    """By bin, the open products that a layout puts directly in it."""
    products = network.views.product[state.node.options[state.menu.start[:-1]]]
    return np.bincount(network.views.bin[chosen[products]], minlength=len(network.low))


def _split_hole(network: Network, state: Bounded) -> list[Child]:
    """Pages fill from the front: a position is taken, or it and all after it are empty."""
    if network.position.max() < 1:
        return []
    taken = np.bincount(network.views.bin[state.node.chosen], minlength=len(network.low)) > 0
    holes = np.flatnonzero((network.position[:-1] > 0) & taken[:-1] & ~taken[1:])
    if not len(holes):
        return []
    hole = holes[0] + 1  # bins run from the last position to the first
    children = (filled, _), (empty, _) = _children(state)
    filled.low[hole] = 1
    later = (network.stage == network.stage[hole]) & (network.position >= network.position[hole])
    empty.high[later] = 0
    settled = taken & (_open_counts(network, state, state.node.chosen) == 0)
    return children[:1] if settled[later].any() else children


def _split_count(network: Network, state: Bounded, rival: Ints) -> list[Child]:
    """Where the rival has a different number of products in a bin, split on that number."""
    views, node, bins = network.views, state.node, state.menu.bin
    here = _open_counts(network, state, node.chosen)
    there = np.clip(_open_counts(network, state, rival), node.low, node.high)
    worst = int(errors(network, state).argmax())
    weights = np.bincount(bins, views.weight[worst, views.product[node.options]], len(here))
    typical = weights / np.maximum(1, np.bincount(bins, minlength=len(here)))
    gain = np.abs(there - here) * typical * views.seen[worst] * (network.position < 0)
    b = int(gain.argmax())
    if gain[b] <= 0:
        return []
    children = (few, _), (many, _) = _children(state)
    few.high[b] = (here[b] + there[b] - 1) // 2
    many.low[b] = few.high[b] + 1
    return children


def _split_product(network: Network, state: Bounded, rival: Ints) -> list[Child]:
    """Split a product's options between the one it has and one that it might take."""
    views, node = network.views, state.node
    product = views.product[node.options]
    taken = node.chosen[product]
    error, overfull = errors(network, state), state.spare < 0
    if overfull.any() or error.sum() < state.spare @ node.toll:
        # The gap comes from the tolled rules: take the closest call, in an overfull row if any.
        culprit = np.append(overfull, False)[views.row[:, taken]].any(axis=0)
        score = np.where(culprit | ~culprit.any(), -state.regret, -np.inf)
    else:
        moved = views.seen[:, state.menu.bin] - views.seen[:, views.bin[taken]]
        score = (error / node.weight_cap) @ (views.weight[:, product] * np.abs(moved))
        score *= np.where(node.options == rival[product], 1.0, 1e-3)
    others = np.flatnonzero(node.options != taken)
    k = others[score[others].argmax()]
    own = product == product[k]
    front = node.options <= (node.options[k] + taken[k] - 1) // 2
    children = (_, near), (_, far) = _children(state)
    near[own & ~front] = far[own & front] = False
    return children
