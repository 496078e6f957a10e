"""The complete formulations: the layout block, a block for each segment, and the objective."""

from collections.abc import Collection
from typing import Any

import pyomo.environ as pyo

from formulations.checkpoint import checkpoint
from formulations.data import Instance, Unsupported
from formulations.division import Bounds
from formulations.layout import layout_model
from formulations.look_then_choose import add_look_then_choose
from formulations.sales import add_sales_rows
from formulations.sequential import add_sequential, divided_arrivals
from formulations.strengthening import BLOCKS, STRONG, bounds, cones, cuts, flow, rlt, saturation

_SEGMENT_ROWS = {
    "flow": flow.add_flow,
    "reach": flow.add_reach_rows,
    "rlt": rlt.add_multiplied_limits,
    "chains": rlt.add_chains,
    "saturation": saturation.add_saturation,
    "cones": cones.add_cones,
}


def textbook(data: Instance, plus: Collection[str] = ()) -> Any:
    """Each division linearised on its own, with the strengthening blocks named in `plus`.

    Args:
        data: the instance that a formulation is given.
        plus: names such as "bounds" or "rlt".
    """
    if unknown := sorted(set(plus).difference(BLOCKS)):
        raise ValueError(f"there is no block {unknown[0]!r}; list some of {', '.join(BLOCKS)}")
    model = layout_model(data)
    add_choice(model, data, plus)
    if "cuts" in plus:
        cuts.add_cuts(model, data)
    return model


def strong(data: Instance) -> Any:
    """The textbook model with every linear strengthening block.

    Args:
        data: the instance that a formulation is given.
    """
    return textbook(data, STRONG)


def add_choice(model: Any, data: Instance, plus: Collection[str]) -> None:
    """Add `segment[g]` for each segment, `purchase[i]`, the objective and the rows on sales."""
    if not data.segments:
        raise Unsupported("the built-in choice blocks do not describe these customers")
    model.segment = pyo.Block(range(1, len(data.segments) + 1))
    segments = list(zip(model.segment.values(), data.segments, strict=True))
    # These two blocks take the place of textbook rows. The others only add to them.
    bounds_of = bounds.ConditionalBounds if "bounds" in plus else Bounds
    arrivals = flow.linked_arrivals if "flow" in plus else divided_arrivals
    by_stage = []
    for block, segment in segments:
        if segment.sequential:
            by_stage.append(
                add_sequential(block, data, segment, bounds_of(data, segment), arrivals)
            )
        else:
            add_look_then_choose(block, data, segment, bounds_of(data, segment))
        for name in filter(plus.__contains__, _SEGMENT_ROWS):
            checkpoint()
            _SEGMENT_ROWS[name](block, data, segment)

    @model.Expression(model.products, doc="purchase[i] = sum_g share[g] sum_{o in i} purchase[g,o]")
    def purchase(_: Any, i: str) -> Any:
        return sum(g.share * block.purchase[o] for block, g in segments for o in data.offers_of[i])

    @model.Objective(sense=pyo.maximize, doc="sum_g share[g] sum_o r[o] purchase[g,o]")
    def revenue(_: Any) -> Any:
        offers = data.offers.items()
        terms = (g.share * r.revenue * b.purchase[o] for b, g in segments for o, r in offers)
        return pyo.quicksum(terms)

    def sales(i: str, k: int) -> Any:
        stages = zip(data.segments, (sold.get(k, {}) for sold in by_stage), strict=True)
        return sum(g.share * sold[o] for g, sold in stages for o in data.offers_of[i] if o in sold)

    add_sales_rows(model, data, sales if len(by_stage) == len(segments) else None)
