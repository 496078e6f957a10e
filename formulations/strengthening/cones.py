"""`cones`: rotated second-order cones, which hold with equality at every layout.

From Sen, Atamturk and Kaminsky, "A Conic Integer Optimization Approach to the Constrained
Assortment Problem under the Mixed Multinomial Logit Model". Customers who view k stages are one
class of a mixed MNL, and `crowd` is its denominator.
"""

from typing import Any

import pyomo.environ as pyo

from formulations.data import Instance, Segment, Unsupported


def add_cones(block: Any, data: Instance, segment: Segment) -> None:
    if segment.sequential or not segment.reach.is_given:
        raise Unsupported("it covers framing and the mixed MNL only")
    for k, view in block.view.items():
        _add_view(view, segment, k)


def _add_view(view: Any, segment: Segment, k: int) -> None:
    seen, outside, v = view.model().seen, segment.outside[k], segment.weight
    view.crowd = pyo.Var(bounds=(outside, outside + sum(v[o] for o in view.cases)))

    @view.Constraint(doc="crowd = outside[k] + sum_o v[o] seen[o,k]")
    def crowd_is(b: Any) -> Any:
        return b.crowd == outside + sum(v[o] * seen[o, k] for o in b.cases)

    @view.Constraint(doc="s crowd >= 1")
    def cone(b: Any) -> Any:
        return b.quotient * b.crowd >= 1

    @view.Constraint(view.cases, doc="times[o] crowd >= seen[o,k]^2")
    def offer_cone(b: Any, o: str) -> Any:
        return seen[o, k] ** 2 <= b.times[o] * b.crowd
