"""What each segment could pay if layout and prices were made for it: a bound, and price ranges.

Let G(a) be the most that a logit of c products earns when the outside option itself earns a. A
customer who views k stages and then chooses pays at most G(0), with c the room in those stages.
For the first good thing, stage k and those after it earn at most J_k = G(J_{k+1} L_{k+1} / L_k)
from one who comes that far. The opportunity costs of `intervals` are bounded in the same way.
"""

import numpy as np

from seqmodels.problem.arrays import Floats
from seqmodels.problem.market import Market
from seqmodels.tolerances import BOUND_ROUNDING

_BISECTIONS = 36
_MOST_DEPTHS = 16  # numbers of stages worked out; the others are rounded up to one of these
_MOST_WORK = 1_000_000  # segments times stages times products


class Ceilings:
    def __init__(self, market: Market) -> None:
        self.market, self.pricing, segments = market, market.priced, market.segments
        self.low, self.high = self.pricing.low, self.pricing.high
        if (levels := self.pricing.levels) is not None:
            first, last = self.pricing.level_ranges
            self.low, self.high = levels[first], levels[last - 1]
        self.share = np.array([segment.share for segment in segments])
        self.sequential = np.array([segment.sequential for segment in segments])
        self.reach = np.array([segment.reach.highest(market.stages) for segment in segments])
        self.stops = -np.diff(self.reach, append=0.0)
        self.log_weight = self.pricing.utility + np.log([s.weight[:, 0] for s in segments])
        if (factors := segments[0].position_factors) is not None:
            self.log_weight = self.log_weight + np.log(max(factors.max(), 1e-300))
        self.room = np.minimum(market.constraints.capacity, market.constraints.most_showings())
        self._products = np.arange(market.size)
        if self.pricing.layout is not None:
            self.room = np.array([len(stage) for stage in self.pricing.layout])
            self._products = np.array([p for stage in self.pricing.layout for p in stage], np.int64)
        self.pays = self._by_depth()  # by segment and stages viewed, were it to look and choose
        paid, self.opportunity = (self.stops * self.pays).sum(axis=1), self.pays.max(axis=1)
        self.typical = paid.copy()  # by segment: a guess at the opportunity cost of a sale
        if self.sequential.any():
            paid[self.sequential], self.opportunity[self.sequential] = self._first_good_thing()
        self.bound = float(self.share @ paid) * (1 + BOUND_ROUNDING)

    def _logit(self, segments: Floats, count: int, earns: Floats, log_outside: Floats) -> Floats:
        """G for these segments: the least R at which the c largest v (margin - R) sum to no more
        than the outside weight times R - a."""
        own, chosen = self._products, np.flatnonzero(segments)[:, None]
        if not count or not len(own):
            return earns
        logs, slope = self.log_weight[chosen, own], self.pricing.sensitivity[chosen, own]
        cost, low, high = self.pricing.cost[own], self.low[own], self.high[own]

        def log_surplus(level: Floats) -> Floats:
            price = np.clip(cost + level[:, None] + 1 / slope, low, high)
            with np.errstate(divide="ignore"):
                gain = logs - slope * price + np.log(np.maximum(price - cost - level[:, None], 0))
            if count < len(own):
                gain = np.partition(gain, -count, axis=1)[:, -count:]
            return np.asarray(np.logaddexp.reduce(gain, axis=1) - log_outside)

        # The surplus falls as R rises, so log(R - a) lies below its value at a, and not far.
        top = np.maximum(log_surplus(earns), -700.0)
        most, least = np.minimum(top, 400.0), np.minimum(top, -np.log(slope.max(axis=1))) - 3
        for _ in range(_BISECTIONS):
            middle = (least + most) / 2
            holds = log_surplus(earns + np.exp(middle)) <= middle
            least, most = np.where(holds, least, middle), np.where(holds, middle, most)
        return np.asarray(earns + np.exp(most))

    def _by_depth(self) -> Floats:
        market, pays = self.market, np.empty(self.reach.shape)
        counts = np.minimum(np.cumsum(self.room), market.constraints.most_showings())
        outside, everyone = np.log([s.outside for s in market.segments]), np.ones(len(pays))
        blocks = np.clip(_MOST_WORK // self.log_weight.size, 1, min(_MOST_DEPTHS, market.stages))
        for block in np.array_split(np.arange(market.stages), blocks):
            least = outside[:, block].min(axis=1)
            pays[:, block] = self._logit(everyone, counts[block[-1]], 0 * least, least)[:, None]
        return pays

    def _first_good_thing(self) -> tuple[Floats, Floats]:
        """What each such segment pays at most, and its highest opportunity cost."""
        own = self.sequential
        reach, one_logit = self.reach[own], self.pays[own, -1]
        kept = np.pad(reach[:, 1:], ((0, 0), (0, 1))) / np.maximum(reach, 1e-300)
        is_small = self.market.stages <= 50 and reach.size * self.market.size <= _MOST_WORK / 4
        pays = later = highest = 0 * one_logit

        def best(k: int, earns: Floats) -> Floats:
            if is_small:
                return self._logit(own, self.room[k], earns, 0 * earns)
            return np.asarray(earns + one_logit * (self.room[k] > 0))

        for k in reversed(range(self.market.stages)):
            pays, opportunity = best(k, kept[:, k] * pays), best(k, kept[:, k] * later)
            later, highest = best(k, opportunity), np.maximum(highest, opportunity)
        return pays, highest

    def guess(self, share: float = 1.0) -> Floats:
        """By product, a price that suits this share of the typical opportunity cost."""
        margins = 1 / self.pricing.sensitivity + share * self.typical[:, None]
        return np.asarray(np.clip(self.pricing.cost + self.share @ margins, self.low, self.high))

    def highest_prices(self) -> Floats:
        """By product: above this a lower price earns more, whatever the other decisions."""
        margins = (1 / self.pricing.sensitivity + self.opportunity[:, None]).max(axis=0)
        return np.asarray(np.clip(self.pricing.cost + margins, self.low, self.high))

    def lowest_prices(self, cutoff: float) -> Floats:
        """By product, a floor on the best prices of any layout that earns more than `cutoff`."""
        least = np.full(len(self.share), (self.high - self.pricing.cost).min(initial=0.0))
        if self.market.structure != "cascade" and np.isfinite(cutoff):
            # Those who view k stages can lose no more than the bound can spare.
            viewers = np.maximum(self.share[:, None] * self.stops, 1e-200)
            pays = self.pays - max(self.bound - cutoff, 0.0) / viewers
            pays = np.where(self.stops > 0, pays, np.inf).min(axis=1)
            least = np.where(self.sequential, least, np.maximum(least, pays))
        margins = (1 / self.pricing.sensitivity + least[:, None]).min(axis=0)
        return np.asarray(np.clip(self.pricing.cost + margins, self.low, self.high))
