"""What every pricing method tells a search."""

import math
from itertools import chain

import numpy as np

from seqmodels.problem.arrays import Ints, Layout
from seqmodels.search import BoundKind, Search
from seqmodels.tolerances import BOUND_ROUNDING


def shown_in(layout: Layout) -> Ints:
    return np.fromiter(chain.from_iterable(layout), np.int64)


def fixed_layout(search: Search) -> Layout | None:
    """The problem's own layout, or None after recording that it breaks a limit or rule."""
    layout = search.market.priced.layout
    assert layout is not None, "the table of methods sends only fixed layouts"
    if fault := search.market.violation(layout):
        search.prove_infeasible(f"the layout is fixed, and {fault}")
        return None
    return layout


def offer_bound(search: Search, bound: float, kind: BoundKind = "algorithm") -> None:
    """A bound on all layouts and prices, which is minus infinity if none are allowed."""
    if bound == -math.inf:
        search.prove_infeasible(kind=kind)
        return
    search.offer_bound(bound + BOUND_ROUNDING * abs(bound), kind)
    if bound <= search.cutoff() and kind == "algorithm":
        search.conclude()
