"""Lists of one length, and the states that they lead to."""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.exact.cascade.presolve import Products
from seqmodels.problem.arrays import Bools, Floats, Ints

REACH, REVENUE, WEIGHT = range(3)


class Lists(NamedTuple):
    paths: Ints  # by list and slot: the product
    states: Floats  # by list, and REACH, REVENUE or WEIGHT
    earned: Floats
    bound: Floats
    complete: Bools  # it meets every row as it stands

    @classmethod
    def empty(cls) -> "Lists":
        """The one list with no slot filled."""
        paths, states = np.zeros((1, 0), np.int64), np.array([[1.0, 0.0, 1.0]])
        return cls(paths, states, np.zeros(1), np.full(1, np.inf), np.ones(1, bool))

    def take(self, which: np.ndarray | slice) -> "Lists":
        return Lists._make(part[which] for part in self)


def advance(products: Products, states: Floats, chosen: np.ndarray) -> tuple[Floats, Floats]:
    """The states after showing one product in each, and what those products earn."""
    reach, revenue, seen = states.T
    weight = products.weight[chosen]
    rise = weight * (products.revenue[chosen] - revenue) / (seen + weight)
    after = np.empty((len(chosen), 3))
    after[:, REACH] = reach * products.continuation[chosen]
    after[:, REVENUE], after[:, WEIGHT] = revenue + rise, seen + weight
    return after, reach * rise
