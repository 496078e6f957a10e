"""Layout and free prices for impatient customers: a Lagrangian bound by a recursion over stages.

With multipliers on the rows, a product may be shown again at a penalty, and the stages are tied
only by D, which is 1 plus the weight already shown. For any T, a stage that takes D to E earns

    at most the best sum of (rate g_i(T) - penalty_i), plus L T (1 / D - 1 / E),

where rate = L / (D E) and g_i(T) is the most that product i's weight times (margin - T) can be.
That is convex in 1 / E, and what the later stages earn is convex in E, so grids of both give a
bound whose error is of second order. The multipliers come from the problem with divisible
products, solved by the Frank-Wolfe method; its gradient also says which swaps are worth trying.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.pricing import start
from seqmodels.algorithms.pricing.markups import Pricer
from seqmodels.algorithms.pricing.record import offer_bound
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.search import Search
from seqmodels.tolerances import SAME_REVENUE

_LARGEST_LOG_WEIGHT = 100.0
_MOST_SHOWINGS = 200_000
_STEPS = 40
_SWAPS_TRIED = 400  # in a row without a gain
_WEIGHTS, _RATES, _COSTS = 121, 61, 49  # points in the grids of D, the rate and T


class Slopes(NamedTuple):
    """By stage, at some assignment of the products and its best prices."""

    seen: Floats  # D after the stage
    rate: Floats
    opportunity: Floats  # T


def _around(centre: float, low: float, high: float, finest: float, count: int) -> Floats:
    """Points from `low` to `high`, whose spacing grows with the distance from `centre`."""
    ends = np.arcsinh((np.array([low, high]) - centre) / finest)
    points = centre + finest * np.sinh(np.linspace(ends[0], ends[1], count))
    points[[0, -1]] = low, high
    return np.unique(points.clip(low, high))


class Recursion:
    def __init__(self, market: Market) -> None:
        pricing, segment = market.priced, market.segments[0]
        self.market, self.reach = market, segment.reach.by_stage(market.stages)
        self.slope, self.high = pricing.sensitivity[0], pricing.high
        # Losses count as 0, which keeps the convexity. A margin is then at least 1 / sensitivity.
        self.cost = np.minimum(pricing.cost, self.high)
        self.low = np.clip(self.cost + 1 / self.slope, pricing.low, self.high)
        self.log_weight = pricing.utility[0] + np.log(segment.weight[:, 0])
        if (self.log_weight - self.slope * self.low).max() > _LARGEST_LOG_WEIGHT:
            raise InputError("the weights are too large for its grid")

    def respond(self, opportunity: Floats) -> tuple[Floats, Floats, Floats]:
        """By opportunity cost and product: the best price, the weight there, and g."""
        base = self.cost + opportunity[:, None]
        price = np.clip(base + 1 / self.slope, self.low, self.high)
        weight = np.exp(self.log_weight - self.slope * price)
        return price, weight, weight * (price - base)

    def slopes(self, shown: Floats, opportunity: Floats) -> Slopes:
        """`shown` is by stage and product, and `opportunity` is where the iteration starts."""
        for _ in range(8):
            price, weight, _ = self.respond(opportunity)
            seen = 1 + np.cumsum((shown * weight).sum(axis=1))
            before = np.append(1.0, seen[:-1])
            rate = self.reach / before / seen
            earned = rate * (shown * weight * (price - self.cost)).sum(axis=1)
            lost = np.cumsum((earned / before + earned / seen)[::-1])[::-1] - earned / before
            opportunity = 0.3 * opportunity + 0.7 * lost / np.maximum(rate, 1e-300)
        return Slopes(seen, rate, opportunity)

    def gradient(self, slopes: Slopes) -> Floats:
        return np.asarray(slopes.rate[:, None] * self.respond(slopes.opportunity)[2])

    def assignment(self, layout: Layout) -> Floats:
        shown, chosen = self.market.showings([layout]), np.zeros((len(layout), self.market.size))
        chosen[shown.stage, shown.product] = 1.0
        return chosen

    def bound(self, slopes: Slopes, penalty: Floats, search: Search) -> float:
        """The most that the stages earn less the penalties, which are by stage and product."""
        room = self.market.constraints.capacity
        heaviest = np.cumsum(np.sort(np.exp(self.log_weight - self.slope * self.low))[::-1])
        most = np.log1p(np.cumsum(np.append(0.0, heaviest)[room])) + SAME_REVENUE
        grids = [np.ones(1)]
        for seen, top in zip(slopes.seen, most, strict=True):
            grids.append(np.unique(np.exp(_around(np.log(seen), 0.0, top, 0.05, _WEIGHTS))))
        later, natural = 0 * grids[-1], float(np.median(1 / self.slope))
        for k in reversed(range(len(room))):
            typical = max(slopes.rate[k], 1e-100)
            logs = _around(0.0, -6.0, np.log(max(self.reach[k] / typical, 2.0)), 0.05, _RATES)
            rates = np.append(0.0, (1 + SAME_REVENUE) * typical * np.exp(logs))
            costs = slopes.opportunity[k] + natural * _around(0.0, -12.0, 12.0, 0.1, _COSTS)
            before, after = grids[k][:, None], grids[k + 1]
            ends = np.maximum(np.array([after[:-1], after[1:]])[:, None], before)  # of E's cells
            rest, rate = np.interp(ends, after, later), self.reach[k] / before / ends
            cells = np.full(ends.shape[1:], np.inf)
            for cost, worth in zip(
                [0.0, *costs], self.respond(np.append(0.0, costs))[2], strict=True
            ):
                if search.should_stop():
                    return np.inf
                gains = -np.sort(-np.maximum(rates[:, None] * worth - penalty[k], 0.0), axis=1)
                own = np.interp(rate, rates, gains[:, : room[k]].sum(axis=1))
                cells = np.minimum(cells, (own + cost * rate * (ends - before) + rest).max(axis=0))
            # A falling line in E is concave in 1 / E, by at most this much.
            cells += (
                np.maximum(0.0, -np.diff(later) / np.diff(after))
                * np.diff(np.sqrt(ends), axis=0)[0] ** 2
            )
            later = np.where(after[1:] >= before, cells, -np.inf).max(axis=1)
        return float(later[0])


def _multipliers(
    recursion: Recursion, layout: Layout, search: Search
) -> tuple[Slopes, Floats, float] | None:
    """At the Frank-Wolfe step of least gap: the slopes, the penalties, and what the rows allow."""
    instance, constraints = Presolved.of(search.market), search.market.constraints
    shown, (stages, size) = recursion.assignment(layout), instance.allowed.T.shape
    slopes = recursion.slopes(shown, recursion.slopes(shown, np.zeros(stages)).opportunity)
    stage, product = np.nonzero(instance.allowed.T)
    side, option = instance.inequalities(product, stage, with_total=True), np.arange(len(stage))
    required = np.flatnonzero(instance.required[product])
    row = [stage, stages + product, stages + size + product[required], stages + 2 * size + side.row]
    values = np.concatenate([np.ones(2 * len(option)), -np.ones(len(required)), side.coefficient])
    limit = np.concatenate(
        [constraints.capacity, np.ones(size), -1.0 * instance.required, side.limit]
    )
    at = np.concatenate(row), np.concatenate([option, option, required, side.option])
    matrix, least, best = coo_array((values, at), (len(limit), len(option))).tocsc(), np.inf, None
    for step in range(_STEPS if len(option) else 0):
        gradient = recursion.gradient(slopes)
        rank = np.argsort(np.argsort(-gradient, axis=1), axis=1)[stage, product]
        used = (rank <= constraints.total) | instance.required[product] | bool(constraints.side)
        worth, unit = gradient[stage, product][used], max(abs(gradient).max(), 1e-300)
        settings = {"time_limit": min(1e6, 0.01 + search.remaining())}
        found = linprog(-worth / unit, matrix[:, used], limit, options=settings)
        if found.x is None:
            break
        if (gap := worth @ found.x - (gradient * shown).sum()) < least:
            multipliers = np.maximum(0.0, -unit * found.ineqlin.marginals)
            multipliers[:stages] = 0.0  # the recursion keeps the capacities itself
            penalty = np.full(shown.shape, np.inf)
            penalty[stage, product] = multipliers @ matrix
            least, best = gap, (slopes, penalty, float(multipliers @ limit))
        if least <= 2e-5 * abs(search.revenue) or search.should_stop():
            break
        length = 2 / (step + 8)
        shown *= 1 - length
        shown[stage[used], product[used]] += length * found.x
        slopes = recursion.slopes(shown, slopes.opportunity)
    return best


def _swap(recursion: Recursion, search: Search) -> None:
    """Exchange two products, shown or not, while a swap of positive slope proves to gain."""
    pricer, market, opportunity = Pricer(search), search.market, np.zeros(search.market.stages)
    rng = np.random.default_rng(search.seed)
    while search.best is not None and not (search.should_stop() or search.is_solved()):
        layout, shown = search.best.layout, market.showings([search.best.layout])
        slopes = recursion.slopes(recursion.assignment(layout), opportunity)
        opportunity, home = slopes.opportunity, np.full(market.size, -1)
        home[shown.product] = shown.stage
        gradient = np.vstack([recursion.gradient(slopes), np.zeros(market.size)])
        change = gradient - gradient[home, np.arange(market.size)]  # of a move, by stage
        gain = change[shown.stage] + change[:, shown.product][home].T
        hopeful = np.argwhere(gain > SAME_REVENUE * abs(search.revenue))
        prices, seen = recursion.respond(opportunity)[0], {layout}
        for idle, (j, other) in enumerate(rng.permutation(hopeful).tolist()):
            trade = {int(shown.product[j]): other, other: int(shown.product[j])}
            moved = tuple(tuple(trade.get(each, each) for each in own) for own in layout)
            if idle > _SWAPS_TRIED or search.should_stop():
                return
            if moved not in seen and market.violation(moved) is None:
                seen.add(moved)
                guess = prices[recursion.assignment(moved).argmax(axis=0), np.arange(market.size)]
                before = search.revenue
                if pricer.offer_local(moved, guess) and search.revenue > before * (1 + 1e-9):
                    break
        else:
            return


def run(problem: Problem, search: Search) -> None:
    market = search.market
    if search.best is None:
        start.run_local_search(problem, search)
    if search.best is None or not market.constraints.total or search.is_solved():
        return
    if market.size * market.stages > _MOST_SHOWINGS:
        raise InputError(f"its recursion takes at most {_MOST_SHOWINGS:,} products times stages")
    recursion = Recursion(search.market)
    with search.within(0.4 * search.remaining()):
        _swap(recursion, search)
    with search.within(0.6 * search.remaining()):
        found = _multipliers(recursion, search.best.layout, search)
    if found is not None:
        slopes, penalty, allowed = found
        bound = recursion.bound(slopes, penalty, search) + allowed
        offer_bound(search, bound + SAME_REVENUE * (abs(bound) + abs(allowed)))
