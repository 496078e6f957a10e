"""Local search for every fixed-price model and limit: rounds of annealing from the best layout."""

import numpy as np

from seqmodels.algorithms.heuristics import annealing, start
from seqmodels.algorithms.heuristics.annealing import HIDDEN, Board, Demand, State
from seqmodels.problem.arrays import Floats, Ints, Layout, Showings
from seqmodels.problem.constraints import Constraints
from seqmodels.problem.market import Market
from seqmodels.problem.patience import DiscretePatience, ExponentialPatience, UniformPatience
from seqmodels.problem.problem import Problem
from seqmodels.problem.reach import ContinuationReach, EffortReach, GivenReach
from seqmodels.problem.sizes import check_size
from seqmodels.search import Search

# A round starts at one of these temperatures, as a share of the revenue of an average showing.
_HEATS = (1e-1, 1e-2, 3e-1, 1e-3, 3e-2)
_COLDEST = 1e-6
_WORK_PER_CALL = 2_000_000  # moves x stages x segments: some tens of milliseconds


def run(problem: Problem, search: Search) -> None:
    if search.best is None:
        start.run(problem, search)
    improve(search, rounds=25, effort=100)


def run_briefly(problem: Problem, search: Search) -> None:
    improve(search, rounds=4, effort=15)


def improve(search: Search, rounds: int, effort: int) -> None:
    """Anneal from the search's best layout, with `effort` moves for each item and cell a round.

    The number of moves is fixed in advance, so a run that ends in time depends on the seed alone.
    """
    if search.best is None or not search.market.constraints.total:
        return
    market = search.market
    board, position = _board(market.constraints)
    demand = _demand(market, board, position)
    ranked = _promising_items(market)
    rng = np.random.default_rng(search.seed)
    moves = effort * max(200, len(ranked) * min(len(board.room) + 4, 24))
    chunk = max(100, _WORK_PER_CALL // (8 + market.stages * len(market.segments)))
    for number in range(rounds):
        incumbent = search.best
        cells = _cells(market.constraints, board, incumbent.layout)
        board.duty[:] = _duties(market.constraints, board, cells)
        state = _state(board, demand, cells)
        scale = (abs(incumbent.revenue) or np.abs(market.revenue).mean()) / max(1, state.totals[0])
        hottest = _HEATS[number % len(_HEATS)]
        trial, best_value = state.sums.copy(), incumbent.revenue
        for done in range(0, moves, chunk):
            if search.should_stop() or search.is_solved():
                return
            progress = np.arange(done, min(moves, done + chunk)) / moves
            heat = scale * hottest * (_COLDEST / hottest) ** (progress**2)
            slack = heat * rng.standard_exponential(len(heat)) * (progress < 0.95)
            draws = rng.random((len(heat), 4))
            found = annealing.anneal(
                board, demand, state, ranked, draws, slack, trial, cells, best_value
            )
            if found > best_value:
                best_value = found
                search.offer(_layout(market, board, cells))


def _board(rules: Constraints) -> tuple[Board, Ints]:
    """The board, and each cell's position within its stage."""
    split = rules.capacity if rules.ordered else np.ones(rules.stages, np.int64)
    stage = np.repeat(np.arange(rules.stages), split)
    position = np.arange(len(stage)) - np.searchsorted(stage, stage)
    chained = stage > 0 if rules.no_holes else position > 0
    sizes = [len(group.labels) for group in rules.groups]
    check_size("group values x stages", sum(sizes) * rules.stages, 1e8, "use fewer groups")
    labels = np.zeros((rules.size, len(sizes)), np.int64)
    caps = np.zeros((sum(sizes), rules.stages + 1), np.int64)
    for number, group in enumerate(rules.groups):
        first = sum(sizes[:number])
        labels[:, number] = first + group.codes
        caps[first : first + sizes[number]] = [*[group.per_stage] * rules.stages, group.total]
    board = Board(
        copies=int(rules.max_showings),
        stage=stage,
        room=np.ones_like(stage) if rules.ordered else rules.capacity.copy(),
        chained=np.append(chained, False),
        duty=np.zeros(rules.size * rules.max_showings, np.int64),
        total=int(rules.total),
        space=rules.space.copy(),
        space_cap=float(rules.space_cap),
        labels=labels,
        label_caps=caps,
    )
    return board, position


def _demand(market: Market, board: Board, position: Ints) -> Demand:
    segments = market.segments
    reach, factors = segments[0].reach, segments[0].position_factors
    given = [a.reach.values if isinstance(a.reach, GivenReach) else a.outside for a in segments]
    wear, patience = np.zeros(market.size), np.zeros((1, 1))
    if isinstance(reach, GivenReach):
        kind = annealing.GIVEN
    elif isinstance(reach, ContinuationReach):
        kind, wear = annealing.CONTINUATION, 1 - reach.continuation
    else:
        assert isinstance(reach, EffortReach)
        wear = reach.effort.copy()
        match reach.patience:
            case ExponentialPatience(mean=mean):
                kind, patience = annealing.EXPONENTIAL, np.array([[mean]])
            case UniformPatience(max=most):
                kind, patience = annealing.UNIFORM, np.array([[most]])
            case DiscretePatience() as discrete:
                kind, patience = annealing.DISCRETE, np.array(discrete.steps())
    return Demand(
        revenue=market.revenue.copy(),
        weight=np.ascontiguousarray(np.stack([a.weight for a in segments], axis=2)),
        factor=np.ones(len(position)) if factors is None else factors[board.stage, position],
        share=np.array([a.share for a in segments]),
        sequential=np.array([a.sequential for a in segments]),
        outside=np.array([a.outside for a in segments]),
        reach_kind=kind,
        reach=np.array(given),
        wear=wear,
        patience=patience,
    )


def _promising_items(market: Market) -> Ints:
    """Items by the better of their ranks in revenue and in revenue times weight."""
    keys: list[Floats] = [market.revenue, market.revenue * start.mean_weight(market)]
    rank = np.min([np.argsort(np.argsort(-key, kind="stable")) for key in keys], axis=0)
    return np.argsort(np.repeat(rank, market.constraints.max_showings), kind="stable")


def _cells(rules: Constraints, board: Board, layout: Layout) -> Ints:
    cells = np.full(len(board.duty), HIDDEN)
    shown = Showings.of([layout], may_repeat=board.copies > 1)
    first_cell = np.searchsorted(board.stage, shown.stage)
    cells[shown.product * board.copies + shown.repeat] = first_cell + shown.position * rules.ordered
    return cells


def _duties(rules: Constraints, board: Board, cells: Ints) -> Ints:
    """One showing of each required product must stay, and a pinned one must stay in its stage."""
    duty = np.full(len(cells), annealing.FREE)
    for product in rules.required:
        item = product * board.copies
        while product in rules.pins and board.stage[cells[item]] != rules.pins[product]:
            item += 1
        duty[item] = annealing.PINNED if product in rules.pins else annealing.REQUIRED
    return duty


def _state(board: Board, demand: Demand, cells: Ints) -> State:
    state = State(
        cell=np.full(len(cells), HIDDEN),
        filled=np.zeros_like(board.room),
        label_counts=np.zeros_like(board.label_caps),
        shown=np.arange(len(cells)),
        slot=np.arange(len(cells)),
        totals=np.zeros(2),
        sums=np.zeros((demand.outside.shape[1], 2 * len(demand.share) + 1)),
    )
    annealing.fill(board, demand, state, cells)
    return state


def _layout(market: Market, board: Board, cells: Ints) -> Layout:
    items = np.flatnonzero(cells != HIDDEN)
    items = items[np.lexsort((-market.revenue[items // board.copies], cells[items]))]
    ends = np.searchsorted(board.stage[cells[items]], np.arange(1, market.stages))
    return tuple(tuple(stage.tolist()) for stage in np.split(items // board.copies, ends))
