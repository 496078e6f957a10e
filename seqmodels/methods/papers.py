"""Rows for the published fixed-price methods and bounds."""

from __future__ import annotations

from typing import TYPE_CHECKING

from seqmodels.methods.row import EVERY_LIMIT, Method, Option, needs

if TYPE_CHECKING:
    from seqmodels.problem.problem import Problem

_HOME = "seqmodels.algorithms.published"
_IMPATIENT = "Gao et al., Multinomial Logit Model with Impatient Customers"
_FRAMING = "Gallego et al., Approximation Algorithms for Product Framing and Pricing"
_CASCADE = "Tang et al., Product Sequencing and Pricing under Cascade Browse Model"
_EXPOSURE = "Tang, Assortment Optimization with Repeated Exposures"
_COUNTS = ("per_stage", "total")
_MOST_CANDIDATES = 2e6

_EPSILON = Option(
    "epsilon",
    float,
    "The share of the optimum a scheme may lose.",
    f"{_HOME}.options:check_epsilon",
)
_RHO = Option(
    "rho", float, "The least reach to plan for; by default several.", f"{_HOME}.options:check_rho"
)
_CELLS = Option("cells", int, "Cells in the grid of weights.", f"{_HOME}.options:check_cells")
_DEPTH = Option(
    "depth",
    int,
    "Plan for this many pages viewed; by default each.",
    f"{_HOME}.options:check_depth",
)


def _two_limits(problem: Problem) -> str | None:
    both = {"space", "total"} <= problem.market.constraints.kinds
    return "it honours a limit on space or on the total, not both" if both else None


def _too_many_candidates(problem: Problem) -> str | None:
    from seqmodels.algorithms.published.sizes import count_candidates

    market = problem.market
    size = count_candidates(int((market.revenue > 0).sum()), market.constraints.total)
    if size > _MOST_CANDIDATES:
        return f"it could build {size:.0e} candidate assortments, where auto needs none"
    return None


def _no_whole_weights(problem: Problem) -> str | None:
    from seqmodels.algorithms.published.sizes import common_unit

    market = problem.market
    if reason := _too_many_candidates(problem):
        return reason
    if (
        market.constraints.total
        and common_unit(market.segments[0].weight[market.revenue > 0]) is None
    ):
        return "the weights are not whole multiples of one unit, which count-exact does not need"
    return None


def _not_one_assortment(problem: Problem) -> str | None:
    market = problem.market
    plain = market.stages == len(market.segments) == 1 and not market.constraints.ordered
    return None if plain else "it is for one stage and one segment, without position factors"


def _framing(name: str, run: str, summary: str, place: str, guarantee: str = "none") -> Method:
    return Method(
        name=name,
        summary=summary,
        source=f"{_FRAMING}, {place}",
        guarantee=guarantee,
        refusal=needs(["framing"], _COUNTS),
        run=f"{_HOME}.framing:{run}",
        options=() if guarantee == "none" else (_DEPTH,),
    )


_TYPED = "with an increasing failure rate, B1 and B2"
_NESTED = f"6/pi^2 for equal pages and NBUE reach; 1/3 for type-dependent choice {_TYPED}"

ROWS = (
    Method(
        name="one-stage",
        summary="The best assortment for the first stage alone",
        source=f"{_IMPATIENT}, Lemma G.1",
        guarantee="1/2, if the first stage can hold all that may be shown",
        refusal=needs(["impatient"], _COUNTS),
        run=f"{_HOME}.impatient:one_stage",
    ),
    Method(
        name="space-fptas",
        summary="Candidate assortments on a geometric grid, stitched under a space limit",
        source=f"{_IMPATIENT}, Section 5",
        guarantee="1 - epsilon",
        refusal=needs(["impatient"], ("space", "total"), also=_two_limits),
        run=f"{_HOME}.impatient:space_fptas",
        options=(_EPSILON,),
    ),
    Method(
        name="space-bound",
        summary="An upper bound under a space limit, from fractional stages on a grid",
        source=f"{_IMPATIENT}, Appendix R",
        guarantee="an upper bound",
        refusal=needs(["impatient"], ("space", "total"), also=_two_limits),
        run=f"{_HOME}.impatient:space_bound",
        options=(_CELLS,),
    ),
    Method(
        name="count-exact",
        summary="Every undominated sequence of candidate assortments under a count limit",
        source=f"{_IMPATIENT}, Theorem N.2",
        guarantee="optimal",
        refusal=needs(["impatient"], ("total",), also=_too_many_candidates),
        run=f"{_HOME}.impatient:count_exact",
    ),
    Method(
        name="count-pseudo",
        summary="The pseudo-polynomial dynamic program under a count limit",
        source=f"{_IMPATIENT}, Theorem N.3",
        guarantee="optimal, for weights that are whole multiples of one unit",
        refusal=needs(["impatient"], ("total",), also=_no_whole_weights),
        run=f"{_HOME}.impatient:count_pseudo",
    ),
    Method(
        name="count-fptas",
        summary="The dynamic program under a count limit, on a geometric grid of weights",
        source=f"{_IMPATIENT}, Theorem N.4",
        guarantee="1 - epsilon",
        refusal=needs(["impatient"], ("total",), also=_too_many_candidates),
        run=f"{_HOME}.impatient:count_fptas",
        options=(_EPSILON,),
    ),
    Method(
        name="algorithm-1",
        summary="The best set for a cascade whose last product is reached with probability rho",
        source=f"{_CASCADE}, Algorithm 1",
        guarantee="(1 - epsilon) rho (1 - rho), at most 1/4",
        refusal=needs(["cascade"], _COUNTS),
        run=f"{_HOME}.cascade:algorithm_1",
        options=(_EPSILON, _RHO),
    ),
    Method(
        name="mnl-fptas",
        summary="The one-stage multinomial logit under a space limit and a count limit",
        source=f"{_CASCADE}, Section 3.1",
        guarantee="1 - epsilon",
        refusal=needs(limits=("space", *_COUNTS), also=_not_one_assortment),
        run=f"{_HOME}.cascade:mnl_fptas",
        options=(_EPSILON,),
    ),
    Method(
        name="acme",
        summary="The better of one stage and the best layout that keeps a share rho browsing",
        source=f"{_EXPOSURE}, Section 4",
        guarantee="(1 - epsilon) rho (1 - rho) / 2, if F(a + b) <= F(a) F(b) "
        "and neither weights nor the room in a stage rise",
        refusal=needs(["exposure"], _COUNTS),
        run=f"{_HOME}.acme:run",
        options=(_EPSILON, _RHO),
    ),
    _framing(
        "nest", "run_nest", "The best set for some depth, thinned one by one", "NEST", _NESTED
    ),
    _framing(
        "nest+", "run_nest_plus", "NEST with best subsets and later pages filled", "NEST+", _NESTED
    ),
    _framing(
        "trunc",
        "run_trunc",
        "The best set for some depth, with no care for other depths",
        "TRUNC",
        f"1/3 for equal pages {_TYPED}",
    ),
    _framing("sort1", "run_sort1", "The best set for all pages, cheapest first", "SORT1"),
    _framing("sort2", "run_sort2", "The best set for all pages, by falling weight", "SORT2"),
    _framing("sort3", "run_sort3", "The best set for all pages, by revenue times weight", "SORT3"),
    _framing("top-down", "run_top_down", "Best subsets, from the last page to the first", "TD"),
    _framing("bottom-up", "run_bottom_up", "Best additions, from the first page to the last", "BU"),
    Method(
        name="clairvoyant",
        summary="The bound E[U(X)]: the revenue if each customer's depth were known",
        source=f"{_FRAMING}, Theorem 2",
        guarantee="an upper bound",
        refusal=needs(["framing"], EVERY_LIMIT),
        run=f"{_HOME}.framing:run_clairvoyant",
    ),
)
