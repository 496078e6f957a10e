"""The exact method for framing and for mixtures.

Three trees search the same layouts with different bounds. The one that should suit the problem
starts, and if it does not finish soon the others join in.

- McCormick overestimators: customers look and then choose, and nearly agree on what is best.
- A concave envelope: they disagree, and each weighs many products.
- A Lagrangian decomposition: each weighs few products, or some are impatient.
"""

import math
from collections.abc import Callable

import numpy as np

from seqmodels.algorithms.common.best_first import Explorable, explore
from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.common.record import Recording
from seqmodels.algorithms.common.threads import Mapper, threaded_map
from seqmodels.algorithms.exact.logits import sparse
from seqmodels.algorithms.exact.logits.clusters import clusters
from seqmodels.algorithms.exact.logits.decomposition_tree import DecompositionTree, entries
from seqmodels.algorithms.exact.logits.dominance import worth_showing
from seqmodels.algorithms.exact.logits.envelope_tree import EnvelopeTree
from seqmodels.algorithms.exact.logits.mccormick_tree import McCormickTree
from seqmodels.algorithms.exact.logits.network import MOST_ENTRIES, build
from seqmodels.algorithms.exact.logits.recording import Recorder
from seqmodels.algorithms.heuristics import start
from seqmodels.problem.arrays import Bools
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
    """The first tree alone, for as long as it takes on most problems that suit it."""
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


def all_browse(market: Market) -> bool:
    """Whether every segment is a mixture of logits. In one stage, impatient customers are."""
    return not any(s.sequential and s.given_reach[1:].any() for s in market.segments)


def _search(search: Search, briefly: bool) -> None:
    instance = Presolved.of(search.market)
    allowed, segments = worth_showing(instance), len(search.market.segments)
    rounds = _ROUNDS_AHEAD * np.count_nonzero(allowed) * segments * search.market.stages
    head_start = max(_LEAST_HEAD_START, rounds / 2)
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

    if not all_browse(market):
        return [decomposition]
    alike, weighed = clusters(market), np.count_nonzero(instance.weight[:, :, 0], axis=1)
    last = [] if market.shape.ordered or entries(market) > MOST_ENTRIES else [decomposition]
    if len(market.segments) == 1:
        return [mccormick, *last]
    if market.stages == 1 and sparse.fits(weighed) and 2 * weighed.max() < market.size:
        return [*last, envelope]
    if alike.any() or market.stages > 1:
        return [mccormick, envelope, *last]
    return [envelope, *last, mccormick]
