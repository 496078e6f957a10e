"""`rlt` and `chains`: rows of the reformulation-linearisation technique.

A row times a non-negative factor is linear in the products `times` that the model already has.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from formulations.data import Instance, Segment
from formulations.sequential import when
from formulations.strengthening.knapsacks import knapsacks


def add_multiplied_limits(block: Any, data: Instance, segment: Segment) -> None:
    """Every limit and rule on the stages that a quotient s is over, multiplied by s."""
    if not segment.sequential:
        for k, view in block.view.items():
            multiply_division(view, data, k)
        return
    for k, buy in block.buy.items():
        before, here = when(buy, "before"), when(buy, "here")
        buy.limit_here = _multiplied(buy, data, k, k, here)
        if k > 1:
            both = {o: before.get(o, 0) + here.get(o, 0) for o in before | here}
            buy.limit_before = _multiplied(buy, data, 1, k - 1, before)
            buy.limit_so_far = _multiplied(buy, data, 1, k, both)
        if k in block.arrive:
            multiply_division(block.arrive[k], data, k - 1)


def multiply_division(block: Any, data: Instance, stage: int) -> None:
    """The same for one division by the weight seen by `stage`."""
    block.limit_times = _multiplied(block, data, 1, stage, dict(block.times.items()))


def _multiplied(block: Any, data: Instance, first: int, last: int, times: Mapping[str, Any]) -> Any:
    rows = knapsacks(data, first, last)

    def row(_: Any, name: str) -> Any:
        use, cap = rows[name]
        return pyo.quicksum(a * times[o] for o, a in use.items()) <= cap * block.quotient

    return pyo.Constraint(list(rows), rule=row, doc="sum_o use[o] times[o] <= cap s")


def add_chains(block: Any, data: Instance, segment: Segment) -> None:
    """The quotient falls from stage to stage; multiply that by "this product is not seen yet".

    Without these rows the relaxation sells one product in every stage.
    """
    if segment.sequential:
        for k in list(block.buy)[1:]:
            _chain_purchases(block.buy[k - 1], block.buy[k], data)
    elif segment.reach.is_given:
        for earlier, later in pairwise(block.view.values()):
            _chain_views(earlier, later, data, segment)


def _chain_purchases(earlier: Any, later: Any, data: Instance) -> None:
    rivals = {offers[0]: offers for offers in data.rivals(earlier.index()).values()}
    now, then, placed = when(later, "before"), when(earlier, "before"), when(earlier, "here")

    @later.Constraint(list(rivals), doc="(1 - seen[o,k-1]) s[k] <= (1 - seen[o,k-1]) s[k-1]")
    def unseen_falls(_: Any, first: str) -> Any:
        seen_now = sum(now[o] for o in rivals[first])
        seen_then = sum(y[o] for o in rivals[first] for y in (then, placed) if o in y)
        return later.quotient - seen_now <= earlier.quotient - seen_then


def _chain_views(earlier: Any, later: Any, data: Instance, segment: Segment) -> None:
    """Where the outside weight falls by a ratio c > 1, the quotient may rise by as much."""
    then, now = data.rivals(earlier.index()), data.rivals(later.index())
    c = max(1.0, segment.outside[earlier.index()] / segment.outside[later.index()])

    def unseen(view: Any, offers: list[str]) -> Any:
        return view.quotient - sum(view.times[o] for o in offers)

    @later.Constraint(list(then), doc="(1 - seen[o,k]) s[k] <= c (1 - seen[o,k-1]) s[k-1]")
    def unseen_falls(_: Any, i: str, j: int) -> Any:
        return unseen(later, now[i, j]) <= c * unseen(earlier, then[i, j])
