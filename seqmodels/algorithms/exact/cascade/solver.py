"""The exact method for the cascade model: ever better tables, and ever wider sweeps."""

import numpy as np

from seqmodels.algorithms.common.threads import threaded_map
from seqmodels.algorithms.exact.cascade import charges
from seqmodels.algorithms.exact.cascade.beam import Beam
from seqmodels.algorithms.exact.cascade.charges import Caps
from seqmodels.algorithms.exact.cascade.shelf import Shelf, stock
from seqmodels.algorithms.exact.cascade.table import axes_around
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

# Steps on the prices, the grid for those steps, the grid for the sweep, and the sweep's width.
_ROUNDS = (
    (0, 0, 7, 30),
    (0, 0, 11, 1000),
    (60, 9, 19, 3000),
    (100, 13, 31, 20_000),
    (200, 17, 45, 100_000),
    (300, 23, 61, 500_000),
    (0, 0, 61, 2_000_000),
)
_MOST_TABLE_ENTRIES = 2e7
_MOST_PATH_ENTRIES = 1e7


def run(problem: Problem, search: Search) -> None:
    market = problem.market
    search.offer(((),) * market.stages)
    shelf = stock(market)
    if not shelf.slots:
        search.conclude()
        return
    caps = Caps.of(market.constraints, shelf)
    price = free = np.zeros(len(caps.cap))
    finest = int((_MOST_TABLE_ENTRIES / (shelf.slots + 1)) ** (1 / 3))
    with threaded_map(search) as mapper:
        beam = Beam(shelf, caps, search, mapper)
        for steps, coarse, fine, width in _ROUNDS:
            path = _best_path(shelf, search)
            if steps:
                points = min(coarse, finest)
                price = charges.improve(shelf, caps, price, path, points, steps, search, mapper)
            axes = axes_around(shelf, path, min(fine, finest))
            # Late in a list the charges of unused products are only slack: bound without too.
            prices = [price, free] if price.any() else [free]
            found = [charges.priced(shelf, caps, p, axes, search, mapper) for p in prices]
            bounds = [at for at in found if at is not None]
            behind = beam.sweep(bounds, min(width, int(_MOST_PATH_ENTRIES / (shelf.slots + 8))))
            if behind is None:
                return
            if behind <= search.cutoff():
                search.conclude()
                return
            search.offer_bound(behind)
            if search.is_solved():
                return


def _best_path(shelf: Shelf, search: Search) -> list[int]:
    """The products of the best list so far that are on the shelf."""
    place = {product: k for k, product in enumerate(shelf.product.tolist())}
    layout = () if search.best is None else search.best.layout
    return [place[product] for stage in layout for product in stage if product in place]
