"""Rows for `auto` and for the general combinatorial methods."""

from __future__ import annotations

from typing import TYPE_CHECKING

from seqmodels.methods.row import ANY_ROWS, WITH_SALES, Auto, Method, needs, resolve

if TYPE_CHECKING:
    from seqmodels.problem.problem import Problem


# By structure, kernels of which one is compiled by the end of its exact search.
_EXACT = "seqmodels.algorithms.exact"
_LAST_KERNELS = {
    "impatient": [f"{_EXACT}.sequential.extension:extend"],
    "exposure": [f"{_EXACT}.sequential.extension:extend"],
    "cascade": [f"{_EXACT}.cascade.extension:tighten"],
    "framing": [f"{_EXACT}.logits.flow:assign"],
    "mixture": [f"{_EXACT}.logits.flow:assign"],
}


def _not_a_plain_mnl(problem: Problem) -> str | None:
    market = problem.market
    if market.stages > 1 or len(market.segments) > 1 or market.constraints.ordered:
        return "it needs one stage, one segment and no position factors"
    return None


def is_tiny(problem: Problem, layouts: float = 20_000) -> bool:
    """Whether enumeration takes less time than loading a compiled kernel."""
    from seqmodels.algorithms.exact.enumeration import count_exceeds

    market = problem.market
    return market.structure != "custom" and not count_exceeds(
        market, layouts / len(market.segments)
    )


def _too_many_subsets(problem: Problem) -> str | None:
    from seqmodels.algorithms.exact.subsets import is_small

    return None if is_small(problem.market) else "it is for about a dozen products"


def _has_factors(problem: Problem) -> str | None:
    return "it takes no position factors" if problem.market.shape.ordered else None


def _is_cold(problem: Problem) -> bool:
    """Whether the exact search has yet to be compiled, which may take all of a short time limit."""
    if is_tiny(problem) or problem.market.structure not in _LAST_KERNELS:
        return False
    is_ready = resolve("seqmodels.algorithms.common.jit:is_ready")
    return not any(is_ready(resolve(name)) for name in _LAST_KERNELS[problem.market.structure])


def _has_no_other_proof(problem: Problem) -> bool:
    from seqmodels.algorithms.exact.enumeration import count_exceeds

    return problem.market.structure == "custom" and not count_exceeds(problem.market, 1e6)


def _has_structure(problem: Problem) -> str | None:
    return None if problem.market.structure == "custom" else "it is for a model of your own"


def _orders_quickly(problem: Problem) -> bool:
    market = problem.market
    return market.size**2 * (market.stages - 1) * len(market.segments) < 1e8


ROWS = (
    Method(
        name="auto",
        summary="The best methods that apply, in turn, until the gap closes or time is up",
        source="seqmodels",
        guarantee="the best layout and bound found within the time limit",
        refusal=lambda problem: None,
        run="",  # it reads this table, so `solve` calls it
    ),
    Method(
        name="dp",
        summary="Revenue-ordered dynamic program for impatient customers, in O(m n log n)",
        source="Gao et al., Assortment Optimization and Pricing with Impatient Customers",
        guarantee="optimal",
        refusal=needs(["impatient"], limits=()),
        run="seqmodels.algorithms.exact.revenue_ordered:run",
        auto=Auto(10),
    ),
    Method(
        name="mnl",
        summary="The one-stage multinomial logit under a count limit, by Dinkelbach's iteration",
        source="Rusmevichientong, Shen and Shmoys; Dinkelbach",
        guarantee="optimal",
        refusal=needs(limits=("per_stage", "total"), also=_not_a_plain_mnl),
        run="seqmodels.algorithms.common.mnl:run",
        auto=Auto(10),
    ),
    Method(
        name="revenue-ordered",
        summary="The best layout in falling order of revenue, for mixtures, in O(m n^2) a segment",
        source="Chen, Gallego, Gao and Li, A Sequential Recommendation and Selection Model",
        guarantee="optimal under Lemma 5, 7 or the corrected Lemma 6; elsewhere a heuristic",
        refusal=needs(["mixture"], limits=("per_stage", "total")),
        run="seqmodels.algorithms.exact.ordered_mixture:run",
        auto=Auto(22, share=0.1, when=_orders_quickly),
    ),
    Method(
        name="local-search",
        summary="A greedy start, then annealing over insertions, removals, moves and swaps",
        source="seqmodels",
        guarantee="none",
        refusal=needs(limits=WITH_SALES),
        run="seqmodels.algorithms.heuristics.local_search:run",
        auto=(
            Auto(20, share=0.3, run="seqmodels.algorithms.heuristics.start:run"),
            Auto(
                22,
                share=0.3,
                run="seqmodels.algorithms.heuristics.descent:run_briefly",
                when=_is_cold,
            ),
            Auto(30, share=0.15, run="seqmodels.algorithms.heuristics.local_search:run_briefly"),
            Auto(70, share=0.3),
        ),
    ),
    Method(
        name="local-search",
        summary="A greedy start, then descents with restarts, on purchase probabilities alone",
        source="seqmodels",
        guarantee="none",
        refusal=needs(limits=WITH_SALES, also=_has_structure, black_box=True),
        run="seqmodels.algorithms.heuristics.descent:run",
        auto=(
            Auto(20, share=0.25, run="seqmodels.algorithms.heuristics.descent:run_briefly"),
            Auto(70),
        ),
    ),
    Method(
        name="subsets",
        summary="Dynamic program over the sets shown so far, for small problems; compiles nothing",
        source="seqmodels",
        guarantee="optimal",
        refusal=needs(limits=ANY_ROWS, also=_too_many_subsets),
        run=f"{_EXACT}.subsets:run",
        auto=Auto(20, when=lambda problem: not is_tiny(problem, 1000)),
    ),
    Method(
        name="grid-bound",
        summary="A Lagrangian bound on a grid of weights; compiles nothing",
        source="seqmodels",
        guarantee="an upper bound",
        refusal=needs(["impatient", "framing"], WITH_SALES, also=_has_factors),
        run="seqmodels.algorithms.common.grid_bound:run",
        auto=Auto(23, share=0.7, when=_is_cold),
    ),
    Method(
        name="enumerate",
        summary="Every allowed layout, for small problems",
        source="seqmodels",
        guarantee="optimal if it finishes",
        refusal=needs(limits=WITH_SALES, black_box=True),
        run="seqmodels.algorithms.exact.enumeration:run",
        auto=(Auto(25, share=0.5, when=is_tiny), Auto(50, share=0.9, when=_has_no_other_proof)),
    ),
)
