"""`saturation`: the sales of the dearest offers are tied to the weight that is shown of them.

A customer who buys the first good thing buys from a set S only if something in S beats her outside
option. So, with V the weight of S seen by stage k,

    sales of S in stages 1 to k  <=  V / (1 + V)  <=  (1 - q)^2 + q^2 V    for every q.

The middle is concave, and the right side is its tangent where 1 / (1 + V) = q. The linearised
products alone let a fraction of a product sell as much as the whole; these rows do not.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations.data import Instance, Segment
from formulations.sequential import when
from formulations.strengthening.bounds import seen_weight

_SETS = 12
_TANGENTS = 8
_LOWEST_TANGENT = 0.05
# At every tangent an offer this heavy lifts the right side past 1, so more weight adds nothing.
_HEAVIEST = 2 / _LOWEST_TANGENT


def add_saturation(block: Any, data: Instance, segment: Segment) -> None:
    """The sets S are the offers with the highest revenues, and each is named by its size."""
    if not segment.sequential or not data.offers:
        return
    ranked = sorted(data.offers, key=lambda o: -data.offers[o].revenue)
    # Nearly every size among the dearest, which earn the most, and then ever larger steps.
    sizes = sorted({round(size) - 3 for size in np.geomspace(4, len(ranked) + 3, _SETS)})
    bands = {S: (smaller, ranked[smaller:S]) for smaller, S in pairwise([0, *sizes])}
    block.sets = pyo.Set(initialize=sizes)
    block.tangents = block.sets * pyo.RangeSet(0, _TANGENTS - 1)
    block.saturation = pyo.Block(list(block.buy))
    for k in block.buy:
        _add_stage(block, data, segment, k, bands)


def _add_stage(
    block: Any, data: Instance, segment: Segment, k: int, bands: dict[int, tuple[int, list[str]]]
) -> None:
    """Each set is the next smaller one and a band of offers, which keeps the rows sparse."""
    rows, seen, here = block.saturation[k], block.model().seen, when(block.buy[k], "here")
    v = {o: min(segment.weight[o], _HEAVIEST) for o in data.offers_by(k)}
    ceiling, most = seen_weight(data, segment, k).overall.high, {0: 0.0}
    for S, (smaller, band) in bands.items():
        most[S] = min(ceiling, most[smaller] + sum(v.get(o, 0.0) for o in band))
    rows.weight = pyo.Var(block.sets, bounds=lambda _, S: (0, most[S]))
    rows.sold = pyo.Var(block.sets, bounds=lambda _, S: (0, min(1, most[S])))

    def in_stage(S: int) -> Any:
        return rows.sold[S] - (block.saturation[k - 1].sold[S] if k > 1 else 0) if S else 0

    @rows.Constraint(block.sets, doc="weight[S] = sum_{o in S} v[o] seen[o,k]")
    def weight_is(b: Any, S: int) -> Any:
        smaller, band = bands[S]
        added = pyo.quicksum(v[o] * seen[o, k] for o in band if o in v)
        return b.weight[S] == (b.weight[smaller] if smaller else 0) + added

    @rows.Constraint(block.sets, doc="sold[k,S] = sold[k-1,S] + sum_{o in S} v[o] times[o,here]")
    def sold_is(_: Any, S: int) -> Any:
        smaller, band = bands[S]
        added = pyo.quicksum(segment.weight[o] * here[o] for o in band if o in here)
        return in_stage(S) == in_stage(smaller) + added

    @rows.Constraint(block.tangents, doc="sold[S] <= (1 - q)^2 + q^2 weight[S]")
    def tangent(b: Any, S: int, number: int) -> Any:
        q = max(_LOWEST_TANGENT, 1 / (1 + most[S])) ** (1 - number / _TANGENTS)
        return b.sold[S] <= (1 - q) ** 2 + q**2 * b.weight[S]
