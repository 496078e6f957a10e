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

from seqmodels.algorithms.common.jit import in_place_kernel, routine
from seqmodels.algorithms.exact.sequential.network import STEEPEST, Graph
from seqmodels.algorithms.exact.sequential.options import Records, record
from seqmodels.algorithms.exact.sequential.stage_sets import best_set, rank, score
from seqmodels.problem.arrays import Bools, Floats

# A row of the inverse of the simplex basis (`one`, `x`, `y`), with its column's cost and the trial
# that the column came from. A slack column has a share of -1. `step` is scratch.
BASIS = record("", "one x y cost weight_slope effort_slope share step")

_MOST_CUTS = 12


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


@in_place_kernel
def measure(graph: Graph, picks: Records) -> None:
    """Score every arc at the current penalties."""
    options, arcs = graph.options, graph.arcs
    for number in range(len(arcs)):
        arc = arcs[number]
        arc.score_low = best_set(options, arc, arc.rate_low, picks)[0]
        arc.score_high = best_set(options, arc, arc.rate_high, picks)[0]


@in_place_kernel
def forward(graph: Graph) -> None:
    """Fill `before` with the longest path to each corner, and each arc's longest path through."""
    _, arcs, boxes, before, after, _ = graph
    corners = before.shape[1]
    for number in range(len(arcs)):
        arc = arcs[number]
        source, target = boxes[arc.source], boxes[arc.target]
        through = -math.inf
        for end in range(corners):
            best = -math.inf
            for start in range(corners):
                length = _span(arc, source, target, start, end)[0]
                best = max(best, before[arc.source, start, 0] + length)
            before[arc.target, end, 0] = max(before[arc.target, end, 0], best)
            through = max(through, best + after[arc.target, end, 0])
        arc.through = through


@routine
def _try_slopes(
    graph: Graph, arc: Any, softness: float, picks: Records
) -> tuple[float, float, float, float]:
    """The longest path through the arc, its derivatives in the two slopes, and its rate's share.

    The maximum over the source's corners is softened. A hard one lets neighbouring arcs lock
    each other into slopes that neither can leave alone.
    """
    options, _, boxes, before, after, _ = graph
    source, target = boxes[arc.source], boxes[arc.target]
    low = best_set(options, arc, arc.rate_low, picks)
    high = best_set(options, arc, arc.rate_high, picks)
    arc.score_low, arc.score_high = low[0], high[0]
    top, mass, weight, effort, share = -math.inf, 0.0, 0.0, 0.0, 0.0
    for start in range(before.shape[1]):
        best, best_share, added, spent = -math.inf, 0.0, 0.0, 0.0
        for end in range(before.shape[1]):
            span = _span(arc, source, target, start, end)
            if span[0] + after[arc.target, end, 0] > best:
                best, best_share, added, spent = span
                best += after[arc.target, end, 0]
        best += before[arc.source, start, 0]
        fade = math.exp(-abs(best - top) / softness)
        old, new = (fade, 1.0) if best > top else (1.0, fade)
        weight, effort = old * weight + new * added, old * effort + new * spent
        top, mass, share = max(top, best), old * mass + new, old * share + new * best_share
    share /= mass
    weight = weight / mass - low[1] - share * (high[1] - low[1])
    effort = effort / mass - low[2] - share * (high[2] - low[2])
    return top + softness * math.log(mass), weight, effort, share


@routine
def _pivot(basis: Records, column: tuple[float, float, float], cost: float) -> int:
    """One step of the revised simplex method on three rows. Returns the row that was replaced."""
    leaving, least = 0, math.inf
    for number in range(3):
        row = basis[number]
        row.step = row.one * column[0] + row.x * column[1] + row.y * column[2]
        if row.step > 1e-12 and row.one < least * row.step:
            leaving, least = number, row.one / row.step
    if least == math.inf:
        return -1
    new = basis[leaving]
    new.one, new.x, new.y = new.one / new.step, new.x / new.step, new.y / new.step
    for number in range(3):
        if number != leaving:
            row = basis[number]
            row.one -= row.step * new.one
            row.x -= row.step * new.x
            row.y -= row.step * new.y
    new.cost, new.share = cost, -1.0
    return leaving


@routine
def _tighten(graph: Graph, arc: Any, picks: Records, basis: Records) -> None:
    """Choose the arc's slopes by cutting planes in a box around the present ones.

    Each trial is a column of the dual linear program, whose optimum in `basis` mixes the sets
    tried so that they add the right weight and effort. A poor outcome costs only tightness.
    """
    target, aim = graph.boxes[arc.target], graph.aims[0]
    weight_limit = STEEPEST * aim.magnitude / max(arc.rate_high * target.weight_high, 1e-100)
    effort_limit = STEEPEST * aim.magnitude / max(target.effort_high, 1e-100)
    weight_centre, effort_centre = arc.weight_slope, arc.effort_slope
    weight_radius = min(abs(weight_centre) + 1e-4 * weight_limit, weight_limit)
    effort_radius = min(abs(effort_centre) + 1e-4 * effort_limit, effort_limit)
    best, best_slopes, best_ends = math.inf, (weight_centre, effort_centre), (0.0, 0.0)
    x = y = first = 0.0  # the trial's place in the box, from -1 to 1 each way
    for trial in range(_MOST_CUTS):
        length, dx, dy, share = _try_slopes(graph, arc, aim.softness, picks)
        within = abs(arc.weight_slope) <= weight_limit and abs(arc.effort_slope) <= effort_limit
        if trial == 0 or (length < best and within):
            best, best_slopes = length, (arc.weight_slope, arc.effort_slope)
            best_ends = (arc.score_low, arc.score_high)
        dx, dy = dx * weight_radius / aim.magnitude, dy * effort_radius / aim.magnitude
        if trial == 0:
            first = length
            for row in range(3):
                basis[row].one = basis[row].x = basis[row].y = 0.0
                basis[row].cost = basis[row].share = -1.0 if row else 0.0
            basis[0].one = 1.0
            basis[1].x, basis[2].y = (1.0 if dx < 0 else -1.0), (1.0 if dy < 0 else -1.0)
        row = _pivot(basis, (1.0, dx, dy), (length - first) / aim.magnitude - x * dx - y * dy)
        if row < 0:
            break
        basis[row].weight_slope, basis[row].effort_slope = arc.weight_slope, arc.effort_slope
        basis[row].share = max(share, 0.0)
        for _ in range(4):
            least = x = y = 0.0
            for row in range(3):
                least += basis[row].cost * basis[row].one
                x -= basis[row].cost * basis[row].x
                y -= basis[row].cost * basis[row].y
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
    arc.score_low, arc.score_high = best_ends


@in_place_kernel
def backward(graph: Graph, picks: Records, basis: Records) -> None:
    """Fill `after` with the longest path from each corner, tightening the arcs above the level."""
    _, arcs, boxes, before, after, aims = graph
    corners = before.shape[1]
    for number in range(len(arcs) - 1, -1, -1):
        arc = arcs[number]
        source, target = boxes[arc.source], boxes[arc.target]
        through = -math.inf
        for start in range(corners):
            for end in range(corners):
                length = _span(arc, source, target, start, end)[0] + after[arc.target, end, 0]
                through = max(through, before[arc.source, start, 0] + length)
        if through > aims[0].level:
            _tighten(graph, arc, picks, basis)
        for start in range(corners):
            for end in range(corners):
                length = _span(arc, source, target, start, end)[0] + after[arc.target, end, 0]
                after[arc.source, start, 0] = max(after[arc.source, start, 0], length)


@in_place_kernel
def add_usage(graph: Graph, picks: Records, basis: Records, weights: Floats, usage: Floats) -> None:
    """Add how much of each option the arcs use. It spoils their slopes, so pass copies."""
    options, arcs = graph.options, graph.arcs
    for number in range(len(arcs)):
        arc = arcs[number]
        _tighten(graph, arc, picks, basis)
        for row in range(3):
            arc.weight_slope, arc.effort_slope = basis[row].weight_slope, basis[row].effort_slope
            share = basis[row].share
            for high in range(2 if share >= 0 else 0):
                rate = arc.rate_high if high else arc.rate_low
                for place in range(best_set(options, arc, rate, picks)[3]):
                    usage[picks[place].option] += (
                        weights[number] * basis[row].one * (share if high else 1 - share)
                    )


@in_place_kernel
def mark_useful(graph: Graph, cutoff: float, picks: Records, useful: Bools) -> None:
    """Mark the options that some path longer than `cutoff` can use.

    Forcing an option into an arc's best set displaces a member, if the set is full, that scores
    at least as much as the weakest. Every path through the arc shortens by at least the difference.
    """
    options, arcs = graph.options, graph.arcs
    for number in range(len(arcs)):
        arc = arcs[number]
        for high in range(2):
            rate = arc.rate_high if high else arc.rate_low
            count, total = rank(options, arc, rate, arc.capacity, 0.0, picks), 0.0
            for place in range(count):
                total += picks[place].score
            weakest = (
                picks[count - 1].score if 0 < count == arc.capacity < arc.end - arc.start else 0.0
            )
            # A knapsack has lowered the arc's own score, but not that of every set.
            weakest -= max(0.0, total - (arc.score_high if high else arc.score_low))
            for at in range(arc.start, arc.end):
                option = options[at]
                if arc.through + score(option, arc, rate) - weakest > cutoff:
                    useful[at] = True
