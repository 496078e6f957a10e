"""The first page that each product is worth considering for, under one set of weights.

Putting product i in the place of j changes a view's revenue R in the direction of
score_i - score_j, where score = v (r - R). Say that i dominates j if it scores at least as much for
every R that a view can have, is in the same groups, takes no more space, and is ranked earlier;
the rank breaks ties. Scores are linear in R, so the ends of its range decide. If j is shown and i
is on a later page or out of sight, exchanging them harms no view, and it brings the earlier rank
forward, so it cannot go on for ever. Some best layout therefore has all of j's dominators on its
page or before, which needs room for them.
"""

from itertools import pairwise

import numpy as np

from seqmodels.algorithms.common.mnl import best_assortment
from seqmodels.problem.arrays import Ints
from seqmodels.problem.market import Market

_CHUNK = 256
_MOST_COMPARISONS = 2e8  # past it, the remaining products count as undominated


def first_pages(market: Market) -> Ints:
    """By product, counted from 0. The number of stages means that it is never shown."""
    rules, pages = market.constraints, np.zeros(market.size, np.int64)
    if len(market.segments) > 1 or not rules.total:
        return pages
    revenue, segment = market.revenue, market.segments[0]
    weight, factors = segment.weight[:, 0], segment.position_factors
    most = weight * (1.0 if factors is None else factors.max())
    highest = best_assortment(revenue, most, rules.total, segment.outside.min())[1] * (1 + 1e-12)
    traits = [weight * (revenue - highest), weight * (revenue - revenue.min(initial=0.0))]
    traits += [-rules.space] if rules.space.any() else []
    traits += [sign * group.codes.astype(float) for group in rules.groups for sign in (1, -1)]
    ranked = np.lexsort([-trait for trait in traits[::-1]])
    ranked = ranked[~np.isin(ranked, rules.required)]  # these cannot always be exchanged
    above, kept, compared = np.zeros_like(pages), ranked[:0], 0
    for first in range(0, len(ranked), _CHUNK):
        chunk = ranked[first : first + _CHUNK]
        if len(traits) == 2 and len(kept) >= rules.total:
            # The rank settles the first trait, so the second alone rules most products out.
            out = traits[1][chunk] <= np.partition(traits[1][kept], -rules.total)[-rules.total]
            above[chunk[out]], chunk = rules.total, chunk[~out]
        rivals = np.append(kept, chunk)
        if (compared := compared + len(rivals) * len(chunk) * len(traits)) > _MOST_COMPARISONS:
            break
        beaten = np.tri(len(chunk), len(rivals), len(kept) - 1, dtype=bool)
        for trait in traits:
            beaten &= trait[rivals] >= trait[chunk, None]
        above[chunk] = beaten.sum(axis=1)
        kept = np.append(kept, chunk[above[chunk] < rules.total])
    if _later_pages_draw_less(market):
        pages = np.searchsorted(np.cumsum(rules.capacity), above, side="right")
    return np.where(above < rules.total, pages, market.stages)


def _later_pages_draw_less(market: Market) -> bool:
    """An exchange between two pages also needs the earlier place to have the larger factor."""
    factors = market.segments[0].position_factors
    if factors is None:
        return True
    rows = [
        row[:room] for row, room in zip(factors, market.constraints.capacity, strict=True) if room
    ]
    return all(row.min() >= after.max() for row, after in pairwise(rows))
