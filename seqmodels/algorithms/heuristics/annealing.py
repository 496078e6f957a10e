"""The compiled core of the local search.

An item is one possible showing of a product: product p has items p * copies and up. A cell is a
stage or, where order matters, one position of a stage. A state gives each item its cell, and a
move changes the cells of one or two items. The shape and the counts always hold. Any other row may
be broken at a penalty, which rises while the row is broken and falls while it holds.

A row that is known to bind can have a penalty a little above its multiplier, and a rebate on its
slack a little below. Moves along it then cost little, where a penalty alone would be a wall.
"""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import in_place_kernel, routine
from seqmodels.algorithms.common.sales_rows import SalesRows
from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.problem.inequalities import Inequalities
from seqmodels.problem.patience import Survival

HIDDEN = -1
WEIGHT, EARNED, SALES = range(3)  # the columns of a segment's sums; rows on sales start at SALES
EFFORT, STOPPING = range(2)  # and those of the sums that belong to no segment
_MOVES_PER_REVIEW = 100  # of the penalties
_RISE, _FALL = 1.15, 0.98


class Cells(NamedTuple):
    """Where items may go."""

    copies: int
    total: int
    stage: Ints
    room: Ints
    chained: Bools  # with one more entry: the cell may be used only if the one before it is
    factor: Floats  # multiplies a weight


class Demand(NamedTuple):
    """How customers respond."""

    revenue: Floats
    weight: Floats  # by product, showing and segment
    sequential: Bools
    outside: Floats  # by segment and stage
    reach: Floats  # by segment and stage: its share, times its reach before the layout's effect
    stopping: Floats  # by product: the probability of going no further
    effort: Floats
    survival: Survival


class Penalised(NamedTuple):
    """The rows that a state may break. `penalty` is by row, those over showings first."""

    side: Inequalities  # over product * stages + stage
    sales: SalesRows
    penalty: Floats
    least: Floats
    most: Floats
    rebate: Floats  # for each unit by which a row is not used up


class State(NamedTuple):
    cell: Ints  # by item
    filled: Ints  # by cell, and then in all
    shown: Ints  # the items shown, in any order, then the others
    slot: Ints  # by item: its place in `shown`
    excess: Floats  # by row
    sums: Floats  # by stage, segment (then none) and column
    trial: Floats  # the sums and the excess on sales after a move
    trial_excess: Floats
    rate: Floats  # by stage, scratch
    best: Ints  # the cells of the best allowed state


class Moves(NamedTuple):
    ranked: Ints  # the items, promising ones first
    draws: Floats  # by move, four uniform numbers
    slack: Floats  # by move, the most that it may lose


@in_place_kernel
def anneal(
    cells: Cells, demand: Demand, rows: Penalised, state: State, moves: Moves, best_value: float
) -> float:
    """Try each move. An allowed state that earns more than `best_value` goes to `state.best`.

    Only `state.cell` is read; the rest is worked out afresh. Returns the best value.
    """
    cell, side = state.cell, len(rows.side.limit)
    _restart(cells, demand, rows, state)
    value = _value(demand, rows, state, state.sums, state.excess[side:])
    broken = 0
    for row in range(side):
        broken += state.excess[row] > 0
    unsaved = broken == 0 and _holds(state.excess[side:]) and value > best_value
    sales_penalty = 0.0
    best_value = value if unsaved else best_value
    for move in range(len(moves.slack)):
        if move % _MOVES_PER_REVIEW == 0:
            for row in range(len(rows.penalty)):
                changed = rows.penalty[row] * (_RISE if state.excess[row] > 0 else _FALL)
                rows.penalty[row] = min(max(changed, rows.least[row]), rows.most[row])
            sales_penalty = _sales_penalty(rows, state.excess[side:])
        first, to_first, second, to_second = _propose(cells, state, moves, move)
        if not _is_sensible(cells, state, first, to_first, second, to_second):
            continue
        from_first, from_second = cell[first], HIDDEN if second == HIDDEN else cell[second]
        added, newly_broken = _place(cells, rows, state, first, to_first)
        more, also_broken = _place(cells, rows, state, second, to_second)
        slack, newly_broken = moves.slack[move] - added - more, newly_broken + also_broken
        accept, new_value, new_penalty = False, value, sales_penalty
        touched = (from_first, to_first, from_second, to_second)
        if slack > -abs(value) - abs(sales_penalty) - moves.slack[move] and _fits(
            cells, state, touched
        ):
            _copy_sums(state.sums, state.trial)
            for sign in (1.0, -1.0):  # add the new showings, then take out the old
                _weigh(cells, demand, rows.sales, cell, first, sign, state.trial)
                _weigh(cells, demand, rows.sales, cell, second, sign, state.trial)
                cell[first] = from_first if sign > 0 else to_first
                if second != HIDDEN:
                    cell[second] = from_second if sign > 0 else to_second
            new_value = _value(demand, rows, state, state.trial, state.trial_excess)
            new_penalty = _sales_penalty(rows, state.trial_excess)
            accept = new_value - new_penalty >= value - sales_penalty - slack
        if not accept:
            _place(cells, rows, state, second, from_second)
            _place(cells, rows, state, first, from_first)
            continue
        _copy_sums(state.trial, state.sums)
        _copy(state.trial_excess, state.excess[side:])
        value, sales_penalty, broken = new_value, new_penalty, broken + newly_broken
        is_best = broken == 0 and value > best_value and _holds(state.trial_excess)
        if unsaved and not is_best:  # a peak is saved on leaving it
            _copy(cell, state.best)
            state.best[first] = from_first
            if second != HIDDEN:
                state.best[second] = from_second
        unsaved, best_value = is_best, value if is_best else best_value
    if unsaved:
        _copy(cell, state.best)
    return best_value


@routine
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for entry in range(len(source)):
        target[entry] = source[entry]


@routine
def _copy_sums(source: Floats, target: Floats) -> None:
    for entry in range(source.size):
        target.flat[entry] = source.flat[entry]


@routine
def _restart(cells: Cells, demand: Demand, rows: Penalised, state: State) -> None:
    for row in range(len(rows.side.limit)):
        state.excess[row] = -rows.side.limit[row]
    for at in range(len(state.filled)):
        state.filled[at] = 0
    for item in range(len(state.cell)):
        state.shown[item] = state.slot[item] = item
    for item in range(len(state.cell)):
        target, state.cell[item] = state.cell[item], HIDDEN
        _place(cells, rows, state, item, target)
    for entry in range(state.sums.size):
        state.sums.flat[entry] = 0.0
    for item in range(0, len(state.cell), cells.copies):
        _weigh(cells, demand, rows.sales, state.cell, item, 1.0, state.sums)


@routine
def _propose(cells: Cells, state: State, moves: Moves, move: int) -> tuple[int, int, int, int]:
    """An item and its new cell, and perhaps a second item and its own."""
    kind, count = moves.draws[move, 0], state.filled[-1]
    if count and (kind < 0.25 or 0.45 <= kind < 0.65):
        first = state.shown[int(moves.draws[move, 1] * count)]
    else:  # any item, a promising one more often
        first = moves.ranked[int(moves.draws[move, 1] ** 2 * len(moves.ranked))]
    anywhere = int(moves.draws[move, 3] * len(cells.room))
    if kind < 0.45 or not count:  # remove, move or insert one item
        return first, HIDDEN if kind < 0.1 and count else anywhere, HIDDEN, HIDDEN
    # Take another item's cell, and send it to ours or elsewhere.
    second = state.shown[int(moves.draws[move, 2] * count)]
    to_first = anywhere if 0.8 < kind < 0.9 else state.cell[second]
    return first, to_first, second, state.cell[first] if kind < 0.9 else anywhere


@routine
def _is_sensible(
    cells: Cells, state: State, first: int, to_first: int, second: int, to_second: int
) -> bool:
    """Whether a move changes something, and shows no product twice in a stage."""
    if second == HIDDEN:
        if to_first != HIDDEN and state.filled[to_first] >= cells.room[to_first]:
            return False
    elif first // cells.copies == second // cells.copies:
        return False
    for item, target in ((first, to_first), (second, to_second)):
        if item != HIDDEN and target == state.cell[item]:
            return False
        if item != HIDDEN and target != HIDDEN:
            start = item - item % cells.copies
            for copy in range(start, start + cells.copies):
                if state.cell[copy] == target:
                    return False
    return True


@routine
def _place(
    cells: Cells, rows: Penalised, state: State, item: int, target: int
) -> tuple[float, int]:
    """Move an item. Returns the change in the penalty on showings, and in the rows broken."""
    if item == HIDDEN:
        return 0.0, 0
    source, added, broken = state.cell[item], 0.0, 0
    for at, step in ((source, -1), (target, 1)):
        if at == HIDDEN:
            continue
        state.filled[at] += step
        if len(rows.side.limit):
            option = item // cells.copies * len(state.rate) + cells.stage[at]
            for entry in range(rows.side.start[option], rows.side.start[option + 1]):
                row = rows.side.row[entry]
                before = state.excess[row]
                after = state.excess[row] = before + step * rows.side.coefficient[entry]
                added += rows.penalty[row] * (max(after, 0.0) - max(before, 0.0))
                added += rows.rebate[row] * (min(after, 0.0) - min(before, 0.0))
                broken += int(after > 0) - int(before > 0)
    if (source == HIDDEN) != (target == HIDDEN):
        step = 1 if source == HIDDEN else -1
        edge = state.filled[-1] - (step < 0)  # the place between the shown and the others
        other = state.shown[edge]
        state.shown[state.slot[item]], state.slot[other] = other, state.slot[item]
        state.shown[edge], state.slot[item] = item, edge
        state.filled[-1] += step
    state.cell[item] = target
    return added, broken


@routine
def _fits(cells: Cells, state: State, touched: tuple[int, int, int, int]) -> bool:
    for at in touched:
        if at == HIDDEN:
            continue
        if state.filled[at] > cells.room[at]:
            return False
        if state.filled[at] and cells.chained[at] and not state.filled[at - 1]:
            return False
        if not state.filled[at] and cells.chained[at + 1] and state.filled[at + 1]:
            return False
    return state.filled[-1] <= cells.total


@routine
def _weigh(
    cells: Cells, demand: Demand, rows: SalesRows, cell: Ints, item: int, sign: float, sums: Floats
) -> None:
    """Add or take out every showing of an item's product; each one's weight depends on the rest."""
    if item == HIDDEN:
        return
    product, segments = item // cells.copies, len(demand.sequential)
    start = product * cells.copies
    for copy in range(start, start + cells.copies):
        at = cell[copy]
        if at == HIDDEN:
            continue
        earlier, stage = 0, cells.stage[at]
        for other in range(start, start + cells.copies):
            earlier += HIDDEN < cell[other] < at
        for segment in range(segments):
            weight = sign * cells.factor[at] * demand.weight[product, earlier, segment]
            sums[stage, segment, WEIGHT] += weight
            sums[stage, segment, EARNED] += weight * demand.revenue[product]
            for row in range(len(rows.limit)):
                sums[stage, segment, SALES + row] += weight * rows.sales[product, stage, row]
        sums[stage, segments, EFFORT] += sign * demand.effort[product]
        sums[stage, segments, STOPPING] += sign * demand.stopping[product]
        for row in range(len(rows.limit)):
            sums[stage, segments, SALES + row] += sign * rows.shown[product, stage, row]


@routine
def _value(demand: Demand, rows: Penalised, state: State, sums: Floats, excess: Floats) -> float:
    """The revenue. Fills `excess` for the rows on sales."""
    stages, segments, revenue, rate = len(sums), len(demand.sequential), 0.0, state.rate
    for row in range(len(excess)):
        excess[row] = -rows.sales.limit[row]
        for stage in range(stages):
            excess[row] += sums[stage, segments, SALES + row]
    for segment in range(segments):
        # A stage sells `rate` times its weight. Looking first, it is first the part for her depth.
        going, spent, weight, unsold, before = 1.0, 0.0, 0.0, 1.0, 0.0
        for stage in range(stages):
            reach = demand.reach[segment, stage] * going * _survival(demand.survival, spent)
            going *= 1 - sums[stage, segments, STOPPING]
            spent += sums[stage, segments, EFFORT]
            weight += sums[stage, segment, WEIGHT]
            share = 1 / (demand.outside[segment, stage] + weight)
            if demand.sequential[segment]:
                rate[stage] = reach * unsold * share
            else:
                rate[stage] = reach * share
                if stage:
                    rate[stage - 1] = (before - reach) * unsold
            unsold, before = share, reach
        for stage in range(stages - 1, -1, -1):
            if stage + 1 < stages and not demand.sequential[segment]:
                rate[stage] += rate[stage + 1]
            revenue += rate[stage] * sums[stage, segment, EARNED]
            for row in range(len(excess)):
                excess[row] += rate[stage] * sums[stage, segment, SALES + row]
    return revenue


@routine
def _survival(curve: Survival, effort: float) -> float:
    step = 0
    while step < len(curve.steps) and curve.steps[step] < effort:
        step += 1
    fading = np.exp(-curve.rate * effort) if curve.rate else 1.0
    return fading * max(0.0, 1 - curve.slope * effort) * curve.tail[step]


@routine
def _sales_penalty(rows: Penalised, excess: Floats) -> float:
    total = 0.0
    for row in range(len(excess)):
        at = len(rows.side.limit) + row
        total += excess[row] * (rows.penalty[at] if excess[row] > 0 else rows.rebate[at])
    return total


@routine
def _holds(excess: Floats) -> bool:
    for row in range(len(excess)):  # noqa: SIM110 (Numba has no generators)
        if excess[row] > 0:
            return False
    return True
