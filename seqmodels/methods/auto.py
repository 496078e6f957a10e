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
    return [step for step in _turns(problem) if _is_due(step, problem)]


def _is_due(step: tuple[Method, Auto], problem: Problem) -> bool:
    return step[1].when is None or step[1].when(problem)


def _turns(problem: Problem) -> list[tuple[Method, Auto]]:
    rows = (row for row in TABLE if row.turns and row.refusal(problem) is None)
    steps = [(row, turn) for row in rows for turn in row.turns]
    if not steps:
        limits = ", ".join(sorted(problem.market.constraints.kinds)) or "none"
        raise InputError(
            f"no method handles the {problem.model.name} model with these prices and limits "
            f"({limits}); remove a limit, or list price_levels"
        )
    return sorted(steps, key=lambda step: step[1].order)


def run(problem: Problem, search: Search, **options: Any) -> None:
    _follow(_turns(problem), problem, search, options)


def solve_restated(problem: Problem, search: Search) -> None:
    """By our own methods: a MIP or conic program is better built from the problem as declared."""
    steps = [step for step in _turns(problem) if step[0].name not in ("mip", "conic")]
    _follow(steps, problem, search, {})


def _follow(
    steps: list[tuple[Method, Auto]], problem: Problem, search: Search, options: dict[str, Any]
) -> None:
    for number, (row, turn) in enumerate(steps, start=1):
        # The first step runs however short the limit, so that there is something to return.
        if search.is_solved() or (search.ran and search.should_stop()):
            break
        if not _is_due((row, turn), problem):  # asked only now, as that may load a library
            continue
        left, later = search.remaining(), steps[number:]
        takes_all = turn.share == 1 or not any(_is_due(step, problem) for step in later)
        seconds = turn.share * (_OPEN_ENDED_SECONDS if math.isinf(left) else left)
        search.ran.append(row.name)
        with search.within(left if takes_all else seconds):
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
