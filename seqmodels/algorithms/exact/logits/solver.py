"""The exact method for framing and for mixtures.

Four searches cover the same layouts with different bounds. The one that should suit the problem
starts, and if it does not finish soon the others join in.

- McCormick overestimators: customers look and then choose, and nearly agree on what is best.
- A concave envelope: they disagree, and each weighs many products.
- A Lagrangian decomposition: each weighs few products, or some are impatient.
- The same, page by page: pages have few places, and some are knapsacks or customers impatient.
"""

import math
from collections.abc import Callable

import numpy as np

from seqmodels.algorithms.common.best_first import Explorable, explore
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.common.record import Recording
from seqmodels.algorithms.common.threads import Mapper, threaded_map
from seqmodels.algorithms.exact.logits import page_search, recording, sparse
from seqmodels.algorithms.exact.logits.clusters import clusters
from seqmodels.algorithms.exact.logits.decomposition_tree import DecompositionTree, entries
from seqmodels.algorithms.exact.logits.domain import Domain
from seqmodels.algorithms.exact.logits.dominance import worth_showing
from seqmodels.algorithms.exact.logits.envelope_tree import EnvelopeTree
from seqmodels.algorithms.exact.logits.mccormick_tree import McCormickTree
from seqmodels.algorithms.exact.logits.network import MOST_ENTRIES, build
from seqmodels.algorithms.exact.logits.page_bound import PageBound
from seqmodels.algorithms.exact.logits.recording import Recorder
from seqmodels.algorithms.heuristics import start
from seqmodels.problem.arrays import Bools
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

_LEAST_HEAD_START = 3e5
_PAGES_AHEAD = 10  # times as much for the search page by page, which the tree seldom beats
_PAGE_ROUNDS = 7  # over which a recorded bound must fall by a tenth of its gap
_ROUNDS_AHEAD = 80  # of tightening, on a node as large as the root


def run(problem: Problem, search: Search) -> None:
    if search.best is None:
        start.run(problem, search)
    if not search.infeasible:
        _search(search, briefly=False)


def run_briefly(problem: Problem, search: Search) -> None:
    """The first search alone, for as long as it takes on most problems that suit it."""
    if not _has_page_knapsacks(search.market):
        _search(search, briefly=True)


def record(search: Search, budget: float, decomposed: bool) -> Recording:
    """One tree's steps, for as long as a check of them fits in `budget` seconds."""
    instance = Presolved.of(search.market)
    network = build(instance, instance.allowed, items=False)
    recorder = Recorder(network, budget)
    tree: Explorable = (
        DecompositionTree(network, search, recorder=recorder)
        if decomposed
        else McCormickTree(network, search, recorder)
    )
    while tree.is_open() and recorder.budget > 0 and not search.should_stop():
        tree.step()
    return recorder


def record_pages(search: Search, budget: float) -> Recording:
    """The bound of the search page by page, without its sweeps."""
    instance = Presolved.of(search.market)
    network = build(instance, instance.allowed, nest=False)
    if Domain.whole(network).narrowed(network.product >= 0) is None:
        return Recorder(network, budget)
    with threaded_map(search) as mapper:
        relaxation, bounds = PageBound(network, search, mapper), [math.inf] * _PAGE_ROUNDS
        while (bound := relaxation.improve()) > search.cutoff() and not search.should_stop():
            bounds.append(bound)
            if bounds[-_PAGE_ROUNDS] - bound < 0.1 * (bound - search.cutoff()):
                break
        return recording.by_pages(relaxation, budget)


def suits_pages(market: Market) -> bool:
    """Whether pages have knapsacks, and few enough places for their sets to be searched."""
    is_small = entries(market) <= MOST_ENTRIES
    return _has_page_knapsacks(market) and is_small and page_search.suits(Presolved.of(market))


def all_browse(market: Market) -> bool:
    """Whether every segment is a mixture of logits. In one stage, impatient customers are."""
    return not any(s.sequential and s.given_reach[1:].any() for s in market.segments)


def _search(search: Search, briefly: bool) -> None:
    instance = Presolved.of(search.market)
    allowed, segments = worth_showing(instance), len(search.market.segments)
    rounds = _ROUNDS_AHEAD * np.count_nonzero(allowed) * segments * search.market.stages
    head_start = max(_LEAST_HEAD_START, rounds / 2)
    if not briefly and (_has_page_knapsacks(search.market) or not all_browse(search.market)):
        head_start *= _PAGES_AHEAD
    with threaded_map(search) as mapper:
        first, *others = _trees(instance, allowed, search, mapper)
        later = [(head_start * number, tree) for number, tree in enumerate(others, start=1)]
        explore(search, first(), [] if briefly else later, head_start if briefly else math.inf)


def _trees(
    instance: Presolved, allowed: Bools, search: Search, mapper: Mapper
) -> list[Callable[[], Explorable]]:
    """Those that apply, the most promising first."""
    market = instance.market

    def mccormick() -> Explorable:
        return McCormickTree(build(instance, allowed, alike), search)

    def envelope() -> Explorable:
        return EnvelopeTree(build(instance, allowed), search)

    def decomposition() -> Explorable:
        return DecompositionTree(build(instance, allowed), search, mapper)

    def by_pages() -> Explorable:
        return page_search.PageSearch(build(instance, allowed, nest=False), search, mapper)

    last = [] if market.shape.ordered or entries(market) > MOST_ENTRIES else [decomposition]
    paged = [by_pages] if last and page_search.suits(instance) else []
    if not all_browse(market):
        # The search by pages proves sooner, and the tree comes close sooner.
        is_rough = search.threshold > search.revenue and not _has_page_knapsacks(market)
        return [decomposition, *paged] if is_rough else [*paged, decomposition]
    alike, weighed = clusters(market), np.count_nonzero(instance.weight[:, :, 0], axis=1)
    if paged and _has_page_knapsacks(market):
        return [*paged, decomposition]
    if len(market.segments) == 1:
        return [mccormick, *paged, *last]
    if market.stages > 1:
        return [mccormick, *paged, envelope, *last]
    if sparse.fits(weighed) and 2 * weighed.max() < market.size:
        return [*last, envelope]
    return [mccormick, envelope, *last] if alike.any() else [envelope, *last, mccormick]


def _has_page_knapsacks(market: Market) -> bool:
    """Linear programs bound those poorly."""
    return any(
        rows.is_packing
        and (rows.terms.coefficient != 1).any()
        and (rows.each_stage is not None or rows.terms.first.min() == rows.terms.last.max())
        for rows in market.constraints.side
    )
