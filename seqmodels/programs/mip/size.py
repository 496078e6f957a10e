"""How large a problem's MIP would be, worked out before anything is built."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from seqmodels.problem.sizes import check_size

if TYPE_CHECKING:
    from seqmodels.problem.market import Market

MAX_TERMS = 400_000  # each takes about 4 kB in Pyomo, and as much again in a solver


def count_terms(market: Market) -> int:
    """About how many products of a binary and a probability the formulations linearise."""
    rules, pricing = market.constraints, market.pricing
    levels = 1
    if pricing is not None and pricing.levels is not None:
        first, last = pricing.level_ranges
        levels = math.ceil((last - first).mean())
    if pricing is not None and pricing.layout is not None:
        cells = sum(map(len, pricing.layout)) * market.stages
    elif rules.ordered:
        cells = market.size * int(rules.capacity.cumsum().sum())
    else:
        cells = market.size * rules.max_showings * market.stages
    divisions = sum(2 if segment.sequential else 1 for segment in market.segments) or 1
    return max(cells * levels * divisions, market.size * market.stages)


def check_fits(market: Market) -> None:
    """Refuse a problem whose model would exhaust the memory."""
    fix = "use fewer products, stages or price levels, or a method other than mip and lp"
    check_size("linearised terms in the MIP", count_terms(market), MAX_TERMS, fix)
