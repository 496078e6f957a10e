"""The exact method for the cascade model: ever better tables, and ever wider sweeps."""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.common.record import Recording, entries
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
_RECORDED_ROUNDS = (
    _Round(12, 7, 9, 100),
    _Round(20, 7, 11, 300),
    _Round(30, 9, 15, 1000),
    _Round(60, 11, 21, 3000),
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
    finest = int((_MOST_TABLE_ENTRIES / (products.slots + 1)) ** (1 / 3))
    widest = int(_MOST_PATH_ENTRIES / (products.slots + 8))
    with threaded_map(search) as mapper:
        whole = Relaxation(products, limits, search, mapper)
        rising = Relaxation(relaxed(products), limits, search, mapper)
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
    multipliers = relaxation.zeros()
    for steps, coarse, fine, width in _RECORDED_ROUNDS:
        path = _best_path(instance, search)
        multipliers = relaxation.improve(multipliers, axes_around(products, path, coarse), steps)
        cells = relaxation.blank(multipliers, axes_around(products, path, 3)).usable.sum()
        finest = max(5, int((budget / 2 / _SECONDS_FOR_A_CELL / max(cells, 1)) ** (1 / 3)))
        axes = axes_around(products, path, min(fine, finest - 1 | 1))
        dual = relaxation.dual(multipliers, axes)
        behind = dual and beam.sweep([dual], min(width, widest))
        if behind is None or behind <= search.cutoff() or coarse > finest:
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


def _best_path(instance: Presolved, search: Search) -> list[int]:
    """The products of the best list so far that presolve has kept."""
    place = {product: k for k, product in enumerate(instance.source.tolist())}
    layout = () if search.best is None else search.best.layout
    return [place[product] for stage in layout for product in stage if product in place]
