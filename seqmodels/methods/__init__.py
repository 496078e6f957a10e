"""The one table of methods: when each applies and what it guarantees.

It drives dispatch, the command line's flags, the listing and the tests. Rows name their code
as text, so reading the table imports no solver.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from seqmodels.errors import InputError, suggest
from seqmodels.methods import core, exact_browse, exact_sequential, mip, papers, pricing
from seqmodels.methods.row import Method, Option

if TYPE_CHECKING:
    import pandas as pd

    from seqmodels.problem.problem import Problem

TABLE: tuple[Method, ...] = (
    *core.ROWS,
    *exact_sequential.ROWS,
    *exact_browse.ROWS,
    *mip.ROWS,
    *pricing.ROWS,
    *papers.ROWS,
)


def all_options() -> dict[str, Option]:
    return {option.name: option for row in reversed(TABLE) for option in row.options}


def applicable(problem: Problem) -> list[Method]:
    return [row for row in TABLE if row.refusal(problem) is None]


def find(name: str, problem: Problem, is_formulated: bool = False) -> Method:
    """The row of that name that takes the problem, given its own formulation or not."""
    rows = [row for row in TABLE if row.name == str(name)]
    if not rows:
        raise InputError(f"unknown method {name!r}; {suggest(name, [r.name for r in TABLE])}")
    is_for_formulation = rows[0] in mip.ROWS and "formulation" in (o.name for o in rows[0].options)
    if is_for_formulation and problem.market.structure == "custom" and problem.pricing is None:
        if is_formulated:
            return rows[0]
        raise InputError(
            f"the method {name!r} has no built-in formulation of this "
            f"{type(problem.model).__name__}; give your own as the formulation, or use auto"
        )
    for row in rows:
        if row.refusal(problem) is None:
            return row
    others = ", ".join(dict.fromkeys(row.name for row in applicable(problem)))
    raise InputError(
        f"the method {name!r} does not apply because {_nearest_refusal(rows, problem)}; "
        f"use one of {others}"
    )


def _nearest_refusal(rows: list[Method], problem: Problem) -> str:
    """Of the reasons given by rows of one name, that of the row meant for this kind of problem."""
    reasons = list(dict.fromkeys(str(row.refusal(problem)) for row in rows))
    specific = [reason for reason in reasons if not reason.startswith("it is for")]
    return specific[0] if specific else ", or ".join(reasons)


def listing(problem: Problem | None = None) -> list[dict[str, Any]]:
    return [
        {
            "name": row.name,
            "summary": row.summary,
            "source": row.source,
            "guarantee": row.guarantee,
            "options": [option.name for option in row.options],
            "role": row.role,
        }
        for row in (TABLE if problem is None else applicable(problem))
    ]


def methods(problem: Problem | None = None) -> pd.DataFrame:
    """Every method, or those that apply to the problem, with source, guarantee and options.

    Args:
        problem: list only the methods that take it.
    """
    import pandas as pd

    from seqmodels.problem.arguments import require_problem

    if problem is not None:
        require_problem(problem, "methods")
    return pd.DataFrame(listing(problem))
