"""The Lagrangian subproblems: what one customer would earn if each product she sees had a cost.

She goes through one or more steps. Having seen weight D (outside option included), she is shown a
set S, which takes her to D' = D + v(S) and earns reach x w(S) / (D D'), with w = revenue times
weight. What she is worth is

    F(D) = max over S of reach w(S) / (D D') - cost(S) + F'(D').

With w not negative each choice of sets is convex in D, so F is, and chords between upper bounds on
a grid lie above it. At a grid point, the range of D' is cut at the next grid's points. On a piece,
add slope x (D' - D - v(S)) = 0, for any slope, and let D' and S part ways. The result is convex in
D', so it is largest at an end, and there it is linear in S, so the best products win.
"""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import in_place_kernel, routine
from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.tolerances import BOUND_ROUNDING, SUM_ROUNDING

_TRIALS = 14  # slopes tried on a piece


class Subproblems(NamedTuple):
    """Arrays by step. Those of one customer are consecutive."""

    reach: Floats
    follows: Bools  # whether it goes on from the step before
    room: Ints  # for open products
    start: Ints  # its open products are start[step]:start[step + 1] of the next two
    weight: Floats
    gain: Floats  # w
    sure_weight: Floats  # of the products that it must show
    sure_gain: Floats
    before: Floats  # by step and point: rising values of D
    after: Floats  # and of D'
    slope: Floats  # by step, point and piece: the best last time
    piece: Ints  # by step and point: likewise
    worth: Floats  # by step and point: F, for those that follow another; one row more, of zeros
    total: Floats  # by step: F, for the others
    tolerance: float  # how far above its least a piece's bound may stay


class _Scratch(NamedTuple):
    cost: Floats  # by open product of each step
    usage: Floats
    mass: Floats  # by step and point: how likely the best plan is to be there
    scores: Floats  # a heap of the best products
    members: Ints


class _Piece(NamedTuple):
    step: int
    point: int
    number: int
    low: float  # the range of D'
    high: float


class _Trial(NamedTuple):
    """The bound on a piece at one slope."""

    value: float
    derivative: float  # in the slope
    slope: float
    end: float  # the D' that attains it


def solve(problems: Subproblems, cost: Floats, usage: Floats, begin: int, stop: int) -> float:
    """What the customers with steps begin:stop are worth. Adds each product's use to `usage`."""
    heap = np.empty(len(cost) + 1), np.empty(len(cost) + 1, np.int64)
    return _solve(
        problems, _Scratch(cost, usage, np.zeros(problems.worth.shape), *heap), begin, stop
    )


@in_place_kernel
def _solve(problems: Subproblems, scratch: _Scratch, begin: int, stop: int) -> float:
    total, points, mass = 0.0, problems.after.shape[1], scratch.mass
    for step in range(stop - 1, begin - 1, -1):
        for point in range(points if problems.follows[step] else 1):
            best, first = -np.inf, problems.piece[step, point]
            for turn in range(points - 1):
                piece = _piece(problems, step, point, (first + turn) % (points - 1))
                if piece.low <= piece.high:
                    value = _bound_piece(problems, scratch, piece, best)[0]
                    if value > best:
                        best, problems.piece[step, point] = value, piece.number
            if problems.follows[step]:
                problems.worth[step, point] = best
            else:
                total, problems.total[step] = total + best, best
    for step in range(begin, stop):
        for point in range(points if problems.follows[step] else 1):
            likelihood = mass[step, point] if problems.follows[step] else 1.0
            if likelihood > 0:
                piece = _piece(problems, step, point, problems.piece[step, point])
                _, left, right, mix = _bound_piece(problems, scratch, piece, -np.inf)
                for trial, share in (left, likelihood * (1 - mix)), (right, likelihood * mix):
                    for at in range(_best_set(problems, scratch, piece, trial)[2] if share else 0):
                        scratch.usage[scratch.members[at]] += share
                    along = _along(problems, piece, trial.end)
                    mass[step + 1, piece.number] += share * (1 - along)
                    mass[step + 1, piece.number + 1] += share * along
    return total


@routine
def _piece(problems: Subproblems, step: int, point: int, number: int) -> _Piece:
    seen, after = problems.before[step, point], problems.after
    low = max(after[step, number], seen + problems.sure_weight[step])
    high = min(after[step, number + 1], seen + after[step, -1] - problems.before[step, -1])
    return _Piece(step, point, number, low, high)


@routine
def _along(problems: Subproblems, piece: _Piece, end: float) -> float:
    """How far this D' lies between the piece's two grid points."""
    left = problems.after[piece.step, piece.number]
    return float((end - left) / (problems.after[piece.step, piece.number + 1] - left))


@routine
def _bound_piece(
    problems: Subproblems, scratch: _Scratch, piece: _Piece, enough: float
) -> tuple[float, _Trial, _Trial, float]:
    """Search the slope by cutting planes, or until the bound is down to `enough`.

    Returns the bound, two trials around the best slope, and the second's share in the mix of them
    that has v(S) = D' - D.
    """
    at, tolerance = (piece.step, piece.point, piece.number), problems.tolerance
    slope, value, mix = problems.slope[at], np.inf, 0.0
    step_size = 0.01 * (abs(slope) + 100 * tolerance / piece.high)
    left = right = _Trial(0.0, 0.0, 0.0, piece.low)
    for _ in range(_TRIALS):
        trial = _try(problems, scratch, piece, _Trial(0.0, 0.0, slope, piece.low))
        other = _try(problems, scratch, piece, _Trial(0.0, 0.0, slope, piece.high))
        trial = other if other.value > trial.value else trial
        if trial.value < value:
            value, problems.slope[at] = trial.value, slope
        left, right, mix = (left, trial, 1.0) if trial.derivative > 0 else (trial, right, 0.0)
        if value <= enough or trial.derivative == 0:
            break
        if left.derivative == 0 or right.derivative == 0:
            aimed = 1.5 * (trial.value - enough) / abs(trial.derivative) if enough > -np.inf else 0
            step_size = min(max(4 * step_size, aimed), 1e15 * tolerance / piece.high)  # finite
            slope -= step_size if trial.derivative > 0 else -step_size
            continue
        mix = left.derivative / (left.derivative - right.derivative)
        drop = mix * (left.value - right.value - right.derivative * (left.slope - right.slope))
        if value - (left.value - drop) <= tolerance:
            break
        slope = left.slope - drop / left.derivative
    return value, left, right, mix


@routine
def _try(problems: Subproblems, scratch: _Scratch, piece: _Piece, at: _Trial) -> _Trial:
    """Fill in the value and the derivative."""
    step, seen = piece.step, problems.before[piece.step, piece.point]
    value, weight, _ = _best_set(problems, scratch, piece, at)
    added, along = at.end - seen - problems.sure_weight[step], _along(problems, piece, at.end)
    value += problems.reach[step] / (seen * at.end) * problems.sure_gain[step] + at.slope * added
    value += (1 - along) * problems.worth[step + 1, piece.number]
    value += along * problems.worth[step + 1, piece.number + 1]
    value += SUM_ROUNDING * abs(at.slope) * piece.high  # for the terms that cancel
    return _Trial(value, added - weight, at.slope, at.end)


@routine
def _best_set(
    problems: Subproblems, scratch: _Scratch, piece: _Piece, at: _Trial
) -> tuple[float, float, int]:
    """The sum of the best scores, their weight, and how many."""
    step, seen = piece.step, problems.before[piece.step, piece.point]
    size, room, rate = 0, problems.room[step], problems.reach[step] / (seen * at.end)
    heaviest = piece.high * (1 + BOUND_ROUNDING) - seen - problems.sure_weight[step]
    weights, gain, cost = problems.weight, problems.gain, scratch.cost
    scores, members = scratch.scores, scratch.members
    for k in range(problems.start[step], problems.start[step + 1] if room > 0 else 0):
        score = rate * gain[k] - at.slope * weights[k] - cost[k]
        if score <= (scores[0] if size == room else 0.0) or weights[k] > heaviest:
            continue
        place = 0
        if size < room:
            place, size = size, size + 1
            while place and scores[(place - 1) // 2] > score:
                parent = (place - 1) // 2
                scores[place], members[place], place = scores[parent], members[parent], parent
        else:
            while 2 * place + 1 < size:
                child = 2 * place + 1
                child += child + 1 < size and scores[child + 1] < scores[child]
                if scores[child] >= score:
                    break
                scores[place], members[place], place = scores[child], members[child], child
        scores[place], members[place] = score, k
    total = weight = 0.0
    for place in range(size):
        total, weight = total + scores[place], weight + weights[members[place]]
    return total, weight, size
