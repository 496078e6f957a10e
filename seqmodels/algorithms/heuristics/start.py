"""A first layout and a first bound for any fixed-price problem, with nothing to compile."""

import numpy as np

from seqmodels.algorithms.common.mnl import best_assortment
from seqmodels.algorithms.common.simple_bounds import simple_bound
from seqmodels.algorithms.heuristics.feasibility import Contradiction, Draft, first_layout
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

# Shares of the best one-stage revenue that a product must beat to be shown.
_THRESHOLDS = (1.0, 0.7, 0.35)


def run(problem: Problem, search: Search) -> None:
    market = problem.market
    try:
        base = first_layout(market.rules, search.should_stop)
    except Contradiction as contradiction:
        search.prove_infeasible(str(contradiction))
        return
    if base is not None:
        search.offer(base)
        rankings = _rankings(market)
        search.offer(_filled(market, base, rankings[0]))
    search.offer_bound(simple_bound(market))
    if base is not None:
        for score in rankings[1:]:
            if not search.should_stop():
                search.offer(_filled(market, base, score))


def mean_weight(market: Market) -> Floats:
    """Each product's weight at its first showing, averaged over the segments."""
    return np.sum([segment.share * segment.weight[:, 0] for segment in market.segments], axis=0)


def _rankings(market: Market) -> list[Floats]:
    """Scores v (r - R) for a few thresholds R; under a space limit, also per unit of space."""
    rules, weight = market.rules, mean_weight(market)
    _, level = best_assortment(market.revenue, weight, rules.total)
    scores = [weight * (market.revenue - share * level * (1 - 1e-9)) for share in _THRESHOLDS]
    if "space" in rules.kinds and rules.space.any():
        scores += [score / (rules.space + 1e-9 * rules.space.max()) for score in scores]
    return scores


def _filled(market: Market, base: Layout, score: Floats) -> Layout:
    """`base` with products of positive score added, the best first, in the earliest stage."""
    draft = Draft(market.rules, base)
    ranked = np.argsort(-score, kind="stable")[: np.count_nonzero(score > 0)].tolist()
    waiting = [product for product in ranked if not draft.times[product]]
    for stage in range(market.stages):
        passed_over = []
        for number, product in enumerate(waiting):
            if not draft.room(stage):
                passed_over += waiting[number:]
                break
            if draft.fits(product, stage):
                draft.add(product, stage)
            elif market.rules.groups:  # only a group's cap can lift in a later stage
                passed_over.append(product)
        waiting = passed_over
        if market.rules.no_holes and not draft.stages[stage]:
            break
    return draft.layout()
