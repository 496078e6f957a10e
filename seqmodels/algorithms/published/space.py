"""The FPTAS for impatient customers under a space limit (Gao et al., Section 5).

Part 1 builds candidate assortments for each interval of products, and Part 2 stitches them.
Both keep, of the states in or behind one cell of a geometric grid, the one that takes least space.

Each part may lose half of -log(1 - epsilon). A revenue term has one numerator and two
denominators, so one trimming with cells of width w loses at most 3 w. Part 1 trims a candidate
once for each product in it, and Part 2 trims a layout once for each stage.
"""

import numpy as np

from seqmodels.algorithms.common.knapsack import most_that_fit
from seqmodels.algorithms.published.instance import ImpatientInstance
from seqmodels.algorithms.published.pareto import Poll, cells, check_progress, log_loss, pareto
from seqmodels.algorithms.published.stitching import Candidates, Stitcher
from seqmodels.problem.arrays import Floats, Ints

Widths = tuple[float, float]  # of the cells in Parts 1 and 2


def cell_widths(instance: ImpatientInstance, epsilon: float) -> Widths:
    """The widths with which the best layout earns 1 - epsilon."""
    share = log_loss(epsilon) / 6
    return share / most_that_fit(instance.use, instance.limit), share / len(instance.reach)


def space_stitcher(instance: ImpatientInstance, widths: Widths, should_stop: Poll) -> Stitcher:
    """Part 1 done, and Part 2 ready to run."""

    def trim(cost: Floats, weight: Floats, revenue: Floats) -> Ints:
        return pareto(cost, cells(1 + weight, widths[1]), cells(revenue, widths[1]))

    candidates = space_candidates(instance, widths[0], should_stop)
    return Stitcher(candidates, instance.limit, trim, trim, should_stop)


def space_candidates(instance: ImpatientInstance, width: float, should_stop: Poll) -> Candidates:
    """Part 1: for any set of t products, a candidate within its interval that takes no more
    space, and whose gain and weight are worse by a factor of at most exp(t width).
    """
    own = np.column_stack([instance.use, instance.weight, instance.revenue * instance.weight])
    # Weight counts only through 1 + the sum over stages, so errors below 1 / stages are small.
    offset = 1 / len(instance.reach)
    blocks: list[tuple[Floats, Ints, int, int]] = []
    made = 0
    for first in range(instance.size):
        front, names = own[first : first + 1], np.array([made])
        blocks.append((front, np.array([-1]), first, first))
        made += 1
        for last in range(first + 1, instance.size):
            check_progress(should_stop, made)
            grown = front + own[last]
            use, _, _ = grown.T
            fits = use <= instance.limit
            both = np.concatenate([front, grown[fits]])
            use, weight, gain = both.T
            kept = pareto(use, cells(offset + weight, width), cells(gain, width))
            old, new = kept[kept < len(front)], kept[kept >= len(front)]
            if len(new):
                blocks.append((both[new], names[fits][new - len(front)], first, last))
            front = both[np.concatenate([old, new])]
            names = np.concatenate([names[old], made + np.arange(len(new))])
            made += len(new)
    return _as_candidates(blocks)


def _as_candidates(blocks: list[tuple[Floats, Ints, int, int]]) -> Candidates:
    """Each block has sums, the candidates that they extend, and its first and last product."""
    sums, parents, firsts, lasts = zip(*blocks, strict=True)
    sizes = [len(block) for block in parents]
    parent, last = np.concatenate(parents), np.repeat(lasts, sizes)

    def members(candidate: int) -> tuple[int, ...]:
        found = []
        while candidate >= 0:
            found.append(int(last[candidate]))
            candidate = parent[candidate]
        return tuple(reversed(found))

    cost, weight, gain = np.concatenate(sums).T.copy()
    return Candidates(np.repeat(firsts, sizes), last, cost, weight, gain, members)
