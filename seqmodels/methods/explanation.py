"""What follows a search, within the same time limit: a conflict, or the cost of each rule."""

import math
import time
from collections.abc import Callable, Sequence

from seqmodels.errors import InputError
from seqmodels.methods.conflict import name_conflict
from seqmodels.methods.relaxations import Relaxations
from seqmodels.methods.rule_costs import rule_costs
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

_OPEN_ENDED_SECONDS = 600.0  # for a conflict, which nobody asked for, under no time limit


def has_rules_to_cost(search: Search, others: Sequence[str]) -> bool:
    """Refuses if the problem without a rule would not be the user's problem less that rule."""
    unseen = [*others, *([] if search.objective is None else [search.objective.name])]
    if unseen:
        raise InputError(
            f"rule_costs needs revenue as the objective and every constraint as a rule, unlike "
            f"{', '.join(unseen[:5])}; leave it out, and solve with and without the rule"
        )
    found = any(not tally.is_limit for tally, _ in search.market.conditions)
    if not found:
        search.note("There are no rules to cost.")
    return found


def explain(
    problem: Problem,
    search: Search,
    time_limit: float,
    tick: Callable[[], None],
    others: Sequence[str] = (),
) -> None:
    """Record the costs of the rules on a search that has a layout, and else its conflict.

    `others` names the constraints of the search that are no rows of its market.
    """
    start, left = time.monotonic(), time_limit - search.elapsed()
    if search.infeasible and math.isinf(left):
        left = _OPEN_ENDED_SECONDS
    relaxations = Relaxations(problem.restated(search.market), search, start + left, tick)
    try:
        if search.infeasible:
            name_conflict(relaxations, others)
        elif search.best is not None:
            search.rule_costs = rule_costs(relaxations)
    except KeyboardInterrupt:  # between two side problems
        search.stats["interrupted"] = True
        search.note("Interrupted while the result was being explained.")
    search.stats["explain_seconds"] = time.monotonic() - start
