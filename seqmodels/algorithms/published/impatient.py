"""The methods of Gao et al. for impatient customers, as rows of the table run them."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from seqmodels.algorithms.common.mnl import best_assortment
from seqmodels.algorithms.published import count
from seqmodels.algorithms.published.guarantees import attempt, promise
from seqmodels.algorithms.published.instance import ImpatientInstance
from seqmodels.algorithms.published.pareto import hulls
from seqmodels.algorithms.published.sizes import common_unit
from seqmodels.algorithms.published.space import Widths, cell_widths, space_stitcher
from seqmodels.algorithms.published.space_bound import space_bound_steps, space_bounds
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
    fits = problem.market.constraints.capacity[0] >= problem.market.constraints.total
    with attempt(search):
        offer_one_stage(search)
        promise(search, 0.5, None if fits else "the first stage cannot hold all that may be shown")


def offer_one_stage(search: Search) -> None:
    """The best layout that uses the first stage alone, under limits on counts."""
    market = search.market
    most = min(int(market.constraints.capacity[0]), market.constraints.total)
    chosen, _ = best_assortment(market.revenue, market.segments[0].weight[:, 0], most)
    search.offer((tuple(chosen.tolist()), *[()] * (market.stages - 1)))


def space_fptas(problem: Problem, search: Search, epsilon: float = 0.5) -> None:
    """Coarser grids run first, for an early layout. They end the work only where the finer ones
    would be slow and a bound already shows that 1 - epsilon is reached.
    """
    instance = ImpatientInstance.of(problem.market)
    with attempt(search):
        _offer_prefix(search, instance)
        for number, widths in enumerate(_refinements(instance, epsilon)):
            stitcher = space_stitcher(instance, widths, search.should_stop)
            _offer_all(search, instance, stitcher)
            if number == 0:
                _offer_quick_bound(search, instance)
            bound = search.bound()
            proved = bound is not None and search.revenue >= (1 - epsilon) * bound.value
            if proved and stitcher.pairs > _QUICK_PAIRS:
                break
        promise(search, 1 - epsilon)


def _refinements(instance: ImpatientInstance, epsilon: float) -> Iterator[Widths]:
    """Cell widths from coarse to those of the guarantee."""
    if instance.size:
        finest = cell_widths(instance, epsilon)
        if instance.size > _FEW_PRODUCTS:
            yield from ((width, width) for width in _COARSE_WIDTHS if width > 2 * max(finest))
        yield finest


def _offer_prefix(search: Search, instance: ImpatientInstance) -> None:
    """Something to show if time runs out at once: one stage of the first products that fit."""
    fitting = int(np.searchsorted(np.cumsum(instance.use), instance.limit, side="right"))
    chosen, _ = best_assortment(instance.revenue[:fitting], instance.weight[:fitting], fitting)
    search.offer(instance.layout([chosen]))


def space_bound(problem: Problem, search: Search, cells: int = DEFAULT_CELLS) -> None:
    """Appendix R, beside the layout of the FPTAS's first two passes."""
    instance = ImpatientInstance.of(problem.market)
    if (steps := space_bound_steps(instance, cells)) > _MOST_BOUND_STEPS:
        raise InputError(
            f"the method 'space-bound' would take about {steps:.0e} steps; "
            "give fewer cells, or use auto, which bounds large problems"
        )
    with attempt(search):
        _offer_prefix(search, instance)
        _offer_bounds(search, instance, cells)
        for widths in itertools.islice(_refinements(instance, 0.5), 2):
            _offer_all(search, instance, space_stitcher(instance, widths, search.should_stop))


def count_exact(problem: Problem, search: Search) -> None:
    _run_count(search, lambda _: hulls, ratio=1.0)


def count_pseudo(problem: Problem, search: Search) -> None:
    def trim(instance: ImpatientInstance) -> Trim:
        unit = common_unit(instance.weight)
        assert unit is not None, "the row refuses weights without a common unit"
        return count.whole_weights(unit)

    _run_count(search, trim, ratio=1.0)


def count_fptas(problem: Problem, search: Search, epsilon: float = 0.1) -> None:
    _run_count(search, lambda each: count.weight_grid(epsilon, len(each.reach)), 1 - epsilon)


def _run_count(search: Search, trim: Callable[[ImpatientInstance], Trim], ratio: float) -> None:
    instance = ImpatientInstance.of(search.market)
    with attempt(search):
        offer_one_stage(search)
        if instance.size:
            candidates = count.count_candidates(instance, search.should_stop)
            stitcher = Stitcher(
                candidates, instance.limit, trim(instance), hulls, search.should_stop
            )
            _offer_all(search, instance, stitcher)
        promise(search, ratio)
        if ratio < 1:
            _offer_quick_bound(search, instance)


def _offer_all(search: Search, instance: ImpatientInstance, stitcher: Stitcher) -> None:
    for stages in stitcher.layouts(instance.reach):
        search.offer(instance.layout(stages))
    search.stats |= {"candidates": len(stitcher.candidates.cost), "pairs": stitcher.pairs}


def _offer_quick_bound(search: Search, instance: ImpatientInstance) -> None:
    """Appendix R on the finest grid that is quick, if any is."""
    for cells in (DEFAULT_CELLS, DEFAULT_CELLS // 2, DEFAULT_CELLS // 4):
        if space_bound_steps(instance, cells) <= _QUICK_BOUND_STEPS:
            _offer_bounds(search, instance, cells)
            return


def _offer_bounds(search: Search, instance: ImpatientInstance, cells: int) -> None:
    for bound in space_bounds(instance, cells, search.should_stop):
        search.offer_bound(bound)
