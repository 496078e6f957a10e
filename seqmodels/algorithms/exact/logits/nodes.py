"""One node of the search: its first caps, its bound, and what that bound rules out."""

from dataclasses import dataclass

import numpy as np

from seqmodels.algorithms.exact.logits import planes
from seqmodels.algorithms.exact.logits.flow import ROUNDING, Menu, place
from seqmodels.algorithms.exact.logits.network import Network
from seqmodels.algorithms.exact.logits.planes import Node
from seqmodels.algorithms.exact.logits.tolls import Tolls
from seqmodels.problem.arrays import Bools, Floats, Ints

_WORK_PER_CALL = 2e6  # options x bins x views handed to a kernel between looks at the clock


def root(network: Network) -> Node:
    """Every layout, with each view's caps worked out as if it were the only one."""
    views, factors = network.views, network.factors

    def most(scores: Floats) -> tuple[Floats, Ints]:
        """The multipliers that give each view the highest sum of scores, and their products."""
        order = np.argsort(-scores, axis=1)[:, : factors.shape[1]]
        return factors * (np.take_along_axis(scores, order, axis=1) > 0), order

    revenue = np.zeros(len(views.share))
    while True:  # Dinkelbach's iteration
        used, order = most(views.weight * (views.revenue - revenue[:, None]))
        weight = used * np.take_along_axis(views.weight, order, axis=1)
        surplus = (weight * (views.revenue[order] - revenue[:, None])).sum(axis=1)
        surplus -= revenue * network.outside
        if (surplus <= 0).all():  # no layout has W - revenue D > 0
            break
        step = surplus / (network.outside + weight.sum(axis=1)) + ROUNDING * revenue
        revenue = np.where(surplus > 0, np.nextafter(revenue + step, np.inf), revenue)
    # A place is worth about what the weakest product scores in each view that fills it.
    scores = np.take_along_axis(views.weight * (views.revenue - revenue[:, None]), order, axis=1)
    weakest = np.where(factors > 0, scores, np.inf).min(axis=1, initial=np.inf)
    weakest = np.where(weakest < np.inf, np.maximum(weakest, 0.0), 0.0)
    used, order = most(views.weight)
    heaviest = network.outside + (used * np.take_along_axis(views.weight, order, 1)).sum(axis=1)
    return Node(
        options=np.arange(len(views.product)),
        chosen=np.zeros(len(views.revenue), np.int64),
        low=network.low.copy(),
        high=network.high.copy(),
        room=network.room.copy(),
        earned=np.zeros_like(revenue),
        weight=network.outside.copy(),
        revenue_cap=revenue,
        weight_cap=heaviest,
        price=(views.share * weakest / heaviest) @ views.seen,
        toll=np.zeros(len(network.room)),
    )


@dataclass(frozen=True, eq=False)
class Bounded:
    """A node with its bound, and the layout `node.chosen` that attains it."""

    node: Node
    menu: Menu
    bound: float
    constant: float  # the part of the bound that the open products do not change
    value: Floats  # by open option: what it adds to the planes, less its tolls
    regret: Floats  # by open option: the least that taking it lowers the bound
    revenue: Floats  # by view, at that layout
    weight: Floats  # by view, at that layout
    spare: Floats  # by row, at that layout


def bounded(network: Network, node: Node, keep: Bools, target: float) -> Bounded | None:
    """The node with only the options in `keep`; None if no layout there beats the target."""
    views, start = network.views, np.empty(len(keep) + 1, np.int64)
    size, products = planes.settle(views, node, keep, start)
    # The settled products alone may weigh more than any layout that beats the target.
    if size < 0 or (node.weight > node.weight_cap * (1 + 1e-9)).any():
        return None
    node = Node(node.options[:size], *node[1:])
    menu = Menu(start[: products + 1], views.bin[node.options], views.parent, node.low, node.high)
    value, pick, spare = np.zeros(size), np.empty(products, np.int64), node.room
    constant = planes.add_planes(views, node, 0, len(views.share), 1.0, value)
    if len(node.toll):
        tolls = Tolls(views, node.options, node.room)
        node.toll[:] = tolls.improved(node.toll, menu, value, node.price, target - constant)
        value, constant = value - tolls.fees(node.toll), constant + tolls.refund(node.toll)
    bound = constant + place(menu, value, node.price, pick)
    if bound <= target:
        return None
    if len(node.toll):
        spare = tolls.spare(pick)
    product, net = views.product[node.options[pick]], value - node.price[menu.bin]
    node.chosen[product] = node.options[pick]
    regret = np.repeat(net[pick], np.diff(menu.start)) - net
    seen = views.weight[:, product] * views.seen[:, menu.bin[pick]]
    weight = node.weight + seen.sum(axis=1)
    revenue = (node.earned + seen @ views.revenue[product]) / weight
    return Bounded(node, menu, bound, constant, value, regret, revenue, weight, spare)


def errors(network: Network, state: Bounded) -> Floats:
    """By view, how far its plane lies above it at the oracle's layout."""
    node = state.node
    lighter = 1 - state.weight / node.weight_cap
    return network.views.share * (node.revenue_cap - state.revenue) * lighter


def fix(network: Network, state: Bounded, target: float) -> Bools:
    """Narrow the counts in place, and say which options are worth keeping.

    The oracle's bound falls by an option's regret for a layout that takes it, and by a bin's step
    in price for each product that its count lies from the limit. What falls to the target can go.
    """
    node, slack = state.node, (state.bound - target) * (1 + 1e-9)
    step = node.price[:-1] - node.price[network.views.parent[:-1]]
    for b in np.flatnonzero(np.abs(step) * (node.high - node.low)[:-1] > slack).tolist():
        if step[b] > 0:
            node.low[b] = node.high[b] - int(slack / step[b])
        else:
            node.high[b] = node.low[b] + int(slack / -step[b])
    return state.regret <= slack


def batches(network: Network, state: Bounded, target: float) -> list[Ints]:
    """The views whose caps are worth lowering, the worst last, in batches of bounded work."""
    node, error = state.node, errors(network, state)
    stake = network.views.share * np.abs(node.revenue_cap)
    stake *= 1 - state.weight / node.weight_cap
    order = np.argsort(error, kind="stable")
    order = order[np.maximum(stake, error)[order] > (state.bound - target) / (10 * len(order))]
    size = max(1, int(_WORK_PER_CALL / (1 + len(node.options) * len(node.low))))
    return [order[first : first + size] for first in range(0, len(order), size)]
