"""The public blocks, from which a formulation of your own is built."""

from typing import Any

from formulations.data import Instance, Offer, Segment, Unsupported
from formulations.division import Bounds, add_division
from formulations.layout import layout_model
from formulations.linearise import ONE, Amount, multiply
from formulations.reach import GivenReach
from formulations.strengthening import STRONG
from formulations.strengthening.bounds import ConditionalBounds, seen_weight
from formulations.strengthening.rlt import multiply_division
from formulations.variants import add_choice, strong, textbook

__all__ = [
    "GivenReach",
    "Instance",
    "Offer",
    "Segment",
    "Unsupported",
    "add_segments",
    "divide",
    "layout_model",
    "multiply",
    "seen_weight",
    "strong",
    "textbook",
]


def add_segments(model: Any, data: Instance, *, strong: bool = True) -> None:
    """Add the choice blocks, `purchase[i]` and the objective to a layout model.

    Args:
        model: from `layout_model`.
        data: the instance that a formulation is given.
        strong: also add the strengthening rows.
    """
    add_choice(model, data, STRONG if strong else ())


def divide(
    block: Any,
    data: Instance,
    segment: Segment,
    stage: int,
    numerator: Amount = ONE,
    *,
    strong: bool = True,
) -> Any:
    """Fill `block` with s = numerator / (outside + weight seen); return seen[o, stage] s by o.

    Args:
        block: an empty Pyomo block within a layout model.
        data: the instance that a formulation is given.
        segment: the one whose weights are summed.
        stage: the offers seen in this stage or before count.
        numerator: 1 by default; or an `Amount`, a linear expression with its range.
        strong: use conditional bounds, and multiply the limits by s.
    """
    bounds = (ConditionalBounds if strong else Bounds)(data, segment)
    times = add_division(block, data, segment, stage, numerator, bounds)
    if strong:
        multiply_division(block, data, stage)
    return times
