"""Dividing by the weight seen so far: the step that every choice model is made of."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.environ as pyo

from formulations.data import Instance, Segment
from formulations.linearise import UNIT, Amount, Choice, Range, linearise, weighted


class SeenWeight(NamedTuple):
    """The range of V_k, the weight seen by stage k."""

    overall: Range
    given: Mapping[str, Range]  # that this offer is seen
    without: Mapping[tuple[str, int], Range]  # this showing of this product


@dataclass(frozen=True)
class Bounds:
    """The constants of the linearised rows. The textbook knows only V_k >= 0 and 0 <= L_k <= 1."""

    data: Instance
    segment: Segment

    def weight(self, stage: int) -> SeenWeight:
        span, offers = Range(0.0, math.inf), self.data.offers_by(stage)
        rivals = self.data.rivals(stage)
        return SeenWeight(span, dict.fromkeys(offers, span), dict.fromkeys(rivals, span))

    def reach(self, stage: int, beside: str | None = None) -> Range:
        return UNIT


def add_division(
    block: Any, data: Instance, segment: Segment, k: int, a: Amount, bounds: Bounds
) -> Any:
    """`quotient` is s = a / (outside + V_k). Return `times[o]` = seen[o, k] s."""
    seen, outside, weight = block.model().seen, segment.outside[k], bounds.weight(k)

    def span(V: Range) -> Range:
        return Range(a.range.low / (outside + V.high), a.range.high / (outside + V.low))

    s = block.quotient = pyo.Var(bounds=span(weight.overall), doc="s = a[k] / (outside[k] + V[k])")
    choices = [
        Choice(s, {o: (seen[o, k], span(weight.given[o])) for o in names}, span(weight.without[i]))
        for i, names in data.rivals(k).items()
    ]
    times = linearise(block, choices)

    @block.Constraint(doc="outside[k] s + sum_o v[o] times[o] = a[k]")
    def balance(_: Any) -> Any:
        return outside * s + weighted(segment.weight, times) == a.value

    return times
