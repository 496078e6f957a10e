"""Moves and swaps of the products shown to impatient customers, each priced exactly."""

import math

import numpy as np

from seqmodels.algorithms.common.jit import routine
from seqmodels.algorithms.common.light_kernels import light_kernel
from seqmodels.algorithms.pricing.record import shown_in
from seqmodels.algorithms.pricing.uniform.impatient import MARGINAL, optimise, sensitivity
from seqmodels.algorithms.pricing.uniform.pages import offer_best_margins
from seqmodels.algorithms.pricing.uniform.placement import groups_of
from seqmodels.algorithms.pricing.uniform.scaled import Scaled
from seqmodels.problem.arrays import Floats, Ints, Layout

_WORK = 400_000  # pairs times stages between two looks at the clock


def improve(scaled: Scaled, layout: Layout) -> None:
    """Offer a layout that no move or swap improves, starting from this one."""
    constraints, reach, shown = scaled.constraints, scaled.given_reach, shown_in(layout)
    stage_of = np.repeat(np.arange(constraints.stages), [len(stage) for stage in layout])
    # Under a cap on a group in each stage, only products of the same groups trade places.
    groups = groups_of(constraints) or []
    capped = [each.codes[shown] for each in groups if each.per_stage.min() < constraints.total]
    kind = np.unique(capped, axis=1, return_inverse=True)[1].ravel() if capped else 0 * shown
    kind[np.isin(shown, list(constraints.pins))] = -1
    capacity = np.zeros_like(constraints.capacity) if capped else constraints.capacity.copy()
    batch = max(1, _WORK // (constraints.stages * (len(shown) + constraints.stages)))
    first = idle = 0
    while idle < len(shown) and not scaled.is_done():
        last = min(first + batch, len(shown))
        if _sweep(scaled.quality[shown], stage_of, kind, capacity, reach, first, last):
            idle = 0
            layout = tuple(tuple(shown[stage_of == k].tolist()) for k in range(constraints.stages))
        else:
            idle += last - first
        if idle == 0 or first == 0:
            offer_best_margins(scaled, layout)
        first = last % len(shown)


@routine
def _attractions(quality: Floats, stage_of: Ints, logs: Floats) -> None:
    for k in range(len(logs)):
        logs[k] = -math.inf
    for i in range(len(quality)):
        held = logs[stage_of[i]]
        logs[stage_of[i]] = max(held, quality[i]) + math.log1p(math.exp(-abs(held - quality[i])))


@routine
def _traded(held: float, leaves: float, enters: float) -> float:
    """log(exp(held) - exp(leaves) + exp(enters))."""
    top = max(held, enters)
    left = math.exp(held - top) - math.exp(leaves - top) + math.exp(enters - top)
    return top + math.log(left) if left > 0.0 else enters


@light_kernel
def _sweep(
    quality: Floats,
    stage_of: Ints,
    kind: Ints,
    capacity: Ints,
    reach: Floats,
    first: int,
    last: int,
) -> bool:
    """Give each of these products its best move or swap. Says whether any was made."""
    size, stages = len(quality), len(reach)
    logs, counts, state = np.empty(stages), np.arange(stages), np.empty((5, stages))
    state[:] = math.inf
    improved = False
    for i in range(first, last):
        _attractions(quality, stage_of, logs)
        value, home = optimise(logs, reach, state), stage_of[i]
        marginal, rates = state[MARGINAL].copy(), sensitivity(reach, state, quality[i])
        counts[:] = 0
        for j in range(size):
            counts[stage_of[j]] += 1
        best, partner = value * (1.0 + 1e-11), -1
        for j in range(size + stages if kind[i] >= 0 else 0):  # a product, or a free place
            away = stage_of[j] if j < size else j - size
            other = quality[j] if j < size else -math.inf
            if away == home or (kind[j] != kind[i] if j < size else counts[away] >= capacity[away]):
                continue
            # By concavity the gain is at most the tangent's. For a small exchange the quadratic
            # model tells it well, and is trusted to within a factor of 2 in its curvature.
            amount = -math.expm1(min(other - quality[i], 300.0))
            to_away = math.exp(min(marginal[away] + quality[i], 300.0))
            to_home = math.exp(min(marginal[home] + quality[i], 300.0))
            gain = amount * (to_away - to_home)
            if max(quality[i], other) < min(logs[home], logs[away]) - 2.0:
                bend = to_away * (rates[away, away] - rates[home, away])
                bend += to_home * (rates[home, home] - rates[away, home])
                gain += 0.25 * amount * amount * bend
            if value + gain <= best:
                continue
            kept = logs[home], logs[away]
            logs[home] = _traded(kept[0], quality[i], other)
            logs[away] = _traded(kept[1], other, quality[i])
            reached = optimise(logs, reach, state)
            logs[home], logs[away] = kept
            if reached > best:
                best, partner = reached, j
        if partner >= 0:
            away = stage_of[partner] if partner < size else partner - size
            swapped = partner if partner < size else i
            stage_of[swapped], stage_of[i] = home, away
            _attractions(quality, stage_of, logs)  # afresh, as taking away loses digits
            if optimise(logs, reach, state) > value * (1.0 + 5e-12):
                improved = True
            else:
                stage_of[swapped], stage_of[i] = away, home
    return improved
