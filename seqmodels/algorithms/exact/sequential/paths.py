"""Kernels for the bound: the longest path through the corners of a network of boxes.

A stage that takes the cumulative weight from V to V' and the effort from E to E' earns
`rate` x (sum of revenue x weight), where rate = reach(E) / ((1 + V) (1 + V')). An arc lets
V, E, V' and E' move freely in its two boxes. In exchange it adds its weight slope times the rate
times (V' - V - the products' weight), and its effort slope times (E' - E - their effort), both 0
for a true layout. With reach replaced by a line above it, the sum is linear in each of
1 / (1 + V), 1 / (1 + V'), E and E' alone, so it is largest at corners, whatever the slopes.

Corner c of a box has the high weight if c & 1, and the high effort if c & 2.
"""

import math
from typing import Any

from seqmodels.algorithms.common.jit import kernel, routine
from seqmodels.algorithms.exact.sequential.network import STEEPEST
from seqmodels.algorithms.exact.sequential.rules import Records
from seqmodels.problem.arrays import Bools, Floats, Ints

_MOST_CUTS = 12


@routine
def _score(option: Any, arc: Any, rate: float) -> float:
    # A loss weighs least at the least reach, which is this share of the highest.
    gain = max(option.gain, arc.loss_share * option.gain)
    cost = arc.effort_slope * option.effort + option.price
    return rate * (gain - arc.weight_slope * option.weight) - cost


@routine
def _best_set(
    options: Records, arc: Any, rate: float, scores: Floats, picks: Ints
) -> tuple[float, float, float, int]:
    """The best set's score, weight times rate, effort and size. The set is left in `picks`.

    Where options outnumber the room, `scores[count - 1]` is the least score in it.
    """
    room, count, cutoff = arc.capacity, 0, 0.0
    may_fill = room < arc.end - arc.start
    best, pick = 0.0, -1
    for at in range(arc.start, arc.end):
        option = options[at]
        score = _score(option, arc, rate)
        if score > best:
            best, pick = score, at
        if pick < 0 or (at + 1 < arc.end and options[at + 1].product == option.product):
            continue
        place = min(count, room - 1)
        count = place + 1
        while may_fill and place > 0 and scores[place - 1] < best:
            scores[place], picks[place] = scores[place - 1], picks[place - 1]
            place -= 1
        scores[place], picks[place] = best, pick
        if count == room:
            cutoff = scores[count - 1]
        best, pick = cutoff, -1
    total = weight = effort = 0.0
    for place in range(count):
        total += scores[place]
        weight += options[picks[place]].weight
        effort += options[picks[place]].effort
    return total, rate * weight, effort, count


@routine
def _span(
    arc: Any, source: Any, target: Any, start: int, end: int
) -> tuple[float, float, float, float]:
    """Between two corners: the length, the rate's share of its range, and the slopes' factors.

    The best score is convex in the rate, so it lies under the chord between the two extremes.
    """
    weight = source.weight_high if start & 1 else source.weight_low
    effort = source.effort_high if start & 2 else source.effort_low
    rate = source.reach_low if start & 2 else source.reach_high
    rate *= source.unsold_low if start & 1 else source.unsold_high
    rate *= target.unsold_low if end & 1 else target.unsold_high
    share = (rate - arc.rate_low) * arc.per_rate
    added = rate * ((target.weight_high if end & 1 else target.weight_low) - weight)
    spent = (target.effort_high if end & 2 else target.effort_low) - effort
    length = arc.score_low + share * (arc.score_high - arc.score_low)
    return length + arc.weight_slope * added + arc.effort_slope * spent, share, added, spent


@kernel
def measure(options: Records, arcs: Records, scores: Floats, picks: Ints) -> None:
    """Score every arc at the current prices."""
    for number in range(len(arcs)):
        arc = arcs[number]
        arc.score_low = _best_set(options, arc, arc.rate_low, scores, picks)[0]
        arc.score_high = _best_set(options, arc, arc.rate_high, scores, picks)[0]


@kernel
def forward(arcs: Records, boxes: Records, before: Floats, after: Floats) -> None:
    """Fill `before` with the longest path to each corner, and each arc's longest path through."""
    corners = before.shape[1]
    for number in range(len(arcs)):
        arc = arcs[number]
        source, target = boxes[arc.source], boxes[arc.target]
        through = -math.inf
        for end in range(corners):
            best = -math.inf
            for start in range(corners):
                length = _span(arc, source, target, start, end)[0]
                best = max(best, before[arc.source, start] + length)
            before[arc.target, end] = max(before[arc.target, end], best)
            through = max(through, best + after[arc.target, end])
        arc.through = through


@routine
def _try_slopes(
    options: Records,
    arc: Any,
    boxes: Records,
    before: Floats,
    after: Floats,
    softness: float,
    scores: Floats,
    picks: Ints,
) -> tuple[float, float, float, float]:
    """The longest path through the arc, its derivatives in the two slopes, and its rate's share.

    The maximum over the source's corners is softened. A hard one lets neighbouring arcs lock
    each other into slopes that neither can leave alone.
    """
    source, target = boxes[arc.source], boxes[arc.target]
    low = _best_set(options, arc, arc.rate_low, scores, picks)
    high = _best_set(options, arc, arc.rate_high, scores, picks)
    arc.score_low, arc.score_high = low[0], high[0]
    top, mass, weight, effort, share = -math.inf, 0.0, 0.0, 0.0, 0.0
    for start in range(before.shape[1]):
        best, best_share, added, spent = -math.inf, 0.0, 0.0, 0.0
        for end in range(before.shape[1]):
            span = _span(arc, source, target, start, end)
            if span[0] + after[arc.target, end] > best:
                best, best_share, added, spent = span
                best += after[arc.target, end]
        best += before[arc.source, start]
        fade = math.exp(-abs(best - top) / softness)
        old, new = (fade, 1.0) if best > top else (1.0, fade)
        weight, effort = old * weight + new * added, old * effort + new * spent
        top, mass, share = max(top, best), old * mass + new, old * share + new * best_share
    share /= mass
    weight = weight / mass - low[1] - share * (high[1] - low[1])
    effort = effort / mass - low[2] - share * (high[2] - low[2])
    return top + softness * math.log(mass), weight, effort, share


@routine
def _pivot(basis: Floats, column: tuple[float, float, float], cost: float) -> int:
    """One step of the revised simplex method on three rows. Returns the row that was replaced.

    A row of `basis` holds a row of the inverse (0 to 2), the column's cost (3), its trial's two
    slopes and share (4 to 6; a share of -1 marks a slack column), and scratch (7).
    """
    leaving, least = 0, math.inf
    for row in range(3):
        step = basis[row, 0] * column[0] + basis[row, 1] * column[1] + basis[row, 2] * column[2]
        basis[row, 7] = step
        if step > 1e-12 and basis[row, 0] < least * step:
            leaving, least = row, basis[row, 0] / step
    if least == math.inf:
        return -1
    for entry in range(3):
        basis[leaving, entry] /= basis[leaving, 7]
        for row in range(3):
            if row != leaving:
                basis[row, entry] -= basis[row, 7] * basis[leaving, entry]
    basis[leaving, 3], basis[leaving, 6] = cost, -1.0
    return leaving


@routine
def _tighten(
    options: Records,
    arc: Any,
    boxes: Records,
    before: Floats,
    after: Floats,
    aim: Any,
    scores: Floats,
    picks: Ints,
    basis: Floats,
) -> None:
    """Choose the arc's slopes by cutting planes in a box around the present ones.

    Each trial is a column of the dual linear program, whose optimum in `basis` mixes the sets
    tried so that they add the right weight and effort. A poor outcome costs only tightness.
    """
    target = boxes[arc.target]
    weight_limit = STEEPEST * aim.magnitude / max(arc.rate_high * target.weight_high, 1e-100)
    effort_limit = STEEPEST * aim.magnitude / max(target.effort_high, 1e-100)
    weight_centre, effort_centre = arc.weight_slope, arc.effort_slope
    weight_radius = min(abs(weight_centre) + 1e-4 * weight_limit, weight_limit)
    effort_radius = min(abs(effort_centre) + 1e-4 * effort_limit, effort_limit)
    best, best_slopes, best_scores = math.inf, (weight_centre, effort_centre), (0.0, 0.0)
    x = y = first = 0.0  # the trial's place in the box, from -1 to 1 each way
    for trial in range(_MOST_CUTS):
        length, dx, dy, share = _try_slopes(
            options, arc, boxes, before, after, aim.softness, scores, picks
        )
        within = abs(arc.weight_slope) <= weight_limit and abs(arc.effort_slope) <= effort_limit
        if trial == 0 or (length < best and within):
            best, best_slopes = length, (arc.weight_slope, arc.effort_slope)
            best_scores = (arc.score_low, arc.score_high)
        dx, dy = dx * weight_radius / aim.magnitude, dy * effort_radius / aim.magnitude
        if trial == 0:
            first = length
            for row in range(3):
                for entry in range(7):
                    basis[row, entry] = 0.0
            x_side, y_side = (1.0 if dx < 0 else -1.0), (1.0 if dy < 0 else -1.0)
            basis[0, 0], basis[1, 1], basis[2, 2] = 1.0, x_side, y_side
            basis[1, 3] = basis[2, 3] = basis[1, 6] = basis[2, 6] = -1.0
        row = _pivot(basis, (1.0, dx, dy), (length - first) / aim.magnitude - x * dx - y * dy)
        if row < 0:
            break
        basis[row, 4], basis[row, 5] = arc.weight_slope, arc.effort_slope
        basis[row, 6] = max(share, 0.0)
        for _ in range(4):
            least = x = y = 0.0
            for row in range(3):
                least += basis[row, 3] * basis[row, 0]
                x -= basis[row, 3] * basis[row, 1]
                y -= basis[row, 3] * basis[row, 2]
            if max(abs(x), abs(y)) <= 1 + 1e-9:
                break
            along_x = abs(x) > abs(y)
            side = math.copysign(1.0, x if along_x else y)
            _pivot(basis, (0.0, side, 0.0) if along_x else (0.0, 0.0, side), -1.0)
        if best < aim.level or best <= first + least * aim.magnitude + aim.tolerance:
            break
        arc.weight_slope = weight_centre + x * weight_radius
        arc.effort_slope = effort_centre + y * effort_radius * (target.effort_high > 0)
    arc.weight_slope, arc.effort_slope = best_slopes
    arc.score_low, arc.score_high = best_scores


@kernel
def backward(
    options: Records,
    arcs: Records,
    boxes: Records,
    before: Floats,
    after: Floats,
    aims: Records,
    scores: Floats,
    picks: Ints,
    basis: Floats,
) -> None:
    """Fill `after` with the longest path from each corner, tightening the arcs above the level."""
    corners = before.shape[1]
    for number in range(len(arcs) - 1, -1, -1):
        arc = arcs[number]
        source, target = boxes[arc.source], boxes[arc.target]
        through = -math.inf
        for start in range(corners):
            for end in range(corners):
                length = _span(arc, source, target, start, end)[0] + after[arc.target, end]
                through = max(through, before[arc.source, start] + length)
        if through > aims[0].level:
            _tighten(options, arc, boxes, before, after, aims[0], scores, picks, basis)
        for start in range(corners):
            for end in range(corners):
                length = _span(arc, source, target, start, end)[0] + after[arc.target, end]
                after[arc.source, start] = max(after[arc.source, start], length)


@kernel
def add_usage(
    options: Records,
    arcs: Records,
    boxes: Records,
    before: Floats,
    after: Floats,
    aims: Records,
    scores: Floats,
    picks: Ints,
    basis: Floats,
    weights: Floats,
    usage: Floats,
) -> None:
    """Add how much of each option the arcs use. It spoils their slopes, so pass copies."""
    for number in range(len(arcs)):
        arc = arcs[number]
        _tighten(options, arc, boxes, before, after, aims[0], scores, picks, basis)
        for row in range(3):
            arc.weight_slope, arc.effort_slope = basis[row, 4], basis[row, 5]
            share = basis[row, 6]
            for high in range(2 if share >= 0 else 0):
                rate = arc.rate_high if high else arc.rate_low
                for place in range(_best_set(options, arc, rate, scores, picks)[3]):
                    usage[picks[place]] += (
                        weights[number] * basis[row, 0] * (share if high else 1 - share)
                    )


@kernel
def mark_useful(
    options: Records, arcs: Records, floor: float, scores: Floats, picks: Ints, useful: Bools
) -> None:
    """Mark the options that some path longer than `floor` can use.

    Forcing an option into an arc's best set displaces a member, if the set is full, that scores
    at least the cutoff. Every path through the arc shortens by at least the difference.
    """
    for number in range(len(arcs)):
        arc = arcs[number]
        for high in range(2):
            rate = arc.rate_high if high else arc.rate_low
            count = _best_set(options, arc, rate, scores, picks)[3]
            cutoff = scores[count - 1] if 0 < count == arc.capacity < arc.end - arc.start else 0.0
            for at in range(arc.start, arc.end):
                option = options[at]
                if arc.through + _score(option, arc, rate) - cutoff > floor:
                    useful[at] = True
