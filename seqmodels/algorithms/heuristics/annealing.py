"""The compiled core of the local search.

An item is one possible showing of a product: product p has items p * copies and up. A cell is a
stage or, where order matters, one position of a stage. A state gives each item its cell, and a
move changes the cells of one or two items.
"""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import kernel, routine
from seqmodels.problem.arrays import Bools, Floats, Ints

HIDDEN = -1
FREE, REQUIRED, PINNED = 0, 1, 2
GIVEN, CONTINUATION, EXPONENTIAL, UNIFORM, DISCRETE = range(5)


class Board(NamedTuple):
    """Where items may go."""

    copies: int
    stage: Ints  # by cell
    room: Ints  # by cell
    chained: Bools  # by cell, and one more: it may be used only if the cell before it is
    duty: Ints  # by item: FREE, REQUIRED or PINNED
    total: int
    space: Floats
    space_cap: float
    labels: Ints  # by product and group rule: a row of `label_caps`
    label_caps: Ints  # by label: the cap in each stage, then the cap in all


class Demand(NamedTuple):
    """How customers respond."""

    revenue: Floats
    weight: Floats  # by product, showing and segment
    factor: Floats  # by cell
    share: Floats
    sequential: Bools
    outside: Floats  # by segment and stage
    reach_kind: int
    reach: Floats  # by segment and stage, where it is given
    wear: Floats  # by product: its effort, or the probability of stopping after it
    patience: Floats  # a row of budgets and a row of their probabilities; or the one parameter


class State(NamedTuple):
    cell: Ints  # by item
    filled: Ints  # by cell
    label_counts: Ints
    shown: Ints  # the items shown, in any order, then the others
    slot: Ints  # by item: its place in `shown`
    totals: Floats  # showings and space
    sums: Floats  # by stage: each segment's weight, then its weight times revenue, then the wear


@kernel
def anneal(
    board: Board,
    demand: Demand,
    state: State,
    ranked: Ints,
    draws: Floats,
    slack: Floats,
    trial: Floats,
    best: Ints,
    best_value: float,
) -> float:
    """Try one move for each row of `draws`, and take it if it loses at most its `slack`.

    `best` receives the cells of any state that earns more than `best_value`; returns the best.
    """
    cell, sums, items, cells = state.cell, state.sums, len(state.cell), len(board.room)
    value = _value(demand, sums)
    for move in range(len(slack) + 1):
        accept, new_value = False, value
        first = second = to_first = to_second = from_first = from_second = HIDDEN
        if move < len(slack):
            kind, count = draws[move, 0], int(state.totals[0])
            if count and (kind < 0.25 or 0.45 <= kind < 0.65):
                first = state.shown[int(draws[move, 1] * count)]
            else:  # any item, a promising one more often
                first = ranked[int(draws[move, 1] ** 2 * items)]
            from_first = cell[first]
            anywhere = int(draws[move, 3] * cells)
            if kind < 0.45 or not count:  # remove, move or insert one item
                to_first = HIDDEN if kind < 0.1 and count else anywhere
            else:  # take another item's cell, and send it to ours or elsewhere
                second = state.shown[int(draws[move, 2] * count)]
                to_first = from_second = cell[second]
                to_second = from_first if kind < 0.9 else anywhere
                if 0.8 < kind < 0.9:
                    to_first = anywhere
            if not _sensible(board, state, first, to_first, second, to_second):
                continue
            excess = _place(board, state, first, to_first)
            excess += _place(board, state, second, to_second)
            touched = (from_first, to_first, from_second, to_second)
            if not excess and _allowed(board, state, touched):
                _copy(sums, trial)
                for sign in (1.0, -1.0):  # add the new showings, then take out the old
                    _weigh(board, demand, cell, first, sign, trial)
                    _weigh(board, demand, cell, second, sign, trial)
                    cell[first] = from_first if sign > 0 else to_first
                    if second != HIDDEN:
                        cell[second] = from_second if sign > 0 else to_second
                new_value = _value(demand, trial)
                accept = new_value >= value - slack[move]
            if not accept:
                _place(board, state, second, from_second)
                _place(board, state, first, from_first)
                continue
            _copy(trial, sums)
        if value > best_value and (new_value < value or not accept):  # leaving a peak, or done
            best_value = value
            for item in range(items):
                best[item] = cell[item]
            if accept:
                best[first] = from_first
                if second != HIDDEN:
                    best[second] = from_second
        value = new_value
    return best_value


@kernel
def fill(board: Board, demand: Demand, state: State, cells: Ints) -> None:
    """Put the items of an empty state in these cells."""
    for item in range(len(cells)):
        if cells[item] != HIDDEN:
            _place(board, state, item, cells[item])
    for item in range(0, len(cells), board.copies):
        _weigh(board, demand, state.cell, item, 1.0, state.sums)


@routine
def _copy(source: Floats, target: Floats) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@routine
def _sensible(
    board: Board, state: State, first: int, to_first: int, second: int, to_second: int
) -> bool:
    """Whether a move changes something and respects duties and one showing a stage."""
    if second == HIDDEN:
        if to_first != HIDDEN and state.filled[to_first] >= board.room[to_first]:
            return False
    elif first // board.copies == second // board.copies:
        return False
    for item, target in ((first, to_first), (second, to_second)):
        if item == HIDDEN:
            continue
        if target == state.cell[item] or (target == HIDDEN and board.duty[item] != FREE):
            return False
        if target == HIDDEN:
            continue
        if board.duty[item] == PINNED and board.stage[target] != board.stage[state.cell[item]]:
            return False
        start = item - item % board.copies
        for copy in range(start, start + board.copies):
            if state.cell[copy] == target:
                return False
    return True


@routine
def _place(board: Board, state: State, item: int, target: int) -> int:
    """Move an item, and return the change in how far the groups' caps are exceeded."""
    if item == HIDDEN:
        return 0
    product, source, excess = item // board.copies, state.cell[item], 0
    for at, step in ((source, -1), (target, 1)):
        if at == HIDDEN:
            continue
        state.filled[at] += step
        for rule in range(board.labels.shape[1]):
            label = board.labels[product, rule]
            for column in (board.stage[at], board.label_caps.shape[1] - 1):
                over = state.label_counts[label, column] - board.label_caps[label, column]
                excess += max(0, over + step) - max(0, over)
                state.label_counts[label, column] += step
    if (source == HIDDEN) != (target == HIDDEN):
        step = 1 if source == HIDDEN else -1
        edge = int(state.totals[0]) - (step < 0)  # the place between the shown and the others
        other = state.shown[edge]
        state.shown[state.slot[item]], state.slot[other] = other, state.slot[item]
        state.shown[edge], state.slot[item] = item, edge
        state.totals[0] += step
        state.totals[1] += step * board.space[product]
    state.cell[item] = target
    return excess


@routine
def _allowed(board: Board, state: State, touched: tuple[int, int, int, int]) -> bool:
    for at in touched:
        if at == HIDDEN:
            continue
        if state.filled[at] > board.room[at]:
            return False
        if state.filled[at] and board.chained[at] and not state.filled[at - 1]:
            return False
        if not state.filled[at] and board.chained[at + 1] and state.filled[at + 1]:
            return False
    return state.totals[0] <= board.total and state.totals[1] <= board.space_cap


@routine
def _weigh(board: Board, demand: Demand, cell: Ints, item: int, sign: float, sums: Floats) -> None:
    """Add or take out every showing of an item's product; each one's weight depends on the rest."""
    if item == HIDDEN:
        return
    product, segments = item // board.copies, len(demand.share)
    start = product * board.copies
    for copy in range(start, start + board.copies):
        at = cell[copy]
        if at == HIDDEN:
            continue
        earlier = 0
        for other in range(start, start + board.copies):
            earlier += HIDDEN < cell[other] < at
        stage = board.stage[at]
        for segment in range(segments):
            weight = sign * demand.factor[at] * demand.weight[product, earlier, segment]
            sums[stage, segment] += weight
            sums[stage, segments + segment] += weight * demand.revenue[product]
        sums[stage, 2 * segments] += sign * demand.wear[product]


@routine
def _value(demand: Demand, sums: Floats) -> float:
    segments, total = len(demand.share), 0.0
    for segment in range(segments):
        reach, spent, weight, earned, before, revenue = 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
        unsold = 1.0
        for stage in range(len(sums)):
            if demand.reach_kind == GIVEN:
                reach = demand.reach[segment, stage]
            elif demand.reach_kind == CONTINUATION:
                reach *= 1 - spent
                spent = 0.0
            elif demand.reach_kind == EXPONENTIAL:
                reach = np.exp(-spent / demand.patience[0, 0])
            elif demand.reach_kind == UNIFORM:
                reach = max(0.0, 1 - spent / demand.patience[0, 0])
            else:
                reach = 0.0
                for step in range(demand.patience.shape[1]):
                    if demand.patience[0, step] >= spent:
                        reach += demand.patience[1, step]
            spent += sums[stage, 2 * segments]
            weight += sums[stage, segment]
            share = 1 / (demand.outside[segment, stage] + weight)
            if demand.sequential[segment]:
                revenue += reach * sums[stage, segments + segment] * unsold * share
                unsold = share
            else:
                earned += sums[stage, segments + segment]
                revenue += reach * (earned * share - before)
                before = earned * share
        total += demand.share[segment] * revenue
    return total
