"""Rows for the Pyomo formulations."""

from __future__ import annotations

from typing import TYPE_CHECKING

from seqmodels.methods.row import WITH_SALES, Auto, Method, Option, needs

if TYPE_CHECKING:
    from seqmodels.problem.problem import Problem

# Past this, a solver seldom finishes even the root, and the time is better spent on other steps.
_MOST_TERMS_IN_AUTO = 100_000


def _is_worth_building(problem: Problem) -> bool:
    from seqmodels.programs.mip.size import count_terms

    return count_terms(problem.market) <= _MOST_TERMS_IN_AUTO


_ANY_RULES = needs(limits=(*WITH_SALES, "price"), prices=("fixed", "levels"), by_product=True)
_OPTIONS = (
    Option(
        "solver",
        str,
        "The backend; `seqmodels solvers` lists them. pyomo:NAME is any that Pyomo knows.",
        check="seqmodels.programs.backends.table:check_mip_solver",
    ),
    Option(
        "formulation",
        str,
        "The MIP: strong (the default), textbook or misocp, each with any +BLOCK or -BLOCK, "
        "such as strong-cuts; or FILE.py:FUNCTION.",
        check="seqmodels.programs.mip.variants:check_name",
    ),
    Option("warm_start", bool, "Start from a local search's layout (by default, where possible)."),
    Option("log", bool, "Print the solver's log on standard error."),
    Option("solver_options", dict, "An option of the solver itself, as KEY=VALUE."),
)

ROWS = (
    Method(
        name="mip",
        summary="The exact mixed-integer program, for every model, limit and list of price levels",
        source="seqmodels; the misocp formulation is by Sen, Atamturk and Kaminsky",
        guarantee="optimal if it finishes",
        refusal=_ANY_RULES,
        run="seqmodels.programs.mip.driver:run",
        options=_OPTIONS,
        auto=Auto(90, when=_is_worth_building),
    ),
    Method(
        name="lp",
        summary="The bound of the MIP's continuous relaxation, beside a local search's layout",
        source="seqmodels",
        guarantee="an upper bound",
        refusal=_ANY_RULES,
        run="seqmodels.programs.mip.driver:run_relaxation",
        options=_OPTIONS,
    ),
)
