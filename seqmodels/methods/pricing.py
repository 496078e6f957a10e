"""Rows for the methods that decide prices."""

from __future__ import annotations

from seqmodels.methods import pricing_applies as applies
from seqmodels.methods.row import ANY_ROWS, WITH_SALES, Auto, Method, Option, needs

_HOME = "seqmodels.algorithms.pricing"
_UNIFORM = f"{_HOME}.uniform"
_CHECKS = "seqmodels.algorithms.published.options"
_IMPATIENT = "Gao et al., Multinomial Logit Model with Impatient Customers"
_SEQUENTIAL = "Chen et al., A Sequential Recommendation and Selection Model"
_FRAMING = "Gallego et al., Approximation Algorithms for Product Framing and Pricing"
_CASCADE = "Tang et al., Product Sequencing and Pricing under Cascade Browse Model"
_COUNTS = ("per_stage", "total")


def _nest(name: str, function: str, summary: str, guarantee: str = "none") -> Method:
    return Method(
        name=name,
        summary=f"Products by falling quality, {summary}; the bound is E[U(X)]",
        source=f"{_FRAMING}, Section 7.2",
        guarantee=guarantee,
        refusal=applies.joint("framing", _COUNTS),
        run=f"{_UNIFORM}.nest:{function}",
    )


_FIXED_LAYOUT = (
    Method(
        name="markups",
        summary="The globally best prices for a fixed layout",
        source="seqmodels",
        guarantee="optimal if it finishes",
        refusal=needs(None, WITH_SALES, ["continuous"], applies.no_layout, by_product=True),
        run=f"{_HOME}.markups:run",
        auto=(Auto(12, run=f"{_HOME}.start:run_fixed"), Auto(50)),
    ),
    Method(
        name="conic",
        summary="The concave program in the purchase probabilities, through cvxpy",
        source=f"{_IMPATIENT}, Theorem 4.2",
        guarantee="optimal",
        refusal=needs(
            ["impatient"], WITH_SALES, ["continuous"], applies.not_concave, by_product=True
        ),
        run="seqmodels.programs.conic.driver:run",
        auto=Auto(15, share=0.5, when=lambda problem: bool(problem.market.constraints.sales)),
        options=(
            Option(
                "solver",
                str,
                "The backend; `seqmodels solvers` lists them.",
                check="seqmodels.programs.backends.conic:find_conic",
            ),
            Option("log", bool, "Print the solver's log on standard error."),
            Option("solver_options", dict, "An option of the solver itself, as KEY=VALUE."),
            Option("polish", bool, "Refine conic prices on the first-order conditions (default)."),
        ),
    ),
    Method(
        name="bisection",
        summary="Binary search on the first stage's markup, from which the others follow",
        source=f"{_SEQUENTIAL}, Theorem 2",
        guarantee="optimal",
        refusal=applies.fixed_layout("impatient"),
        run=f"{_UNIFORM}.bisection:run",
    ),
    Method(
        name="grid-dp",
        summary="Dynamic program over a grid of no-purchase probabilities",
        source=f"{_IMPATIENT}, Appendix D",
        guarantee="within an additive loss that shrinks as log(grid_points) / grid_points",
        refusal=applies.fixed_layout("impatient"),
        run=f"{_UNIFORM}.grids:run",
        options=(
            Option(
                "grid_points",
                int,
                "Points in the grid of no-purchase probabilities.",
                check=f"{_UNIFORM}.grids:check_points",
            ),
        ),
    ),
)

_IMPATIENT_JOINT = (
    Method(
        name="one-stage",
        summary="All products in the first stage at the Lambert-W markup; a closed-form bound",
        source=f"{_IMPATIENT}, Theorem 4.4",
        guarantee="87.8% of the optimum",
        refusal=applies.joint("impatient", ["require"]),
        run=f"{_UNIFORM}.neighbourhood:run_one_stage",
    ),
    Method(
        name="neighbourhood",
        summary="From one stage, the best move of one product until none gains; a grid bound",
        source=f"{_IMPATIENT}, Section 6.2 and Appendix Q",
        guarantee="87.8% of the optimum",
        refusal=applies.joint("impatient", ["require"]),
        run=f"{_UNIFORM}.neighbourhood:run",
        options=(
            Option(
                "grid_step",
                float,
                "The width of the intervals in the grid bound.",
                check=f"{_UNIFORM}.grids:check_step",
            ),
        ),
    ),
    Method(
        name="relaxation",
        summary="The concave relaxation with divisible products, rounded, then moves and swaps",
        source="seqmodels",
        guarantee="an upper bound",
        refusal=applies.joint("impatient"),
        run=f"{_UNIFORM}.partition:run_relaxation",
        auto=(
            Auto(22, run=f"{_UNIFORM}.first_split:run", when=applies.is_small_and_unlimited),
            Auto(25, share=0.6),
        ),
    ),
)

_BROWSING_JOINT = (
    _nest(
        "nest-p",
        "run",
        "one markup for the best number of first pages, then page by page",
        "6/pi^2 of the optimum, for NBUE reach, equal pages, one outside weight and no factors",
    ),
    _nest("nest-p-1", "run_first", "priced page by page"),
    _nest("nest-p-m", "run_last", "at the one markup that suits those who view every page"),
    Method(
        name="sorted-markups",
        summary="Products by falling quality, with the best markup for each page",
        source=f"{_FRAMING}, Theorem 6 and Corollary 4",
        guarantee="optimal without groups, space, rising factors or a rising outside weight",
        refusal=applies.joint("framing"),
        run=f"{_UNIFORM}.framing:run_sorted",
        auto=Auto(25, share=0.3),
    ),
    Method(
        name="knapsack",
        summary="The most attractive list that a share rho sees to its end, at one markup",
        source=f"{_CASCADE}, Algorithm 2",
        guarantee="(1 - epsilon) rho (1 - rho) of the optimum",
        refusal=applies.joint("cascade", _COUNTS),
        run=f"{_UNIFORM}.knapsack:run",
        options=(
            Option(
                "epsilon",
                float,
                "The share of the optimum a scheme may lose.",
                check=f"{_CHECKS}:check_epsilon",
            ),
            Option(
                "rho",
                float,
                "The least reach to plan for; by default several.",
                check=f"{_CHECKS}:check_rho",
            ),
            Option("improve", bool, "Then improve the order and prices on the true revenue."),
        ),
        auto=Auto(25, share=0.1),
    ),
)

_JOINT = (
    Method(
        name="local-search",
        summary="A greedy start, then moves and swaps with the markups set anew after each",
        source="seqmodels",
        guarantee="none",
        refusal=applies.joint(),
        run=f"{_UNIFORM}.local_search:run",
        auto=(
            Auto(20, run=f"{_UNIFORM}.start:run"),
            Auto(30, share=0.3, when=applies.needs_general_moves),
        ),
    ),
    Method(
        name="branch-and-bound",
        summary="Exact search over layouts and prices together",
        source="seqmodels",
        guarantee="optimal if it finishes",
        refusal=applies.joint(),
        run=f"{_UNIFORM}.joint:run",
        auto=Auto(50),
    ),
    Method(
        name="local-search",
        summary="Annealing over layouts and a few prices of each product, which are then refined",
        source="seqmodels",
        guarantee="none",
        refusal=applies.GENERAL_JOINT,
        run=f"{_HOME}.start:run_local_search",
        auto=(Auto(20, share=0.3, run=f"{_HOME}.start:run"), Auto(30, share=0.15)),
    ),
    Method(
        name="relaxation",
        summary="Swaps of products, and a Lagrangian bound by a recursion over the stages",
        source="seqmodels",
        guarantee="an upper bound",
        refusal=needs(
            ["impatient"], ANY_ROWS, ["continuous"], applies.not_general, by_product=True
        ),
        run=f"{_HOME}.recursion:run",
        auto=Auto(40, share=0.7),
    ),
    Method(
        name="branch-and-bound",
        summary="The fixed-price exact searches on ever finer grids of prices with lifted margins",
        source="seqmodels",
        guarantee="optimal if it finishes",
        refusal=applies.GENERAL_JOINT,
        run=f"{_HOME}.lifted:run",
        restates=True,
        auto=(
            Auto(27, share=0.15, run=f"{_HOME}.unlimited:run", when=applies.has_one_sensitivity),
            Auto(50, share=0.4, when=applies.is_enumerable),
            Auto(50, when=lambda problem: not applies.is_enumerable(problem)),
        ),
    ),
    Method(
        name="enumerate",
        summary="Every allowed layout at its best prices, for small problems",
        source="seqmodels",
        guarantee="optimal if it finishes",
        refusal=needs(None, WITH_SALES, ["continuous"], by_product=True),
        run=f"{_HOME}.enumeration:run",
        auto=(
            Auto(32, when=lambda p: applies.is_enumerable(p, applies.FEW_LAYOUTS)),
            Auto(60, when=applies.is_enumerable),
        ),
    ),
)

_PRICE_LEVELS = (
    Method(
        name="local-search",
        summary="A greedy start, then annealing over layouts and price levels together",
        source="seqmodels",
        guarantee="none",
        refusal=applies.LEVELS,
        run=f"{_HOME}.start:run_local_search",
        auto=(Auto(20, share=0.3, run=f"{_HOME}.start:run"), Auto(35, share=0.15)),
    ),
    Method(
        name="round-prices",
        summary="The problem with free prices gives a bound, and a start once rounded to levels",
        source="seqmodels",
        guarantee="an upper bound",
        refusal=applies.LEVELS,
        run=f"{_HOME}.levels:rounded",
        restates=True,
        auto=Auto(
            30,
            share=0.25,
            when=lambda p: applies.has_layout(p) or applies.offers(p) > applies.MANY_OFFERS,
        ),
    ),
    Method(
        name="exact",
        summary="The fixed-price searches, with one product for each product and level",
        source="seqmodels",
        guarantee="optimal if it finishes",
        refusal=applies.LEVELS,
        run=f"{_HOME}.levels:exact",
        restates=True,
        auto=Auto(50, share=0.9),
    ),
    Method(
        name="enumerate",
        summary="Every allowed layout at every choice of price levels, for small problems",
        source="seqmodels",
        guarantee="optimal if it finishes",
        refusal=applies.LEVELS,
        run=f"{_HOME}.enumeration:run_levels",
        auto=Auto(25, share=0.5, when=applies.has_few_choices),
    ),
)

ROWS = (*_FIXED_LAYOUT, *_IMPATIENT_JOINT, *_BROWSING_JOINT, *_JOINT, *_PRICE_LEVELS)
