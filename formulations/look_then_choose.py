"""Customers who view some stages and then choose among all they saw: framing and cascade.

A share a_k = L_k - L_{k+1} of customers views exactly k stages, so

    purchase[o] = sum over k of  a_k v_o seen[o, k] / (outside_k + V_k).

`view[k]` holds that division. Where reach is given, a_k is a number and stays outside it.
"""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from formulations.data import Instance, Segment
from formulations.division import Bounds, add_division


def add_look_then_choose(block: Any, data: Instance, segment: Segment, bounds: Bounds) -> None:
    """Fill `block`, with `block.purchase[o]` the probability that offer o is bought."""
    shares = segment.reach.last_views(segment.reach.add_to(block, data, bounds.reach))
    block.view = pyo.Block(list(shares))
    terms = defaultdict(list)
    for k, a in shares.items():
        for o, y in add_division(block.view[k], data, segment, k, a, bounds).items():
            terms[o].append(a.scale * segment.weight[o] * y)

    scale = "(L[k] - L[k+1]) " if segment.reach.is_given else ""

    @block.Expression(block.model().offers, doc=f"purchase[o] = sum_k {scale}v[o] times[k,o]")
    def purchase(_: Any, o: str) -> Any:
        return sum(terms[o])
