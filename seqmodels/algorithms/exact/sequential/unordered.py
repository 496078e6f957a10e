"""The bound for layouts in any order, where multipliers keep a product from being reused."""

import numpy as np

from seqmodels.algorithms.exact.sequential import paths
from seqmodels.algorithms.exact.sequential.network import Network
from seqmodels.algorithms.exact.sequential.options import Records
from seqmodels.algorithms.exact.sequential.presolve import Instance
from seqmodels.algorithms.exact.sequential.stage_sets import CANDIDATES, PICK
from seqmodels.problem.arrays import Bools, Floats
from seqmodels.search import Search


class UnorderedNetwork(Network):
    def __init__(self, instance: Instance, options: Records) -> None:
        super().__init__(instance, options)
        self._picks = np.zeros(max(int(instance.capacity.max()), CANDIDATES) + 1, PICK)
        self._basis = np.zeros(3, paths.BASIS)

    def sweep(self, search: Search) -> float:
        graph = self.graph()
        paths.measure(graph, self._picks)
        self._forward()
        self.after.fill(-np.inf)
        self.after[self.first_last_box :] = 0.0
        paths.backward(graph, self._picks, self._basis)
        self._forward()
        self.arcs["slopes"], self.slopes = (
            np.arange(len(self.arcs)),
            self.arcs["weight_slope"].copy(),
        )
        self.work += self.sweep_work
        return float(self.after[0, 0, 0])

    def usage(self) -> Floats:
        """An average over the arcs near the top, which gives steadier steps than the top alone."""
        through, stage = self.arcs["through"], self.arcs["stage"]
        top = np.maximum.reduceat(through, self.first_arc[:-1])
        weight = np.exp((through - top[stage]) / self.aims["softness"][0])
        chosen = np.flatnonzero(weight > 0.05)
        weight = weight[chosen] / np.bincount(stage[chosen], weight[chosen])[stage[chosen]]
        usage, aims = np.zeros(len(self.options)), self.aims.copy()
        aims["level"] = -np.inf
        graph = self.graph()._replace(arcs=self.arcs[chosen], aims=aims)
        paths.add_usage(graph, self._picks, self._basis, weight, usage)
        return usage

    def _narrow(self, cutoff: float) -> Bools:
        useful = np.zeros(len(self.options), bool)
        paths.mark_useful(self.graph(), cutoff, self._picks, useful)
        return useful

    def _forward(self) -> None:
        self.before.fill(-np.inf)
        self.before[0] = 0.0
        paths.forward(self.graph())
