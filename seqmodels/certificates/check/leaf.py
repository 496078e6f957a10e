"""The bound at a leaf: what its ranges show by themselves, and then what its argument shows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from seqmodels.certificates.check import tangent
from seqmodels.certificates.check.arcs import arcs_bound
from seqmodels.certificates.check.boxes import boxes_bound
from seqmodels.certificates.check.format import Argument, Contradiction, Linear, dense
from seqmodels.certificates.check.frontier import frontier_bound
from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Flags, Floats, Ints, exact
from seqmodels.certificates.check.layout import first_broken
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.check.lists import lists_bound
from seqmodels.certificates.check.nodes import Nodes, is_empty, narrow
from seqmodels.certificates.check.planes import planes_bound
from seqmodels.certificates.check.relaxation import linear_bound
from seqmodels.certificates.check.revenue import ceiling, enclose_revenue, variables_at
from seqmodels.certificates.check.trace.replay import trace_bound

_BYTES_FOR_A_PLACE = 200  # an offer in a slot

Bound = Callable[[Limits, Any, Nodes], Floats]


def _nothing_more(limits: Limits, argument: Argument, nodes: Nodes) -> Floats:
    return np.full(len(nodes), np.inf)


_FOR_FIXED_PRICES: dict[str, Bound] = {
    "ceiling": _nothing_more,
    "frontier": frontier_bound,
    "lp": linear_bound,
    "arcs": arcs_bound,
    "lists": lists_bound,
    "planes": planes_bound,
    "trace": trace_bound,
}
_FOR_FREE_PRICES: dict[str, Bound] = {
    "tangent": tangent.tangent_bound,
    "clairvoyant": tangent.clairvoyant_bound,
    "boxes": boxes_bound,
    "ceiling": _nothing_more,
    "frontier": frontier_bound,
}


def leaf_bounds(limits: Limits, argument: Argument, nodes: Nodes) -> Floats:
    """A bound for each node: -inf if it has no allowed layout, +inf if nothing is proved."""
    size = batch_size(limits, argument)
    batches = (nodes[start : start + size] for start in range(0, len(nodes), size))
    with np.errstate(all="ignore"):
        return np.concatenate([_bounds(limits, argument, batch) for batch in batches])


def batch_size(limits: Limits, argument: Argument) -> int:
    """As many nodes as keep the scratch arrays small."""
    lines = max((len(s) for slopes in getattr(argument, "slopes", ()) for s in slopes), default=1)
    width = max(lines, limits.instance.hidden)
    return 1 + 2**17 // (width * max(lines, limits.instance.offers, len(limits.variables)))


def _bounds(limits: Limits, argument: Argument, nodes: Nodes) -> Floats:
    instance, nodes = limits.instance, narrow(limits, nodes)
    if argument.kind not in ("ceiling", "frontier", "clairvoyant"):
        instance.check_memory(instance.offers * (instance.hidden + 1) * _BYTES_FOR_A_PLACE)
    bounds = np.full(len(nodes), -np.inf)
    live = ~is_empty(limits, nodes)
    nodes = nodes[live]
    if not len(nodes):
        return bounds
    known = ceiling(instance, nodes)
    if instance.free_prices:
        settled = (nodes.first == instance.hidden).all(axis=1)
    else:
        settled = nodes.is_single
        if settled.any():
            value = enclose_revenue(instance, nodes.first[settled])
            known[settled] = np.fmin(known[settled], value.hi)
            known[np.flatnonzero(settled)[_break_rules(limits, nodes.first[settled])]] = -np.inf
        if isinstance(argument, Linear):  # it alone sees the user's variables together
            settled = known == -np.inf
    kinds = _FOR_FREE_PRICES if instance.free_prices else _FOR_FIXED_PRICES
    if isinstance(argument, Contradiction):
        known[_contradicts(limits, argument, nodes)] = -np.inf
    elif argument.kind not in kinds:
        raise Refusal(f"it is not for {'free' if instance.free_prices else 'fixed'} prices")
    elif not settled.all():
        argued = _argued(kinds[argument.kind], limits, argument, nodes[~settled])
        known[~settled] = np.minimum(known[~settled], np.where(np.isfinite(argued), argued, np.inf))
    if not instance.free_prices:  # no layout earns less than the lowest revenue
        known[known < 2 * min(instance.revenue.lo.min(), 0.0)] = -np.inf
    bounds[live] = known
    return bounds


def _argued(bound: Bound, limits: Limits, argument: Argument, nodes: Nodes) -> Floats:
    """For y >= 0, revenue <= revenue + y (b - A x): the terms on sales only shift the revenues."""
    if not argument.sales:
        return bound(limits, argument, nodes)
    instance, multiplier = limits.instance, dense(argument.sales, len(limits.rows), "row")
    priced = limits.kept("sales", argument, lambda: limits.with_sales_priced(multiplier))
    nothing = np.zeros((instance.offers, instance.hidden + 1))
    rest = limits.rows.best_total(nothing, multiplier, nodes.first, nodes.last, sales_pay=True)
    return (exact(bound(priced, argument, nodes)) + rest).hi


def _break_rules(limits: Limits, slot: Ints) -> Flags:
    """Whether each layout breaks a rule that the ranges of a node do not settle."""
    if not limits.rules:
        return np.zeros(len(slot), bool)
    broken = limits.leaf_rows.are_broken(slot, slot, variables_at(limits, slot))
    for at in np.flatnonzero(~broken) if limits.leaf_rows.need_exact_check else ():
        broken[at] = first_broken(limits, slot[at])[0] is not None
    return broken


def _contradicts(limits: Limits, argument: Contradiction, nodes: Nodes) -> Any:
    """Farkas: if every layout gains 0 and the bound on that is below 0, there is no layout."""
    nothing = np.zeros((limits.instance.offers, limits.instance.hidden + 1))
    multiplier = dense(argument.multipliers, len(limits.rows), "row")
    return limits.rows.best_total(nothing, multiplier, nodes.first, nodes.last) < 0
