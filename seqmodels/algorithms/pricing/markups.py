"""The best prices for a given layout, under any model, segments, price limits and rules."""

import math

import numpy as np

from seqmodels.algorithms.pricing.demand import Demand, climb
from seqmodels.algorithms.pricing.record import fixed_layout, offer_bound, shown_in
from seqmodels.algorithms.pricing.sales import BranchAndPrice, Column, Ruled
from seqmodels.algorithms.pricing.spatial import ACCURACY, best_prices
from seqmodels.algorithms.pricing.uniform import pages
from seqmodels.algorithms.pricing.uniform.scaled import Scaled
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.problem import Problem
from seqmodels.search import Search


class Pricer:
    """Prices layouts and offers them to a search. Prices are by product."""

    def __init__(self, search: Search) -> None:
        self.search, self.market = search, search.market
        self.has_sales_rules = bool(self.market.constraints.sales)
        self.scaled = Scaled(search) if self.market.priced.uniform else None
        self.columns: list[Column] = []  # those met under rules on sales

    def _offer(self, layout: Layout, price: Floats) -> bool:
        pricing = self.market.priced
        prices = pricing.cost.clip(pricing.low, pricing.high)
        prices[shown_in(layout)] = price
        return self.search.offer(layout, prices)

    def offer_local(self, layout: Layout, start: Floats) -> bool:
        """At prices that no small change improves. Says whether that beat the record."""
        demand = Demand.of(self.market, layout)
        price = start[shown_in(layout)].clip(demand.low, demand.high)
        if self.has_sales_rules:
            ruled = Ruled(self.market, layout, self.search.should_stop)
            price = ruled.local(price, demand.low, demand.high)
        else:
            climb(demand, price, ACCURACY)
        return self._offer(layout, price)

    def offer_best(self, layout: Layout, most_nodes: float = math.inf) -> float:
        """At its best prices, if they beat the record. Returns a bound on what any earn."""
        search = self.search
        if self.scaled is not None and not self.has_sales_rules:
            return pages.offer_best_margins(self.scaled, layout) / self.scaled.beta
        demand, start = Demand.of(self.market, layout), None
        if search.best is not None and search.best.layout == layout:
            start = np.asarray(search.best.prices)[shown_in(layout)]
        nodes = 30 if self.has_sales_rules else most_nodes
        free = best_prices(demand, start, search.cutoff(), search.gap, search.should_stop, nodes)
        if free.value > search.revenue:
            self._offer(layout, free.price)
        if not self.has_sales_rules or free.bound <= self.enough():
            return free.bound
        ruled = Ruled(self.market, layout, search.should_stop)
        tree = BranchAndPrice(ruled, lambda price: self._offer(layout, price), self.enough)
        bound = tree.solve(free.price if start is None else start, most_nodes)
        self.columns += tree.columns[:100]
        return min(bound, free.bound)

    def enough(self) -> float:
        """The tolerance of a rule is worth a little, so some of the gap must be left for it."""
        search = self.search
        spent = 0.0 if search.best is None else max(search.gap, 1e-8) / 4 * abs(search.revenue)
        return max(search.cutoff(), search.revenue + spent)


def run(problem: Problem, search: Search) -> None:
    market = search.market
    if (layout := fixed_layout(search)) is None:
        return
    if market.structure == "impatient" and market.priced.differences:
        search.note(
            f"With {market.priced.differences[0]} the pricing program need not be concave, so the "
            "prices come from a global branch and bound."
        )
    offer_bound(search, max(Pricer(search).offer_best(layout), search.revenue))
