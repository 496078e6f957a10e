"""When each pricing method applies, and when `auto` gives it a turn."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import TYPE_CHECKING

from seqmodels.methods.row import ANY_ROWS, WITH_SALES, Refusal, needs

if TYPE_CHECKING:
    from seqmodels.problem.problem import Problem

_FEW_CHOICES = 50_000  # enumerating these is quicker than building a MIP
_MANY_STAGES = 100
FEW_LAYOUTS, _MANY_LAYOUTS = 3000, 100_000  # between them, grids and enumeration share the time
MANY_OFFERS = 5000  # products times levels; beyond it, free prices give the better bound in time
LEVELS = needs(limits=(*WITH_SALES, "price"), prices=["levels"], by_product=True)


def has_layout(problem: Problem) -> bool:
    return problem.market.priced.layout is not None


def no_layout(problem: Problem) -> str | None:
    return None if has_layout(problem) else "it needs a fixed `layout`"


def fixed_layout(model: str) -> Refusal:
    """A fixed layout either meets the rows over showings or is infeasible, so none is refused."""
    return needs([model], ANY_ROWS, ["continuous"], no_layout)


def not_concave(problem: Problem) -> str | None:
    if differences := problem.market.priced.differences:
        return f"with {differences[0]} the program need not be concave"
    return no_layout(problem)


def _not_for_uniform_searches(problem: Problem) -> str | None:
    from seqmodels.algorithms.pricing.uniform.placement import groups_of

    if has_layout(problem):
        return "it cannot keep a fixed `layout`"
    constraints = problem.market.constraints
    if groups_of(constraints) is None:
        names = dict.fromkeys(rows.name for rows in constraints.side if rows.kind == "rules")
        return f"it takes only caps that are alike in every stage, and not {', '.join(names)}"
    return None


def joint(model: str | None = None, limits: Collection[str] = ANY_ROWS) -> Refusal:
    return needs([model] if model else None, limits, ["continuous"], _not_for_uniform_searches)


def not_general(problem: Problem) -> str | None:
    if has_layout(problem):
        return "it cannot keep a fixed `layout`"
    return None if joint()(problem) else "it is for sensitivities by product, limits or rules"


GENERAL_JOINT = needs(None, WITH_SALES, ["continuous"], not_general, by_product=True)


def has_one_sensitivity(problem: Problem) -> bool:
    sensitivity = problem.market.priced.sensitivity
    return len(sensitivity) == 1 and bool(sensitivity.min() == sensitivity.max())


def is_enumerable(problem: Problem, most: int = _MANY_LAYOUTS) -> bool:
    from seqmodels.algorithms.exact.enumeration import count_exceeds

    return GENERAL_JOINT(problem) is None and not count_exceeds(problem.market, most)


def offers(problem: Problem) -> int:
    first, last = problem.market.priced.level_ranges
    return int((last - first).sum())


def has_few_choices(problem: Problem) -> bool:
    market, layout = problem.market, problem.market.priced.layout
    first, last = market.priced.level_ranges
    levels = int((last - first).max())
    if layout is not None:
        return sum(map(len, layout)) * math.log(levels) <= math.log(_FEW_CHOICES)
    places = market.constraints.total if market.constraints.ordered else 1
    return market.size * math.log(1 + market.stages * places * levels) <= math.log(_FEW_CHOICES)


def is_small_and_unlimited(problem: Problem) -> bool:
    market = problem.market
    return market.constraints.kinds <= {"require"} and market.size <= 2000 and market.stages <= 30


def needs_general_moves(problem: Problem) -> bool:
    """The impatient model's relaxation makes its own, far faster, among the products it shows."""
    market = problem.market
    competing = bool(market.constraints.side)
    return competing or not market.segments[0].sequential or market.stages > _MANY_STAGES
