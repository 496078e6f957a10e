"""What the checker knows how to read. Anything else would be misread, so it is refused."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel

from seqmodels.problem.limits import Group, Limits
from seqmodels.problem.models import Cascade, Exposure, Framing, Impatient, Mixture, Segment
from seqmodels.problem.patience import DiscretePatience, ExponentialPatience, UniformPatience
from seqmodels.problem.pricing import Pricing
from seqmodels.problem.problem import Problem
from seqmodels.problem.rules import Changes, IfThen, PriceRule, Sales, Shown

# By exact type, as a subclass may mean anything: the keys whose meaning the checker has.
_KEYS: dict[type, str] = {
    Impatient: "reach outside_weight",
    Framing: "reach position_factors outside_weight",
    Cascade: "slots outside_weight",
    Exposure: "stages max_exposures patience decay outside_weight",
    Mixture: "segments outside_weight",
    Segment: "share model reach outside_weight weight_column utility_column price_sensitivity",
    ExponentialPatience: "distribution mean",
    UniformPatience: "distribution max",
    DiscretePatience: "distribution values probabilities",
    Limits: "per_stage total space groups require pin",
    Group: "by per_stage total",
    Pricing: "price_sensitivity layout price_levels min_price max_price",
    Shown: "name at_least at_most where stages times each",
    Sales: "name at_least at_most where stages times each",
    IfThen: "name if_ then",
    Changes: "name at_least at_most changes_from",
    PriceRule: "name at_least at_most price minus",
}


def unknown_part(problem: Problem) -> str | None:
    """In words, the first class or key of the problem that the checker does not know."""
    if type(problem) is not Problem:
        return f"the class {type(problem).__name__}"
    return _unknown((problem.model, problem.limits, problem.pricing, problem.rules))


def _unknown(value: Any) -> str | None:
    if isinstance(value, tuple):
        return next(filter(None, map(_unknown, value)), None)
    if not isinstance(value, BaseModel):
        return None
    if (keys := _KEYS.get(type(value))) is None:
        return f"the class {type(value).__name__}"
    for key, field in type(value).model_fields.items():
        part = getattr(value, key)
        if key not in keys.split() and part != field.get_default(call_default_factory=True):
            return f"the key {key!r}"
        if found := _unknown(part):
            return found
    return None
