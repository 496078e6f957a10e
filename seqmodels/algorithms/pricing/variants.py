"""A pricing problem as one with fixed prices: a *variant* of each product for each of some prices.

Every limit and rule carries over, and at most one variant of a product is shown.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from seqmodels.algorithms.pricing.record import shown_in
from seqmodels.problem.arrays import Bools, Floats, Ints, Layout, ranges
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.problem.rows import Rows, Terms, tolerance
from seqmodels.problem.rules import PriceRule, names_of
from seqmodels.problem.sizes import MAX_MAGNITUDE
from seqmodels.problem.tally import Condition, Tally
from seqmodels.search import BoundKind, Search

# Runs the methods that suit a problem.
Solve: TypeAlias = Callable[[Problem, Search], None]


class Variants:
    """Variants are given in order of product, and then of price. `extra` adds to their margins.

    Weights too large for the fixed-price methods are scaled down, and then `is_exact` is false.
    """

    def __init__(
        self, problem: Problem, product: Ints, price: Floats, extra: Floats | float = 0.0
    ) -> None:
        self.source = source = problem.market
        self.fixed, in_force = source.priced.layout, {c.name for c in source.conditions}
        rules = zip(names_of(problem.rules), problem.rules, strict=True)
        self._rules = {n: r for n, r in rules if isinstance(r, PriceRule) and n in in_force}
        kept = np.isin(product, product if self.fixed is None else shown_in(self.fixed))
        for rule in self._rules.values():
            if rule.minus is None:
                outside = _too_low(rule, price) | _too_high(rule, price)
                kept &= ~((product == source.ids.index(rule.price)) & outside)
        self.product, self.price = product[kept], price[kept]
        self.starts = np.searchsorted(self.product, np.arange(source.size + 1))
        self.is_exact = True
        margin = (source.revenue[product] + price + extra)[kept]
        self.market = self._market(margin)
        self.problem = problem.restated(self.market)

    def _market(self, margin: Floats) -> Market:
        source, pricing, product = self.source, self.source.priced, self.product
        shape, segments = source.shape, []
        for segment, utility, slope in zip(
            source.segments, pricing.utility, pricing.sensitivity, strict=True
        ):
            logs, factors = utility + np.log(segment.weight[:, 0]), segment.position_factors
            if self.fixed is not None:  # positions are settled, so their factors join the weights
                shown = source.showings([self.fixed])
                logs[shown.product], factors = segment.log_weights(shown, utility), None
                shape = replace(shape, ordered=False)
            logs = logs[product] - slope[product] * self.price
            excess = logs.max(initial=0.0) - math.log(MAX_MAGNITUDE)
            self.is_exact &= excess <= 0
            reach = segment.reach.take(product)
            weight = np.exp(logs - max(excess, 0.0))[:, None]
            segments.append(replace(segment, weight=weight, reach=reach, position_factors=factors))
        ids = tuple(
            f"{source.ids[p]}@{x!r}" for p, x in zip(product, self.price.tolist(), strict=True)
        )
        return Market(ids, margin, tuple(segments), shape, tuple(self._conditions()))

    def _conditions(self) -> Iterator[Condition]:
        source = self.source
        for tally, rows in source.conditions:
            if rows is not None:
                carried = self.carried(rows)
                counts: dict[str, Any] = {"capacity": tally.capacity, "total": tally.total}
                yield Condition(replace(Tally.of(carried), **counts), carried)
        several = np.flatnonzero(np.diff(self.starts) > 1)
        if len(several):
            terms = Terms.of(np.arange(len(several)), several, 0, source.stages - 1, 1)
            rows = Rows.at_most("one price", terms, np.ones(len(several)))
            yield Condition.of(self.carried(replace(rows, kind="groups")))
        if self.fixed is not None and any(self.fixed):
            shown = source.showings([self.fixed])
            terms = Terms.of(
                np.arange(len(shown.cell)), shown.product, shown.stage, shown.stage, -1
            )
            yield Condition.of(
                self.carried(Rows.at_most("layout", terms, -np.ones(len(shown.cell))))
            )
        for name, rule in self._rules.items():
            if rule.minus is not None:
                yield from map(Condition.of, self._differences(name, rule.price, rule.minus, rule))

    def carried(self, rows: Rows) -> Rows:
        """The same rows over the variants."""
        product = rows.terms.product
        term, variant = ranges(self.starts[product], self.starts[product + 1])
        carried = replace(rows, terms=rows.terms.take(term)._replace(product=variant))
        if rows.is_exact:
            return carried
        lower, upper = (tolerance(bound, rows.smallest()) for bound in (rows.lower, rows.upper))
        return replace(carried, lower=rows.lower - lower, upper=rows.upper + upper, is_exact=True)

    def _differences(self, name: str, one: str, other: str, rule: PriceRule) -> Iterator[Rows]:
        """Cliques: a price of the first product that is too low beside one of the second's makes
        all its lower prices so too, and likewise for too high."""
        indices = (self.source.ids.index(one), self.source.ids.index(other))
        first, second = (np.arange(self.starts[p], self.starts[p + 1]) for p in indices)
        difference, cliques = self.price[first, None] - self.price[second], []
        for broken in (_too_low(rule, difference), _too_high(rule, difference)):
            for partners in np.unique(broken[broken.any(axis=1)], axis=0):
                cliques.append(np.append(first[broken[:, partners].all(axis=1)], second[partners]))
        if cliques:
            row = np.repeat(np.arange(len(cliques)), [len(clique) for clique in cliques])
            terms = Terms.of(row, np.concatenate(cliques), 0, self.source.stages - 1, 1)
            yield Rows.at_most(name, terms, np.ones(len(cliques)))

    def decision(self, layout: Layout) -> tuple[Layout, Floats]:
        """The products and prices that a layout of variants stands for."""
        prices, shown = np.zeros(self.source.size), shown_in(layout)
        prices[self.product[shown]] = self.price[shown]
        own = tuple(tuple(self.product[list(stage)].tolist()) for stage in layout)
        return self.fixed or own, prices

    def nearest(self, layout: Layout, prices: Floats) -> Layout:
        """The layout of the variants closest to these prices."""

        def variants(stage: tuple[int, ...]) -> Iterator[int]:
            for product in stage:
                first, last = self.starts[product : product + 2]
                if first < last:
                    yield int(first + abs(self.price[first:last] - prices[product]).argmin())

        return tuple(tuple(variants(stage)) for stage in layout)


def _too_low(rule: PriceRule, value: Floats) -> Bools:
    lower = np.array(rule.bounds[0])
    return lower - value > tolerance(lower, np.ones(1))


def _too_high(rule: PriceRule, value: Floats) -> Bools:
    upper = np.array(rule.bounds[1])
    return value - upper > tolerance(upper, np.ones(1))


class Relay(Search):
    """The record of a side problem, which passes on what it learns as it goes.

    `found` gets each better layout. `proved` gets each bound, which is minus infinity where there
    is no layout. Its time is up once the main one is solved.
    """

    def __init__(
        self,
        main: Search,
        market: Market,
        found: Callable[[Layout, Floats | None], Any],
        proved: Callable[[float, BoundKind], Any] | None = None,
        seconds: float = math.inf,
        gap: float | None = None,
    ) -> None:
        vars(self).update(vars(main.aside(market, seconds, gap)))
        self._main, self._found, self._proved = main, found, proved
        self._is_moot = main.is_solved()

    def offer(
        self, layout: Layout, prices: Floats | None = None, worth: float | None = None
    ) -> bool:
        if kept := super().offer(layout, prices, worth):
            self._found(layout, prices)
            self._is_moot = self._main.is_solved()
        return kept

    def offer_bound(self, value: float, kind: BoundKind = "algorithm") -> None:
        super().offer_bound(value, kind)
        if self._proved and (bound := self.bound()) is not None:
            self._proved(*bound)
            self._is_moot = self._main.is_solved()

    def prove_infeasible(self, reason: str | None = None, kind: BoundKind = "algorithm") -> None:
        super().prove_infeasible(reason, kind)
        if self._proved and self.infeasible:
            self._proved(-math.inf, kind)

    def remaining(self) -> float:
        return 0.0 if self._is_moot else super().remaining()
