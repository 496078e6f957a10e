"""Layout and free prices together, through a grid of prices whose margins are *lifted*.

Take one product at a price between two grid points, x apart in units of 1 / sensitivity. Mix the
two so as to keep its weight v. What the others earn is convex in v, so they lose nothing. Its own
earnings are concave by a known amount, which a higher margin at both points makes up for:

    x^2 / (8 sensitivity)  +  (margin - 1 / sensitivity) sinh^2(x / 4).

So one of the two lifted points earns at least as much, and the fixed-price optimum over the grid
bounds the problem. Each round prices the best layouts exactly, excludes them and refines the grid.
Rules on sales enter through multipliers, which shift the costs.
"""

import math
from dataclasses import replace

import numpy as np

from seqmodels.algorithms.exact.enumeration import count_exceeds
from seqmodels.algorithms.pricing import enumeration, start
from seqmodels.algorithms.pricing.ceilings import Ceilings
from seqmodels.algorithms.pricing.demand import Demand, respond
from seqmodels.algorithms.pricing.markups import Pricer
from seqmodels.algorithms.pricing.record import offer_bound, shown_in
from seqmodels.algorithms.pricing.sales import Ruled, Rules, master
from seqmodels.algorithms.pricing.variants import Relay, Solve, Variants
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.problem.rows import Rows, Terms
from seqmodels.search import BoundKind, Search

_FEW_LAYOUTS = 3000  # pricing each of these is quicker than refining a grid
_FIRST_STEP, _REFINEMENT = 0.3, 0.3  # of the grid, in units of 1 / sensitivity
_GRADING = 0.6  # away from the likely prices, a step may be this share of the distance
_FEW_VARIANTS, _MOST_VARIANTS = 3000, 200_000  # the grid is kept to the first if it can be
_POINTS = 60  # for each product, on average
_BRIEF_SHARE = 0.2  # of the time left
_NODES = 20_000  # in pricing one layout


def lifts(ceilings: Ceilings, product: Ints, price: Floats) -> Floats:
    """By grid point, what to add to its margin. Points are in order of product and price."""
    pricing, market = ceilings.pricing, ceilings.market
    own, slope = product[1:], pricing.sensitivity[:, product[1:]]
    margin = price - pricing.cost[product]
    width = np.where(own == product[:-1], np.diff(price), 0.0)
    x = slope * width
    # A light product hardly changes the denominator.
    outside = np.log([segment.outside.min() for segment in market.segments])[:, None]
    heavy = np.exp(np.minimum(ceilings.log_weight[:, own] - slope * price[:-1] - outside, 50.0))
    bend = np.minimum(np.sinh(x / 4) ** 2, heavy * np.expm1(-x / 2) ** 2)
    lift = x * width / 8
    lift += bend * np.maximum(0.0, margin[1:] + lift - 1 / slope)
    lift -= margin.min(initial=0.0) * np.sinh(x / 2) ** 2  # others' losses are concave in v
    # The mix keeps the weight in the least sensitive segment. Any other sees a price lower by at
    # most drift / sensitivity, where a sale may cost up to the highest lifted margin.
    drift = (1 + bend) * x * (slope - slope.min(axis=0)) * width / 8
    lift += drift * np.maximum(0.0, 1 / slope + margin.max(initial=0.0) - margin[:-1])
    lift = (lift + drift * lift.max(initial=0.0) / (1 - drift.max(initial=0.0))).max(axis=0)
    return np.asarray(np.maximum(np.append(lift, 0.0), np.append(0.0, lift)))


def grid(ends: Floats, likely: Floats, step: Floats, longest: Floats) -> tuple[Ints, Floats]:
    """By product: points from one of its `ends` to the other, `step` apart within the range
    `likely`, and further apart outside it. Returns each point's product and price."""
    product, at = np.arange(len(step)), ends[0]
    products, prices = [product], [at]
    while len(product := product[(left := at < ends[1, product])]):
        at = at[left]
        below, above = likely[0, product] - at, at - likely[1, product]
        width = _GRADING * np.maximum(below / (1 + _GRADING), above)
        width = np.minimum(np.maximum(width, step[product]), longest[product])
        rest = ends[1, product] - at
        at = np.where(rest <= width, ends[1, product], at + rest / np.ceil(rest / width))
        products.append(product)
        prices.append(at)
        if len(products) > _FEW_VARIANTS or sum(map(len, products)) > _MOST_VARIANTS:
            raise InputError(
                "the prices span too wide a range for a grid; set min_price and max_price"
            )
    order = np.argsort(product := np.concatenate(products), kind="stable")
    return product[order], np.concatenate(prices)[order]


class Rounds:
    def __init__(self, problem: Problem, search: Search, solve: Solve) -> None:
        self.problem, self.search, self.solve = problem, search, solve
        self.market, self.pricer = search.market, Pricer(search)
        self.priced: dict[Layout, float] = {}  # the layouts excluded, and a bound on each
        self.chosen = np.zeros(self.market.size, bool)  # in some round's best layout
        self._multipliers_for: Layout | None = None
        self._ran_out = False  # of time, in the last round

    def run(self) -> None:
        search, step = self.search, _FIRST_STEP
        has_multipliers = self.pricer.has_sales_rules  # which take several rounds to settle
        while not (search.is_solved() or search.should_stop()):
            is_brief = step == _FIRST_STEP or (has_multipliers and not self._ran_out)
            seconds = search.remaining() * (_BRIEF_SHARE if is_brief else 1.0)
            search.stats["rounds"] = search.stats.get("rounds", 0) + 1
            known = len(self.priced)
            used, is_open = self._round(step, seconds)
            if not is_open or (used > step and len(self.priced) == known):
                return
            if not has_multipliers:
                step = used * _REFINEMENT
            else:
                step = used * (0.95 if self._ran_out else 0.7)

    def _round(self, step: float, seconds: float) -> tuple[float, bool]:
        """Returns the step that the grid could afford, and whether any layout is left."""
        search = self.search
        if search.best is not None:
            self._price(search.best.layout)
        market, paid = self._without_sales()
        ceilings = Ceilings(market)
        step, product, price = self._grid(ceilings, search.cutoff() - paid, step)
        problem = self.problem.restated(market.with_rows(self._exclusions()))
        variants = Variants(problem, product, price, lifts(ceilings, product, price))
        if not variants.is_exact:
            raise InputError("at some prices the weights are too large for the fixed-price methods")
        met: list[Layout] = []
        known = max(self.priced.values(), default=-math.inf)

        def found(layout: Layout, _: Floats | None) -> None:
            own, prices = variants.decision(layout)
            met.append(own)
            self.pricer.offer_local(own, prices)
            if self.pricer.has_sales_rules:
                self.pricer.columns.append(Ruled(self.market, own).column(prices[shown_in(own)]))

        def proved(bound: float, kind: BoundKind) -> None:
            offer_bound(search, max(bound + paid, known, floor), kind)

        floor = search.cutoff()  # the grid holds only the prices of layouts that beat it
        side = Relay(search, variants.market, found, proved, seconds, max(search.gap, step**2 / 30))
        side.threshold = max(floor, known) - paid
        if search.best is not None:
            side.offer(variants.nearest(search.best.layout, np.asarray(search.best.prices)))
        self.solve(variants.problem, side)
        self._ran_out = side.should_stop()
        for layout in met[-3:]:
            self.chosen[shown_in(layout)] = True
            self._price(layout)
        bound = side.bound()
        return step, not side.infeasible and (bound is None or bound.value > side.threshold)

    def _price(self, layout: Layout) -> None:
        """Rows cannot tell the orders of a stage apart: where those matter, none is excluded."""
        if self.market.shape.ordered:
            self.pricer.offer_best(layout, _NODES)
            return
        key = tuple(tuple(sorted(stage)) for stage in layout)
        if key not in self.priced and not self.search.should_stop():
            self.priced[key] = self.pricer.offer_best(layout, _NODES)

    def _exclusions(self) -> list[Rows]:
        """For each layout priced, a row that it alone breaks. They slow the fixed-price searches,
        so the first rounds rely on a finer grid instead."""
        families, stages, size = [], self.market.stages, self.market.size
        for layout in self.priced if self.search.stats["rounds"] > 2 else ():
            shown = self.market.showings([layout])
            is_full = len(shown.product) == self.market.constraints.total
            hidden = np.setdiff1d(np.arange(0 if is_full else size), shown.product)
            parts = (
                Terms.of(0, shown.product, shown.stage, shown.stage, 1),
                Terms.of(0, hidden, 0, stages - 1, -1),
            )
            terms = Terms._make(map(np.concatenate, zip(*parts, strict=True)))
            families.append(Rows.at_most("priced", terms, np.full(1, len(shown.product) - 1.0)))
        return families

    def _without_sales(self) -> tuple[Market, float]:
        """The Lagrangian relaxation of the rules on sales, and the constant that it leaves out."""
        market, best = self.market, self.search.best
        if not market.constraints.sales:
            return market, 0.0
        rules = Rules.of(market, *np.indices((market.size, market.stages)).reshape(2, -1))
        multipliers, columns = 0 * rules.limit, self.pricer.columns[-2000:]
        if best is not None and best.layout != self._multipliers_for:
            ruled, self._multipliers_for = Ruled(market, best.layout), best.layout
            price = np.asarray(best.prices)[shown_in(best.layout)]
            multipliers = ruled.multipliers(price, ruled.demand.low, ruled.demand.high)
        elif columns and (solved := master(columns, self._penalty())):
            multipliers = solved[2]
        shift = (multipliers @ rules.matrix).reshape(market.size, -1).min(axis=1)
        pricing = replace(market.priced, cost=market.priced.cost + shift)
        market = market.without([rows.name for rows in market.constraints.sales])
        return replace(market, revenue=-pricing.cost, pricing=pricing), float(
            multipliers @ rules.limit
        )

    def _penalty(self) -> float:
        """The largest multiplier tried. It grows, but a large one spreads the prices widely."""
        return float(self.search.stats["rounds"] / self.market.priced.sensitivity.mean())

    def _grid(self, ceilings: Ceilings, cutoff: float, step: float) -> tuple[float, Ints, Floats]:
        """Fine where the best layout's opportunity costs put each price, for the products that
        are nearly good enough to be shown. Any grid gives a valid bound."""
        slope = ceilings.pricing.sensitivity
        natural = 1 / slope.max(axis=0)
        ends = np.array([ceilings.lowest_prices(cutoff), ceilings.highest_prices()])
        likely, behind = self._likely(ceilings)
        longest = natural * np.where(np.ptp(slope, axis=0) > 0, 1.0, 2.0)
        while True:
            steps = natural * np.maximum(step, np.sqrt(behind) * ~self.chosen)
            product, price = grid(ends, likely, steps, longest)
            if len(price) <= min(_FEW_VARIANTS, _POINTS * len(natural)) or step >= _FIRST_STEP:
                return step, product, price
            step *= 1.2

    def _likely(self, ceilings: Ceilings) -> tuple[Floats, Floats]:
        """By product: a range of likely prices, and by how much, in logarithms, its worth falls
        short of the weakest product shown."""
        pricing, best = ceilings.pricing, self.search.best
        if best is None or not any(best.layout):
            return np.array([ceilings.guess(0.5), ceilings.guess()]), 0 * pricing.cost
        shown, demand = shown_in(best.layout), Demand.of(ceilings.market, best.layout)
        price = np.asarray(best.prices)[shown]
        sales, slope, curvature = respond(demand, price, price - demand.cost)
        margin = price - demand.cost + (sales + slope) / np.maximum(curvature, 1e-300)
        natural = ceilings.share @ (1 / pricing.sensitivity)
        opportunity = np.percentile(margin - natural[shown], [0, 100])[:, None]
        likely = np.clip(pricing.cost + natural + opportunity, pricing.low, pricing.high)
        gain = np.log(np.maximum(likely - pricing.cost - opportunity, 1e-9 * natural))
        worth = ceilings.log_weight[:, None] - pricing.sensitivity[:, None] * likely + gain
        behind = worth[..., shown].min(axis=-1, keepdims=True) - worth
        return likely, np.maximum(0.0, behind.min(axis=(0, 1)))


def run(problem: Problem, search: Search, solve: Solve) -> None:
    if not count_exceeds(search.market, _FEW_LAYOUTS):
        start.run(problem, search)
        enumeration.run(problem, search)
    elif search.best is None and (ceilings := start.begin(problem, search)) is not None:
        start.improve(problem, search, ceilings, rounds=1)
    Rounds(problem, search, solve).run()
