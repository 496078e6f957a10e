"""Shrinking a box of prices around the stationary points in it, and bounding what they earn.

With `demand`'s terms, let the opportunity cost of a sale in stage k be T_k = N_k / M_k. At an
optimum, each price is at a limit or is its cost plus a mean over the segments of
1 / sensitivity + T_k, weighted by sensitivity times sales. T_k is itself made of means:

    look, then choose   T_k is the mean of R_j, j >= k, weighted by p_j / D_j
    first good thing    T_k = G_k(G_{k+1}(T_{k+1}) L_{k+1} / L_k)

where G_k(a) is the mean margin of stage k and of a weight D_{k-1} that earns a. The range of each
mean over a box is found exactly, so the map loses no optimum and usually contracts.

A box has a row of lower and a row of upper ends. Its columns are the prices; then by segment and
stage the logarithm of the weight seen; then likewise R_k or, for the first good thing, T_k.
"""

import math
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import routine
from seqmodels.algorithms.common.light_kernels import light_kernel
from seqmodels.algorithms.pricing.demand import Demand, log_add, respond
from seqmodels.problem.arrays import Floats

_ENDLESS = 1e150  # stands for an infinite end
_SLACK = 1e-11  # relative; covers rounding wherever an interval is cut
_PRICE_SHARE = 0.3  # dividing a sum of many prices achieves more than dividing one
_PASSES = 200
_WORK = 2_000_000  # passes times showings, stages and segments, between two looks at the clock


class Ranges(NamedTuple):
    """By end, segment and stage."""

    seen: Floats  # the logarithm of the weight of stages 1..k
    level: Floats  # R_k, or T_k for the first good thing
    opportunity: Floats  # T_k
    rate: Floats  # log(M_k / D_k): sales for each unit of weight


@routine
def _mean(
    demand: Demand,
    box: Floats,
    s: int,
    span: range,
    base: tuple[float, float],
    level: float,
    up: int,
) -> float:
    """The mean margin of the showings in `span` and of `base`, a log weight and its margin, at the
    prices that make the sum of weight * (margin - level) highest (`up`) or lowest."""
    (top, earned), total = base, 1.0
    for j in span:
        low, high, slope = box[0, j], box[1, j], demand.sensitivity[s, j]
        even = demand.cost[j] + level
        if up:
            price = min(max(even + 1.0 / slope, low), high)
        else:  # each term has one peak, so it is lowest at an end
            price = low if low - even < math.exp(slope * (low - high)) * (high - even) else high
        weight, margin = demand.log_weight[s, j] - slope * price, price - demand.cost[j]
        if weight > top:
            shrink = math.exp(top - weight)
            top, total, earned = weight, total * shrink + 1.0, earned * shrink + margin
        else:
            weight = math.exp(weight - top)
            total, earned = total + weight, earned + weight * margin
    return earned / total


@routine
def _extreme(
    demand: Demand,
    box: Floats,
    s: int,
    span: range,
    base: tuple[float, float, float],
    guess: float,
    up: int,
) -> float:
    """A limit on that mean over the box, with `base` a range of log weights and a margin.

    A level that even the most favourable prices for it do not pass is such a limit. Dinkelbach's
    iteration crawls where weights are huge, so it alternates with bisection.
    """
    sign, (light, heavy, margin) = 2.0 * up - 1.0, base
    reached, limit = -math.inf, math.inf  # both times the sign
    level = sign * guess if abs(guess) < _ENDLESS else 0.0
    for step in range(400):
        weight = heavy if sign * margin > level else light
        earned = sign * _mean(demand, box, s, span, (weight, margin), sign * level, up)
        if earned <= level:
            limit = level
        reached = max(reached, earned)
        level = reached + _SLACK * abs(reached) + 1e-300
        if limit <= level + _SLACK * abs(reached):
            break
        if step > 4 and step % 2:
            level = 0.5 * (level + min(limit, level + 4.0 * abs(level)))
    return sign * min(limit + _SLACK * abs(limit), _ENDLESS)


@routine
def _stops(demand: Demand, s: int, k: int) -> float:
    """The share of a segment that views stage k and no more."""
    onward = demand.reach[s, k + 1] if k + 1 < demand.reach.shape[1] else 0.0
    return float(demand.reach[s, k] - onward)


@routine
def _meet(ends: Floats, s: int, k: int, box: Floats, column: int) -> bool:
    """Make a range and the box's own the same. Says whether anything is left."""
    ends[0, s, k] = box[0, column] = max(ends[0, s, k], box[0, column])
    ends[1, s, k] = box[1, column] = min(ends[1, s, k], box[1, column])
    return bool(box[0, column] <= box[1, column])


@routine
def _kept(outside: Floats, seen: Floats, added: Floats, k: int, up: int) -> float:
    """A limit on D_k / D_{k+1}, which is monotone in the weight seen and in that of stage k + 1."""
    after = log_add(outside[k + 1], added[1 - up, k + 1])
    few = log_add(outside[k], seen[0, k]) - log_add(after, seen[0, k])
    many = log_add(outside[k], seen[1, k]) - log_add(after, seen[1, k])
    return math.exp(max(few, many) if up else min(few, many))


@routine
def _segment(demand: Demand, box: Floats, s: int, ranges: Ranges, within: np.bool_) -> float:
    """Fill in a segment's ranges, and return the most that it pays; NaN if the box is empty.

    They cover all the box's prices or, if `within`, those that keep to its other columns.
    """
    size, (segments, stages), starts = len(demand.cost), demand.reach.shape, demand.starts
    reach, outside, seen = demand.reach[s], demand.log_outside[s], ranges.seen[:, s]
    added, first = np.full((2, stages), -math.inf), size + s * stages
    for k in range(stages):
        for up in range(2):
            for j in range(starts[k], starts[k + 1]):
                weight = demand.log_weight[s, j] - demand.sensitivity[s, j] * box[1 - up, j]
                added[up, k] = log_add(added[up, k], weight)
            seen[up, k] = log_add(seen[up, k - 1] if k else -math.inf, added[up, k])
            if seen[up, k] > -math.inf:
                seen[up, k] += (2 * up - 1) * 0.01 * _SLACK * (1.0 + abs(seen[up, k]))
        if within and not _meet(ranges.seen, s, k, box, first + k):
            return math.nan
    first += segments * stages
    pays, later, mass = np.zeros(2), np.zeros(2), np.zeros(2)
    for k in range(stages - 1, -1, -1):
        onward = reach[k + 1] if k + 1 < stages else 0.0
        stops = reach[k] - onward
        light = heavy = outside[k]
        span, carried = range(starts[k + 1]), 0.0
        if demand.sequential[s]:
            span, carried = range(starts[k], starts[k + 1]), onward / max(reach[k], 1e-300)
            if k:
                light, heavy = log_add(0.0, seen[0, k - 1]), log_add(0.0, seen[1, k - 1])
        for up in range(2):
            base = (light, heavy, carried * later[up])
            ranges.level[up, s, k] = _extreme(demand, box, s, span, base, box[up, first + k], up)
        if within and not _meet(ranges.level, s, k, box, first + k):
            return math.nan
        level = ranges.level[:, s, k]
        if demand.sequential[s]:
            for up in range(2):
                later[up] = _extreme(demand, box, s, span, (light, heavy, level[up]), level[up], up)
                if up:
                    base = (light, heavy, carried * pays[up])
                    pays[up] = _extreme(demand, box, s, span, base, level[up], up)
                ranges.opportunity[up, s, k] = level[up]
                mass[up] = reach[k] * math.exp(-min(light if up else heavy, 700.0 if up else 1e9))
        else:
            pays[1] += stops * level[1]
            for up in range(2):
                mass[up] = stops + (
                    mass[up] * _kept(outside, seen, added, k, up) if onward else 0.0
                )
            for up in range(2):
                if stops > 0.0:
                    change = level[up] - later[up]
                    later[up] += change * stops / mass[0 if (change > 0.0) == up else 1]
                ranges.opportunity[up, s, k] = later[up]
        for up in range(2):
            total = log_add(outside[k], seen[1 - up, k])
            ranges.rate[up, s, k] = math.log(mass[up]) - total if mass[up] > 0.0 else -math.inf
    return float(pays[1])


@routine
def _stationary_margin(demand: Demand, box: Floats, ranges: Ranges, j: int, up: int) -> float:
    """A limit on the mean over segments that showing j's margin equals; NaN if it never sells."""
    k, sign, segments = demand.stage[j], 2.0 * up - 1.0, len(demand.share)
    common, level = demand.sensitivity[0, j], -math.inf
    for _ in range(2 * segments + 2):  # Dinkelbach's iteration, over the ends of the weights
        top, total, earned, most = -math.inf, 0.0, 0.0, -math.inf
        for s in range(segments):
            slope = demand.sensitivity[s, j]
            if ranges.rate[1, s, k] + demand.log_weight[s, j] == -math.inf or not demand.share[s]:
                continue
            margin = sign * (1.0 / slope + ranges.opportunity[up, s, k])
            most, end = max(most, margin), int(margin > level)
            weight = demand.log_weight[s, j] + ranges.rate[end, s, k]
            weight += (common - slope) * box[end if common > slope else 1 - end, j]
            if weight > top:
                shrink = math.exp(top - weight)
                top, total, earned = weight, total * shrink, earned * shrink
            weight = demand.share[s] * slope * math.exp(weight - top) if top > -math.inf else 0.0
            total, earned = total + weight, earned + weight * margin
        if most == -math.inf:
            return math.nan
        if segments == 1 or not total > 0.0:
            break
        if earned / total <= level:
            return sign * (level + _SLACK * abs(level))
        level = earned / total + _SLACK * abs(earned / total)
    return sign * (most + _SLACK * abs(most))


@routine
def _contract(demand: Demand, box: Floats, ranges: Ranges, cutoff: float) -> float:
    """One pass. Returns a bound that takes the segments apart; minus infinity for an empty box."""
    size, (segments, stages), bound = len(demand.cost), demand.reach.shape, 0.0
    for s in range(segments):
        bound += demand.share[s] * _segment(demand, box, s, ranges, np.True_)
    if not bound > cutoff:
        return -math.inf if math.isnan(bound) else bound
    for s in range(segments):
        for k in range(0 if demand.sequential[s] else stages):
            stops, column = _stops(demand, s, k), size + (segments + s) * stages + k
            if stops * demand.share[s] > 0.0:  # it can lose no more than the bound can spare
                spare = (bound - cutoff + _SLACK * abs(bound)) / (stops * demand.share[s])
                box[0, column] = max(box[0, column], box[1, column] - spare)
    for j in range(size):
        low = high = demand.cost[j]
        for up in range(2):
            low, high = high, demand.cost[j] + _stationary_margin(demand, box, ranges, j, up)
        if math.isnan(low):
            low = high = box[0, j]
        box[0, j] = max(box[0, j], min(low - 4e-16 * abs(low), demand.high[j]))
        box[1, j] = min(box[1, j], max(high + 4e-16 * abs(high), demand.low[j]))
        if box[0, j] > box[1, j]:
            return -math.inf
    return bound


@routine
def _at_centre(demand: Demand, box: Floats) -> float:
    centre, value = np.empty(len(demand.cost)), 0.0
    for j in range(len(centre)):
        centre[j] = 0.5 * (box[0, j] + box[1, j])
    sales = respond(demand, centre, centre)[0]
    for j in range(len(centre)):
        value += sales[j] * (centre[j] - demand.cost[j])
    return value


@routine
def _rise(demand: Demand, box: Floats, ranges: Ranges) -> float:
    """By the mean value theorem, the most that any prices of the box earn above its centre."""
    rise = 0.0
    for s in range(len(demand.share)):
        _segment(demand, box, s, ranges, np.False_)
    for j in range(len(demand.cost)):
        k, up, down = demand.stage[j], 0.0, 0.0
        for s in range(len(demand.share)):
            slope = demand.sensitivity[s, j]
            least = math.exp(demand.log_weight[s, j] - slope * box[1, j] + ranges.rate[0, s, k])
            most = demand.log_weight[s, j] - slope * box[0, j] + ranges.rate[1, s, k]
            most = math.exp(min(most, 0.0))
            pull = 1.0 + slope * (ranges.opportunity[1, s, k] + demand.cost[j] - box[0, j])
            push = slope * (box[1, j] - demand.cost[j] - ranges.opportunity[0, s, k]) - 1.0
            up += demand.share[s] * pull * (most if pull > 0.0 else least)
            down += demand.share[s] * push * (most if push > 0.0 else least)
        rise += 0.5 * (box[1, j] - box[0, j]) * max(up, down, 0.0)
    return rise


@routine
def _widest(demand: Demand, box: Floats, ranges: Ranges) -> tuple[int, float]:
    """The column whose range matters to most sales, and where to divide it."""
    size, (segments, stages) = len(demand.cost), demand.reach.shape
    score = np.zeros(box.shape[1])
    for s in range(segments):
        sold = steepness = 0.0
        for k in range(stages):
            column = size + s * stages + k
            few = log_add(demand.log_outside[s, k], box[0, column])
            many = log_add(demand.log_outside[s, k], box[1, column])
            if demand.sequential[s]:
                sold = steepness = 0.0
            for j in range(demand.starts[k], demand.starts[k + 1]):
                slope = demand.sensitivity[s, j]
                logs = demand.log_weight[s, j] + ranges.rate[1, s, k] - slope * box[0, j]
                sales = demand.share[s] * math.exp(min(logs, 0.0))
                score[j] += _PRICE_SHARE * sales * slope * (box[1, j] - box[0, j])
                sold, steepness = sold + sales, steepness + sales * slope
            viewers = demand.reach[s, k] if demand.sequential[s] else _stops(demand, s, k)
            share, level = min(sold, demand.share[s] * viewers), column + segments * stages
            score[column] = share * (many - few)
            score[level] = share * steepness / max(sold, 1e-300) * (box[1, level] - box[0, level])
    choice = 0
    for column in range(len(score)):
        choice = column if score[column] > score[choice] else choice
    if not size <= choice < size + segments * stages:
        return choice, 0.5 * (box[0, choice] + box[1, choice])
    outside = demand.log_outside[(choice - size) // stages, (choice - size) % stages]
    half = 0.5 * (log_add(outside, box[0, choice]) + log_add(outside, box[1, choice]))
    return choice, half + math.log(-math.expm1(min(outside - half, -1e-300)))


class Tightened(NamedTuple):
    bound: float  # on the stationary points above the cutoff; minus infinity if there are none
    value: float  # at the box's centre
    column: int  # to branch on,
    middle: float  # and where


@light_kernel
def tighten(demand: Demand, box: Floats, cutoff: float) -> Tightened:
    """Shrink the box while that makes progress."""
    size, (segments, stages) = len(demand.cost), demand.reach.shape
    arrays = np.empty((4, 2, segments, stages))
    ranges = Ranges(arrays[0], arrays[1], arrays[2], arrays[3])
    bound, value, before = math.inf, -math.inf, math.inf
    passes = min(_PASSES, 3 + _WORK // (segments * stages * (size + 1)))
    for done in range(1, passes + 1):
        bound, width = min(bound, _contract(demand, box, ranges, cutoff)), 0.0
        for j in range(size):
            width += demand.sensitivity[0, j] * (box[1, j] - box[0, j])
        stalled = done == passes or before - width <= min(0.05 * width, 0.3)
        if bound > cutoff and (stalled or done % 3 == 0):
            value = _at_centre(demand, box)
            bound = min(bound, value + _rise(demand, box, ranges))
        if bound <= cutoff:
            return Tightened(bound, value, 0, 0.0)
        if stalled:
            break
        before = width
    column, middle = _widest(demand, box, ranges)
    return Tightened(bound, value, column, middle)


def first_box(demand: Demand) -> Floats:
    """Holds every optimum. A margin below its cap exceeds a mean of 0 and other margins by at
    least 1 / sensitivity, so the lowest of all is positive or at a cap."""
    loss = (demand.high - demand.cost).min(initial=0.0)
    low = np.clip(demand.cost + loss + 1 / demand.sensitivity.max(axis=0), demand.low, demand.high)
    box = np.full((2, len(low) + 2 * demand.reach.size), math.inf)
    box[0] = -math.inf
    box[:, : len(low)] = low, np.minimum(demand.high, _ENDLESS)
    return box
