"""The steps `caps`, `cap` and `planes`: McCormick overestimators, for those who look, then choose.

A view is a segment and a number of pages at which some of it stop. It earns R = W / D, with
D = 1 + V. If R <= U and D <= H, then R - U = (W - U D) / D <= (W - U D) / H. So revenue is at most
P, the sum of share * (U + (W - U D) / H) over the views, which is linear in the layout.

A layout above the level has P > level. So for a linear g and any m > 0 it has
g <= (max (P + m g) - level) / m. With g = D that lowers H. With g = W - U D = (R - U) D, a result
G < 0 gives R <= U + G / H.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from seqmodels.certificates.check.format import Cap, Caps, Plane
from seqmodels.certificates.check.frontier import polygons
from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Floats, Ints, down, sum_up, up
from seqmodels.certificates.check.trace.domain import Domain

_ULP = 2.0**-52


class _Views(NamedTuple):
    share: Floats  # by view, like the next three
    stage: Ints
    revenue_cap: Floats  # U
    weight_cap: Floats  # H
    by_offer: Floats  # by view and offer: its weight,
    error: float  # to within this share
    options: Ints | None = None  # those for which the rest was worked out
    weight: Floats = np.zeros(0)  # by view and option
    least: Floats = np.zeros(0)  # by view: D is no lower


def first_caps(domain: Domain, step: Caps) -> None:
    """Each view alone, by its `frontier`. A cap is raised to what can be proved."""
    instance, found = domain.limits.instance, list[tuple[Any, ...]]()
    if instance.problem.model.name in ("cascade", "exposure"):
        raise Refusal("it is for framing and for mixtures")
    for segment in instance.segments:
        assert segment.reach is not None
        if segment.sequential and segment.reach[1:].any():
            raise Refusal("it is for customers who look and then choose, or see one stage")
        stops = -segment.share * np.diff(segment.reach, append=0.0)
        stages = np.flatnonzero((np.diff(segment.reach, append=0.0) < 0) & (segment.share > 0))
        claimed = np.array(step.revenue[len(found) : len(found) + len(stages)])
        if len(claimed) < len(stages):
            raise Refusal("it needs caps for each view")
        slopes = np.zeros((instance.stages, 1))
        slopes[stages, 0] = claimed
        shapes = list(polygons(domain.limits, segment, slopes.tolist(), domain.root))
        for k in stages:
            caps = shapes[k].threshold()[0], up(1 + shapes[k].weight[0, -1])
            found.append((stops[k], k, *caps, segment.weight.hi / segment.outside[k]))
    if not len(step.revenue) == len(step.weight) == len(found):
        raise Refusal("it needs caps for each view")
    share, stage, revenue, weight, by_offer = map(np.array, zip(*found, strict=True))
    caps = np.maximum(revenue, step.revenue), np.maximum(weight, step.weight)
    domain.bound = float(np.fmin(domain.bound, sum_up(up(share * caps[0], 3))))
    domain.state["views"] = _Views(share, stage, *caps, by_offer, instance.weight_error)


def bound(domain: Domain, step: Plane) -> None:
    if (views := _views(domain)) is not None:
        domain.conclude(*_linear(domain, views), step.multipliers)


def lower_cap(domain: Domain, step: Cap) -> None:
    """A cap falls to what the step claims, or as near to that as can be proved."""
    if (views := _views(domain)) is None:
        return
    if step.view >= len(views.share):
        raise Refusal(f"it names view {step.view} and there are {len(views.share)}")
    revenue_cap, weight_cap, at = views.revenue_cap.copy(), views.weight_cap.copy(), step.view
    constant, value = _linear(domain, views, step)
    excess = up(up(constant + domain.most(value, step.multipliers)[0]) - domain.level)
    most = float(up(excess / step.multiplier))
    if not np.isfinite(most):
        return
    if step.on == "weight":
        weight_cap[at] = min(weight_cap[at], max(most, step.cap))
    elif most < 0:
        proved = float(up(revenue_cap[at] + up(most / weight_cap[at])))
        revenue_cap[at] = min(revenue_cap[at], max(proved, step.cap))
    domain.state["views"] = views._replace(revenue_cap=revenue_cap, weight_cap=weight_cap)
    _views(domain)


def _views(domain: Domain) -> _Views | None:
    """The views on the present options. A cap that leaves no layout closes the domain."""
    if "views" not in domain.state:
        raise Refusal("the step `caps` must come first")
    views, instance = domain.state["views"], domain.limits.instance
    if views.options is not domain.offer:
        seen = instance.stage_of(domain.slot) <= views.stage[:, None]
        weight = views.by_offer[:, domain.offer] * (seen * instance.factor[domain.slot])
        lightest = np.minimum.reduceat(weight, domain.starts, axis=1)
        least = down(1 - sum_up(-lightest)) * (1 - views.error)
        views = domain.state["views"] = views._replace(
            options=domain.offer, weight=weight, least=least
        )
    if (views.weight_cap < views.least).any():
        domain.bound = -np.inf
    return views if domain.is_open else None


def _linear(domain: Domain, views: _Views, step: Cap | None = None) -> tuple[float, Floats]:
    """P, or P + m g, as a constant and a value for each option. It is a sum of a W - b D + c."""
    instance, cap = domain.limits.instance, views.revenue_cap
    on_earning, extra = views.share / views.weight_cap, np.zeros(len(cap))
    if step is not None:
        (extra if step.on == "weight" else on_earning)[step.view] += step.multiplier
    on_weight, size = on_earning * cap - extra, on_earning * np.abs(cap) + extra
    earning, cost, sizes = np.array([on_earning, on_weight, size]) @ views.weight
    # W rises with each offer's revenue. The sizes of the terms bound their rounding.
    revenue = instance.revenue.hi[domain.offer]
    rounding = (len(cap) + 16) * _ULP + views.error
    value = up(earning * revenue - cost + rounding * (earning * np.abs(revenue) + sizes))
    constant = (
        views.share @ cap - on_weight.sum() + rounding * (views.share @ np.abs(cap) + size.sum())
    )
    return float(up(constant)), value
