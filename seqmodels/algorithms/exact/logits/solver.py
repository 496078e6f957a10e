"""The exact method for framing and for mixtures.

Two trees share the work. Planes are the faster bound where customers look and then choose, and
nearly agree on what is best. Charges cope with segments that disagree, and with impatient ones.
"""

from seqmodels.algorithms.common.best_first import explore
from seqmodels.algorithms.common.threads import threaded_map
from seqmodels.algorithms.exact.logits import decomposition_tree as charges
from seqmodels.algorithms.exact.logits.dominance import first_pages
from seqmodels.algorithms.exact.logits.kinds import kinds
from seqmodels.algorithms.exact.logits.network import Network, build
from seqmodels.algorithms.exact.logits.ties import Ties
from seqmodels.algorithms.exact.logits.tree import PlaneTree
from seqmodels.algorithms.heuristics import start
from seqmodels.algorithms.published.framing import nest_plus
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.problem.reach import GivenReach
from seqmodels.search import Search

_LEAST_HEAD_START = 3e5
_ROUNDS_AHEAD = 80  # squeezes of a node as large as the root


def run(problem: Problem, search: Search) -> None:
    market = problem.market
    if search.best is None:
        start.run(problem, search)
    if search.infeasible:
        return
    with threaded_map(search) as mapper:
        if not all_browse(market):
            explore(search, charges.ChargeTree(build(market), search, mapper, Ties.of(market)))
            return
        pages = first_pages(market)
        network = build(market, kinds(market), pages)

        def second() -> charges.ChargeTree:
            return charges.ChargeTree(build(market, None, pages), search, mapper, Ties.of(market))

        suits = not market.constraints.ordered and charges.fits(len(network.outside), network)
        later = [(_head_start(network), second)] if suits else []
        explore(search, PlaneTree(network, search, mapper), later)


def run_briefly(problem: Problem, search: Search) -> None:
    """The planes alone, for as long as they take on most problems that suit them."""
    market = problem.market
    network = build(market, kinds(market), first_pages(market))
    with threaded_map(search) as mapper:
        explore(search, PlaneTree(network, search, mapper), most_work=_head_start(network))


def _head_start(network: Network) -> float:
    """The work that the planes get to themselves. Tolls slow them, and charges less so."""
    if len(network.room):
        return _LEAST_HEAD_START
    rounds = _ROUNDS_AHEAD * len(network.views.product) * len(network.outside) / 2
    return max(_LEAST_HEAD_START, rounds)


def all_browse(market: Market) -> bool:
    """Whether every segment is a mixture of logits. In one stage, impatient customers are."""
    return not any(
        segment.sequential and segment.reach.values[1:].any()
        for segment in market.segments
        if isinstance(segment.reach, GivenReach)
    )


def offer_nest_plus(problem: Problem, search: Search) -> None:
    """Comes before the search in `auto`, so that no time limit or gap leaves it below NEST+."""
    search.offer(nest_plus(problem.market))
