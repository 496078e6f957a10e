"""Rows for the exact search of customers who buy the first good thing, and for rules on sales."""

from __future__ import annotations

from typing import TYPE_CHECKING

from seqmodels.methods.row import ANY_ROWS, WITH_SALES, Auto, Method, needs

if TYPE_CHECKING:
    from seqmodels.problem.problem import Problem


def _has_no_rule_on_sales(problem: Problem) -> str | None:
    return None if problem.market.constraints.sales else "it is for rules on sales"


def _mip_may_help(problem: Problem) -> bool:
    return problem.market.size * problem.market.stages <= 200


ROWS = (
    Method(
        name="exact",
        summary="Dynamic program over the sets shown, pruned by a Lagrangian longest path",
        source="seqmodels",
        guarantee="optimal if it finishes",
        refusal=needs(["impatient", "exposure"], ANY_ROWS),
        run="seqmodels.algorithms.exact.sequential.solver:run",
        # It comes before the local search, which it calls itself if the gap stays open.
        auto=Auto(28, share=0.9),
    ),
    Method(
        name="exact",
        summary="Branch and price over rules on sales, around each model's exact search",
        source="seqmodels",
        guarantee="optimal if it finishes",
        refusal=needs(
            ["impatient", "exposure", "cascade", "framing", "mixture"],
            WITH_SALES,
            also=_has_no_rule_on_sales,
        ),
        run="seqmodels.algorithms.exact.sales.solver:run",
        auto=(
            Auto(50, share=0.9, when=_mip_may_help),
            Auto(50, when=lambda p: not _mip_may_help(p)),
        ),
    ),
)
