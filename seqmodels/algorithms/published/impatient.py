"""The methods of Gao et al. for impatient customers, as rows of the table run them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from seqmodels.algorithms.common.mnl import best_assortment
from seqmodels.algorithms.published import count, record
from seqmodels.algorithms.published.catalogue import Catalogue
from seqmodels.algorithms.published.fronts import hulls
from seqmodels.algorithms.published.sizes import common_unit, space_bound_steps
from seqmodels.algorithms.published.space import cell_widths, space_stitcher
from seqmodels.algorithms.published.space_bound import space_bounds
from seqmodels.algorithms.published.stitching import Stitcher, Trim
from seqmodels.errors import InputError
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

DEFAULT_CELLS = 40
_QUICK_BOUND_STEPS = 3e7
_MOST_BOUND_STEPS = 5e9
_COARSE_WIDTHS = (0.3, 0.1, 0.03, 0.01, 0.003)
_FEW_PRODUCTS = 22  # so few that any grid is quick
_QUICK_PAIRS = 200_000


def one_stage(problem: Problem, search: Search) -> None:
    """Lemma G.1. Its proof needs only that all that a layout shows would fit in the first stage."""
    rules = problem.market.constraints
    with record.attempt(search):
        offer_one_stage(search)
        if rules.capacity[0] >= rules.total:
            record.promise(search, 0.5)
        else:
            record.withhold(search, "the first stage cannot hold all that may be shown")


def offer_one_stage(search: Search) -> None:
    """The best layout that uses the first stage alone, under limits on counts."""
    market = search.market
    most = min(int(market.constraints.capacity[0]), market.constraints.total)
    chosen, _ = best_assortment(market.revenue, market.segments[0].weight[:, 0], most)
    record.offer(search, [chosen.tolist()])


def space_fptas(problem: Problem, search: Search, epsilon: float = 0.5) -> None:
    """Coarser grids run first, for an early layout. They end the work only where the finer ones
    would be slow and a bound already shows that 1 - epsilon is reached.
    """
    catalogue = Catalogue.of(problem.market)
    with record.attempt(search):
        _offer_dearest(search, catalogue)
        for number, widths in enumerate(_refinements(catalogue, epsilon)):
            stitcher = space_stitcher(catalogue, widths, search.should_stop)
            _offer_all(search, catalogue, stitcher)
            if number == 0:
                _offer_quick_bound(search, catalogue)
            bound = search.bound()
            proved = bound is not None and search.revenue >= (1 - epsilon) * bound.value
            if proved and stitcher.pairs > _QUICK_PAIRS:
                break
        record.promise(search, 1 - epsilon)


def _refinements(catalogue: Catalogue, epsilon: float) -> Iterator[tuple[float, float]]:
    """Cell widths from coarse to those of the guarantee."""
    if len(catalogue):
        finest = cell_widths(catalogue, epsilon)
        if len(catalogue) > _FEW_PRODUCTS:
            yield from ((width, width) for width in _COARSE_WIDTHS if width > 2 * max(finest))
        yield finest


def _offer_dearest(search: Search, catalogue: Catalogue) -> None:
    """Something to show if time runs out at once: one stage of the dearest products that fit."""
    fitting = int(np.searchsorted(np.cumsum(catalogue.size), catalogue.limit, side="right"))
    chosen, _ = best_assortment(catalogue.revenue[:fitting], catalogue.weight[:fitting], fitting)
    record.offer(search, [chosen.tolist()], catalogue.index)


def space_bound(problem: Problem, search: Search, cells: int = DEFAULT_CELLS) -> None:
    """Appendix R, beside the layout of the FPTAS's first two passes."""
    catalogue = Catalogue.of(problem.market)
    if (steps := space_bound_steps(catalogue, cells)) > _MOST_BOUND_STEPS:
        raise InputError(
            f"the method 'space-bound' would take about {steps:.0e} steps; "
            "give fewer cells, or use auto, which bounds large problems"
        )
    with record.attempt(search):
        _offer_dearest(search, catalogue)
        _offer_bounds(search, catalogue, cells)
        for widths in itertools.islice(_refinements(catalogue, 0.5), 2):
            _offer_all(search, catalogue, space_stitcher(catalogue, widths, search.should_stop))


def count_exact(problem: Problem, search: Search) -> None:
    _run_count(search, lambda _: hulls, ratio=1.0)


def count_pseudo(problem: Problem, search: Search) -> None:
    def trim(catalogue: Catalogue) -> Trim:
        unit = common_unit(catalogue.weight)
        assert unit is not None, "the row refuses weights without a common unit"
        return count.whole_weights(unit)

    _run_count(search, trim, ratio=1.0)


def count_fptas(problem: Problem, search: Search, epsilon: float = 0.1) -> None:
    _run_count(search, lambda each: count.weight_grid(epsilon, len(each.reach)), 1 - epsilon)


def _run_count(search: Search, trim: Callable[[Catalogue], Trim], ratio: float) -> None:
    catalogue = Catalogue.of(search.market)
    with record.attempt(search):
        offer_one_stage(search)
        if len(catalogue):
            stitcher = count.count_stitcher(catalogue, search.should_stop, trim(catalogue))
            _offer_all(search, catalogue, stitcher)
        record.promise(search, ratio)
        if ratio < 1:
            _offer_quick_bound(search, catalogue)


def _offer_all(search: Search, catalogue: Catalogue, stitcher: Stitcher) -> None:
    for stages in stitcher.layouts(catalogue.reach):
        record.offer(search, stages, catalogue.index)
    search.stats |= {"candidates": len(stitcher.candidates.cost), "pairs": stitcher.pairs}


def _offer_quick_bound(search: Search, catalogue: Catalogue) -> None:
    """Appendix R on the finest grid that is quick, if any is."""
    for cells in (DEFAULT_CELLS, DEFAULT_CELLS // 2, DEFAULT_CELLS // 4):
        if space_bound_steps(catalogue, cells) <= _QUICK_BOUND_STEPS:
            _offer_bounds(search, catalogue, cells)
            return


def _offer_bounds(search: Search, catalogue: Catalogue, cells: int) -> None:
    for bound in space_bounds(catalogue, cells, search.should_stop):
        search.offer_bound(bound)
