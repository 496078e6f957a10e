"""Outward-rounded interval arithmetic on arrays of doubles.

The one assumption is IEEE 754: +, -, * and / are correctly rounded. No library function such
as exp is trusted. An overflow ends as infinity or NaN, and neither proves anything.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_ULP = 2.0**-52  # twice the largest relative error of one rounding
_TINY = 1e-290  # covers underflow, and keeps clear of the slow subnormal numbers


def up(value: ArrayLike, roundings: int = 1) -> Floats:
    """An upper bound on a real number that so many roundings, none cancelling, made `value`."""
    value = np.asarray(value, dtype=np.float64)
    return value + (np.abs(value) * (roundings * _ULP) + _TINY)


def down(value: ArrayLike, roundings: int = 1) -> Floats:
    """The lower counterpart of `up`."""
    return -up(np.negative(value), roundings)


def sum_up(terms: Floats, axis: int = -1) -> Floats:
    """An upper bound on the sum along an axis, in whatever order NumPy adds."""
    return up(terms.sum(axis) + np.abs(terms).sum(axis) * (terms.shape[axis] * _ULP))


def sum_up_by(group: Ints, terms: Floats, groups: int) -> Floats:
    """An upper bound on the sum of the terms of each group."""
    error = np.bincount(group, np.abs(terms), groups) * np.bincount(group, None, groups) * _ULP
    return up(np.bincount(group, terms, groups) + error)


@dataclass(frozen=True)
class Interval:
    """Arrays `lo` and `hi` between which some array of real numbers lies."""

    lo: Floats
    hi: Floats

    __array_ufunc__ = None  # so that array * Interval comes here

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.lo[index], self.hi[index])

    def __neg__(self) -> Interval:
        return Interval(-self.hi, -self.lo)

    def __add__(self, other: Interval | ArrayLike) -> Interval:
        other = exact(other)
        return Interval(down(self.lo + other.lo), up(self.hi + other.hi))

    def __sub__(self, other: Interval | ArrayLike) -> Interval:
        return self + -exact(other)

    def __mul__(self, other: Interval | ArrayLike) -> Interval:
        other = exact(other)
        a, b, c, d = self.lo * other.lo, self.lo * other.hi, self.hi * other.lo, self.hi * other.hi
        least = np.minimum(np.minimum(a, b), np.minimum(c, d))
        return Interval(down(least), up(np.maximum(np.maximum(a, b), np.maximum(c, d))))

    def __truediv__(self, other: Interval | ArrayLike) -> Interval:
        """Division by positive numbers; any other divisor gives NaN."""
        other = exact(other)
        least = np.where(other.lo > 0, other.lo, np.nan)
        return self * Interval(down(1 / other.hi), up(1 / least))

    def reshape(self, *shape: int) -> Interval:
        return Interval(self.lo.reshape(shape), self.hi.reshape(shape))

    def __matmul__(self, other: Interval) -> Interval:
        """Middles times middles, widened by the radii and by the rounding of sums in any order."""
        (a, apart), (b, off) = self._around(), other._around()
        count = a.shape[-1]
        error = (np.abs(a) + apart) @ (off + np.abs(b) * ((count + 1) * _ULP)) + apart @ np.abs(b)
        middle, error = a @ b, up(error, count + 5)
        return Interval(down(middle - error), up(middle + error))

    def _around(self) -> tuple[Floats, Floats]:
        middle = self.lo / 2 + self.hi / 2
        return middle, np.maximum(self.hi - middle, middle - self.lo) * (1 + 2 * _ULP)

    def transpose(self, *axes: int) -> Interval:
        return Interval(self.lo.transpose(axes), self.hi.transpose(axes))

    def clip(self, least: ArrayLike, most: ArrayLike) -> Interval:
        return Interval(np.clip(self.lo, least, most), np.clip(self.hi, least, most))

    def where(self, keep: Flags) -> Interval:
        """The same numbers, with 0 where `keep` is false."""
        return Interval(np.where(keep, self.lo, 0.0), np.where(keep, self.hi, 0.0))

    def sum(self, axis: int = -1) -> Interval:
        """The sum along an axis."""
        return Interval(-sum_up(-self.lo, axis), sum_up(self.hi, axis))

    def sum_by(self, group: Ints, groups: int) -> Interval:
        """The sum of the terms of each group."""
        return Interval(-sum_up_by(group, -self.lo, groups), sum_up_by(group, self.hi, groups))

    def running_sum(self) -> Interval:
        """The sums of the first 1, 2, ... terms along the last axis."""
        size = np.maximum(np.abs(self.lo), np.abs(self.hi))
        error = size.cumsum(-1) * (size.shape[-1] * _ULP)
        return Interval(down(self.lo.cumsum(-1) - error), up(self.hi.cumsum(-1) + error))

    def remaining_sum(self) -> Interval:
        """The sums of each term and those after it along the last axis."""
        return self[..., ::-1].running_sum()[..., ::-1]

    def previous(self, start: float) -> Interval:
        """Each term replaced by the one before it along the last axis, the first by `start`."""
        lo, hi = (np.insert(end[..., :-1], 0, start, axis=-1) for end in (self.lo, self.hi))
        return Interval(lo, hi)

    def following(self, end: float) -> Interval:
        """Each term replaced by the one after it along the last axis, the last by `end`."""
        return self[..., ::-1].previous(end)[..., ::-1]

    def exp(self) -> Interval:
        """The exponential."""
        lo = _exp(np.clip(self.lo, -700.0, 709.0)).lo
        hi = _exp(np.clip(self.hi, -700.0, 709.0)).hi
        return Interval(np.where(self.lo < -700, 0.0, lo), np.where(self.hi > 709, np.inf, hi))


def exact(value: Interval | ArrayLike) -> Interval:
    """Doubles as intervals of no width."""
    if isinstance(value, Interval):
        return value
    array = np.asarray(value, dtype=np.float64)
    return Interval(array, array)


def stack(parts: list[Interval]) -> Interval:
    """Intervals of one shape, side by side along a new last axis."""
    return Interval(np.stack([p.lo for p in parts], -1), np.stack([p.hi for p in parts], -1))


_LOG_2 = Interval(np.array(0.6931471805599453), np.array(0.6931471805599454))


def _exp(power: Floats) -> Interval:
    """exp(x) = 2^k exp(r) with |r| < 0.35, and Taylor's series for exp(r).

    Sixteen terms leave under 1e-21, and Horner's 48 roundings act on terms whose sizes sum to
    at most 2.02 times the result, so 64 double-size roundings cover both.
    """
    doublings = np.rint(np.nan_to_num(power) / _LOG_2.lo)
    rest = exact(power) - _LOG_2 * doublings
    lo = hi = np.ones_like(power)
    for term in range(16, 0, -1):
        lo, hi = 1 + lo * rest.lo / term, 1 + hi * rest.hi / term
    scale = doublings.astype(np.int32)
    return Interval(np.ldexp(down(lo, 64), scale), np.ldexp(up(hi, 64), scale))
