"""Neighbourhoods of a layout in which two neighbouring stages are filled afresh.

Under a knapsack in each stage a better layout moves several products at once, which annealing
seldom finds. The exact search finds it in a fraction of a second when the other stages are held.
"""

import numpy as np

from seqmodels.problem.arrays import Layout
from seqmodels.problem.market import Market
from seqmodels.problem.rows import Rows, Terms

WIDTH = 2


def held_outside(market: Market, layout: Layout, first: int) -> Market:
    """With every stage as in this layout, but for those of the window that begins at `first`."""
    families = []
    for stage, products in enumerate(layout):
        if not first <= stage < first + WIDTH:
            everything = Terms.of(0, np.arange(market.size), stage, stage, 1)
            families.append(Rows.at_most("window", everything, np.full(1, float(len(products)))))
            families += [
                Rows.at_most("window", Terms.of(0, product, stage, stage, -1), -np.ones(1))
                for product in products
            ]
    return market.with_rows(families)
