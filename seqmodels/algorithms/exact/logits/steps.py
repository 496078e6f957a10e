"""One step of a customer's visit, bounded alone, with a charge on each product that it uses.

A customer who has seen weight D (outside option included) is shown a set S, which takes her to
D' = D + v(S) and earns reach x w(S) / (D D'), with w = revenue times weight. What she is worth is

    F(D) = max over S of reach w(S) / (D D') - charge(S) + F'(D').

With w not negative each choice of sets is convex in D, so F is, and chords between upper bounds on
a grid lie above it. At a grid point, the range of D' is cut at the next grid's points. On a piece,
add slope x (D' - D - v(S)) = 0, for any slope, and let D' and S part ways. The result is convex in
D', so it is largest at an end, and there it is linear in S, so the best products win.
"""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import kernel, routine
from seqmodels.problem.arrays import Floats, Ints

_TRIALS = 14  # slopes tried on a piece


class Steps(NamedTuple):
    """Arrays by step. Those of one visit are consecutive."""

    reach: Floats
    follows: np.ndarray  # whether it goes on from the step before
    room: Ints  # for open products
    start: Ints  # its open products are start[step]:start[step + 1] of the next two
    weight: Floats
    gain: Floats
    sure_weight: Floats  # of the products that it must show
    sure_gain: Floats
    grid: Floats  # by step, before or after it, and point: rising values of D


class Memory(NamedTuple):
    """Warm starts, by step and grid point."""

    slope: Floats  # and by piece
    piece: Ints  # the best last time


@routine
def _best_set(
    steps: Steps,
    charge: Floats,
    step: int,
    rate: float,
    slope: float,
    heaviest: float,
    scores: Floats,
    members: Ints,
) -> tuple[float, float, int]:
    """The sum of the best scores, their weight, and how many. They are kept as a heap."""
    size, room = 0, steps.room[step]
    for k in range(steps.start[step], steps.start[step + 1] if room > 0 else 0):
        score = rate * steps.gain[k] - slope * steps.weight[k] - charge[k]
        if score <= (scores[0] if size == room else 0.0) or steps.weight[k] > heaviest:
            continue
        at = 0
        if size < room:
            at, size = size, size + 1
            while at and scores[(at - 1) // 2] > score:
                scores[at], members[at] = scores[(at - 1) // 2], members[(at - 1) // 2]
                at = (at - 1) // 2
        else:
            while 2 * at + 1 < size:
                child = 2 * at + 1
                child += child + 1 < size and scores[child + 1] < scores[child]
                if scores[child] >= score:
                    break
                scores[at], members[at], at = scores[child], members[child], child
        scores[at], members[at] = score, k
    total = weight = 0.0
    for at in range(size):
        total, weight = total + scores[at], weight + steps.weight[members[at]]
    return total, weight, size


@kernel
def bound_visits(
    steps: Steps,
    charge: Floats,
    memory: Memory,
    tolerance: float,
    usage: Floats,
    begin: int,
    stop: int,
) -> float:
    """What the visits with steps begin:stop are worth. Adds each product's use to `usage`."""
    count, points = len(steps.reach), steps.grid.shape[2]
    worth = np.zeros((count + 1, points))
    scores, members = np.empty(len(charge) + 1), np.empty(len(charge) + 1, np.int64)
    # Two trials bracket the best slope. Each row: value, derivative, slope, rate, D', share.
    trials, plan = np.empty((2, 6)), np.zeros((count, points, 2, 6))
    total = 0.0
    for step in range(stop - 1, begin - 1, -1):
        after = steps.grid[step, 1]
        later = worth[step + 1 if step + 1 < count and steps.follows[step + 1] else count]
        span = after[-1] - steps.grid[step, 0, -1] - steps.sure_weight[step]
        for point in range(points if steps.follows[step] else 1):
            seen = steps.grid[step, 0, point]
            least, best, first = seen + steps.sure_weight[step], -np.inf, memory.piece[step, point]
            for turn in range(points - 1):
                piece = (first + turn) % (points - 1)
                low, high = max(after[piece], least), min(after[piece + 1], least + span)
                if low > high:
                    continue
                heaviest = high - least + 1e-12 * high
                rise = (later[piece + 1] - later[piece]) / (after[piece + 1] - after[piece])
                slope, value = memory.slope[step, point, piece], np.inf
                stride = 0.01 * (abs(slope) + 100 * tolerance / high)
                trials[0, 1] = trials[1, 1] = 0.0
                mix = 0.0
                for _ in range(_TRIALS):
                    top, derivative, top_rate, top_end = -np.inf, 0.0, 0.0, 0.0
                    for side in range(2):
                        end = high if side else low
                        rate = steps.reach[step] / (seen * end)
                        found, weight, _ = _best_set(
                            steps, charge, step, rate, slope, heaviest, scores, members
                        )
                        found += rate * steps.sure_gain[step] + slope * (end - least)
                        found += later[piece] + rise * (end - after[piece])
                        found += 1e-13 * abs(slope) * high  # the rounding in the terms that cancel
                        if found > top:
                            top, derivative, top_rate = found, end - least - weight, rate
                            top_end = end
                    if top < value:
                        value, memory.slope[step, point, piece] = top, slope
                    side = int(derivative > 0)
                    trial, mix = trials[side], float(side)
                    trial[0], trial[1], trial[2] = top, derivative, slope
                    trial[3], trial[4], trial[5] = top_rate, top_end, heaviest
                    if value <= best or derivative == 0:
                        break
                    if trials[1 - side, 1] == 0:
                        aimed = 1.5 * (top - best) / abs(derivative) if best > -np.inf else 0.0
                        stride = min(max(4 * stride, aimed), 1e15 * tolerance / high)  # finite
                        slope -= stride if side else -stride
                        continue
                    left, right = trials[0], trials[1]
                    mix = left[1] / (left[1] - right[1])
                    meet = (right[0] + right[1] * (left[2] - right[2]) - left[0]) * mix / left[1]
                    if value - left[0] - left[1] * meet <= tolerance:
                        break
                    slope = left[2] + meet
                if value > best:
                    best, memory.piece[step, point] = value, piece
                    for side in range(2):
                        for column in range(2, 6):
                            plan[step, point, side, column] = trials[side, column]
                        plan[step, point, side, 0] = mix if side else 1 - mix
            worth[step, point] = best
        total += 0.0 if steps.follows[step] else worth[step, 0]
    mass = np.zeros((count + 1, points))
    for step in range(begin, stop):
        after = steps.grid[step, 1]
        for point in range(points if steps.follows[step] else 1):
            piece = memory.piece[step, point]
            for side in range(2):
                trial = plan[step, point, side]
                share = trial[0] * (mass[step, point] if steps.follows[step] else 1.0)
                if share > 0:
                    size = _best_set(
                        steps, charge, step, trial[3], trial[2], trial[5], scores, members
                    )[2]
                    for at in range(size):
                        usage[members[at]] += share
                    along = (trial[4] - after[piece]) / (after[piece + 1] - after[piece])
                    mass[step + 1, piece] += share * (1 - along)
                    mass[step + 1, piece + 1] += share * along
    return total
