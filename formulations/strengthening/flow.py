"""`flow` and `reach`: no more customers arrive at a stage, or buy there, than got that far."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from formulations.data import Instance, Segment
from formulations.division import Bounds
from formulations.linearise import Amount, weighted
from formulations.sequential import divided_arrivals, when


def linked_arrivals(
    block: Any, data: Instance, segment: Segment, reach: Mapping[int, Amount], bounds: Bounds
) -> dict[int, Any]:
    """Under given reach `goes_on` is an equation, which defines t_k with no division."""
    if not segment.reach.is_given:
        return divided_arrivals(block, data, segment, reach, bounds)
    block.arrive = pyo.Block([])
    for k in list(reach)[:-1]:
        low, high = bounds.weight(k).overall
        block.buy[k].unsold = pyo.Var(bounds=(1 / (1 + high), 1 / (1 + low)), doc="t[k+1]")
    return {k: block.buy[k - 1].unsold for k in list(reach)[1:]}


def add_flow(block: Any, data: Instance, segment: Segment) -> None:
    """Of customers who buy the first good thing, only those who have not bought go on."""
    t, given = 1.0, segment.reach.is_given
    for k in list(block.buy)[:-1] if segment.sequential else ():
        buy = block.buy[k]
        unsold = t - weighted(segment.weight, when(buy, "here"))
        t = buy.unsold if given else block.arrive[k + 1].quotient
        doc = f"t[k+1] {'=' if given else '<='} t[k] - sum_o v[o] times[o,here]"
        buy.goes_on = pyo.Constraint(expr=t == unsold if given else t <= unsold, doc=doc)


def add_reach_rows(block: Any, data: Instance, segment: Segment) -> None:
    """Reach is under its chord; of those who view a product, at most v / (outside + v) buy it."""
    reach = segment.reach
    for k in data.stages[:-1]:
        if (chord := reach.chord(block.model(), data, k)) is not None:
            row = block.reach[k + 1] <= chord
            block.reaching[k].chord = pyo.Constraint(expr=row, doc="L[k+1] <= 1 - slope E[k]")
    if segment.sequential or reach.viewers(block, data.products[0]) is None:
        return
    bought = defaultdict(list)
    for k, view in block.view.items():
        for o, y in view.times.items():
            bought[data.offers[o].product].append((segment.outside[k] + segment.weight[o]) * y)
    doc = "sum_{k, o in i} (outside[k] + v[o]) times[k,o] <= sum_k show[i,k] L[k]"

    @block.Constraint(list(bought), doc=doc)
    def needs_view(b: Any, i: str) -> Any:
        return sum(bought[i]) <= reach.viewers(b, i)
