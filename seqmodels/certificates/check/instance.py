"""A problem as the checker sees it, derived from the numbers that the user gave.

An *offer* is a product at one showing (first, second, ...) or at one price level; the offers of
a product are adjacent. A *slot* is a stage, or a position where positions have factors. A layout
puts each offer in one slot or in the extra last slot, `hidden`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from seqmodels.certificates.check.interval import Floats, Interval, Ints, exact, stack
from seqmodels.certificates.check.known import unknown_part
from seqmodels.certificates.check.prices import Curve
from seqmodels.problem.models import Cascade, Exposure, Mixture
from seqmodels.problem.problem import Problem
from seqmodels.problem.products import Products
from seqmodels.problem.sizes import check_memory
from seqmodels.tolerances import PRICE_TOLERANCE

_BYTES_FOR_A_WEIGHT = 100


class Refusal(Exception):
    """A step of a certificate that does not hold."""


@dataclass(frozen=True)
class MarketSegment:
    share: float
    sequential: bool  # buys the first good thing; otherwise looks, then chooses
    weight: Interval  # by offer; with free prices, over their range and up to 1e200
    response: tuple[Interval, Floats] | None  # utility and price sensitivity, by offer
    outside: Floats  # by stages viewed
    reach: Floats | None  # by stage; None where the layout causes it

    def scaled_weight(self, stage: int) -> Interval:
        """Weights beside an outside weight of 1."""
        return self.weight / self.outside[stage]


class Instance:
    """Offers, slots and customers. With `prices`, one for each product, those are held fixed."""

    def __init__(self, problem: Problem, prices: Floats | None = None) -> None:
        if part := unknown_part(problem):
            raise Refusal(f"the checker does not know {part}")
        self.problem, self.table = problem, problem.products
        self.products = len(self.table)
        self.model: Any = problem.model
        self.is_cascade = isinstance(self.model, Cascade)
        self.is_exposure = isinstance(self.model, Exposure)
        self._read_slots()
        self.showings = min(getattr(self.model, "max_exposures", 1), self.stages)
        self.is_shifted = False  # whether `revenue` has multipliers on sales in it
        self.one_sensitivity: float | None = None  # that of every product and customer
        self._read_offers(prices)
        self.segments = self._read_segments()

    def column(self, name: str) -> Floats:
        """A column of the table, by offer."""
        return np.repeat(self.table[name].to_numpy(float), self.variants)

    def texts(self, name: str) -> pd.Series:
        """A column as the text by which its cells are compared, by product."""
        return self._cells.texts(name)

    @cached_property
    def _cells(self) -> Products:
        return Products(self.table, {})

    @cached_property
    def weight_error(self) -> float:
        """The share by which a weight's upper end may be off, after a few more roundings."""
        ends = np.array([(segment.weight.lo, segment.weight.hi) for segment in self.segments])
        widths = (ends[:, 1] - ends[:, 0]) / np.where(ends[:, 1] > 0, ends[:, 1], 1.0)
        return float(widths.max()) + 2.0**-48

    @cached_property
    def effort(self) -> Floats:
        return self.column("effort") if self.is_exposure else np.zeros(self.offers)

    def stage_of(self, slot: Ints) -> Ints:
        return np.searchsorted(self.stops, slot, side="right")

    def curve(self, segment: MarketSegment, offers: Ints | slice = slice(None)) -> Curve:
        """How these offers respond to their prices."""
        assert segment.response is not None
        utility, sensitivity = segment.response[0][offers], segment.response[1][offers]
        return Curve(
            utility, sensitivity, self.revenue[offers], self.low[offers], self.high[offers]
        )

    @cached_property
    def _index(self) -> dict[str, int]:
        return {name: product for product, name in enumerate(self.table["id"].tolist())}

    def number(self, name: str) -> int:
        if name not in self._index:
            raise Refusal(f"no product has the id {name!r}")
        return self._index[name]

    def offers_of(self, name: str) -> Ints:
        return self.number(name) * self.variants + np.arange(self.variants)

    def check_memory(self, needed_bytes: float) -> None:
        check_memory("checking a certificate", needed_bytes, "use a smaller problem or none")

    def _read_slots(self) -> None:
        self.stages: int = self.model.shape().stages
        per_stage = self.problem.limits.per_stage
        caps = per_stage if isinstance(per_stage, tuple) else (per_stage,) * self.stages
        most = 1 if self.is_cascade else self.products
        capacity = [most if cap is None else min(cap, most) for cap in caps]
        factors = getattr(self.model, "position_factors", None)
        self.has_positions = factors is not None
        if factors is None:
            rows = [(1.0,)] * self.stages
        else:
            rows = [row[:cap] for row, cap in zip(factors, capacity, strict=True)]
        sizes = np.array([len(row) for row in rows])
        self.capacity: Ints = sizes if self.has_positions else np.array(capacity)  # by stage
        self.stops: Ints = sizes.cumsum()  # stage k has the slots from starts[k] to below stops[k]
        self.starts: Ints = self.stops - sizes
        self.hidden = int(sizes.sum())
        self.factor = np.array([factor for row in rows for factor in row] + [0.0])  # by slot
        self.room: Ints = np.ones(self.hidden, int) if self.has_positions else self.capacity
        # The slots that may be used only if the slot before them is.
        opening = [0] if self.is_cascade else self.starts.tolist()
        self.followers = sorted(set(range(self.hidden)).difference(opening))

    def _read_offers(self, prices: Floats | None) -> None:
        pricing, bonus = self.problem.pricing, self.problem.volume_bonus
        listed = pricing.price_levels if pricing and prices is None else None
        self.levels = len(set(listed)) if listed else 1
        self.variants = self.showings * self.levels
        self.offers = self.products * self.variants
        self.free_prices = pricing is not None and prices is None and not listed
        segments = len(getattr(self.model, "segments", ())) + 2
        self.check_memory(self.offers * segments * _BYTES_FOR_A_WEIGHT)
        if pricing is None:
            self.revenue = _sum(self.column("revenue"), bonus)
            return
        self.price = (
            np.tile(sorted(set(listed or [0.0])), self.products) if prices is None else prices
        )
        cost = self.column("cost") if "cost" in self.table else 0.0
        self.revenue = _sum(self.price, -cost, bonus)
        low, high = (
            self._setting(pricing.min_price, -np.inf),
            self._setting(pricing.max_price, np.inf),
        )
        self.low, self.high = low - PRICE_TOLERANCE * abs(low), high + PRICE_TOLERANCE * abs(high)
        if not isinstance(pricing.price_sensitivity, str) and not isinstance(self.model, Mixture):
            self.one_sensitivity = pricing.price_sensitivity

    def _setting(self, given: float | str | None, absent: float = 0.0) -> Floats:
        """A number or the name of a column, by offer."""
        if isinstance(given, str):
            return self.column(given)
        return np.full(self.offers, absent if given is None else given, float)

    def _read_segments(self) -> list[MarketSegment]:
        segments = []
        for segment in self.model.segments if isinstance(self.model, Mixture) else [self.model]:
            outside = np.atleast_1d(segment.outside_weight or self.model.outside_weight) * 1.0
            reach = getattr(segment, "reach", None)
            kind = getattr(segment, "model", self.model.name)
            weight, response = self._read_weights(segment)
            segment = MarketSegment(
                share=getattr(segment, "share", 1.0),
                sequential=kind in ("impatient", "exposure"),
                weight=weight,
                response=response,
                outside=np.pad(outside, (0, self.stages - len(outside)), mode="edge"),
                reach=None if reach is None else np.pad(reach, (0, self.stages - len(reach))) * 1.0,
            )
            segments.append(segment)
        return segments

    def _read_weights(self, segment: Any) -> tuple[Interval, tuple[Interval, Floats] | None]:
        if (pricing := self.problem.pricing) is None:
            return self._fixed_weight(getattr(segment, "weight_column", "weight")), None
        utility = exact(self.column(getattr(segment, "utility_column", "utility")))
        slope = self._setting(
            getattr(segment, "price_sensitivity", None) or pricing.price_sensitivity
        )
        price = Interval(self.low, self.high) if self.free_prices else exact(self.price)
        weight = (utility - price.clip(-1e200, 1e200) * slope).exp()
        return weight.clip(0.0, 1e200) if self.free_prices else weight, (utility, slope)

    def _fixed_weight(self, column: str) -> Interval:
        by_showing = [exact(self.table[column].to_numpy(float))]
        for showing in range(2, self.showings + 1):
            if self.model.decay is None:
                by_showing.append(exact(self.table[f"weight_{showing}"].to_numpy(float)))
            else:
                remains = (by_showing[-1].hi > 0) & (self.model.decay > 0)
                by_showing.append((by_showing[-1] * self.model.decay).where(remains))
        weight = stack(by_showing)
        return Interval(np.maximum(weight.lo.ravel(), 0.0), weight.hi.ravel())


def _sum(first: Floats, *others: Floats | float) -> Interval:
    """A sum that is exactly 0 where the real one is, so that its sign is known."""
    total, parts = exact(first), np.broadcast_arrays(first, *others)
    for other in others:
        total = total + other
    is_zero = (total.lo <= 0) & (total.hi >= 0)
    is_zero[is_zero] = [not math.fsum(terms) for terms in np.array(parts)[:, is_zero].T]
    return total.where(~is_zero)
