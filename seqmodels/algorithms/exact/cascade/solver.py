"""The exact method for the cascade model: ever better tables, and ever wider sweeps.

The first table has no multipliers. The next take them from exchanges in the best list, and later
ones from steps that thin the slot where the last sweep was most crowded. A list's bound is the
lowest that the last few tables give.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.common.record import Recording, entries
from seqmodels.algorithms.common.threads import threaded_map
from seqmodels.algorithms.exact.cascade.beam import Beam
from seqmodels.algorithms.exact.cascade.exchange import Exchanges
from seqmodels.algorithms.exact.cascade.lists import Lists
from seqmodels.algorithms.exact.cascade.presolve import Limits, Products, presolve, relaxed
from seqmodels.algorithms.exact.cascade.relaxation import Dual, Relaxation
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
    _Round(0, 0, 15, 3000),
    _Round(25, 11, 19, 3000),
    _Round(25, 13, 25, 10_000),
    _Round(25, 15, 31, 40_000),
    _Round(40, 17, 41, 150_000),
    _Round(100, 21, 61, 500_000),
    _Round(200, 23, 61, 2_000_000),
)
_KEPT_TABLES = 3
_FEW_OPTIONS = 500  # products x slots, up to which a wider sweep is quicker than multipliers
_MOST_TRACKED = 6
_MOST_TABLE_ENTRIES = 2e7
_MOST_PATH_ENTRIES = 1e7
_RECORDED_ROUNDS = (
    _Round(0, 0, 9, 100),
    _Round(0, 0, 13, 600),
    _Round(30, 9, 19, 3000),
    _Round(70, 13, 31, 10_000),
    _Round(200, 17, 45, 30_000),
)
_SECONDS_FOR_A_CELL, _SECONDS_FOR_A_LIST = 2e-8, 3e-7  # that a check takes, roughly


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
    widest = int(_MOST_PATH_ENTRIES / (products.slots + 8))
    with threaded_map(search) as mapper:
        whole = Relaxation(products, limits, search, mapper)
        rising = Relaxation(relaxed(products), limits, search, mapper)
        layered = Relaxation(products, limits, search, mapper, _tracked(products, limits))
        exchanges = Exchanges(products, limits, search)
        beam, multipliers, crowd = Beam(instance, whole), whole.zeros(), Lists.empty()
        duals, centre = list[Dual | None](), None
        for number, (steps, coarse, fine, width) in enumerate(_ROUNDS):
            is_plain = number <= (products.allowed.size <= _FEW_OPTIONS)
            path = _best_path(instance, search) if is_plain else _polished(instance, exchanges)
            relaxation = layered if number > 1 else whole
            if not is_plain and (not steps or path != centre):
                rows = multipliers[instance.size :] if steps else exchanges.row_multipliers(path)
                multipliers, centre = exchanges.multipliers(path, rows), path
                duals = duals if steps else []
                duals.insert(0, relaxation.dual(multipliers, _axes(relaxation, path, fine)))
            if steps:
                coarse = max(7, int(coarse / layered.layers ** (1 / 6)) | 1)
                multipliers = layered.improve(
                    multipliers, _axes(layered, path, coarse), steps, crowd
                )
                duals.insert(0, layered.dual(multipliers, _axes(layered, path, fine)))
            del duals[_KEPT_TABLES:]
            # Late in a list the multipliers of unused products are only slack: bound without too.
            plain = rising.dual(rising.zeros(), _axes(rising, path, min(fine, 21)))
            sweep = beam.sweep(list(filter(None, [*duals, plain])), min(width, widest))
            if sweep is None:
                return
            behind, crowd = sweep
            if behind <= search.cutoff():
                search.conclude()
                return
            search.offer_bound(behind)
            if search.is_solved():
                return


def _axes(relaxation: Relaxation, path: list[int], points: int) -> Floats:
    grids = relaxation.layers * (relaxation.products.slots + 1)
    finest = max(3, int((_MOST_TABLE_ENTRIES / grids) ** (1 / 3)) - 1 | 1)
    return axes_around(relaxation.products, path, min(points, finest))


def _tracked(products: Products, limits: Limits) -> tuple[int, ...]:
    """Of the products that must be shown, those that can lower R the most."""
    due = np.flatnonzero(limits.demand >= 0)
    score = (products.weight * (products.revenue - products.ceiling))[due]
    return tuple(due[np.argsort(score, kind="stable")[:_MOST_TRACKED]].tolist())


def record(search: Search, budget: float) -> Recording:
    """The first table with which a narrow sweep, like the checker's, reaches the cutoff. Failing
    that, the finest that a check allows in `budget` seconds."""
    instance, products, limits = presolve(search.market, reduce=False)
    slot, product = np.indices(products.allowed.shape).reshape(2, -1)
    recording = Recording(instance.source[product], slot, [limits.columns], budget)
    if not products.slots:
        return recording
    relaxation = Relaxation(products, limits, search)
    beam = Beam(instance, Relaxation(products._replace(rising=False), limits, search))
    widest = int(np.clip(budget / 2 / _SECONDS_FOR_A_LIST / len(slot), 10, 200_000))
    attempts = _attempts(instance, relaxation, budget / 2 / _SECONDS_FOR_A_CELL)
    lowest, multipliers = np.inf, relaxation.zeros()
    axes = axes_around(products, _best_path(instance, search), 5)
    for tried, grid, width in attempts:
        if (dual := relaxation.dual(tried, grid)) is None:
            break
        bound = relaxation.bound(dual, Lists.empty())[0]
        if bound > search.cutoff() and (sweep := beam.sweep([dual], min(width, widest))):
            bound = sweep.behind
        if bound < lowest:
            lowest, multipliers, axes = bound, tried, grid
        if bound <= search.cutoff():
            break
    once, rows = np.split(multipliers, [len(products.weight)])
    # No layout collects the charge of a barred showing, which tells the checker that slots differ.
    charges = once[product] + limits.columns.penalties(rows)
    charges += abs(products.ceiling) * (products.allowed.any(axis=0) & ~products.allowed).ravel()
    stages = np.arange(search.market.stages)
    # Slots that no list reaches repeat the last, so that charges stay the same in all.
    charges = charges.reshape(products.slots, -1)[np.minimum(stages, products.slots - 1)]
    slot, product = np.indices(charges.shape).reshape(2, -1)
    recording.add(
        recording.root,
        0,
        step="lists",
        charges=entries(instance.source[product], slot, charges.ravel()),
        axes=axes[np.minimum(stages, products.slots)].tolist(),
        width=widest,
        multipliers=rows,
    )
    return recording


def _attempts(
    instance: Presolved, relaxation: Relaxation, most_cells: float
) -> Iterator[tuple[Floats, Floats, int]]:
    """Ever dearer multipliers, axes and widths."""
    products, search, descended = relaxation.products, relaxation.search, relaxation.zeros()
    exchanges = Exchanges(products, relaxation.limits, search)
    path = [-1]
    for steps, coarse, fine, width in _RECORDED_ROUNDS:
        if path != _best_path(instance, search):
            path = _polished(instance, exchanges)
            local = exchanges.multipliers(path, exchanges.row_multipliers(path))
            usable = relaxation.blank(local, axes_around(products, path, 3)).table.usable.sum()
            finest = max(5, int((most_cells / max(usable, 1)) ** (1 / 3)) - 1 | 1)
        axes = axes_around(products, path, min(fine, finest))
        yield local, axes, width
        if steps:
            start_at = descended if descended.any() else local
            coarser = axes_around(products, path, min(coarse, finest))
            descended = relaxation.improve(start_at, coarser, steps, Lists.empty())
            # One table must serve both the first slots and the last.
            yield (local + descended) / 2, axes, width


def _polished(instance: Presolved, exchanges: Exchanges) -> list[int]:
    path = exchanges.polished(_best_path(instance, exchanges.search))
    exchanges.search.offer(instance.layout(np.array(path)[:, None]))
    return path


def _best_path(instance: Presolved, search: Search) -> list[int]:
    """The products of the best list so far that presolve has kept."""
    place = {product: k for k, product in enumerate(instance.source.tolist())}
    layout = () if search.best is None else search.best.layout
    return [place[product] for stage in layout for product in stage if product in place]
