"""The exact search that suits a problem's customers."""

from seqmodels.algorithms.pricing.uniform import cascade, framing, partition
from seqmodels.problem.problem import Problem
from seqmodels.search import Search


def run(problem: Problem, search: Search) -> None:
    market = search.market
    if market.segments[0].sequential:
        partition.run(problem, search)
    elif market.constraints.no_holes:
        cascade.run(problem, search)
    else:
        framing.run(problem, search)
