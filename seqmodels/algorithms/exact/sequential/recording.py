"""The rounds of the search without its beam, as a certificate states them."""

import numpy as np

from seqmodels.algorithms.common.record import Recording, entries
from seqmodels.algorithms.exact.sequential.options import Records
from seqmodels.algorithms.exact.sequential.relaxation import Relaxation
from seqmodels.algorithms.exact.sequential.unordered import UnorderedNetwork
from seqmodels.problem.arrays import Floats, Ints


class Recorder(Recording):
    """A certificate numbers boxes in the order in which they arise, and the search by layer."""

    def __init__(self, relaxation: Relaxation[UnorderedNetwork], budget: float) -> None:
        network = relaxation.network
        self._relaxation, self._showings = relaxation, network.instance.weight.shape[2]
        self._boxes, self._number = network.boxes.copy(), np.arange(len(network.boxes))
        self._count = len(self._number)
        rows = [relaxation.side, relaxation.links]
        super().__init__(self._offers(), network.options["stage"].astype(np.int64), rows, budget)

    def round(self) -> None:
        """After a sweep, and before anything is pruned or split."""
        network = self._relaxation.network
        arcs, options, cuts = network.arcs, network.options, self._cuts(network.boxes)
        ends = [self._number[arcs[end]].tolist() for end in ("source", "target")]
        slopes = [np.nan_to_num(arcs[name]).tolist() for name in ("weight_slope", "effort_slope")]
        corners = network.before.shape[1]
        self.add(
            self.root,
            4 * corners * float((arcs["end"] - arcs["start"] + 100).sum()),
            step="arcs",
            cuts=cuts,
            slopes=list(zip(*ends, *slopes, strict=True)),
            charges=entries(self._offers(), options["stage"], options["penalty"]),
            multipliers=self._relaxation.multipliers.copy(),
        )

    def _offers(self) -> Ints:
        options, source = self._relaxation.network.options, self._relaxation.network.instance.source
        return np.asarray(source[options["product"]] * self._showings + options["showing"])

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


def _corners(boxes: Records) -> tuple[Floats, Floats]:
    low, high = (
        np.column_stack([boxes[f"weight_{end}"], boxes[f"effort_{end}"]]) for end in ("low", "high")
    )
    return low, high
