"""The step that improves Lagrange multipliers.

For rows A x <= b and any y >= 0, the most of f(x) - y (A x - b) is a bound on f. It is convex in
y, and falls in the direction of the excess A x - b of the x that attains it. Nothing here needs to
be right for a bound to hold, only for it to be tight.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from seqmodels.problem.arrays import Floats


@dataclass(eq=False)
class Subgradient:
    """Polyak's steps with momentum. Find the bound at `multipliers`, `record` it, and `step`."""

    multipliers: Floats
    lowest: Floats | float = 0.0  # minus infinity for the multiplier of an equality
    momentum: float = 0.5
    step_size: float = 1.0
    grow: float = 1.0  # the step size is multiplied by this after a better bound,
    shrink: float = 0.7  # and by this after `patience` bounds in a row that are not
    patience: int = 5
    least: float = math.inf  # the lowest bound so far, which `best` gave
    best: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.best, self._direction, self._idle = self.multipliers, 0 * self.multipliers, 0

    def record(self, bound: float) -> bool:
        """Says whether it is the lowest so far."""
        if bound < self.least:
            self.step_size = min(2.0, self.step_size * self.grow)
            self.least, self.best, self._idle = bound, self.multipliers, 0
            return True
        self._idle += 1
        if self._idle % self.patience == 0:
            self.step_size *= self.shrink
        return False

    def step(
        self,
        excess: Floats,
        gap: float,
        metric: Floats | float = 1.0,
        most_rise: Floats | float = math.inf,
    ) -> bool:
        """Aim to lower the bound by `gap`. False if no direction is left.

        Each multiplier moves in proportion to its `metric`, and rises by `most_rise` at most.
        """
        excess = np.where((self.multipliers > self.lowest) | (excess > 0), excess, 0.0)
        self._direction = self.momentum * self._direction + (1 - self.momentum) * excess
        length = float(np.sum(metric * np.square(self._direction)))
        length = max(length, (1 - self.momentum) * float(np.sum(metric * np.square(excess))))
        if not length > 1e-18 * float(np.max(metric, initial=0.0)) or not gap > 0:
            return False
        move = self.step_size * gap / length * (metric * self._direction)
        self.multipliers = np.maximum(self.lowest, self.multipliers + np.minimum(move, most_rise))
        return True
