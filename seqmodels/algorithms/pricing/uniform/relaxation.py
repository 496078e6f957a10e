"""Joint layout and prices for impatient customers when products are divisible.

The best value F is concave in the stages' attractions x, so its tangent plane at any x, maximised
over what the products can supply, bounds every layout. The bound is valid wherever the iteration
stops, and meets F at the optimum. The iteration is Newton's: the quadratic model is maximised by
moving attraction between pairs of stages, which keeps it feasible at any scale.

Sorting the attractions from the largest down never lowers F (see docs/how-it-works/pricing.md). So
where the stages are `alike`, the k-th largest load of now is only a lower limit on the k-th stage.
"""

import math
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import routine
from seqmodels.algorithms.common.light_kernels import light_kernel
from seqmodels.algorithms.pricing.uniform.impatient import MARGINAL, SALES, optimise, sensitivity
from seqmodels.algorithms.pricing.uniform.supply import (
    best_vertex,
    most_moved,
    ranked_prefix,
    sort_falling,
)
from seqmodels.problem.arrays import Floats, Ints

FREE, HIDDEN = -2, -1

_ITERATIONS = 60
_SWEEPS = 8
_HUGE = 300.0  # logarithms are cut here; beyond it a load dwarfs all that can be moved
_FAR = 0.05  # above this gap the value behaves as a sum of logarithms, and is modelled as one


class Relaxed(NamedTuple):
    bound: float
    log_attraction: Floats


def relax(
    quality: Floats,
    reach: Floats,
    capacity: Ints | None = None,
    stage_of: Ints | None = None,
    total: int | None = None,
) -> Relaxed:
    """The relaxation with the products that are FREE in `stage_of` divisible."""
    size, stages = len(quality), len(reach)
    stage_of = np.full(size, FREE) if stage_of is None else np.asarray(stage_of)
    placed = stage_of >= 0
    base = np.full(stages, -np.inf)
    np.logaddexp.at(base, stage_of[placed], quality[placed])
    room = np.full(stages, size) if capacity is None else np.array(capacity, np.int64)
    room = np.maximum(room - np.bincount(stage_of[placed], minlength=stages), 0)
    left = size if total is None else max(total - int(placed.sum()), 0)
    rest = -np.sort(-quality[stage_of == FREE])[: min(left, int(room.sum()))]
    return relax_loads(base, room, rest, np.array(reach, float), False, start_state(reach))


def start_state(reach: Floats) -> Floats:
    state = np.full((5, len(reach)), np.inf)
    state[SALES] = reach
    return state


def relax_loads(
    base: Floats,
    room: Ints,
    rest: Floats,
    reach: Floats,
    alike: bool,
    state: Floats,
    cutoff: float = -math.inf,
    tolerance: float = 1e-10,
) -> Relaxed:
    """Add the products of falling quality `rest` to stages of attraction `base` and free `room`.

    `state` comes in from a similar problem and leaves at this one's solution. The iteration ends
    once the bound is below `cutoff` or within `tolerance` of the relaxation's value.
    """
    attraction = np.empty(len(base))
    bound = _maximise(base, room, rest, reach, alike, state, cutoff, tolerance, attraction)
    return Relaxed(bound, attraction)


@routine
def _describe(
    base: Floats, room: Ints, rest: Floats, alike: bool
) -> tuple[Floats, Floats, Floats, Ints, Floats]:
    """The base, as logarithms and in units of the best free product, and the polymatroid."""
    stages, unit = len(base), rest[0] if len(rest) else 0.0
    top = np.empty(len(rest) + 1)
    top[0] = 0.0
    for i in range(len(rest)):
        top[i + 1] = top[i] + math.exp(rest[i] - unit)
    order = np.arange(stages)
    if alike:
        sort_falling(order, base)
    logs, load, places = np.empty(stages), np.empty(stages), np.arange(stages)
    prefix, binds = np.empty(stages), False
    for k in range(stages):
        logs[k], places[k], prefix[k] = base[order[k]], room[order[k]], math.inf
        load[k] = math.exp(min(logs[k] - unit, _HUGE))
        binds = binds or places[k] < len(rest)
    if alike and binds:
        prefix = ranked_prefix(load, places, top)
        for k in range(stages):
            places[k] = len(rest)
    return logs, load, top, places, prefix


@routine
def _exchange(
    flow: Floats,
    floor: Floats,
    slope: Floats,
    curvature: Floats,
    load: Floats,
    supply: tuple[Floats, Ints, Floats, Ints],
    quadratic: bool,
) -> None:
    """Maximise a model of F, pair by pair: the quadratic, or sum of slope * log(load + flow)."""
    stages = len(flow)
    top, room, prefix, order = supply
    first = 0.0
    for _ in range(_SWEEPS):
        gained = 0.0
        for i in range(stages):
            for j in range(i + 1, stages):
                if quadratic:
                    pull = slope[i] - slope[j]
                    bend = curvature[i, i] + curvature[j, j] - curvature[i, j] - curvature[j, i]
                else:
                    pull = slope[i] * (load[j] + flow[j]) - slope[j] * (load[i] + flow[i])
                    bend = slope[i] + slope[j]
                source, target = (j, i) if pull > 0.0 else (i, j)
                amount = min(abs(pull) / max(bend, 1e-300), flow[source] - floor[source])
                if amount > 0.0:
                    amount = min(amount, most_moved(source, target, flow, top, room, prefix, order))
                if amount > 0.0:
                    flow[source] -= amount
                    flow[target] += amount
                    gained += amount * abs(pull)
                    for k in range(stages if quadratic else 0):
                        slope[k] += amount * (curvature[source, k] - curvature[target, k])
        first = max(first, gained)
        if gained <= 1e-4 * first:
            return


@routine
def _evaluate(
    base: Floats, flow: Floats, unit: float, reach: Floats, state: Floats, attraction: Floats
) -> float:
    for k in range(len(base)):
        attraction[k] = base[k]
        if flow[k] > 0.0:
            added = math.log(flow[k]) + unit
            attraction[k] = max(added, base[k]) + math.log1p(math.exp(-abs(added - base[k])))
    return optimise(attraction, reach, state)


@routine
def _model(
    reach: Floats, state: Floats, unit: float, slope: Floats, load: Floats, flow: Floats
) -> tuple[Floats, Floats]:
    """Minus the Hessian, and floors that keep Newton off the pole of a logarithm."""
    curvature, floor = sensitivity(reach, state, unit), np.empty(len(flow))
    for k in range(len(flow)):
        held = load[k] + flow[k]
        steep = -curvature[k, k] * held > 0.3 and reach[k] > 0.0
        floor[k] = max(max(0.1 * held, 1e-13) - load[k], 0.0) if steep else 0.0
        for j in range(len(flow)):
            curvature[j, k] *= -slope[k]
    return curvature, floor


@light_kernel
def _maximise(
    base: Floats,
    room: Ints,
    rest: Floats,
    reach: Floats,
    alike: bool,
    state: Floats,
    cutoff: float,
    tolerance: float,
    attraction: Floats,
) -> float:
    stages, unit = len(base), rest[0] if len(rest) else 0.0
    logs, load, top, places, prefix = _describe(base, room, rest, alike)
    order, supply = np.arange(stages), (top, places, prefix, np.arange(stages))
    flow, step, vertex = np.empty(stages), np.empty(stages), np.empty(stages)
    slope, floor, curvature = reach.copy(), np.empty(stages), np.empty((1, 1))
    best_vertex(reach, top, places, prefix, order, flow)
    bound, gap = math.inf, math.inf
    for iteration in range(_ITERATIONS):
        quadratic = iteration > 0 and (gap < _FAR or iteration > 8)
        if quadratic:
            curvature, floor = _model(reach, state, unit, slope, load, flow)
        for k in range(stages):
            vertex[k], step[k] = slope[k], flow[k]
            if not quadratic:
                least = 1e-9 * state[SALES, 0] + 1e-300 if reach[k] > 0.0 else 0.0
                vertex[k], floor[k] = max(state[SALES, k], least), 0.0
        _exchange(flow, floor, vertex, curvature, load, supply, quadratic)
        promised, moved = 0.0, False
        for k in range(stages):
            step[k] = flow[k] - step[k]
            promised += slope[k] * step[k]
            moved = moved or abs(step[k]) > 1e-12 * flow[k]
        if quadratic and not moved:
            break
        value, tangent, length = 0.0, 0.0, 1.0
        for _ in range(20):  # halve the step while it overshoots
            value = _evaluate(logs, flow, unit, reach, state, attraction)
            scale, ahead, tangent = unit - math.log(max(value, 1e-300)), 0.0, 0.0
            for k in range(stages):
                slope[k] = math.exp(min(state[MARGINAL, k] + scale, _HUGE))
                ahead += slope[k] * step[k]
                tangent += slope[k] * flow[k]
            if not quadratic or ahead >= -0.7 * promised - 1e-14:
                break
            length *= 0.5
            for k in range(stages):
                flow[k] = max(flow[k] - length * step[k], 0.0)
        gap = best_vertex(slope, top, places, prefix, order, vertex) - tangent
        bound = min(bound, value + max(value, 1e-300) * max(gap, 0.0))
        if bound <= cutoff or bound <= value * (1.0 + tolerance):
            break
    return bound
