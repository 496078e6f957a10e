"""The master program: the best mixture of known layouts that meets the rows on average.

Its duals are the multipliers at which the known layouts give the lowest Lagrangian bound. Nothing
here needs to be right for a bound to hold, only for it to be tight.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.problem.market import Market


class Column(NamedTuple):
    layout: Layout
    revenue: float
    product: Ints  # by showing
    stage: Ints
    sales: Floats

    @classmethod
    def of(cls, market: Market, layout: Layout) -> "Column":
        shown = market.showings([layout])
        sales = market.probabilities(shown)
        return cls(
            layout, float(sales @ market.revenue[shown.product]), shown.product, shown.stage, sales
        )


class Mixture(NamedTuple):
    value: float
    shares: Floats  # by column
    multipliers: Floats  # by row


def best_mixture(
    columns: Sequence[Column], excess: Floats, lowest: Floats, highest: Floats
) -> Mixture:
    """`excess` is by column and row. Slacks hold the multipliers from `lowest` to `highest`."""
    revenue, rows = np.array([column.revenue for column in columns]), len(lowest)
    scale = max(float(np.abs(revenue).max()), 1e-6 * float(highest.max()))
    found = linprog(
        np.concatenate([-revenue, highest, -lowest]) / scale,
        A_ub=np.hstack([excess.T, -np.eye(rows), np.eye(rows)]),
        b_ub=np.zeros(rows),
        A_eq=[np.repeat([1.0, 0.0], [len(columns), 2 * rows])],
        b_eq=[1.0],
        options={"presolve": False},
    )
    multipliers = (
        np.clip(-scale * found.ineqlin.marginals, lowest, highest) if found.success else lowest
    )
    values = revenue - excess @ multipliers
    shares = found.x[: len(columns)] if found.success else np.eye(len(columns))[values.argmax()]
    return Mixture(float(values.max()), shares, multipliers)
