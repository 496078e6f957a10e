"""`auto`: every method that has a turn and applies, until the gap closes or time is up."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from seqmodels.errors import CodeError, InputError
from seqmodels.methods import TABLE
from seqmodels.methods.row import Auto, Method

if TYPE_CHECKING:
    from seqmodels.problem.problem import Problem
    from seqmodels.search import Search

# Without a time limit, a step that must leave time for later ones takes its share of this.
_OPEN_ENDED_SECONDS = 600.0


def plan(problem: Problem) -> list[tuple[Method, Auto]]:
    steps = [
        (row, turn)
        for row in TABLE
        if row.turns and row.refusal(problem) is None
        for turn in row.turns
        if turn.when is None or turn.when(problem)
    ]
    if not steps:
        limits = ", ".join(sorted(problem.market.constraints.kinds)) or "none"
        raise InputError(
            f"no method handles the {problem.model.name} model with these prices and limits "
            f"({limits}); remove a limit, or list price_levels"
        )
    return sorted(steps, key=lambda step: step[1].order)


def run(problem: Problem, search: Search, **options: Any) -> None:
    _follow(plan(problem), problem, search, options)


def solve_restated(problem: Problem, search: Search) -> None:
    """By our own methods: a MIP or conic program is better built from the problem as declared."""
    steps = [step for step in plan(problem) if step[0].name not in ("mip", "conic")]
    _follow(steps, problem, search, {})


def _follow(
    steps: list[tuple[Method, Auto]], problem: Problem, search: Search, options: dict[str, Any]
) -> None:
    for number, (row, turn) in enumerate(steps, start=1):
        # The first step runs however short the limit, so that there is something to return.
        if search.is_solved() or (number > 1 and search.should_stop()):
            break
        left = search.remaining()
        seconds = turn.share * (_OPEN_ENDED_SECONDS if math.isinf(left) else left)
        search.ran.append(row.name)
        with search.within(left if number == len(steps) or turn.share == 1 else seconds):
            try:
                row(problem, search, options, turn.run, solve_restated)
            except CodeError:
                raise
            except InputError as refusal:  # too large for this method; the others carry on
                search.ran.pop()
                search.note(f"{row.name} was skipped: {refusal}.")
    for name in options:
        readers = {row.name for row, _ in steps if name in (o.name for o in row.options)}
        if readers.isdisjoint(search.ran):
            search.note(
                f"The option {name} is for {' and '.join(sorted(readers))}, which never ran."
            )
