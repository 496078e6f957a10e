"""With one sensitivity, a problem is uniform once its price limits and rules are dropped. That
gives a bound quickly, and an optimum that may well meet them."""

from dataclasses import replace
from functools import partial

import numpy as np

from seqmodels.algorithms.pricing.markups import Pricer
from seqmodels.algorithms.pricing.record import offer_bound
from seqmodels.algorithms.pricing.variants import Relay, Solve
from seqmodels.problem.problem import Problem
from seqmodels.search import Search


def run(problem: Problem, search: Search, solve: Solve) -> None:
    market, endless = search.market, np.full(search.market.size, np.inf)
    market = market.without([r.name for r in market.constraints.families if r.kind == "rules"])
    market = replace(market, pricing=replace(market.priced, low=-endless, high=endless))
    side = Relay(search, market, search.offer, partial(offer_bound, search))
    solve(problem.restated(market), side)
    if side.best is not None and not search.is_solved():
        Pricer(search).offer_local(side.best.layout, np.asarray(side.best.prices))
