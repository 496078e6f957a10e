"""The framing algorithms of Gallego, Li, Truong and Wang, for the multinomial logit.

NEST, NEST+ and TRUNC build a layout for those who view y pages, for each y, and keep the best.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from seqmodels.algorithms.published import guarantees
from seqmodels.algorithms.published.options import check_depth
from seqmodels.algorithms.published.pages import FramingInstance, Pages
from seqmodels.problem.arrays import Floats
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

Builder = Callable[[FramingInstance, int], Iterable[Pages]]


def _trunc(instance: FramingInstance, view: int) -> Iterator[Pages]:
    """The view's best products, in the order that its own problem ranks them."""
    yield instance.placed(instance.optima[view][0], view)


def _nest(instance: FramingInstance, view: int) -> Iterator[Pages]:
    """Send back the product whose loss is felt least, again and again, which meets (4).

    With position factors the view's optimum fixes every position, and Lemma 3 vouches for it.
    """
    best = instance.optima[view][0]
    yield instance.placed(
        instance.by_removal(best, view) if instance.has_equal_factors else best, view
    )


def _nest_plus(instance: FramingInstance, view: int) -> Iterator[Pages]:
    """Section 4.4, with the view's outside weight throughout (Section 8.1.2)."""
    yield instance.extended(_top_down(instance, view, one_outside=True), view)
    if instance.market.segments[0].has_types:
        # Each page chosen for those who stop at it is often better.
        yield instance.extended(_top_down(instance, view), None)
    if not instance.has_equal_factors:
        # Subsets move products out of the view's best positions, which could cost the ratio.
        yield from (instance.extended(pages, view) for pages in _nest(instance, view))


def _top_down(instance: FramingInstance, view: int, one_outside: bool = False) -> Pages:
    """From the view's best products, keep the best that fit on one page fewer, and so on."""
    kept, pages = instance.optima[view][0], []
    for page in range(view, 0, -1):
        if len(kept) <= instance.ends[page - 1]:
            pages.append(kept[:0])
            continue
        inner, _ = instance.best_set(page - 1, view if one_outside else page - 1, among=kept)
        stays = np.zeros(instance.size, bool)
        stays[inner] = True
        pages.append(instance.on_page(kept[~stays[kept]], page))
        kept = inner
    return [instance.on_page(kept, 0), *reversed(pages)]


def _run_family(build: Builder, problem: Problem, search: Search, depth: int | None = None) -> None:
    instance, stages = FramingInstance.of(problem.market), problem.market.stages
    if depth is not None:
        check_depth(depth, stages)
    search.offer_bound(instance.bound)
    views = range(stages) if depth is None else [depth - 1]
    best: Pages = []
    best_value, offered = 0.0, search.elapsed()
    for pages in (pages for view in views for pages in build(instance, view)):
        if (value := instance.value(pages)) > best_value:
            best, best_value = pages, value
        if search.elapsed() > offered + 0.1:  # valuing a layout in full costs more than making it
            search.offer(instance.layout(best))
            offered = search.elapsed()
        if search.should_stop():
            search.offer(instance.layout(best))
            return
    search.offer(instance.layout(best))
    nested = build is not _trunc and not problem.market.segments[0].has_types
    fault = "it is for the best of all depths" if depth else _unmet_condition(instance, nested)
    guarantees.promise(search, guarantees.NEST_RATIO if nested else guarantees.TRUNC_RATIO, fault)


def _unmet_condition(instance: FramingInstance, nested: bool) -> str | None:
    """Of NEST's ratio if `nested` (Theorem 3, Corollary 2), or else of TRUNC's (Theorem 4)."""
    reach = instance.market.segments[0].given_reach
    if len({len(row) for row in instance.factors}) > 1:
        return "the pages differ in size"
    if not instance.has_falling_factors:
        return "a position has a larger factor than one before it"
    if nested:
        return None if guarantees.is_nbue(reach) else "the pages viewed are not NBUE (A3)"
    if np.any(np.diff(instance.outside) > 0):
        return "the outside weight rises with the pages viewed (B1)"
    per_page = [value / pages for pages, (_, value) in enumerate(instance.optima, start=1)]
    if not guarantees.never_rises(np.array(per_page)):
        return "the best revenue per page rises with the pages viewed (B2)"
    if not guarantees.has_rising_failure_rate(reach):
        return "the pages viewed do not have an increasing failure rate (B4)"
    return None


run_nest = partial(_run_family, _nest)
run_nest_plus = partial(_run_family, _nest_plus)
run_trunc = partial(_run_family, _trunc)


def _run_heuristic(
    build: Callable[[FramingInstance], Pages], problem: Problem, search: Search
) -> None:
    instance = FramingInstance.of(problem.market)
    search.offer(instance.layout(build(instance)))
    search.offer_bound(instance.bound)


def _sorted_by(key: Callable[[FramingInstance], Floats], instance: FramingInstance) -> Pages:
    """The best products for all pages and the average view's outside weight, by rising key."""
    reach = instance.market.segments[0].given_reach
    best = np.sort(instance.best_set(len(reach) - 1, round(reach.sum()) - 1)[0])
    return instance.in_order(best[np.argsort(key(instance)[best], kind="stable")])


run_sort1 = partial(_run_heuristic, partial(_sorted_by, lambda each: each.revenue))
run_sort2 = partial(_run_heuristic, partial(_sorted_by, lambda each: -each.weight))
run_sort3 = partial(_run_heuristic, partial(_sorted_by, lambda each: -each.revenue * each.weight))
run_top_down = partial(_run_heuristic, lambda each: _top_down(each, each.market.stages - 1))
run_bottom_up = partial(_run_heuristic, lambda each: each.extended([], None))


def offer_nest_plus(problem: Problem, search: Search) -> bool:
    """The layout of NEST+, with no claim about it. Says whether the search kept it."""
    instance = FramingInstance.of(problem.market)
    found = (pages for view in range(problem.market.stages) for pages in _nest_plus(instance, view))
    return search.offer(instance.layout(max(found, key=instance.value)))


def run_clairvoyant(problem: Problem, search: Search) -> None:
    """The bound under any limits, beside the layout of NEST+ where that meets them."""
    search.offer_bound(FramingInstance.of(problem.market).bound)
    if not offer_nest_plus(problem, search):
        from seqmodels.algorithms.heuristics import start

        start.run(problem, search)
