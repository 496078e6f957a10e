"""The rows with a term on sales, as dense tables. They are few, and most touch many products."""

from typing import NamedTuple

import numpy as np

from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.sizes import check_memory


class SalesRows(NamedTuple):
    """Sum over the showings of `shown` + `sales` x the probability of a sale <= `limit`.

    Each row is scaled to a largest coefficient on sales of 1.
    """

    sales: Floats  # by product, stage and row
    shown: Floats
    limit: Floats

    @classmethod
    def of(cls, market: Market) -> "SalesRows":
        families, shape = market.constraints.sales, (market.size, market.stages)
        limit = np.concatenate([np.zeros(0), *(rows.upper for rows in families)])
        check_memory("the rules on sales", 48 * len(limit) * shape[0] * shape[1], "use fewer")
        table, first = np.zeros((2, shape[0] * shape[1], len(limit))), 0
        for rows in families:
            row, showing, coefficient, on_sales = rows.over(*np.indices(shape).reshape(2, -1))
            table[1 - on_sales, showing, first + row] = coefficient
            first += len(rows.upper)
        table, limit = table[:, :, limit < np.inf], limit[limit < np.inf]
        largest = np.abs(table[0]).max(axis=0, initial=0.0)
        scale = np.where(largest > 0, largest, 1.0)
        sales, shown = np.ascontiguousarray(table / scale).reshape(2, *shape, len(limit))
        return cls(sales, shown, limit / scale)

    def excess(self, market: Market, layout: Layout) -> Floats:
        """By row, how far the layout lies above the limit."""
        shown = market.showings([layout])
        at = shown.product, shown.stage
        return (
            market.probabilities(shown) @ self.sales[at] + self.shown[at].sum(axis=0) - self.limit
        )
