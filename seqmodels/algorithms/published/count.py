"""Impatient customers under a limit on the number shown (Gao et al., Appendix N).

The three methods stitch the same candidates and differ in the states that they merge: none
(Theorem N.2), those of equal whole weight (N.3), or those in one cell of a grid (N.4).
Revenue still to come is convex and falling in the weight shown so far, so all three keep only
the states on the upper hull of (weight, revenue).
"""

import numpy as np

from seqmodels.algorithms.common.knapsack import most_that_fit
from seqmodels.algorithms.published.instance import ImpatientInstance
from seqmodels.algorithms.published.pareto import Poll, cells, check_progress, log_loss, pareto
from seqmodels.algorithms.published.stitching import Candidates, Trim
from seqmodels.problem.arrays import Floats, Ints


def whole_weights(unit: float) -> Trim:
    """One state for each count and each multiple of the weights' common unit."""
    return lambda cost, weight, revenue: pareto(cost, np.rint(weight / unit), revenue)


def weight_grid(epsilon: float, stages: int) -> Trim:
    """One state for each count and cell. Each stage's rounding enters two denominators."""
    width = log_loss(epsilon) / (2 * stages)
    return lambda cost, weight, revenue: pareto(cost, cells(1 + weight, width), revenue)


def count_candidates(instance: ImpatientInstance, should_stop: Poll) -> Candidates:
    """Lemma N.1: the solutions of its parametric LP, for every interval and count.

    Each is the best few of an interval by weight * (revenue - t), for some t >= 0; that is, a
    run of neighbours among the best few of all products. As t passes a point where two
    products change places, few of those sets change, and only the runs across a change are new.
    """
    most = most_that_fit(instance.use, instance.limit)
    found: set[tuple[int, ...]] = set()
    previous = np.zeros(0, np.int64)
    for threshold in _thresholds(instance):
        score = instance.weight * (instance.revenue - threshold)
        order = np.argsort(-score, kind="stable")[: np.count_nonzero(score > 0)]
        for size, changed in _changed_prefixes(previous, order, instance.size):
            check_progress(should_stop, len(found))
            chosen = np.sort(order[:size])
            for place in set(np.searchsorted(chosen, changed).tolist()):
                found.update(_runs_through(tuple(chosen.tolist()), place, most))
        previous = order
    return _as_candidates(instance, sorted(found))


def _thresholds(instance: ImpatientInstance) -> Floats:
    """A value of t inside each interval on which the order of the scores is constant."""
    weight, gain = instance.weight, instance.revenue * instance.weight
    one, other = np.nonzero(weight[:, None] > weight)
    crossings = (gain[one] - gain[other]) / (weight[one] - weight[other])
    # Two products that cross where their scores are negative change no candidate.
    crossings = crossings[(crossings > 0) & (crossings < instance.revenue[one])]
    points = np.unique(np.concatenate([[0.0], crossings, instance.revenue]))
    return (points[:-1] + points[1:]) / 2


def _changed_prefixes(previous: Ints, order: Ints, products: int) -> list[tuple[int, Ints]]:
    """Each length whose prefix is a new set, with the products that entered or left it."""
    rank = np.full(products, products)
    rank[previous] = np.arange(len(previous))
    lengths = np.flatnonzero(np.maximum.accumulate(rank[order]) > np.arange(len(order))) + 1
    if not len(previous):
        return [(size, order[size - 1 : size]) for size in lengths.tolist()]
    return [(size, np.setxor1d(order[:size], previous[:size])) for size in lengths.tolist()]


def _runs_through(chosen: tuple[int, ...], place: int, most: int) -> list[tuple[int, ...]]:
    return [
        chosen[start:stop]
        for start in range(max(place - most + 1, 0), place + 1)
        for stop in range(place + 1, min(start + most, len(chosen)) + 1)
    ]


def _as_candidates(instance: ImpatientInstance, sets: list[tuple[int, ...]]) -> Candidates:
    sizes = np.array([len(members) for members in sets])
    products = np.fromiter((product for members in sets for product in members), np.int32)
    starts = np.cumsum(sizes) - sizes
    return Candidates(
        first=products[starts].astype(np.int64),
        last=products[starts + sizes - 1].astype(np.int64),
        cost=sizes.astype(float),
        weight=np.add.reduceat(instance.weight[products], starts),
        gain=np.add.reduceat((instance.revenue * instance.weight)[products], starts),
        members=sets.__getitem__,
    )
