"""The exact method for the cascade model: ever better tables, and ever wider sweeps."""

from typing import NamedTuple

from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.common.threads import threaded_map
from seqmodels.algorithms.exact.cascade.beam import Beam
from seqmodels.algorithms.exact.cascade.presolve import Products, presolve, relaxed
from seqmodels.algorithms.exact.cascade.relaxation import Relaxation
from seqmodels.algorithms.exact.cascade.table import axes_around
from seqmodels.algorithms.heuristics import start
from seqmodels.problem.arrays import Floats
from seqmodels.problem.problem import Problem
from seqmodels.search import Search


class _Round(NamedTuple):
    steps: int  # on the multipliers,
    coarse: int  # with so many points on each axis
    fine: int  # points for the sweep
    width: int


_ROUNDS = (
    _Round(0, 0, 7, 30),
    _Round(0, 0, 11, 1000),
    _Round(60, 9, 19, 3000),
    _Round(30, 11, 19, 12_000),
    _Round(70, 13, 31, 30_000),
    _Round(200, 17, 45, 100_000),
    _Round(300, 23, 61, 500_000),
    _Round(0, 0, 61, 2_000_000),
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
        whole = Relaxation(products, limits, search, mapper)
        rising = Relaxation(relaxed(instance, products), limits, search, mapper)
        on_caps = on_all = zeros = whole.zeros()
        for number, (steps, coarse, fine, width) in enumerate(_ROUNDS):
            path, is_whole = (
                _best_path(instance, search),
                number >= _rising_rounds(instance, products),
            )

            def axes(relaxation: Relaxation, points: int, path: list[int] = path) -> Floats:
                return axes_around(relaxation.products, path, min(points, finest))

            if steps and is_whole:
                on_all = whole.improve(on_all, axes(whole, coarse), steps)
            elif steps:
                on_caps = on_all = rising.improve(on_caps, axes(rising, coarse), steps)
            # Late in a list the multipliers of unused products are only slack: bound without too.
            choices = [(whole, on_all)] * is_whole + [(rising, on_caps)] * bool(on_caps.any())
            duals = [each.dual(at, axes(each, fine)) for each, at in [*choices, (rising, zeros)]]
            behind = Beam(instance, whole).sweep(list(filter(None, duals)), min(width, widest))
            if behind is None:
                return
            if behind <= search.cutoff():
                search.conclude()
                return
            search.offer_bound(behind)
            if search.is_solved():
                return


def _rising_rounds(instance: Presolved, products: Products) -> int:
    """How long the rising relaxation alone gives the bounds. Its tables are quicker and finer, and
    lose little by ignoring the demand for one product."""
    if products.rising:
        return len(_ROUNDS)
    return 4 if instance.needed.sum() <= 2 else 2


def _best_path(instance: Presolved, search: Search) -> list[int]:
    """The products of the best list so far that presolve has kept."""
    place = {product: k for k, product in enumerate(instance.source.tolist())}
    layout = () if search.best is None else search.best.layout
    return [place[product] for stage in layout for product in stage if product in place]
