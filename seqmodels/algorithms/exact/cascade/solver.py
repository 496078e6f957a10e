"""The exact method for the cascade model: ever better tables, and ever wider sweeps."""

from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.common.threads import threaded_map
from seqmodels.algorithms.exact.cascade.beam import Beam
from seqmodels.algorithms.exact.cascade.presolve import presolve
from seqmodels.algorithms.exact.cascade.relaxation import Relaxation
from seqmodels.algorithms.exact.cascade.table import axes_around
from seqmodels.algorithms.heuristics import start
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

# Steps on the multipliers, the grid for those, the grid for the sweep, and the sweep's width.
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
    search.offer(((),) * search.market.stages)
    if search.best is None:
        start.begin(search)
    if search.infeasible:
        return
    instance, products, limits = presolve(search.market)
    if not products.slots:
        search.conclude()
        return
    finest = int((_MOST_TABLE_ENTRIES / (products.slots + 1)) ** (1 / 3))
    widest = int(_MOST_PATH_ENTRIES / (products.slots + 8))
    with threaded_map(search) as mapper:
        relaxation = Relaxation(products, limits, search, mapper)
        multipliers = zeros = relaxation.zeros()
        for steps, coarse, fine, width in _ROUNDS:
            path = _best_path(instance, search)
            if steps:
                axes = axes_around(products, path, min(coarse, finest))
                multipliers = relaxation.improve(multipliers, axes, steps)
            axes = axes_around(products, path, min(fine, finest))
            # Late in a list the multipliers of unused products are only slack: bound without too.
            choices = [multipliers, zeros] if multipliers.any() else [zeros]
            duals = [dual for each in choices if (dual := relaxation.dual(each, axes))]
            behind = Beam(instance, relaxation).sweep(duals, min(width, widest))
            if behind is None:
                return
            if behind <= search.cutoff():
                search.conclude()
                return
            search.offer_bound(behind)
            if search.is_solved():
                return


def _best_path(instance: Presolved, search: Search) -> list[int]:
    """The products of the best list so far that presolve has kept."""
    place = {product: k for k, product in enumerate(instance.source.tolist())}
    layout = () if search.best is None else search.best.layout
    return [place[product] for stage in layout for product in stage if product in place]
