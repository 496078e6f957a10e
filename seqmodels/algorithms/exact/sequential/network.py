"""Boxes of cumulative weight and effort after each stage, and the arcs that join them.

Every layout that earns more than the cutoff passes through one box of each layer, along arcs that
are still here and using options that are still here. Splitting boxes tightens the bound, and
pruning pays for it.
"""

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from seqmodels.algorithms.exact.sequential.options import Records, record
from seqmodels.algorithms.exact.sequential.presolve import Instance
from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.search import Search

# A box holds low < value <= high. Unsold is 1 / (1 + weight). The line from reach_high at the low
# effort to reach_low at the high one lies above the next stage's reach, and least_reach below it.
# Earlier stages use products before last_place, and later ones those from first_place on.
BOX = record(
    "layer first_place last_place",
    "weight_low weight_high effort_low effort_high unsold_low unsold_high "
    "reach_low reach_high least_reach",
)
# An arc may use the options start..end, and `through` is the longest path through it. The scores
# are its best set's at its lowest and highest rate. Its weight slope for a path that leaves from
# some place is the network's slopes[arc.slopes + place]. With a positive `space_multiplier`, its
# sets keep exactly to the stage's knapsack row, whose limit is `space`.
ARC = record(
    "stage source target start end capacity slopes",
    "weight_slope effort_slope rate_low rate_high per_rate loss_share score_low score_high through "
    "space space_multiplier",
)
# Arcs above `level` are tightened to within `tolerance`. `magnitude` is the revenue at stake.
AIM = record("", "level softness tolerance magnitude")

# The terms that slopes add to an arc stay within this multiple of the revenue at stake, which keeps
# the rounding in a path's length near 1e-13 of that revenue.
STEEPEST = 1e3

_BELOW_ZERO = -1e-300  # so that the lowest box holds 0
_NARROWEST = 1e-7


class Graph(NamedTuple):
    """What the kernels read of a network."""

    options: Records
    arcs: Records
    boxes: Records
    before: Floats
    after: Floats
    aims: Records


class Network(ABC):
    """`before` and `after` hold the longest path to and from each box, by corner and place."""

    def __init__(self, instance: Instance, options: Records) -> None:
        self.instance = instance
        self.options = options
        self.boxes = _whole_ranges(instance)
        self.arcs = np.zeros(instance.stages, ARC)
        self.arcs["stage"] = self.arcs["source"] = np.arange(instance.stages)
        self.arcs["target"] = self.arcs["source"] + 1
        self.arcs["capacity"] = instance.capacity
        self.aims = np.zeros(1, AIM)
        corners = 2 if instance.market.structure == "impatient" else 4
        places = instance.size + 1 if instance.in_revenue_order else 1
        self.before = np.zeros((len(self.boxes), corners, places))
        self.after = np.zeros(self.before.shape)
        self.slopes = np.zeros(1)
        self.work = 0  # steps so far: a clock that repeats exactly from run to run
        self._rebuild()

    @abstractmethod
    def sweep(self, search: Search) -> float:
        """The longest path at the options' penalties, the arcs tightened as `aims` says."""

    @abstractmethod
    def _narrow(self, cutoff: float) -> Bools:
        """Rule out what the arcs left cannot use above `cutoff`. Says which options stay."""

    def graph(self) -> Graph:
        return Graph(self.options, self.arcs, self.boxes, self.before, self.after, self.aims)

    def prune(self, cutoff: float) -> Bools:
        """After a sweep, drop what lies on no path above `cutoff`. Says which options stay."""
        self.arcs = self.arcs[self.arcs["through"] > cutoff]
        useful = self._narrow(cutoff)
        if not useful.all():
            self.options = self.options[useful]
        self._rebuild()
        return useful

    def restricted(self, kept: Bools) -> Self:
        """A copy with only some of the options."""
        part = copy.copy(self)
        vars(part).update({k: v.copy() for k, v in vars(self).items() if isinstance(v, np.ndarray)})
        part.options = part.options[kept]
        part._rebuild()
        return part

    def split(self, level: float, tolerance: float, most_arcs: int) -> bool:
        """Halve the boxes on paths above `level` whose relative error may pass `tolerance`."""
        boxes, arcs = self.boxes, self.arcs
        through = np.full(len(boxes), -np.inf)
        np.maximum.at(through, arcs["target"], arcs["through"])
        by_effort, middle, error = self._cuts()
        wanted = np.flatnonzero((through > level) & (error > tolerance))
        wanted = wanted[np.argsort(-(through[wanted] - level) * error[wanted], kind="stable")]
        degree = np.bincount(np.append(arcs["source"], arcs["target"]), minlength=len(boxes))
        wanted = wanted[1.5 * np.cumsum(degree[wanted]) <= most_arcs - len(arcs)]
        if not len(wanted):
            return False
        upper = boxes[wanted]
        self.before, self.after = (_halved(table, wanted) for table in (self.before, self.after))
        for name, chosen in (("weight", ~by_effort[wanted]), ("effort", by_effort[wanted])):
            cut = middle[wanted[chosen]]
            boxes[f"{name}_high"][wanted[chosen]] = upper[f"{name}_low"][chosen] = cut
        half = np.full(len(boxes), -1)
        half[wanted] = len(boxes) + np.arange(len(wanted))
        for end in ("source", "target"):
            copies = arcs[half[arcs[end]] >= 0]
            copies[end] = half[copies[end]]
            arcs = np.concatenate([arcs, copies])
        self.boxes = boxes = np.concatenate([boxes, upper])
        # Neither weight nor effort ever falls.
        rising = boxes["weight_high"][arcs["target"]] > boxes["weight_low"][arcs["source"]]
        rising &= boxes["effort_high"][arcs["target"]] > boxes["effort_low"][arcs["source"]]
        self.arcs = arcs[rising]
        self._rebuild()
        return True

    def _cuts(self) -> tuple[Bools, Floats, Floats]:
        """For each box, whether to cut it by effort, where, and a guess at its relative error."""
        boxes = self.boxes
        low, high = np.log1p(boxes["weight_low"]), np.log1p(boxes["weight_high"])
        by_weight, middle = high - low, np.expm1((low + high) / 2)
        by_effort, effort_middle = _effort_cuts(boxes, self.instance.survival.steps)
        entering = np.zeros(len(boxes))
        np.maximum.at(entering, self.arcs["target"], boxes["reach_high"][self.arcs["source"]])
        width = np.maximum(by_weight, by_effort)
        error = entering * boxes["unsold_high"] * width**2 * (width > _NARROWEST)
        cut_effort = by_effort > by_weight
        return cut_effort, np.where(cut_effort, effort_middle, middle), error

    def _rebuild(self) -> None:
        """Drop dead ends, number the boxes by layer, and derive what the kernels read."""
        stages, arcs = self.instance.stages, self.arcs
        while True:
            entered, left = self.boxes["layer"] == 0, self.boxes["layer"] == stages
            entered[arcs["target"]] = left[arcs["source"]] = True
            connected = entered[arcs["source"]] & left[arcs["target"]]
            if connected.all():
                break
            arcs = arcs[connected]
        kept = np.flatnonzero(entered & left)
        kept = kept[np.argsort(self.boxes["layer"][kept], kind="stable")]
        number = np.zeros(len(self.boxes), np.int64)
        number[kept] = np.arange(len(kept))
        arcs["source"], arcs["target"] = number[arcs["source"]], number[arcs["target"]]
        self.boxes, self.arcs = self.boxes[kept], arcs[np.argsort(arcs["source"], kind="stable")]
        _derive_boxes(self.boxes, self.instance)
        _derive_arcs(self.arcs, self.boxes, self.options)
        self.first_arc: Ints = np.searchsorted(self.arcs["stage"], np.arange(stages + 1))
        self.first_last_box = int(np.searchsorted(self.boxes["layer"], stages))
        self.before, self.after = self.before[kept], self.after[kept]
        offered, room = self.arcs["end"] - self.arcs["start"], self.arcs["capacity"]
        sorting = (room < offered) * room**2 // 8 * (not self.instance.in_revenue_order)
        looked_at = int((offered + sorting).sum())
        self.sweep_work = (
            looked_at + 4 * self.after.shape[1] ** 2 * len(arcs) + self.before.size // 8
        )


def _halved(table: Floats, wanted: Ints) -> Floats:
    """A guess at a table after boxes are cut by weight, good enough to steer the next sweep."""
    table = np.concatenate([table, table[wanted]])
    table[wanted, 1] = table[-len(wanted) :, 0] = table[wanted, :2].mean(axis=1)
    return table


def _effort_cuts(boxes: Records, steps: Floats) -> tuple[Floats, Floats]:
    """How wide each box is in effort, comparably to the logarithm of weight, and where to cut."""
    low, high = boxes["effort_low"], boxes["effort_high"]
    middle = (low + high) / 2
    # A drop in reach counts for less where few customers are left.
    width = (boxes["reach_high"] - boxes["least_reach"]) / np.sqrt(boxes["reach_high"] + 1e-300)
    if len(steps):
        # A step inside the box errs in the first order. Without one, only later steps matter.
        first, last = np.searchsorted(steps, low, "right"), np.searchsorted(steps, high)
        inside = steps[np.minimum((first + last) // 2, len(steps) - 1)]
        middle = np.where(first < last, inside, middle)
        ahead = 0.5 * (high - low) / np.maximum(np.maximum(steps[-1], high), 1e-300)
        width = np.where(first < last, np.sqrt(np.abs(width)), ahead)
    return np.where(boxes["reach_high"] > 0, 0.7 * width, 0.0), middle


def _whole_ranges(instance: Instance) -> Records:
    """One box for each layer, up to the most that so many showings can add."""
    boxes = np.zeros(instance.stages + 1, BOX)
    boxes["layer"] = np.arange(len(boxes))
    boxes["last_place"][1:] = instance.size
    counts = np.minimum(np.cumsum(np.append(0, instance.capacity)), instance.most_showings)
    efforts = np.repeat(instance.effort, instance.weight[0].shape[1])
    for name, values in (("weight", instance.weight[0].ravel()), ("effort", efforts)):
        largest = np.cumsum(np.append(0.0, np.sort(values)[::-1]))
        boxes[f"{name}_low"] = _BELOW_ZERO
        boxes[f"{name}_high"] = largest[np.minimum(counts, len(values))] * (1 + 1e-9)
    return boxes


def _derive_boxes(boxes: Records, instance: Instance) -> None:
    boxes["unsold_low"] = 1 / (1 + boxes["weight_high"])
    boxes["unsold_high"] = 1 / (1 + boxes["weight_low"])
    boxes["reach_high"] = instance.reach(boxes["layer"], np.nextafter(boxes["effort_low"], np.inf))
    boxes["least_reach"] = instance.reach(boxes["layer"], boxes["effort_high"])
    # A convex reach lies under its chord, and a step function under its first value.
    boxes["reach_low"] = boxes["reach_high" if len(instance.survival.steps) else "least_reach"]


def _derive_arcs(arcs: Records, boxes: Records, options: Records) -> None:
    source, target = boxes[arcs["source"]], boxes[arcs["target"]]
    arcs["loss_share"] = source["least_reach"] / np.maximum(source["reach_high"], 1e-300)
    arcs["rate_low"] = source["reach_low"] * source["unsold_low"] * target["unsold_low"]
    arcs["rate_high"] = source["reach_high"] * source["unsold_high"] * target["unsold_high"]
    spread = arcs["rate_high"] - arcs["rate_low"]
    arcs["per_rate"] = (spread > 1e-300) / np.maximum(spread, 1e-300)
    keys = (options["stage"].astype(np.int64) << 32) + options["product"]
    arcs["start"] = np.searchsorted(keys, (arcs["stage"] << 32) + source["first_place"])
    arcs["end"] = np.searchsorted(keys, (arcs["stage"] << 32) + target["last_place"])
