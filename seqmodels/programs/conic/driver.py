"""The method `conic`."""

import time
from collections.abc import Mapping
from typing import Any

from seqmodels.problem.problem import Problem
from seqmodels.programs.backends.conic import ConicOutcome, find_conic, solve_conic
from seqmodels.programs.backends.table import native_options
from seqmodels.programs.conic import by_product, by_stage
from seqmodels.programs.conic.formulation import ConvexFormulation
from seqmodels.programs.conic.lagrangian import Placed
from seqmodels.search import Search


def run(
    problem: Problem,
    search: Search,
    solver: str = "clarabel",
    solver_options: Mapping[str, Any] | str | None = None,
    log: bool = False,
    polish: bool = True,
    formulation: ConvexFormulation | None = None,
) -> None:
    market, options = problem.market, native_options(solver_options)
    assert market.pricing is not None and market.pricing.layout is not None
    search.stats["solver"] = solver = find_conic(solver)

    def solve(program: Any, *, precise: bool = True) -> ConicOutcome:
        start = time.perf_counter()
        outcome = solve_conic(program, solver, search.remaining(), options, log, precise=precise)
        search.stats["solve_seconds"] = time.perf_counter() - start
        search.stats["solver_status"] = outcome.status
        return outcome

    if fault := market.violation(market.pricing.layout):
        search.prove_infeasible(f"the layout is fixed, and {fault}")
    elif not len(Placed.of(market).product):  # nothing sells, whatever the prices
        search.offer(market.pricing.layout, market.pricing.cost + 1 / market.pricing.beta)
        search.prove_optimal()
    elif formulation is None and not market.constraints.sales:
        by_stage.price(problem, search, solve, polish=polish)
    else:
        by_product.price(formulation or ConvexFormulation(problem), search, solve, polish=polish)
