"""The bound at one node of the search, and the reductions that strengthen it.

A view earns R = W / D, where W (revenue times weight) and D (weight, outside option included) are
linear in the layout. Given caps R <= U and D <= H, (U - R)(H - D) >= 0 is the plane

    R <= U + (W - U D) / H,

whose error (U - R)(1 - D / H) is a product of two small terms. The oracle maximises the sum of the
planes. Only layouts that beat `target` matter, so every cap and option needs to hold for those
alone: each reduction tightens the planes, which allows further reductions.
"""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import kernel
from seqmodels.algorithms.exact.logits.flow import ROUNDING, Menu, place
from seqmodels.algorithms.exact.logits.network import Views
from seqmodels.problem.arrays import Bools, Floats, Ints


class Node(NamedTuple):
    """A set of layouts. Settled products are gone from `options` and counted in the rest."""

    options: Ints  # those still open, rising
    chosen: Ints  # by product: its option if settled, else the oracle's last choice
    low: Ints  # by bin
    high: Ints
    room: Floats  # by row
    earned: Floats  # by view: W of the settled products
    weight: Floats  # by view: D of the settled products
    revenue_cap: Floats  # by view: U
    weight_cap: Floats  # by view: H
    price: Floats  # by bin, for a warm start
    toll: Floats  # by row


@kernel
def settle(views: Views, node: Node, keep: Bools, start: Ints) -> tuple[int, int]:
    """Close the options not in `keep`, and settle each product that has one left.

    Returns how many options and products stay open; -1 if the node has no layout.
    """
    options, size, products, first = node.options, 0, 0, 0
    while first < len(options):
        product, begun = views.product[options[first]], size
        while first < len(options) and views.product[options[first]] == product:
            option, stays = options[first], keep[first]
            for rule in range(len(views.row)):
                # An option that overfills a row with the settled products is in no layout.
                row = views.row[rule, option]
                stays = stays and (row < 0 or views.amount[rule, product] <= node.room[row])
            if stays:
                options[size] = option
                size += 1
            first += 1
        if size == begun:
            return -1, -1
        if size > begun + 1:
            start[products] = begun
            products += 1
            continue
        size = begun
        option = node.chosen[product] = options[size]
        b = views.bin[option]
        for view in range(len(views.share)):
            weight = views.weight[view, product] * views.seen[view, b]
            node.weight[view] += weight
            node.earned[view] += weight * views.revenue[product]
        for rule in range(len(views.row)):
            if views.row[rule, option] >= 0:
                node.room[views.row[rule, option]] -= views.amount[rule, product]
        while b < len(views.parent) - 1:
            node.low[b], node.high[b] = max(0, node.low[b] - 1), node.high[b] - 1
            b = views.parent[b]
    start[products] = size
    return size, products


@kernel
def add_planes(views: Views, node: Node, first: int, end: int, sign: float, value: Floats) -> float:
    """Add some views' planes to each option's value, or take them away. Returns their constant."""
    constant = 0.0
    for view in range(first, end):
        cap, scale = node.revenue_cap[view], sign * views.share[view] / node.weight_cap[view]
        for k in range(len(value)):
            product, b = views.product[node.options[k]], views.bin[node.options[k]]
            weight = views.weight[view, product] * views.seen[view, b]
            value[k] += scale * weight * (views.revenue[product] - cap)
        level = views.share[view] * cap
        settled = scale * (node.earned[view] - cap * node.weight[view])
        constant += sign * level + settled + ROUNDING * (abs(level) + abs(settled))
    return constant


@kernel
def squeeze(
    views: Views, node: Node, menu: Menu, value: Floats, which: Ints, floor: float, rival: Ints
) -> float:
    """Lower the caps of some views. Returns the new `floor`, or infinity if the node is beaten.

    A layout that beats the target has value(x) > floor. So for any linear form g and any pull > 0,
    g(x) < (max (value + pull g) - floor) / pull. With g = D this is a cap on the weight. With
    g = W - U D = (R - U) D, a result G < 0 gives R <= U + G / H.
    `rival` gets the heaviest layout met for the last view.
    """
    options, size, bins = node.options, len(value), len(node.price)
    weight, trial, price = np.empty(size), np.empty(size), np.empty(bins)
    pick, best = np.empty(len(menu.start) - 1, np.int64), np.empty(len(menu.start) - 1, np.int64)
    slack = place(menu, value, node.price, best) - floor
    for view in which:
        for k in range(size):
            weight[k] = (
                views.weight[view, views.product[options[k]]] * views.seen[view, menu.bin[k]]
            )
        for attempt in range(3):
            if slack <= 0:
                return np.inf
            heavy, cap, most = attempt < 2, node.revenue_cap[view], node.weight_cap[view]
            base = node.weight[view] if heavy else node.earned[view] - cap * node.weight[view]
            present, unit = most if heavy else 0.0, 1.0 if heavy else abs(cap)
            for k in range(size):
                margin = views.revenue[views.product[options[k]]] - cap
                trial[k] = weight[k] if heavy else weight[k] * margin
            leeway = present - base
            places = 1e-300
            for taken in best:
                leeway -= trial[taken]
                places += views.seen[view, menu.bin[taken]]
            typical = (present - base - leeway) / places
            if leeway <= 1e-10 * most * unit:
                continue
            pull = (2.0 if attempt == 0 else 6.0) * slack / leeway
            for k in range(size):
                trial[k] = value[k] + pull * trial[k]
            for b in range(bins):
                # A warm start: the pull raises the price of full places that the view sees.
                shift = pull * typical * views.seen[view, b] if node.price[b] > 0 else 0.0
                price[b] = max(min(0.0, node.price[b]), node.price[b] + shift)
            excess = place(menu, trial, price, pick) - floor + ROUNDING * abs(floor)
            limit = base + excess / pull + ROUNDING * node.weight[view] * unit
            if heavy:
                for taken in pick:
                    rival[views.product[options[taken]]] = options[taken]
            if limit > present - 0.02 * leeway:
                continue
            if heavy and limit < node.weight[view]:  # lighter than the settled products alone
                return np.inf
            for k in range(size):
                trial[k] = value[k]
            moved = floor - add_planes(views, node, view, view + 1, -1.0, trial)
            node.weight_cap[view] = limit if heavy else most
            node.revenue_cap[view] = cap if heavy else cap + limit / most
            moved -= add_planes(views, node, view, view + 1, 1.0, trial)
            left = place(menu, trial, node.price, pick) - moved
            if left > slack * (1 + 1e-6):
                # Outside its caps a plane can rise as they fall. The old caps still hold.
                node.weight_cap[view], node.revenue_cap[view] = most, cap
                continue
            slack, floor, pick, best = left, moved, best, pick
            for k in range(size):
                value[k] = trial[k]
    return floor if slack > 0 else np.inf
