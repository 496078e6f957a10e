"""The exact method for framing and for mixtures.

Two trees share the work. McCormick overestimators are the faster bound where customers look and
then choose, and nearly agree on what is best. The Lagrangian decomposition copes with segments that
disagree, and with impatient ones.
"""

import math

from seqmodels.algorithms.common.best_first import explore
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.common.threads import threaded_map
from seqmodels.algorithms.exact.logits.clusters import clusters
from seqmodels.algorithms.exact.logits.decomposition_tree import DecompositionTree, entries
from seqmodels.algorithms.exact.logits.dominance import worth_showing
from seqmodels.algorithms.exact.logits.mccormick_tree import McCormickTree
from seqmodels.algorithms.exact.logits.network import MOST_ENTRIES, build
from seqmodels.algorithms.heuristics import start
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

_LEAST_HEAD_START = 3e5
_ROUNDS_AHEAD = 80  # of tightening, on a node as large as the root


def run(problem: Problem, search: Search) -> None:
    if search.best is None:
        start.run(problem, search)
    if not search.infeasible:
        _search(search, briefly=False)


def run_briefly(problem: Problem, search: Search) -> None:
    """The McCormick tree alone, for as long as it takes on most problems that suit it."""
    _search(search, briefly=True)


def all_browse(market: Market) -> bool:
    """Whether every segment is a mixture of logits. In one stage, impatient customers are."""
    return not any(s.sequential and s.given_reach[1:].any() for s in market.segments)


def _search(search: Search, briefly: bool) -> None:
    market, instance = search.market, Presolved.of(search.market)
    allowed = worth_showing(instance)
    with threaded_map(search) as mapper:

        def decomposition() -> DecompositionTree:
            return DecompositionTree(build(instance, allowed), search, mapper)

        if not all_browse(market):
            explore(search, decomposition())
            return
        network = build(instance, allowed, clusters(market))
        first = McCormickTree(network, search)
        rounds = _ROUNDS_AHEAD * len(network.product) * len(first.views.share) / 2
        head_start = max(_LEAST_HEAD_START, rounds)
        suits = not briefly and not market.shape.ordered and entries(network) <= MOST_ENTRIES
        later = [(head_start, decomposition)] if suits else []
        explore(search, first, later, head_start if briefly else math.inf)
