"""A relaxation that keeps the binaries as they are, with the nonlinearity in the stage sums alone.

Let v_k and w_k be the sums of v and of r v over stage k, W_k = w_1 + ... + w_k,
D_k = o_k + v_1 + ... + v_k and q_k = 1 / D_k. Revenue is the sum of L_k G_k, and for any t_k

    G_k = R_k - R_{k-1},  R_k = t_k + (W_k - t_k D_k) q_k         if she looks, then chooses,
    G_k = t_k (q_{k-1} - q_k) + (w_k - t_k v_k) q_{k-1} q_k       if she buys the first good thing.

With t_k from a good layout, the sums in brackets are near 0 for any layout nearly as good. So
there are a few products and convex curves a stage, however many products are on offer. Within a
box on their operands, McCormick's rows enclose each product, and tangents and a secant each curve.
Their error falls with the square of the box, which bound tightening shrinks.

Any sum of purchase probabilities has the same form, with its coefficients in place of r. These
are plain rows and no Pyomo model, because they are written again whenever the box changes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from formulations.data import Instance, Segment, Unsupported
from formulations.reach import ContinuationReach, ExponentialBudget, GivenReach, UniformBudget

Floats: TypeAlias = NDArray[np.float64]
Form: TypeAlias = dict[int, float]  # a coefficient by column; column 0 is the constant 1

_TANGENTS = 8
_LEAST_CONTINUATION = 1e-3  # below this, its logarithm spoils every box


class Sum(NamedTuple):
    """A column that is a linear form in earlier ones."""

    columns: NDArray[np.int64]
    coefficients: Floats

    @property
    def form(self) -> Form:
        return dict(zip(self.columns.tolist(), self.coefficients.tolist(), strict=True))

    def at(self, x: Floats) -> float:
        return float(self.coefficients @ x[self.columns])

    def span(self, lower: Floats, upper: Floats) -> tuple[float, float]:
        ends = self.coefficients * [lower[self.columns], upper[self.columns]]
        return float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum())


class Product(NamedTuple):
    """A column z = a b."""

    a: int
    b: int

    def at(self, x: Floats) -> float:
        return float(x[self.a] * x[self.b])

    def span(self, lower: Floats, upper: Floats) -> tuple[float, float]:
        ends = [a * b if a and b else 0.0 for a, b in self._corners(lower, upper)]
        return min(ends), max(ends)

    def envelope(self, z: int, lower: Floats, upper: Floats) -> Iterator[Form]:
        """(a - a') (b - b') has one sign in the box, at each corner. Each form is <= 0."""
        for (a, b), sign in zip(self._corners(lower, upper), (1, -1, -1, 1), strict=True):
            yield scaled(self.plane(z, a, b), sign) if math.isfinite(a * b) else {}

    def plane(self, z: int, a: float, b: float) -> Form:
        """The tangent plane at (a, b), less z."""
        return added({z: -1.0, 0: -a * b, self.a: b}, {self.b: a})

    def _corners(self, lower: Floats, upper: Floats) -> list[tuple[float, float]]:
        return [
            (float(a[self.a]), float(b[self.b])) for a in (lower, upper) for b in (lower, upper)
        ]


class Curve(NamedTuple):
    """A column z = f(a), for a convex and monotone f."""

    a: int
    f: Callable[[float], float]
    slope: Callable[[float], float]

    def at(self, x: Floats) -> float:
        return self.f(x[self.a])

    def span(self, lower: Floats, upper: Floats) -> tuple[float, float]:
        low, high = sorted((self.f(lower[self.a]), self.f(upper[self.a])))
        return low, high

    def envelope(self, z: int, lower: Floats, upper: Floats) -> Iterator[Form]:
        """z lies under the secant and over the tangents. Each form is <= 0."""
        f, low, high = self.f, float(lower[self.a]), float(upper[self.a])
        chord = (f(high) - f(low)) / (high - low) if high > low else 0.0
        yield {z: 1.0, self.a: -chord, 0: chord * low - f(low)}
        spaced = np.geomspace if low > 0 else np.linspace
        for a in spaced(low, high, _TANGENTS).tolist():
            yield {z: -1.0, self.a: self.slope(a), 0: f(a) - self.slope(a) * a}


def scaled(form: Form, factor: float) -> Form:
    return {column: factor * value for column, value in form.items()}


def added(*forms: Form) -> Form:
    total: Form = {}
    for form in forms:
        for column, value in form.items():
            total[column] = total.get(column, 0.0) + value
    return total


class StageSums:
    """Columns defined one after another from the given ones, of which column 0 is the constant 1
    and the next are the `placements` (offer, stage). `reference` is the layout that gives t_k.
    """

    def __init__(
        self, data: Instance, placements: Sequence[tuple[str, int]], reference: Floats
    ) -> None:
        self.data, self.reference, self.given = data, reference.copy(), len(reference)
        self.definitions: list[Sum | Product | Curve] = []
        self._offers = [offer for offer, _ in placements]
        stage = np.array([k for _, k in placements])
        self._in_stage = {k: np.flatnonzero(stage == k) for k in data.stages}
        self._segments = [_SegmentSums(self, segment) for segment in data.segments]

    def define(self, definition: Sum | Product | Curve) -> int:
        self.definitions.append(definition)
        self.reference = np.append(self.reference, definition.at(self.reference))
        return len(self.reference) - 1

    def sum(self, form: Form) -> int:
        terms = {column: value for column, value in form.items() if value}
        return self.define(Sum(np.array(list(terms), np.int64), np.array(list(terms.values()))))

    def stage_sums(self, value: Callable[[str], float]) -> dict[int, int]:
        """By stage, a column for the sum of the value of each offer used there."""
        values = np.array([value(offer) for offer in self._offers], np.float64)
        used = {k: at[values[at] != 0] for k, at in self._in_stage.items()}
        return {k: self.define(Sum(at + 1, values[at])) for k, at in used.items()}

    def sales(self, segment: int, coefficient: Callable[[str], float]) -> Form:
        """The sum over offers of a coefficient times the chance that this segment buys it."""
        return self._segments[segment].sales(coefficient)


class _SegmentSums:
    def __init__(self, sums: StageSums, segment: Segment) -> None:
        self._sums, self._segment = sums, segment
        self._reach = _reach(sums, segment)
        self._v = sums.stage_sums(segment.weight.__getitem__)
        self._D, self._q, self._qq = {}, {0: 0}, {}
        for k in self._reach:
            self._D[k] = sums.sum({0: segment.outside[k]} | _so_far(self._v, k))
            self._q[k] = sums.define(Curve(self._D[k], lambda d: 1 / d, lambda d: -1 / d**2))
            if segment.sequential:
                self._qq[k] = (
                    sums.define(Product(self._q[k - 1], self._q[k])) if k > 1 else self._q[k]
                )

    def sales(self, coefficient: Callable[[str], float]) -> Form:
        sums, weight = self._sums, self._segment.weight
        w = sums.stage_sums(lambda offer: coefficient(offer) * weight[offer])
        gains = self._first_good(w) if self._segment.sequential else self._look_then_choose(w)
        reached = zip(self._reach.values(), gains, strict=True)
        return added(*(self._times_reach(L, gain) for L, gain in reached))

    def _times_reach(self, L: float | int, gain: Form) -> Form:
        if isinstance(L, float):
            return scaled(gain, L)
        return {self._sums.define(Product(L, self._sums.sum(gain))): 1.0}

    def _first_good(self, w: dict[int, int]) -> Iterator[Form]:
        sums, q, at = self._sums, self._q, self._sums.reference
        t = 0.0
        for k in self._reach:
            t = at[w[k]] / at[self._v[k]] if at[self._v[k]] > 0 else t
            excess = sums.sum({w[k]: 1.0, self._v[k]: -t})
            yield {q[k - 1]: t, q[k]: -t, sums.define(Product(excess, self._qq[k])): 1.0}

    def _look_then_choose(self, w: dict[int, int]) -> Iterator[Form]:
        sums, at = self._sums, self._sums.reference
        before: Form = {}
        for k in self._reach:
            t = sum(at[column] for column in _so_far(w, k)) / at[self._D[k]]
            excess = sums.sum(_so_far(w, k) | {self._D[k]: -t})
            R = {0: t, sums.define(Product(excess, self._q[k])): 1.0}
            yield added(R, scaled(before, -1.0))
            before = R


def _so_far(columns: dict[int, int], stage: int) -> Form:
    return {column: 1.0 for k, column in columns.items() if k <= stage}


def _reach(sums: StageSums, segment: Segment) -> dict[int, float | int]:
    """L_k for each stage within reach: a number, or the column of a curve in what came before."""
    reach, data = segment.reach, sums.data
    if isinstance(reach, GivenReach):
        return {k: float(L) for k, L in reach.probability.items() if L > 0}
    decay = (lambda x: math.exp(-x)), (lambda x: -math.exp(-x))
    if isinstance(reach, ExponentialBudget):
        cost, curve = {i: e / reach.mean for i, e in reach.effort.items()}, decay
    elif isinstance(reach, UniformBudget):
        cost = {i: e / reach.maximum for i, e in reach.effort.items()}
        curve = (lambda x: max(0.0, 1 - x)), (lambda x: -float(x < 1))
    elif (
        isinstance(reach, ContinuationReach)
        and min(reach.continuation.values()) > _LEAST_CONTINUATION
    ):
        cost, curve = {i: -math.log(theta) for i, theta in reach.continuation.items()}, decay
    else:
        raise Unsupported("its reach is no convex curve in a sum")
    spent = sums.stage_sums(lambda offer: cost[data.offers[offer].product])
    later = {
        k: sums.define(Curve(sums.sum(_so_far(spent, k - 1)), *curve)) for k in data.stages[1:]
    }
    return {1: 1.0} | later
