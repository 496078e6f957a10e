"""The most that an offer can gain at any allowed price.

At price p an offer weighs w = exp(utility - sensitivity * p) and earns m = p + revenue. Every
argument for free prices asks for the most of w (A m - B), for a rate A >= 0 and any cost B.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqmodels.certificates.check.interval import Floats, Interval, exact, up


class Curve(NamedTuple):
    """Arrays that broadcast together."""

    utility: Interval
    sensitivity: Floats
    revenue: Interval  # at a price of 0
    low: Floats
    high: Floats

    def weight(self, price: Interval) -> Interval:
        return (self.utility - price * self.sensitivity).exp()

    def peak(self, rate: Interval, cost: Interval) -> Floats:
        """w (A m - B) rises up to p = 1 / sensitivity + B / A - revenue, and falls after it."""
        best = (exact(1.0) / self.sensitivity + cost / rate - self.revenue).clip(
            self.low, self.high
        )
        value = (self.weight(best) * (rate * (best + self.revenue) - cost)).hi
        if (rate.lo > 0).all():
            return value
        # Where A may be 0, its term and that of B are each taken at their most.
        earning = np.maximum(self.peak(exact(1.0), exact(0.0)), 0.0)
        earning = np.where(rate.hi > 0, earning, 0.0)
        dearest = np.minimum(self.high, 1e300)
        cheap = np.where(np.isfinite(self.low), self.weight(exact(self.low)).hi, np.inf)
        weight = np.where(cost.lo < 0, cheap, np.fmax(self.weight(exact(dearest)).lo, 0.0))
        return np.where(rate.lo > 0, value, (exact(earning) * rate.hi + up(-cost.lo * weight)).hi)


class Curves:
    """One price for all the segments. Arrays are by segment and offer."""

    def __init__(self, curve: Curve, windows: Floats | None, points: int) -> None:
        self._curve, self._grid = curve, None
        if (curve.sensitivity == curve.sensitivity[0]).all():
            top = curve.utility.hi.max(axis=0)
            self._relative = (curve.utility - top).exp()
            self._joint = curve._replace(utility=exact(top), sensitivity=curve.sensitivity[0])
        else:
            ends = np.zeros((2, 1)) if windows is None else np.sort(windows, axis=1).T
            self._start, self._stop = np.clip(ends, curve.low, curve.high)
            self._grid = self._on_grid(np.linspace(self._start, self._stop, points))

    def peak(self, rate: Interval, cost: Interval, shift: Interval) -> Floats:
        """The most of the sum over segments of w (A (m - shift) - B). Segments are axis -2."""
        if self._grid is None:  # the weights keep their ratios at every price, so they add up
            sells, never_negative = (rate.hi > 0).any(axis=-2), (cost.lo >= 0).all(axis=-2)
            rate, cost = (rate * self._relative).sum(-2), (cost * self._relative).sum(-2)
            joint = self._joint._replace(revenue=self._joint.revenue - shift)
            return joint.peak(
                rate.where(sells), cost.clip(np.where(never_negative, 0.0, -np.inf), np.inf)
            )
        shift = shift[..., None, :]
        curve = self._curve._replace(revenue=self._curve.revenue - shift)
        # Outside the window, each segment has a price of its own.
        tails = [curve._replace(high=self._start), curve._replace(low=self._stop)]
        outside = [exact(tail.peak(rate, cost)).sum(-2).hi for tail in tails]
        sides = rate, -(cost + rate * shift)
        terms = Interval(*(np.concatenate(e, -2) for e in zip(*map(_ends, sides), strict=True)))
        by_offer = terms.reshape(-1, *terms.lo.shape[-2:]).transpose(2, 0, 1)
        inside = (by_offer @ self._grid).hi.max(axis=2).T.reshape(outside[0].shape)
        return np.maximum(inside, np.maximum(*outside))

    def _on_grid(self, price: Floats) -> Interval:
        """w m and w, by offer, segment and point, widened so that chords hold the whole curve.

        Between points that are h apart, a function is within h^2 / 8 times the largest size of its
        second derivative of its chord. Here those are b^2 w and (b^2 m - 2 b) w, for sensitivity b.
        """
        curve, price = self._curve, np.sort(price, axis=0)[:, None]
        step = up(np.diff(price, axis=0).max(axis=0))
        weight, margin = curve.weight(exact(price)), curve.revenue + price
        heaviest = np.concatenate([weight.hi[:1], weight.hi[:-1]])
        bend = exact(heaviest) * step * step * curve.sensitivity / 8.0
        farthest = exact(np.maximum(-margin.lo, margin.hi)) + step
        parts = [
            (weight * margin, (bend * (farthest * curve.sensitivity + 2.0)).hi),
            (weight, (bend * curve.sensitivity).hi),
        ]
        wide = [_ends(value + Interval(-error, error)) for value, error in parts]
        return Interval(*(np.concatenate(e, 1) for e in zip(*wide, strict=True))).transpose(2, 1, 0)


def _ends(values: Interval) -> tuple[Floats, Floats]:
    return values.lo, values.hi
