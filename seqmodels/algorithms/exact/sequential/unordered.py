"""The bound for layouts in any order: each stage picks for itself, and prices keep them apart."""

import numpy as np

from seqmodels.algorithms.exact.sequential import paths
from seqmodels.algorithms.exact.sequential.catalogue import Catalogue
from seqmodels.algorithms.exact.sequential.network import Network
from seqmodels.algorithms.exact.sequential.rules import Records
from seqmodels.problem.arrays import Bools, Floats
from seqmodels.search import Search


class UnorderedNetwork(Network):
    def __init__(self, catalogue: Catalogue, options: Records) -> None:
        super().__init__(catalogue, options)
        room = int(catalogue.capacity.max()) + 1
        self._scratch = (np.zeros(room), np.zeros(room, np.int64))
        self._basis = np.zeros((3, 8))

    def sweep(self, search: Search) -> float:
        before, after = self._tables()
        paths.measure(self.options, self.arcs, *self._scratch)
        self._forward()
        after.fill(-np.inf)
        after[self.first_last_box :] = 0.0
        arrays = (self.options, self.arcs, self.boxes, before, after, self.aims)
        paths.backward(*arrays, *self._scratch, self._basis)
        self._forward()
        self.arcs["slopes"], self.slopes = (
            np.arange(len(self.arcs)),
            self.arcs["weight_slope"].copy(),
        )
        self.work += self.sweep_work
        return float(after[0, 0])

    def usage(self) -> Floats:
        """An average over the arcs near the top, which gives steadier steps than the top alone."""
        through, stage = self.arcs["through"], self.arcs["stage"]
        top = np.maximum.reduceat(through, self.first_arc[:-1])
        weight = np.exp((through - top[stage]) / self.aims["softness"][0])
        chosen = np.flatnonzero(weight > 0.05)
        weight = weight[chosen] / np.bincount(stage[chosen], weight[chosen])[stage[chosen]]
        usage, aims = np.zeros(len(self.options)), self.aims.copy()
        aims["level"] = -np.inf
        before, after = self._tables()
        arrays = (self.options, self.arcs[chosen], self.boxes, before, after, aims)
        paths.add_usage(*arrays, *self._scratch, self._basis, weight, usage)
        return usage

    def _narrow(self, floor: float) -> Bools:
        useful = np.zeros(len(self.options), bool)
        paths.mark_useful(self.options, self.arcs, floor, *self._scratch, useful)
        return useful

    def _forward(self) -> None:
        self.before.fill(-np.inf)
        self.before[0] = 0.0
        paths.forward(self.arcs, self.boxes, *self._tables())

    def _tables(self) -> tuple[Floats, Floats]:
        return self.before.reshape(self.before.shape[:2]), self.after.reshape(self.after.shape[:2])
