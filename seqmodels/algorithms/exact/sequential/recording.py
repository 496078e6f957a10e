"""The rounds of the search as a certificate states them. Splits take the place of the beam."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Generic, Self, TypeVar

import numpy as np

from seqmodels.algorithms.common.record import Recording, entries
from seqmodels.algorithms.exact.sequential.options import Records
from seqmodels.algorithms.exact.sequential.packed import PackedRelaxation
from seqmodels.algorithms.exact.sequential.relaxation import Relaxation, UnorderedRelaxation
from seqmodels.problem.arrays import Floats, Ints, ranges

_FRACTIONAL = 0.02  # the least share on each side of a split
_KNAPSACK_CELLS = 80  # that a check takes for each subset of an arc's room, roughly


Kind = TypeVar("Kind", bound=Relaxation[Any])


class Node(ABC, Generic[Kind]):
    """A certificate numbers boxes in the order in which they arise, and the search by layer."""

    fineness = 1.0  # of the boxes
    patience = 2  # the rounds that must stall before a split

    def __init__(self, relaxation: Kind, budget: float) -> None:
        self.relaxation, network = relaxation, relaxation.network
        self._boxes, self._number = network.boxes.copy(), np.arange(len(network.boxes))
        self._count, self._rows = len(self._number), len(relaxation.multipliers)
        rows, stage = [relaxation.side, relaxation.links], network.options["stage"].astype(np.int64)
        self.recording = Recording(self._offers(), stage, rows, budget)
        self.record, self.rounds, self.stalls = self.recording.root, 0, 0

    @abstractmethod
    def write_round(self) -> None:
        """After a sweep, and before anything is pruned or split."""

    @abstractmethod
    def parts(self) -> list[Self]:
        """The two sides of a split, if there is one to make."""

    def _offers(self) -> Ints:
        options, instance = self.relaxation.network.options, self.relaxation.network.instance
        product = instance.source[options["product"]]
        return np.asarray(product * instance.weight.shape[2] + options["showing"])

    def _cuts(self, boxes: Records) -> list[tuple[int, int, float]]:
        """Each box is one of the last round, or half of one."""
        cuts: dict[int, tuple[int, int, float]] = {}
        upper: dict[int, int] = {}
        number = np.zeros(len(boxes), np.int64)
        (low, high), (old_low, old_high) = _corners(boxes), _corners(self._boxes)
        for at, layer in enumerate(boxes["layer"]):
            inside = ((old_low <= low[at]) & (high[at] <= old_high)).all(axis=1)
            parent = int((inside & (self._boxes["layer"] == layer)).argmax())
            number[at] = box = int(self._number[parent])
            for side, old in ((high, old_high), (low, old_low)):
                for coordinate in np.flatnonzero(side[at] != old[parent]).tolist():
                    # A step of patience must stay below the cut when a checker rounds it up.
                    cut = float(side[at, coordinate]) * (1 + 1e-15 * coordinate)
                    cuts[box] = box, coordinate, max(cut, 0.0)
                    number[at] = upper.setdefault(box, self._count + len(upper))
                    number[at] = number[at] if side is low else box
        self._boxes, self._number, self._count = boxes.copy(), number, self._count + len(cuts)
        return list(cuts.values())


class UnorderedNode(Node[UnorderedRelaxation]):
    def __init__(self, relaxation: UnorderedRelaxation, budget: float) -> None:
        super().__init__(relaxation, budget)
        instance = relaxation.network.instance
        self._needed = instance.source[instance.required] * instance.weight.shape[2]  # offers

    def write_round(self) -> None:
        relaxation, network = self.relaxation, self.relaxation.network
        arcs, options, cuts = network.arcs, network.options, self._cuts(network.boxes)
        ends = [self._number[arcs[end]].tolist() for end in ("source", "target")]
        slopes = [np.nan_to_num(arcs[name]).tolist() for name in ("weight_slope", "effort_slope")]
        multipliers, charges = (
            relaxation.multipliers[: self._rows].copy(),
            options["penalty"].copy(),
        )
        knapsacks = np.zeros((max(relaxation.knapsacks, default=-1) + 1, self._rows))
        for stage, row in relaxation.knapsacks.items():  # the checker charges for these itself
            charges -= multipliers[row] * options["space"] * (options["stage"] == stage)
            knapsacks[stage, row], multipliers[row] = multipliers[row], 0.0
        subsets = 2.0 ** np.minimum(arcs["capacity"], 10) * (arcs["space_multiplier"] > 0)
        cells = arcs["end"] - arcs["start"] + 100 + _KNAPSACK_CELLS * subsets
        self.recording.add(
            self.record,
            2 * network.before.shape[1] * float(cells.sum()) + 3e5,
            step="arcs",
            cuts=cuts,
            slopes=list(zip(*ends, *slopes, strict=True)),
            charges=entries(self._offers(), options["stage"], charges),
            multipliers=multipliers,
            knapsacks=knapsacks,
        )

    def parts(self) -> list[Self]:
        """A split of the showing that the longest paths place least clearly, if there is one."""
        network, offers = self.relaxation.network, self._offers()
        stage, (offer, own) = network.options["stage"], np.unique(offers, return_inverse=True)
        share, stake = np.zeros((len(offer), network.instance.stages)), np.zeros(len(offer))
        share[own, stage], stake[own] = network.usage(), np.abs(network.options["gain"]) + 1e-100
        front, total = share.cumsum(axis=1), share.sum(axis=1, keepdims=True)
        hidden = np.maximum(1 - total, 0.0) * ~np.isin(offer, self._needed)[:, None]
        doubt = np.minimum(front, total - front + hidden)
        if network.instance.constraints.is_stage_free and (doubt[:, -1] > _FRACTIONAL).any():
            doubt[:, :-1] = 0.0  # such rows care only whether it is shown
        if not (doubt > _FRACTIONAL).any():
            return []
        at, last = np.unravel_index(
            (doubt * (doubt > _FRACTIONAL) * stake[:, None]).argmax(), doubt.shape
        )
        is_its, is_early = offers == offer[at], stage <= last
        early, late = copy.copy(self), copy.copy(self)
        early.relaxation = self.relaxation.restricted(~is_its | is_early, is_its)
        late.relaxation = self.relaxation.restricted(~(is_its & is_early))
        early._needed = np.append(self._needed, offer[at])
        early.record, late.record = self.record.divide(int(offer[at]), int(last) + 1)
        return [early, late]


class OrderedNode(Node[PackedRelaxation]):
    fineness, patience = 0.25, 1  # no multipliers are left to settle

    def write_round(self) -> None:
        relaxation, network = self.relaxation, self.relaxation.network
        cuts, source = self._cuts(network.boxes), network.instance.source.tolist()
        forward, backward = self._runs("target"), self._runs("source")
        runs = len(forward["slope"]) + len(backward["slope"])
        self.recording.add(
            self.record,
            runs * (200 + 4 * network.sweep_work / len(network.arcs))
            + 1e5 * len(network.first_arc),
            step="ordered",
            cuts=cuts,
            forward=forward,
            backward=backward,
            charges=list(zip(source, relaxation.charges.tolist(), strict=True)),
            multipliers=relaxation.multipliers - relaxation.knapsack,
            knapsack=relaxation.knapsack,
            collected=relaxation.collected,
        )

    def parts(self) -> list[Self]:
        """On whether to show the product that the divisible optimum is least sure of."""
        relaxation, instance = self.relaxation, self.relaxation.network.instance
        mix, gradient, multipliers = relaxation.optimum
        if not (is_open := relaxation.may & ~relaxation.must).any():
            return []
        worth = np.abs(gradient - relaxation.rows.penalties(multipliers)) / relaxation.scale
        doubt = np.minimum(mix, 1 - mix) + _FRACTIONAL / (1 + 100 * worth)
        product = int(np.where(is_open, doubt * np.abs(gradient), -1.0).argmax())
        records = self.record.divide(int(instance.source[product]), instance.stages)
        parts = [copy.copy(self), copy.copy(self)]
        for part, record, shown in zip(parts, records, (True, False), strict=True):
            part.relaxation, part.record = relaxation.restricted(product, shown), record
        return parts

    def _runs(self, end: str) -> dict[str, list[float]]:
        """The slopes of the pass that leads to this end of the arcs."""
        network = self.relaxation.network
        arcs, boxes = network.arcs, network.boxes[network.arcs[end]]
        (arc, place), slope = (
            ranges(boxes["first_place"], boxes["last_place"] + 1),
            network.tried[end],
        )
        if end == "source":
            arc, place, slope = arc[::-1], network.instance.size - place[::-1], slope[::-1]
        is_tried = ~np.isnan(slope)
        arc, place, slope = arc[is_tried], place[is_tried], slope[is_tried]
        is_new = (np.diff(arc, prepend=-1) != 0) | (np.diff(slope, prepend=0.0) != 0)
        ends = {name: self._number[arcs[name][arc[is_new]]] for name in ("source", "target")}
        slope = np.round(
            slope[is_new], 8 - int(np.log10(self.relaxation.scale))
        )  # for a short file
        columns = ends | {"place": place[is_new], "slope": slope}
        return {name: column.tolist() for name, column in columns.items()}


def _corners(boxes: Records) -> tuple[Floats, Floats]:
    low, high = (
        np.column_stack([boxes[f"weight_{end}"], boxes[f"effort_{end}"]]) for end in ("low", "high")
    )
    return low, high
