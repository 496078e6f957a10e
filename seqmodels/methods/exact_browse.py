"""Rows for the exact searches of customers who look first and choose afterwards."""

from __future__ import annotations

from typing import TYPE_CHECKING

from seqmodels.methods.row import ANY_ROWS, Auto, Method, needs, resolve

if TYPE_CHECKING:
    from seqmodels.problem.problem import Problem

_SOLVER = "seqmodels.algorithms.exact.logits.solver"


def _all_browse(problem: Problem) -> bool:
    return resolve(f"{_SOLVER}:all_browse")(problem.market)


def _only_caps(problem: Problem) -> bool:
    constraints = problem.market.constraints
    return constraints.is_packing and not constraints.required


# A short turn comes before the local search, which most problems then never need.
_TURNS = (Auto(28, share=0.5, run=f"{_SOLVER}:run_briefly", when=_all_browse), Auto(50, share=0.8))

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
        summary="Branch and bound on planes over each page's revenue, with bound tightening",
        source="seqmodels",
        guarantee="optimal if it finishes",
        refusal=needs(["framing"]),
        run=f"{_SOLVER}:run",
        auto=(Auto(21, run=f"{_SOLVER}:offer_nest_plus"), *_TURNS),
    ),
    Method(
        name="exact",
        summary="Branch and bound on planes over each segment's revenue, and on a decomposition",
        source="seqmodels",
        guarantee="optimal if it finishes",
        refusal=needs(["mixture"]),
        run=f"{_SOLVER}:run",
        auto=_TURNS,
    ),
)
