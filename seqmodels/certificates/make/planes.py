"""Tightening steps for the `planes` argument."""

from __future__ import annotations

import math
import time

import numpy as np

from seqmodels.certificates.check.format import MAX_TIGHTENINGS, Planes, Tightening
from seqmodels.certificates.check.interval import Floats
from seqmodels.certificates.check.planes import Views
from seqmodels.certificates.make.linear import Assignment, LayoutProgram
from seqmodels.certificates.make.proof import Goal, OutOfTime, Proof
from seqmodels.certificates.make.slopes import thresholds

_BOLDNESS = 3.0  # a step prices the slack in its weight at this multiple of the gap
_STEPS_BETWEEN_BOUNDS = 7
_STALLED = 0.93  # a sweep that leaves this share of the gap is the last at its level


def at_root(goal: Goal) -> Proof:
    """Sweep over the views at the target. If that stalls, go on at a level that can be reached."""
    maker = _Maker(goal)
    level = goal.target
    while maker.bound > level and maker.has_time():
        gap = maker.bound - level
        maker.sweep(level)
        if maker.bound - level > _STALLED * gap:
            if gap < 0.02 * (maker.bound - goal.target):
                break
            level += 0.3 * (maker.bound - level)
    return Proof.at_root(maker.argument())


class _Maker:
    """Steps are sound at any higher level too, so the level may rise as they are made."""

    def __init__(self, goal: Goal) -> None:
        self._goal, self._instance = goal, goal.limits.instance
        self._program = LayoutProgram(goal, goal.root)
        self._thresholds = [thresholds(goal, segment) for segment in self._instance.segments]
        self._views = Views(goal.limits, goal.root, self._thresholds)
        self._steps: list[Tightening] = []
        self._level, self._checking, self._slowest = goal.target, 0.0, 0.0
        self.bound = math.inf
        if not self._settle():
            raise OutOfTime

    def has_time(self) -> bool:
        needed = 1.5 * self._checking + 4 * self._slowest
        return self._goal.remaining() > needed and len(self._steps) < MAX_TIGHTENINGS - 2

    def sweep(self, level: float) -> None:
        self._level = level
        for count, (segment, stage) in enumerate(np.ndindex(self._views.most_weight.shape), 1):
            most = float(self._views.most_weight[segment, stage])
            slack = most - self._weight_seen(segment, stage)
            if self.bound <= level or not self.has_time():
                break
            if slack > 1e-9 * most:
                self._tighten(segment, stage, _BOLDNESS * (self.bound - level) / slack)
            if count % _STEPS_BETWEEN_BOUNDS == 0:
                self._settle()
        self._settle()

    def argument(self) -> Planes:
        return Planes(
            thresholds=self._thresholds,
            level=self._level,
            steps=self._steps,
            multipliers=self._best.multipliers,
        )

    def _settle(self) -> bool:
        """Bound the planes as they stand."""
        found = self._solve(self._views.plane()[1])
        if found is not None:
            self._best, self.bound = found, self._views.best(found.multipliers)
        return found is not None and math.isfinite(self.bound)

    def _tighten(self, segment: int, stage: int, price: float) -> None:
        step = Tightening(segment=segment, stage=stage, price=price, multipliers=[])
        found = self._solve(self._views.plane(step)[1])
        if found is None:
            return
        step = step.model_copy(update={"multipliers": found.multipliers})
        before, started = self._views.most_weight[segment, stage], time.monotonic()
        self._views.tighten(step, self._level)
        if self._views.most_weight[segment, stage] < before:
            self._steps.append(step)
            self._checking += time.monotonic() - started

    def _solve(self, gain: Floats) -> Assignment | None:
        started = time.monotonic()
        found = self._program.best(gain)
        self._slowest = max(self._slowest, time.monotonic() - started)
        return found

    def _weight_seen(self, segment: int, stage: int) -> float:
        """D where the planes are highest."""
        stop = self._instance.stops[stage]
        shown = self._best.share[:, :stop] @ self._instance.factor[:stop]
        return float(1 + self._instance.segments[segment].scaled_weight(stage).hi @ shown)
