"""First answers and local search for any pricing problem: the fixed-price heuristics choose among a
few prices for each product."""

from functools import partial

import numpy as np

from seqmodels.algorithms.heuristics import start
from seqmodels.algorithms.pricing.ceilings import Ceilings
from seqmodels.algorithms.pricing.record import fixed_layout, offer_bound
from seqmodels.algorithms.pricing.uniform import start as uniform_start
from seqmodels.algorithms.pricing.variants import Relay, Variants
from seqmodels.problem.arrays import Floats, Layout, ranges
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

_MOST_VARIANTS = 4000
_SHARES = (1.0, 0.6, 1.4)  # of the typical opportunity cost
_STEP = 0.3  # between the prices tried, in units of 1 / sensitivity


def run(problem: Problem, search: Search) -> None:
    begin(problem, search)


def run_fixed(problem: Problem, search: Search) -> None:
    """For a fixed layout; a uniform problem has closed forms."""
    is_plain = search.market.priced.uniform and not search.market.constraints.sales
    (uniform_start.run if is_plain else run)(problem, search)


def run_local_search(problem: Problem, search: Search) -> None:
    if (ceilings := begin(problem, search)) is not None:
        improve(problem, search, ceilings)


def begin(problem: Problem, search: Search) -> Ceilings | None:
    """Offer a bound and greedy layouts, with nothing to compile. None if no layout is allowed."""
    pricing = search.market.priced
    if pricing.layout is not None and fixed_layout(search) is None:
        return None
    ceilings = Ceilings(search.market)
    for share in _SHARES if search.best is None else ():
        prices = on_levels(search, ceilings.guess(share))
        if pricing.layout is not None:
            search.offer(pricing.layout, prices)
        elif share == _SHARES[0] or not search.should_stop():
            _greedy(problem, search, prices)
    search.offer_bound(ceilings.bound)
    return None if search.infeasible else ceilings


def on_levels(search: Search, prices: Floats) -> Floats:
    """Each product's nearest level, if there are levels."""
    pricing = search.market.priced
    if (levels := pricing.levels) is None:
        return prices
    (first, last), midpoints = pricing.level_ranges, (levels[1:] + levels[:-1]) / 2
    return levels[np.clip(np.searchsorted(midpoints, prices), first, last - 1)]


def _greedy(problem: Problem, search: Search, prices: Floats) -> Layout | None:
    """At these prices, with no regard for the rules that depend on them."""
    market = search.market
    market = market.without([c.name for c in market.conditions if c.tally.needs])
    variants = Variants(problem.restated(market), np.arange(market.size), prices)
    side = Relay(search, variants.market, lambda layout, _: search.offer(layout, prices))
    layout = start.begin(side)
    if side.infeasible:
        search.prove_infeasible(kind=side.infeasible)
        for note in side.notes:
            search.note(note)
    return layout


def improve(problem: Problem, search: Search, ceilings: Ceilings, rounds: int = 4) -> None:
    """Anneal over layouts and prices, around the best prices known."""
    from seqmodels.algorithms.heuristics import local_search  # these load kernels
    from seqmodels.algorithms.pricing.markups import Pricer

    pricing, guess = search.market.priced, ceilings.guess()
    is_free, pricer = pricing.levels is None, Pricer(search)
    if is_free and search.best is not None:
        pricer.offer_local(search.best.layout, np.asarray(search.best.prices))
    elif is_free and (layout := pricing.layout or _greedy(problem, search, guess)) is not None:
        pricer.offer_local(layout, guess)
    for _ in range(2):
        if search.is_solved() or search.should_stop():
            return
        variants, has_all = _around(problem, search, guess)

        def found(layout: Layout, _: Floats | None, variants: Variants = variants) -> None:
            (pricer.offer_local if is_free else search.offer)(*variants.decision(layout))

        proved = partial(offer_bound, search) if has_all and variants.is_exact else None
        side = Relay(search, variants.market, found, proved)
        if not variants.market.size:
            side.offer(((),) * search.market.stages)
            side.prove_optimal()
            return
        start.begin(side)
        if search.best is not None:
            side.offer(variants.nearest(search.best.layout, np.asarray(search.best.prices)))
        local_search.improve(side, rounds, effort=15)
        if has_all:
            return


def _around(problem: Problem, search: Search, guess: Floats) -> tuple[Variants, bool]:
    """Some prices for each product, and whether they are all that it may have."""
    market, pricing, centre = search.market, search.market.priced, guess.copy()
    if search.best is not None:
        shown = market.showings([search.best.layout]).product
        centre[shown] = np.asarray(search.best.prices)[shown]
    reach = max(1, _MOST_VARIANTS // market.size // 2)
    if (levels := pricing.levels) is not None:
        (first, last), at = pricing.level_ranges, np.searchsorted(levels, on_levels(search, centre))
        has_all = bool((last - first).sum() <= _MOST_VARIANTS)
        if not has_all:
            first, last = np.maximum(first, at - reach), np.minimum(last, at + reach + 1)
        product, level = ranges(first, last)
        return Variants(problem, product, levels[level]), has_all
    far = [1, 2, 4, 8, 16] if market.constraints.sales else [1, 2]  # a rule may need any price
    steps = _STEP * np.unique([0, *far[:reach], *(-each for each in far[:reach])])
    prices = centre[:, None] + steps / pricing.sensitivity.mean(axis=0)[:, None]
    prices = prices.clip(pricing.low[:, None], pricing.high[:, None])
    product, step = np.nonzero(np.diff(prices, prepend=-np.inf))
    return Variants(problem, product, prices[product, step]), False
