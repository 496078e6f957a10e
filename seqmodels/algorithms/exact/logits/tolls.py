"""Lagrange multipliers on the rules that the oracle cannot honour.

A layout within the rules pays no more in tolls than the room in the rows is worth. So for any tolls
that are not negative, charging them and refunding that worth keeps a bound a bound.
"""

import math

import numpy as np

from seqmodels.algorithms.exact.logits.flow import ROUNDING, Menu, place
from seqmodels.algorithms.exact.logits.network import Views
from seqmodels.problem.arrays import Floats, Ints

_STEPS = 15


class Tolls:
    def __init__(self, views: Views, options: Ints, room: Floats) -> None:
        self.row, self.room = views.row[:, options], room
        self.amount = views.amount[:, views.product[options]]

    def fees(self, toll: Floats) -> Floats:
        """What each option pays."""
        return (np.append(toll, 0.0)[self.row] * self.amount).sum(axis=0)

    def refund(self, toll: Floats) -> float:
        return float(toll @ (self.room + ROUNDING * np.abs(self.room)))

    def spare(self, pick: Ints) -> Floats:
        """What these options leave of each row."""
        rows, amounts = self.row[:, pick].ravel(), self.amount[:, pick].ravel()
        return self.room - np.bincount(rows + 1, amounts, len(self.room) + 1)[1:]

    def improved(
        self, toll: Floats, menu: Menu, value: Floats, price: Floats, floor: float
    ) -> Floats:
        """The best tolls met on Polyak's subgradient steps towards a bound of `floor`."""
        pick = np.empty(len(menu.start) - 1, np.int64)
        least, best, stride, sway = math.inf, toll, 1.0, np.zeros_like(toll)
        for _ in range(_STEPS):
            bound = place(menu, value - self.fees(toll), price, pick) + self.refund(toll)
            if bound < least:
                least, best = bound, toll
            else:
                stride *= 0.6
            if bound <= floor:
                break
            spare = self.spare(pick)
            spare[(toll == 0) & (spare > 0)] = 0.0
            # Momentum damps the zigzag between rows.
            sway = spare + (0.5 * sway if len(toll) > 1 else 0.0)
            if (length := max(sway @ sway, spare @ spare)) < 1e-12:
                break
            toll = np.maximum(0.0, toll - stride * (bound - floor) * sway / length)
        return best
