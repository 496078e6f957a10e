"""The framing algorithms of Gallego, Li, Truong and Wang, for the multinomial logit.

NEST, NEST+ and TRUNC build a layout for those who view y pages, for each y, and keep the best.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from seqmodels.algorithms.published import conditions, record
from seqmodels.algorithms.published.options import check_depth
from seqmodels.algorithms.published.shelf import Pages, Shelf
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

Builder = Callable[[Shelf, int], Iterable[Pages]]


def nest_plus(market: Market) -> Layout:
    """The layout of NEST+. Of the limits, only those on counts are honoured."""
    shelf = Shelf.of(market)
    return shelf.layout(max(_for_each(_nest_plus, shelf, range(market.stages)), key=shelf.value))


def offer_nest_plus(problem: Problem, search: Search) -> None:
    """The layout alone, with no claim about it."""
    search.offer(nest_plus(problem.market))


def clairvoyant_bound(market: Market) -> float:
    """E[U(X)], which holds under every limit."""
    return Shelf.of(market).bound


def _trunc(shelf: Shelf, viewer: int) -> Iterator[Pages]:
    """The viewer's best products, in the order that the viewer's own problem ranks them."""
    yield shelf.placed(shelf.optima[viewer][0], viewer + 1)


def _nest(shelf: Shelf, viewer: int) -> Iterator[Pages]:
    """Send back the product whose loss is felt least, again and again, which meets (4).

    With position factors the viewer's optimum fixes every place, and Lemma 3 vouches for it.
    """
    best = shelf.optima[viewer][0]
    if shelf.is_level:
        best = shelf.by_removal(best, viewer)
    yield shelf.placed(best, viewer + 1)


def _nest_plus(shelf: Shelf, viewer: int) -> Iterator[Pages]:
    """Section 4.4, with the viewer's outside weight throughout (Section 8.1.2)."""
    yield shelf.extended(_peeled(shelf, viewer, as_one=True), viewer)
    if shelf.has_types:
        # Each page chosen for those who stop at it is often better.
        yield shelf.extended(_peeled(shelf, viewer, as_one=False), None)
    if not shelf.is_level:
        # Peeling moves products out of the viewer's best places, which could cost the ratio.
        yield from (shelf.extended(pages, viewer) for pages in _nest(shelf, viewer))


def _peeled(shelf: Shelf, viewer: int, as_one: bool) -> Pages:
    """From the viewer's best products, keep the best that fit on one page fewer, and so on."""
    kept = shelf.optima[viewer][0]
    pages = []
    stays = np.zeros(len(shelf.revenue), bool)
    for page in range(viewer, 0, -1):
        if len(kept) <= shelf.ends[page - 1]:
            pages.append(kept[:0])
            continue
        inner = shelf.best_subset(kept, page - 1, viewer if as_one else page - 1)
        stays[:] = False
        stays[inner] = True
        pages.append(shelf.on_page(kept[~stays[kept]], page))
        kept = inner
    return [shelf.on_page(kept, 0), *reversed(pages)]


def _for_each(build: Builder, shelf: Shelf, viewers: Iterable[int]) -> Iterator[Pages]:
    return (pages for viewer in viewers for pages in build(shelf, viewer))


def _run_family(
    build: Builder, nested: bool, problem: Problem, search: Search, depth: int | None = None
) -> None:
    shelf = Shelf.of(problem.market)
    if depth is not None:
        check_depth(depth, len(shelf.reach))
    search.offer_bound(shelf.bound)
    viewers = range(len(shelf.reach)) if depth is None else [depth - 1]
    best: Pages = []
    best_value, offered = 0.0, search.elapsed()
    for pages in _for_each(build, shelf, viewers):
        if (value := shelf.value(pages)) > best_value:
            best, best_value = pages, value
        if search.elapsed() > offered + 0.1:  # valuing a layout in full costs more than making it
            search.offer(shelf.layout(best))
            offered = search.elapsed()
        if search.should_stop():
            search.offer(shelf.layout(best))
            return
    search.offer(shelf.layout(best))
    verdict = "it is for the best of all depths" if depth else _ratio(shelf, nested)
    if isinstance(verdict, str):
        record.withhold(search, verdict)
    else:
        record.promise(search, verdict)


def _ratio(shelf: Shelf, nested: bool) -> float | str:
    """The ratio whose conditions hold (Theorems 3 and 4, Corollary 2), or why none does."""
    if len({len(row) for row in shelf.factors}) > 1:
        return "the pages differ in size"
    if not shelf.is_sloping:
        return "a position has a larger factor than one before it"
    if nested and not shelf.has_types:
        nbue = conditions.is_nbue(shelf.reach)
        return conditions.NEST_RATIO if nbue else "the pages viewed are not NBUE (A3)"
    if np.any(np.diff(shelf.outside) > 0):
        return "the outside weight rises with the pages viewed (B1)"
    if not conditions.falls_per_page(np.array([value for _, value in shelf.optima])):
        return "the best revenue per page rises with the pages viewed (B2)"
    if not conditions.has_rising_failure_rate(shelf.reach):
        return "the pages viewed do not have an increasing failure rate (B4)"
    return conditions.TRUNC_RATIO


run_nest = partial(_run_family, _nest, True)
run_nest_plus = partial(_run_family, _nest_plus, True)
run_trunc = partial(_run_family, _trunc, False)


def _run_heuristic(build: Callable[[Shelf], Pages], problem: Problem, search: Search) -> None:
    shelf = Shelf.of(problem.market)
    search.offer(shelf.layout(build(shelf)))
    search.offer_bound(shelf.bound)


def _sorted_by(key: Callable[[Shelf], Floats], shelf: Shelf) -> Pages:
    """The best products for all pages and the average viewer's outside weight, by rising key."""
    best = np.sort(shelf.best_set(len(shelf.reach) - 1, round(shelf.reach.sum()) - 1)[0])
    return shelf.in_order(best[np.argsort(key(shelf)[best], kind="stable")], len(shelf.reach))


run_sort1 = partial(_run_heuristic, partial(_sorted_by, lambda shelf: shelf.revenue))
run_sort2 = partial(_run_heuristic, partial(_sorted_by, lambda shelf: -shelf.weight))
run_sort3 = partial(
    _run_heuristic, partial(_sorted_by, lambda shelf: -shelf.revenue * shelf.weight)
)
run_top_down = partial(_run_heuristic, lambda shelf: _peeled(shelf, len(shelf.reach) - 1, False))
run_bottom_up = partial(_run_heuristic, lambda shelf: shelf.extended([], None))


def run_clairvoyant(problem: Problem, search: Search) -> None:
    """The bound under any limits, beside the layout of NEST+ where that meets them."""
    search.offer_bound(clairvoyant_bound(problem.market))
    if not search.offer(nest_plus(problem.market)):
        from seqmodels.algorithms.heuristics import start

        start.run(problem, search)
