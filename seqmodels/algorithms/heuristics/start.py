"""A first layout and a first bound for any fixed-price problem, with nothing to compile."""

from itertools import chain

import numpy as np

from seqmodels.algorithms.common.mnl import best_assortment
from seqmodels.algorithms.common.simple_bounds import simple_bound
from seqmodels.algorithms.heuristics.feasibility import Draft, first_layout
from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.problem.constraints import Constraints
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

# Shares of the best one-stage revenue that a product must beat to be shown.
_THRESHOLDS = (1.0, 0.7, 0.35)
_MOST_SHOWINGS = 2_000_000  # whose columns are looked at


def run(problem: Problem, search: Search) -> None:
    begin(search)


def begin(search: Search) -> Layout | None:
    """Returns the greedy layout, which may break rules on sales, or None if none was found."""
    market = search.market
    rankings = _rankings(market)
    base = first = first_layout(search, rankings[0 if market.constraints.knapsacks else 1])
    if base is not None:
        search.offer(base)
        search.offer(first := filled(market.constraints, base, rankings[0]))
    if not search.infeasible:
        search.offer_bound(simple_bound(market))
    for score in rankings[1:]:
        if base is not None and not search.should_stop():
            search.offer(filled(market.constraints, base, score))
    return first


def mean_weight(market: Market) -> Floats:
    """Each product's weight at its first showing, averaged over the segments.

    Without segments, it is the MNL weight that would sell as much when shown alone in stage 1.
    """
    if market.black_box is not None:
        alone = [((product,), *[()] * (market.stages - 1)) for product in range(market.size)]
        sold = market.probabilities(market.showings(alone))
        return sold / np.maximum(1 - sold, 1e-6)
    return np.sum([segment.share * segment.weight[:, 0] for segment in market.segments], axis=0)


def promising(market: Market) -> Ints:
    """The products by the better of their ranks in revenue and in revenue times weight."""
    keys = [market.revenue, market.revenue * mean_weight(market)]
    rank = np.min([np.argsort(np.argsort(-key, kind="stable")) for key in keys], axis=0)
    return np.argsort(rank, kind="stable")


def _rankings(market: Market) -> list[Floats]:
    """Scores v (r - R) for a few thresholds R; under a knapsack row, also per unit of its use."""
    constraints, weight = market.constraints, mean_weight(market)
    _, level = best_assortment(market.revenue, weight, constraints.total)
    scores = [weight * (market.revenue - share * level * (1 - 1e-9)) for share in _THRESHOLDS]
    for use, _ in constraints.knapsacks[:1]:
        scores[1:] = [score / (use + 1e-9 * use.max() + 1e-300) for score in scores]
    return scores


def filled(constraints: Constraints, base: Layout, score: Floats) -> Layout:
    """`base` with products of positive score added, the best first, in the earliest stage."""
    ranked = np.argsort(-score, kind="stable")[: np.count_nonzero(score > 0)]
    if constraints.side:
        ranked = ranked[: _MOST_SHOWINGS // constraints.stages]
    draft = Draft(constraints, np.union1d(ranked, np.fromiter(chain(*base), np.int64)))
    for stage, products in enumerate(base):
        for product in products:
            draft.add(product, stage)
    waiting = [product for product in ranked.tolist() if product not in draft.shown]
    for stage in range(constraints.stages):
        passed_over = []
        for number, product in enumerate(waiting):
            if draft.room(stage) <= 0:
                passed_over += waiting[number:]
                break
            if draft.fits(product, stage):
                draft.add(product, stage)
            elif not constraints.is_stage_free:  # it may fit in a later stage
                passed_over.append(product)
        waiting = passed_over
        if constraints.no_holes and not draft.stages[stage]:
            break
    return draft.layout()
