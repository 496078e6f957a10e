"""Margins by page for customers who look, then choose: a local climb, and bounds over boxes.

A share p_k of customers views k pages and earns R_k = W_k / D_k, where D_k is the outside weight
plus the weight on those pages. The value, sum of p_k R_k, is not concave. Its derivative in the
margin r_k is

    (w_k / D_k) M_k (1 + Q_k - r_k),    M_k = p_k + M_{k+1} D_k / D_{k+1},
    Q_k = h_k R_k + (1 - h_k) Q_{k+1},  h_k = p_k / M_k,

so every optimum has r = 1 + Q(r): one more than an average of what later viewers earn (Gallego,
Li, Truong and Wang, Theorem 5). `climb` iterates that map. `tighten` applies it to intervals,
which shrinks a box without losing any stationary point in it.

`pages` has three rows: the logarithm of the attraction, the share p, and that of the outside
weight. The last share must be positive.
"""

import math

import numpy as np

from seqmodels.algorithms.common.jit import kernel, routine
from seqmodels.problem.arrays import Floats

ATTRACTION, SHARE, OUTSIDE = range(3)

_SLACK = 1e-11  # relative; covers rounding wherever an interval is cut
_PASSES = 200
_WORK = 2_000_000  # passes times pages squared, between two looks at the clock


@routine
def _add(first: float, second: float) -> float:
    """log(exp(first) + exp(second))."""
    if second == -math.inf:
        return first
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@kernel
def evaluate(pages: Floats, margin: Floats, target: Floats) -> float:
    """The value of the margins. Writes 1 + Q to `target`."""
    count = len(margin)
    totals = np.empty(count)
    seen, average, value = -math.inf, 0.0, 0.0
    for k in range(count):
        weight = pages[ATTRACTION, k] - margin[k]
        seen = _add(seen, weight)
        if weight > -math.inf:
            average += math.exp(weight - seen) * (margin[k] - average)
        totals[k] = _add(pages[OUTSIDE, k], seen)
        target[k] = average * math.exp(seen - totals[k])
        value += pages[SHARE, k] * target[k]
    mass, later = 0.0, 0.0
    for k in range(count - 1, -1, -1):
        mass = pages[SHARE, k] + mass * math.exp(totals[k] - totals[min(k + 1, count - 1)])
        if pages[SHARE, k] > 0.0:
            later += pages[SHARE, k] / mass * (target[k] - later)
        target[k] = 1.0 + later
    return value


@kernel
def climb(pages: Floats, margin: Floats, accuracy: float) -> float:
    """Move `margin` to a local optimum. The step to 1 + Q is the gradient, rescaled."""
    count = len(margin)
    target, trial, next_target = np.empty(count), np.empty(count), np.empty(count)
    value, length, before = evaluate(pages, margin, target), 1.0, math.inf
    for _ in range(2000):
        distance = 0.0
        for k in range(count):
            trial[k] = margin[k] + length * (target[k] - margin[k])
            distance = max(distance, abs(target[k] - margin[k]) / (1.0 + 1e-3 * margin[k]))
        if distance < accuracy or length < 1e-9:
            break
        reached = evaluate(pages, trial, next_target)
        gains = reached > value * (1.0 + 1e-14)
        # Close to the optimum values no longer differ, and only the distance shows progress.
        if gains or (reached >= value * (1.0 - 1e-14) and distance < before):
            value, before = reached, distance
            length = min(1.0, 2.0 * length) if gains else length
            for k in range(count):
                margin[k], target[k] = trial[k], next_target[k]
        else:
            length, before = 0.5 * length, math.inf
    return value


@routine
def _earned(pages: Floats, box: Floats, last: int, level: float, highest: bool) -> float:
    """R_last at the margins in the box that make sum of w (r - level) highest, or lowest."""
    top, total, earned = pages[OUTSIDE, last], 1.0, 0.0
    for k in range(last + 1):
        low, high = box[0, k], box[1, k]
        if highest:
            margin = min(max(level + 1.0, low), high)
        else:  # each term has one peak, so it is lowest at an end
            margin = low if low - level < math.exp(low - high) * (high - level) else high
        weight = pages[ATTRACTION, k] - margin
        if weight > top:
            shrink = math.exp(top - weight)
            top, total, earned = weight, total * shrink + 1.0, earned * shrink + margin
        else:
            weight = math.exp(weight - top)
            total, earned = total + weight, earned + weight * margin
    return earned / total


@routine
def _extreme(pages: Floats, box: Floats, last: int, level: float, highest: bool) -> float:
    """A limit on R_last over the box, by Dinkelbach's iteration from the guess `level`.

    A level that even the most favourable margins for it do not pass is such a limit.
    """
    outward = _SLACK if highest else -_SLACK
    for step in range(1000):
        earned = _earned(pages, box, last, level, highest)
        if step > 0 and (earned <= level if highest else earned >= level):
            return level * (1.0 + outward)
        level = earned * (1.0 + outward)
    return math.inf if highest else 0.0


@routine
def _tighten_once(pages: Floats, box: Floats, earned: Floats, centre: Floats) -> tuple[float, int]:
    """One pass: a bound on the value in the box, and the page that adds most to it."""
    count = box.shape[1]
    seen = np.empty((2, count))  # the least and the most weight on the first pages
    least, most, separate = -math.inf, -math.inf, 0.0
    for k in range(count):
        seen[0, k] = least = _add(least, pages[ATTRACTION, k] - box[1, k])
        seen[1, k] = most = _add(most, pages[ATTRACTION, k] - box[0, k])
        for side in range(2):
            earned[side, k] = _extreme(pages, box, k, earned[side, k], side == 1)
        earned[1, k] = min(earned[1, k], earned[2, k])
        separate += pages[SHARE, k] * earned[1, k]
    mass_low = mass_high = later_low = later_high = spread = widest = 0.0
    choice, after_low, after_high = 0, -math.inf, -math.inf
    for k in range(count - 1, -1, -1):
        share, outside = pages[SHARE, k], pages[OUTSIDE, k]
        # D_k / D_{k+1} is monotone in the weight seen and in that of the next page.
        few, many = _add(outside, seen[0, k]), _add(outside, seen[1, k])
        lowest = min(few - _add(seen[0, k], after_high), many - _add(seen[1, k], after_high))
        highest = max(few - _add(seen[0, k], after_low), many - _add(seen[1, k], after_low))
        mass_low = share + (mass_low * math.exp(lowest) if k < count - 1 else 0.0)
        mass_high = share + (mass_high * math.exp(highest) if k < count - 1 else 0.0)
        if share > 0.0:
            own_low, own_high = share / mass_high, share / mass_low
            change = earned[0, k] - later_low
            later_low += change * (own_low if change > 0.0 else own_high)
            change = earned[1, k] - later_high
            later_high += change * (own_high if change > 0.0 else own_low)
        low, high = box[0, k], box[1, k]
        light, heavy = pages[ATTRACTION, k] - high, pages[ATTRACTION, k] - low
        after_low, after_high = _add(outside, light), _add(outside, heavy)
        # The mean value theorem, from the centre.
        centre[k] = 0.5 * (low + high)
        others = _add(outside, seen[0, k - 1] if k else -math.inf)
        pull = max(1.0 + later_high - low, high - 1.0 - later_low)
        rise = 0.5 * (high - low) * pull * mass_high * math.exp(heavy - _add(others, heavy))
        spread += rise
        if rise > widest:
            choice, widest = k, rise
        box[0, k] = max(low, (1.0 + later_low) * (1.0 - _SLACK))
        box[1, k] = min(high, (1.0 + later_high) * (1.0 + _SLACK))
        if box[0, k] > box[1, k]:
            return -math.inf, k
    return min(separate, evaluate(pages, centre, np.empty(count)) + spread), choice


@kernel
def tighten(
    pages: Floats, box: Floats, ceiling: Floats, cutoff: float, centre: Floats
) -> tuple[float, int]:
    """Shrink the box (a row of lowest and one of highest margins) while that makes progress.

    `ceiling` limits each R_k. Returns a bound on the stationary points in the box, -inf if there
    are none, and the page to split on. `centre` becomes a point of the box.
    """
    count = box.shape[1]
    earned = np.empty((3, count))
    for k in range(count):
        earned[0, k] = earned[1, k] = earned[2, k] = ceiling[k]
    bound, choice, before = math.inf, 0, math.inf
    for _ in range(min(_PASSES, 2 + _WORK // count**2)):
        new_bound, choice = _tighten_once(pages, box, earned, centre)
        bound, width = min(bound, new_bound), 0.0
        for k in range(count):
            width += box[1, k] - box[0, k]
        if bound <= cutoff or before - width <= min(0.03 * width, 0.3):
            break
        before = width
    return bound, choice
