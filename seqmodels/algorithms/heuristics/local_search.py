"""Local search for every fixed-price model, limit and rule: rounds of annealing."""

import numpy as np

from seqmodels.algorithms.common.sales_rows import SalesRows
from seqmodels.algorithms.heuristics import annealing, start
from seqmodels.algorithms.heuristics.annealing import HIDDEN, Cells, Demand, Moves, Penalised, State
from seqmodels.problem.arrays import Floats, Ints, Layout
from seqmodels.problem.inequalities import Inequalities
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.problem.sizes import check_memory
from seqmodels.search import Search

# A round starts at one of these temperatures, as a share of the revenue of an average showing.
_HEATS = (1e-1, 1e-2, 3e-1, 1e-3, 3e-2, 1.0)
_COLDEST = 1e-6
_WORK_PER_CALL = 2_000_000  # moves x stages x segments: some tens of milliseconds
# Towards a binding row, as shares of its multiplier.
_SALES_PULLS, _SIDE_PULLS = (0.03, 0.1, 0.3), (0.05, 0.15, 0.4)
_PENALTY_RANGE = 1e4  # either way from where it starts


def run(problem: Problem, search: Search) -> None:
    improve(search, rounds=25, effort=100)


def run_briefly(problem: Problem, search: Search) -> None:
    improve(search, rounds=4, effort=15)


def improve(search: Search, rounds: int, effort: float) -> None:
    """Anneal from the search's best layout, with `effort` moves for each item and cell a round.

    The number of moves is fixed in advance, so a run that ends in time depends on the seed alone.
    """
    first = start.begin(search) if search.best is None else None
    if search.infeasible or not search.market.constraints.total:
        return
    annealer = Annealer(search.market, search.seed)
    for number in range(rounds):
        if search.should_stop() or search.is_solved():
            return
        layout = first if search.best is None else search.best.layout
        annealer.run(search, layout, effort, _HEATS[number % len(_HEATS)])


class Annealer:
    """A market in the form that the kernel reads."""

    def __init__(self, market: Market, seed: int) -> None:
        self.market, self.rng = market, np.random.default_rng(seed)
        self.cells, self.demand = _cells(market), _demand(market)
        self.ranked = _promising_items(market)
        sides = [*market.constraints.side, *market.constraints.demands]
        shape = (market.size if sides else 0, market.stages)
        needed = 100 * shape[0] * shape[1] * min(len(sides), 10)
        check_memory("the local search", needed, "use fewer products or stages")
        self.side = Inequalities.of(sides, *np.indices(shape).reshape(2, -1))
        self.sales = SalesRows.of(market)

    def run(
        self,
        search: Search,
        layout: Layout | None,
        effort: float,
        hottest: float,
        multipliers: Floats | None = None,
    ) -> None:
        """Cool once from this layout, which may break rows, and offer what beats the search's.

        `multipliers` are by row, those over showings first, if they are known.
        """
        market, rng = self.market, self.rng
        layout = layout or ((),) * market.stages
        count = max(1, sum(map(len, layout)))
        scale = (abs(market.value(layout)) or np.abs(market.revenue).mean() or 1.0) / count
        state, rows = (
            self._state(layout),
            self._penalised(scale, count, search.best is not None and multipliers is None),
        )
        if multipliers is not None:
            is_side, known = np.arange(len(multipliers)) < len(self.side.limit), multipliers > 0
            pull = np.where(is_side, rng.choice(_SIDE_PULLS), rng.choice(_SALES_PULLS))
            rows.rebate[:] = (1 - pull) * multipliers
            rows.least[known] = ((1 + pull) * multipliers)[known]
            rows.most[known & ~is_side] = rows.least[known & ~is_side]
        moves = int(effort * max(200, len(self.ranked) * min(len(self.cells.room) + 4, 24)))
        chunk = max(100, 2 * _WORK_PER_CALL // (16 + state.sums.size // 2), len(self.ranked) // 20)
        best_value = search.revenue
        for done in range(0, moves, chunk):
            if search.should_stop() or search.is_solved():
                return
            progress = np.arange(done, min(moves, done + chunk)) / moves
            heat = scale * hottest * (_COLDEST / hottest) ** (progress**2)
            slack = heat * rng.standard_exponential(len(heat)) * (progress < 0.95)
            batch = Moves(self.ranked, rng.random((len(heat), 4)), slack)
            found = annealing.anneal(self.cells, self.demand, rows, state, batch, best_value)
            if found > best_value:
                best_value = found
                search.offer(self._layout(state.best))

    def matched(self, rows: Inequalities, multipliers: Floats) -> Floats:
        """The multipliers of a search's own form of the side rows, as `run` takes them."""
        is_side = rows.family < len(self.market.constraints.side)
        keys = zip(rows.family[is_side], rows.member[is_side], strict=True)
        unscaled = dict(zip(keys, (multipliers * rows.scale)[is_side], strict=True))
        own = [
            unscaled.get(key, 0.0) for key in zip(self.side.family, self.side.member, strict=True)
        ]
        return np.append(own / self.side.scale, np.zeros(len(self.sales.limit)))

    def _penalised(self, scale: float, count: int, is_allowed: bool) -> Penalised:
        """Where dropping a showing never breaks a row, nothing is gained by breaking one."""
        sizes = len(self.side.limit), len(self.sales.limit)
        penalty = scale * np.repeat([0.1, 0.1 * count], sizes)
        least, most = penalty / _PENALTY_RANGE, penalty * _PENALTY_RANGE
        if is_allowed and self.market.constraints.is_packing:
            penalty = least = most = penalty * 1e15
        return Penalised(self.side, self.sales, penalty, least, most, np.zeros(sum(sizes)))

    def _state(self, layout: Layout) -> State:
        market, cells, sales = self.market, self.cells, len(self.sales.limit)
        shown, cell = market.showings([layout]), np.full(len(self.ranked), HIDDEN)
        at = np.searchsorted(cells.stage, shown.stage) + shown.position * market.shape.ordered
        cell[shown.product * cells.copies + shown.repeat] = at
        sums = np.zeros((market.stages, len(market.segments) + 1, annealing.SALES + sales))
        return State(
            cell=cell,
            filled=np.zeros(len(cells.room) + 1, np.int64),
            shown=np.arange(len(cell)),
            slot=np.arange(len(cell)),
            excess=np.zeros(len(self.side.limit) + sales),
            sums=sums,
            trial=sums.copy(),
            trial_excess=np.zeros(sales),
            rate=np.zeros(market.stages),
            best=cell.copy(),
        )

    def _layout(self, cell: Ints) -> Layout:
        market, copies = self.market, self.cells.copies
        items = np.flatnonzero(cell != HIDDEN)
        items = items[np.lexsort((-market.revenue[items // copies], cell[items]))]
        ends = np.searchsorted(self.cells.stage[cell[items]], np.arange(1, market.stages))
        return tuple(tuple(stage.tolist()) for stage in np.split(items // copies, ends))


def _cells(market: Market) -> Cells:
    shape, capacity = market.shape, market.constraints.capacity
    stage = np.repeat(np.arange(market.stages), capacity if shape.ordered else 1)
    position = np.arange(len(stage)) - np.searchsorted(stage, stage)
    factors = market.segments[0].position_factors
    return Cells(
        copies=int(shape.max_showings),
        total=int(market.constraints.total),
        stage=stage,
        room=np.ones_like(stage) if shape.ordered else capacity.copy(),
        chained=np.append(stage > 0 if shape.no_holes else position > 0, False),
        factor=np.ones(len(stage)) if factors is None else factors[stage, position],
    )


def _demand(market: Market) -> Demand:
    segments, reach = market.segments, market.segments[0].reach
    return Demand(
        revenue=market.revenue.copy(),
        weight=np.ascontiguousarray(np.stack([s.weight for s in segments], axis=2)),
        sequential=np.array([s.sequential for s in segments]),
        outside=np.array([s.outside for s in segments]),
        reach=np.array([s.share * s.given_reach for s in segments]),
        stopping=1 - reach.continuations(market.size),
        effort=reach.efforts(market.size).copy(),
        survival=reach.survival(),
    )


def _promising_items(market: Market) -> Ints:
    copies = market.shape.max_showings
    return (start.promising(market)[:, None] * copies + np.arange(copies)).ravel()
