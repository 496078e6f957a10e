"""What each rule costs: the best revenue without it, less the best revenue with every rule."""

import math
from typing import Any

from seqmodels.methods.relaxations import Relaxations
from seqmodels.problem.standing import standings
from seqmodels.search import Search, relative_gap

_RULES_WORTH_A_JOINT_BOUND = 3


def rule_costs(relaxations: Relaxations) -> dict[str, dict[str, Any]]:
    """By name, a range `at_least` to `at_most`, and the `value` if both optima are proved.

    Each end is one solve's layout against the other's bound, so it holds however early they stop.
    """
    main, market = relaxations.main, relaxations.problem.market
    assert main.best is not None
    rules = standings(market, main.best.layout, main.best.prices)
    # Rules with slack tend to be settled quickly, and leave their time to the others.
    names = list(dict.fromkeys(r["name"] for r in sorted(rules, key=lambda rule: rule["binds"])))
    ceiling = math.inf
    if len(names) >= _RULES_WORTH_A_JOINT_BOUND:
        ceiling = _bound(relaxations.solve(names, relaxations.remaining() / 4))
    costs = {}
    for done, name in enumerate(names):
        revenue, bound = main.revenue, ceiling
        if not _is_proved(main, revenue, bound) and relaxations.remaining() > 0:
            side = relaxations.solve([name], relaxations.remaining() / (len(names) - done))
            revenue, bound = max(revenue, side.revenue), min(bound, _bound(side))
        costs[name] = _cost(main, revenue, max(revenue, bound))
    return costs


def _cost(main: Search, revenue: float, bound: float) -> dict[str, Any]:
    """From the best revenue found without the rule, and the bound on it."""
    proved = _is_proved(main, revenue, bound) and _is_proved(main, main.revenue, _bound(main))
    return {
        "value": revenue - main.revenue if proved else None,
        "at_least": max(0.0, revenue - _bound(main)),
        "at_most": bound - main.revenue if bound < math.inf else None,
    }


def _bound(search: Search) -> float:
    bound = search.bound()
    return math.inf if bound is None else bound.value


def _is_proved(main: Search, revenue: float, bound: float) -> bool:
    gap = relative_gap(revenue, bound) if bound < math.inf else None
    return gap is not None and gap <= main.gap
