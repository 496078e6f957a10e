"""The bound for layouts in revenue order, where a path also knows its place in that order.

A stage takes its products from between its two places, so none is shown twice, and only the side
rows and the total need multipliers. The arcs are those of `paths`, but each place has its own
slope. Every product is an option of every stage, and no revenue is negative.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import in_place_kernel, routine
from seqmodels.algorithms.exact.sequential.network import STEEPEST, Graph, Network
from seqmodels.algorithms.exact.sequential.options import Records, record
from seqmodels.algorithms.exact.sequential.presolve import Instance
from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.search import Search

# A place on an arc, with the product passed on the way to it. Names end in the side of a box.
# `known` is the table at the end that the walk comes from, `value` what it makes of the other
# end, and `guide` the opposite table there. `length` is the two together at the best slope yet,
# and the rest are the tangents to it that bracket the best slope of all.
PLACE = record(
    "",
    "gain weight penalty least known0 known1 guide0 guide1 value0 value1 length slope "
    "falling falling_rate rising rising_rate",
)

_MOST_TRIALS = 100
_WORK_PER_CALL = 200_000


class _Walk(NamedTuple):
    """One pass over the arcs."""

    table: Floats
    guide: Floats
    backward: bool
    highest: float  # revenue
    least: Floats  # by product
    places: Records  # scratch
    slopes: Floats


class OrderedNetwork(Network):
    def __init__(self, instance: Instance, options: Records) -> None:
        super().__init__(instance, options)
        self.require(instance.required)
        # For each end of the arcs: the last sweep's slopes, by arc and place of that end's box.
        self.tried: dict[str, Floats] = {}
        self._places = np.zeros(instance.size + 1, PLACE)
        self._guided = False

    def require(self, required: Bools) -> None:
        # A product adds at least this to a stage that passes it: 0 unless it must be shown.
        self._least = np.where(required, -np.inf, 0.0)
        self._first_end = int(np.flatnonzero(required).max(initial=-1)) + 1

    def sweep(self, search: Search) -> float:
        aims = self.aims.copy()
        if not self._guided:
            aims["level"], self._guided = -np.inf, True
        self.after.fill(-np.inf)
        self.after[self.first_last_box :, :, self._first_end :] = 0.0
        if not self._walk(self.after, self.before, aims, search):
            return math.inf
        self.slopes, offsets = np.nan_to_num(self.tried["source"]), self.arcs["slopes"].copy()
        self.before.fill(-np.inf)
        self.before[0, :, 0] = 0.0
        if not self._walk(self.before, self.after, self.aims, search):
            return math.inf
        self.arcs["slopes"] = offsets
        ends = self.before[self.first_last_box :, :, self._first_end :]
        return float(min(self.after[0, 0, 0], ends.max()))

    def _walk(self, table: Floats, guide: Floats, aims: Records, search: Search) -> bool:
        backward, count = table is self.after, len(self.arcs)
        order = np.arange(count)[::-1].copy() if backward else np.arange(count)
        graph = self.graph()._replace(aims=aims)
        highest = float(self.instance.revenue[0])
        end = "source" if backward else "target"
        boxes = self.boxes[self.arcs[end]]
        counts = boxes["last_place"] - boxes["first_place"] + 1
        self.arcs["slopes"] = np.cumsum(counts) - counts - boxes["first_place"]
        slopes = self.tried[end] = np.full(counts.sum(), np.nan)
        walk = _Walk(table, guide, backward, highest, self._least, self._places, slopes)
        for part in np.array_split(order, 1 + self.sweep_work // _WORK_PER_CALL):
            if search.should_stop():
                return False
            self.work += 3 * _walk(graph, walk, part)
        return True

    def _narrow(self, cutoff: float) -> Bools:
        # A layout above the cutoff has a path above it through each place that fits its stages.
        live = (self.before + self.after).max(axis=1) > cutoff
        self.boxes["first_place"] = live.argmax(axis=1)
        self.boxes["last_place"] = live.shape[1] - 1 - live[:, ::-1].argmax(axis=1)
        alive = live.any(axis=1)
        self.arcs = self.arcs[alive[self.arcs["source"]] & alive[self.arcs["target"]]]
        return np.ones(len(self.options), bool)


@routine
def _between(source: Any, target: Any, start: int, end: int) -> tuple[float, float]:
    """The rate from a side of the source to a side of the target, and it times the weight added."""
    rate = source.reach_high * (source.unsold_low if start else source.unsold_high)
    rate *= target.unsold_low if end else target.unsold_high
    added = target.weight_high if end else target.weight_low
    return rate, rate * (added - (source.weight_high if start else source.weight_low))


@routine
def _advance(
    path: tuple[float, float], span: tuple[float, float], place: Any, known: float, slope: float
) -> tuple[float, float]:
    """A longest path and its derivative in the slope, 1 place on: it goes on, or starts here."""
    length, derivative = path
    score = span[0] * (place.gain - slope * place.weight) - place.penalty
    shown = score > place.least
    length += score if shown else 0.0
    derivative -= span[0] * place.weight if shown else 0.0
    fresh = known + slope * span[1]
    return (fresh, span[1]) if fresh > length else (length, derivative)


@routine
def _try_slope(places: Records, count: int, spans: Any, slope: float, aim: Any) -> int:
    """Keep the slope wherever it is the best yet. Returns the place most in need of another."""
    low_low = low_high = high_low = high_high = (-math.inf, 0.0)
    neediest, longest = -1, aim.level
    for number in range(count):
        place = places[number]
        low_low = _advance(low_low, spans[0], place, place.known0, slope)
        low_high = _advance(low_high, spans[1], place, place.known1, slope)
        high_low = _advance(high_low, spans[2], place, place.known0, slope)
        high_high = _advance(high_high, spans[3], place, place.known1, slope)
        if place.length <= aim.level:
            continue
        low = low_low if low_low[0] > low_high[0] else low_high
        high = high_low if high_low[0] > high_high[0] else high_high
        if low[0] == -math.inf:  # no path leads here
            place.length = -math.inf
            continue
        # A soft maximum over the two sides, for the reason given in `paths`.
        apart = low[0] + place.guide0 - high[0] - place.guide1
        spread = math.sqrt(apart * apart + aim.softness * aim.softness) + 1e-300
        length = high[0] + place.guide1 + (apart + spread) / 2
        rate = high[1] + (low[1] - high[1]) * (1 + apart / spread) / 2
        if length < place.length:
            place.length, place.slope, place.value0, place.value1 = length, slope, low[0], high[0]
        if place.falling_rate < rate <= 0:
            place.falling, place.falling_rate = length - rate * slope, rate
        if 0 <= rate < place.rising_rate:
            place.rising, place.rising_rate = length - rate * slope, rate
        if place.length > longest:
            width = place.rising_rate - place.falling_rate
            least = (place.falling * place.rising_rate - place.rising * place.falling_rate) / width
            if width == math.inf or least < place.length - aim.tolerance:
                neediest, longest = number, place.length
    return neediest


@in_place_kernel
def _walk(graph: Graph, walk: _Walk, order: Ints) -> int:
    """Carry the longest paths in `table` along these arcs. Returns the work done.

    Slopes are tried by cutting planes until each place is at its best or under the level. `guide`
    only steers that effort. Once it is a true table too, `through` bounds the paths on each arc.
    """
    options, arcs, boxes, aim, work = graph.options, graph.arcs, graph.boxes, graph.aims[0], 0
    table, guide, backward, highest, least, places, slopes = walk
    for index in range(len(order)):
        arc = arcs[order[index]]
        source, target = boxes[arc.source], boxes[arc.target]
        start, end = (arc.target, arc.source) if backward else (arc.source, arc.target)
        first, step = (target.last_place, -1) if backward else (source.first_place, 1)
        count = target.last_place - source.first_place + 1
        for number in range(count):
            place, at = places[number], first + step * number
            product = (at if backward else at - 1) if number else 0
            option = options[product]
            place.gain, place.weight, place.penalty = option.gain, option.weight, option.penalty
            place.least = least[product]
            place.known0, place.known1 = table[start, 0, at], table[start, 1, at]
            place.guide0, place.guide1 = guide[end, 0, at], guide[end, 1, at]
            inside = boxes[end].first_place <= at <= boxes[end].last_place
            place.length = math.inf if inside and place.guide0 > -math.inf else -math.inf
            place.value0 = place.value1 = place.falling_rate = -math.inf
            place.rising_rate, place.falling, place.rising = math.inf, 0.0, 0.0
        across = (_between(source, target, 0, 1), _between(source, target, 1, 0))
        spans = (
            _between(source, target, 0, 0),
            across[0] if backward else across[1],
            across[1] if backward else across[0],
            _between(source, target, 1, 1),
        )
        limit = STEEPEST * aim.magnitude / max(arc.rate_high * target.weight_high, 1e-100)
        slope = usual = max(0.0, min(arc.weight_slope, min(highest, limit)))
        for _ in range(_MOST_TRIALS):
            neediest = _try_slope(places, count, spans, slope, aim)
            work += count
            if neediest < 0:
                break
            place = places[neediest]
            trial = (place.falling - place.rising) / (place.rising_rate - place.falling_rate)
            if place.rising_rate - place.falling_rate == math.inf:
                step_size = 0.01 * highest + 2 * abs(place.slope - usual)
                trial = place.slope + (step_size if place.rising_rate == math.inf else -step_size)
            if abs(place.slope) == limit <= abs(trial):
                place.length = -math.inf  # as steep as it may be
            slope = max(-limit, min(trial, limit))
        arc.through = -math.inf
        for number in range(count):
            place, at = places[number], first + step * number
            if place.value0 > -math.inf:
                table[end, 0, at] = max(table[end, 0, at], place.value0)
                table[end, 1, at] = max(table[end, 1, at], place.value1)
                through = max(place.value0 + place.guide0, place.value1 + place.guide1)
                slopes[arc.slopes + at] = place.slope
                if through > arc.through:
                    arc.through, arc.weight_slope = through, place.slope
    return work
