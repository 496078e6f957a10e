"""Rows for the exact searches of customers who look first and choose afterwards."""

from __future__ import annotations

from typing import TYPE_CHECKING

from seqmodels.methods.core import is_tiny
from seqmodels.methods.row import ANY_ROWS, Auto, Method, needs, resolve

if TYPE_CHECKING:
    from seqmodels.problem.problem import Problem

_SOLVER = "seqmodels.algorithms.exact.logits.solver"
_NEST_PLUS = "seqmodels.algorithms.published.framing:offer_nest_plus"


def _all_browse(problem: Problem) -> bool:
    return resolve(f"{_SOLVER}:all_browse")(problem.market)


def _only_caps(problem: Problem) -> bool:
    constraints = problem.market.constraints
    return constraints.is_packing and not constraints.required


ROWS = (
    Method(
        name="exact",
        summary="Longest path over sets of products, pruned by dominance and a Lagrangian table",
        source="seqmodels",
        guarantee="optimal if it finishes",
        refusal=needs(["cascade"], ANY_ROWS),
        run="seqmodels.algorithms.exact.cascade.solver:run",
        # Its sweeps find better lists than the local search does, unless rows demand products.
        auto=(
            Auto(28, share=0.8, when=_only_caps),
            Auto(50, share=0.9, when=lambda problem: not _only_caps(problem)),
        ),
    ),
    Method(
        name="exact",
        summary="Branch and bound on overestimators of each logit, and on a decomposition",
        source="seqmodels",
        guarantee="optimal if it finishes",
        refusal=needs(["framing", "mixture"], ANY_ROWS),
        run=f"{_SOLVER}:run",
        auto=(
            # NEST+ comes first, so that no time limit or gap leaves `auto` below it.
            Auto(
                24,
                run=_NEST_PLUS,
                when=lambda problem: problem.model.name == "framing" and not is_tiny(problem),
            ),
            # A short turn comes before the local search, which most problems then never need.
            Auto(28, share=0.5, run=f"{_SOLVER}:run_briefly", when=_all_browse),
            Auto(50, share=0.8),
        ),
    ),
)
