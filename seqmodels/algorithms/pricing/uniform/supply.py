"""The attractions that divisible products can give the stages: a polymatroid.

A set of stages can receive at most `top[c]`, the attraction of the c best products, where c is
its room. It can also receive at most `prefix[k]`, where k is its last stage. Only one of the two
is ever in use, since the lower of them would not be a polymatroid. `flow` is what each stage gets.
"""

import math

import numpy as np

from seqmodels.algorithms.common.jit import routine
from seqmodels.problem.arrays import Floats, Ints


@routine
def sort_falling(order: Ints, key: Floats) -> None:
    """Insertion sort: the orders here are short and change little between calls."""
    for i in range(1, len(order)):
        moved, at = order[i], i
        while at > 0 and key[order[at - 1]] < key[moved]:
            order[at] = order[at - 1]
            at -= 1
        order[at] = moved


@routine
def best_vertex(
    slope: Floats, top: Floats, room: Ints, prefix: Floats, order: Ints, flow: Floats
) -> float:
    """The greatest sum of slope * flow: each stage, from the steepest down, takes all it can."""
    sort_falling(order, slope)
    taken, last, given, total = 0, 0, 0.0, 0.0
    for k in order:
        taken, last = min(taken + room[k], len(top) - 1), max(last, k)
        flow[k] = min(top[taken], prefix[last]) - given
        given += flow[k]
        total += slope[k] * flow[k] if flow[k] > 0.0 else 0.0
    return total


@routine
def most_moved(
    source: int, target: int, flow: Floats, top: Floats, room: Ints, prefix: Floats, order: Ints
) -> float:
    """The least slack of any set of stages that holds `target` and not `source`.

    Under room, the tightest set is `target` with the stages of most flow for each place.
    """
    most, held = flow[source], 0.0
    for k in range(source):
        held += flow[k]
        if k >= target:
            most = min(most, prefix[k] - held)
    if room[target] >= len(top) - 1:
        return most
    density = np.empty(len(flow))
    for k in range(len(flow)):
        density[k] = flow[k] / max(room[k], 1)
    sort_falling(order, density)
    taken, held = room[target], flow[target]
    most = min(most, top[taken] - held)
    for k in order:
        if k != source and k != target:
            taken, held = min(taken + room[k], len(top) - 1), held + flow[k]
            most = min(most, top[taken] - held)
    return most


@routine
def ranked_prefix(load: Floats, room: Ints, top: Floats) -> Floats:
    """The most that the k fullest stages at the end can hold beyond the k fullest of now.

    `load` is falling. Any k stages may end fullest: they gain what their room allows, and start
    behind by what they lack of the first k loads. `behind[k, c]` is the least such lack with
    room c, summed term by term so that large loads do not cancel.
    """
    stages, count = len(load), len(top) - 1
    behind = np.full((stages + 1, count + 1), math.inf)
    behind[0, 0] = 0.0
    for j in range(stages):
        for k in range(j, -1, -1):
            lack = load[k] - load[j]
            for taken in range(count + 1):
                more = min(taken + room[j], count)
                behind[k + 1, more] = min(behind[k + 1, more], behind[k, taken] + lack)
    prefix = np.empty(stages)
    least = math.inf
    for k in range(stages, 0, -1):
        most = 0.0
        for taken in range(count + 1):
            most = max(most, top[taken] - behind[k, taken])
        least = min(least, most)
        prefix[k - 1] = least
    return prefix
