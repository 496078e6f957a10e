"""Linear rows on purchase probabilities, moved into the objective.

A multiplier on such a row adds to the costs of its products, and leaves a problem with one markup
a stage. So any multipliers give prices, and a bound that owes nothing to a solver.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.sparse import csr_array

from seqmodels.algorithms.pricing.uniform.impatient import best_margins
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.market import Market
from seqmodels.tolerances import BOUND_ROUNDING, SUM_ROUNDING

_MOST_STEPS = 100
_MOST_ACTIVE = 2000  # rows in one Newton step, whose matrix is dense
_LONGEST_STEP = 1e3  # in any utility
_RIDGE = 1e-11


@dataclass(frozen=True, eq=False)
class Placed:
    """The products of a fixed layout that some customer sees, stage by stage."""

    product: Ints
    stage: Ints  # by product, counting only the stages that are kept
    stages: Ints  # those that are reached and not empty
    reach: Floats  # of those
    quality: Floats  # by product: the logarithm of its weight when it is sold at cost
    beta: float

    @classmethod
    def of(cls, market: Market) -> "Placed":
        pricing, (segment,) = market.pricing, market.segments
        assert pricing is not None and pricing.layout is not None
        shown, reach = market.showings([pricing.layout]), segment.given_reach
        seen = reach[shown.stage] > 0
        product = shown.product[seen]
        stages, stage = np.unique(shown.stage[seen], return_inverse=True)
        quality = pricing.utility[0] - pricing.beta * pricing.cost + np.log(segment.weight[:, 0])
        return cls(product, stage, stages, reach[stages], quality[product], pricing.beta)

    def markups(self, purchase: Floats) -> Floats:
        """What to add to each cost, for the products to sell this often."""
        buys = purchase / self.reach[self.stage]
        q = np.maximum(1 - np.cumsum(np.append(0.0, np.bincount(self.stage, buys))), 1e-300)
        weights = np.log(buys) - np.log(q[self.stage]) - np.log(q[self.stage + 1])
        return np.asarray((self.quality - weights) / self.beta)

    def stage_sales(self, attraction: Floats) -> tuple[Floats, Floats, float]:
        """For stages of these log weights at cost: the best margins, their sales, and a bound."""
        best = best_margins(attraction, self.reach)
        crowd = np.logaddexp.accumulate(np.append(0.0, attraction - best.margin))
        sales = self.reach * np.exp(attraction - best.margin - crowd[:-1] - crowd[1:])
        return best.margin, sales, best.bound / self.beta


class Linear(NamedTuple):
    """matrix @ purchase <= upper, where a row may be missed by its tolerance."""

    matrix: csr_array
    upper: Floats
    tolerance: Floats


class Relaxation:
    """The best prices when the rows are paid for by these multipliers, none of them negative."""

    def __init__(self, placed: Placed, rows: Linear, multipliers: Floats) -> None:
        self.placed, self.rows, self.multipliers = placed, rows, multipliers
        self.shift = rows.matrix.T @ multipliers  # of each cost
        quality, stage = placed.quality - placed.beta * self.shift, placed.stage
        starts = np.flatnonzero(np.diff(stage, prepend=-1))
        self._attraction = np.logaddexp.reduceat(quality, starts)
        margin, self._sales, value = placed.stage_sales(self._attraction)
        self._share = np.exp(quality - self._attraction[stage])  # of its stage's sales
        self.purchase = self._sales[stage] * self._share
        self.markups = self.shift + margin[stage] / placed.beta
        self.excess = rows.matrix @ self.purchase - rows.upper
        self._value = value + float(multipliers @ rows.upper)
        self._size = value + float(
            multipliers @ (abs(rows.upper) + abs(rows.matrix) @ self.purchase)
        )

    @property
    def bound(self) -> float:
        """On the revenue of any prices that meet the rows."""
        slack = float(self.multipliers @ self.rows.tolerance)
        return self._value + slack + BOUND_ROUNDING * self._size

    def proves_infeasible(self) -> bool:
        """Whether no probabilities at all meet the rows' weighted sum (Farkas)."""
        least = min(0.0, float((self.shift * self.placed.reach[self.placed.stage]).min()))
        rows, weights = self.rows, self.multipliers
        rounding = BOUND_ROUNDING * (abs(rows.upper) + abs(rows.matrix).sum(axis=1))
        return bool(least > weights @ (rows.upper + rows.tolerance + rounding))

    def minimised(self, stop: Callable[[], bool]) -> "Relaxation":
        """Newton's method on the multipliers, until the rows hold and are tight where paid for."""
        now = self
        for _ in range(_MOST_STEPS):
            active = np.flatnonzero((now.multipliers > 0) | (now.excess > 0))
            if now._error() <= 1e-15 or len(active) > _MOST_ACTIVE or stop():
                break
            if now.proves_infeasible() or (better := now._step(active)) is None:
                break
            now = better
        return now

    def _error(self) -> float:
        missed = np.where(self.multipliers > 0, abs(self.excess), self.excess)
        return float(missed.max(initial=0.0))

    def _step(self, active: Ints) -> "Relaxation | None":
        hessian = self._hessian(self.rows.matrix[active])
        scale = np.sqrt(np.maximum(hessian.diagonal(), 1e-16 * self.placed.beta))
        values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
        roots = np.sqrt(np.maximum(values, 0.0) + _RIDGE)
        factor, start = roots[:, None] * vectors.T, self.multipliers[active] * scale
        wanted = factor @ start + vectors.T @ (self.excess[active] / scale) / roots
        try:
            end = nnls(factor, wanted, maxiter=30 * len(active))[0]
        except RuntimeError:
            return None
        step = np.zeros(len(self.multipliers))
        step[active] = end / scale - self.multipliers[active]
        longest = self.placed.beta * np.abs(self.rows.matrix.T @ step).max()
        step *= _LONGEST_STEP / max(longest, _LONGEST_STEP)
        rounding = SUM_ROUNDING * self._size
        for length in 0.5 ** np.arange(30):
            moved = np.maximum(0.0, self.multipliers + length * step)
            trial = Relaxation(self.placed, self.rows, moved)
            change = trial._value - self._value
            if change < -rounding or (change <= rounding and trial._error() < self._error()):
                return trial
        return None

    def _hessian(self, matrix: csr_array) -> Floats:
        """How fast each row falls as each multiplier rises."""
        placed, sales, nudge = self.placed, self._sales, 1e-6
        moved = self._attraction + nudge * np.eye(len(sales))
        between = (np.array([placed.stage_sales(row)[1] for row in moved]) - sales) / nudge
        shares = csr_array((self._share, (np.arange(len(self._share)), placed.stage)))
        by_stage = (matrix @ shares).toarray()
        within = ((matrix * self.purchase) @ matrix.T).toarray() - (by_stage * sales) @ by_stage.T
        return np.asarray(
            placed.beta * (within + by_stage @ (between + between.T) @ by_stage.T / 2)
        )
