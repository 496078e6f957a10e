"""The sets of products that one page can hold, under its capacity and one knapsack row.

With a multiplier y >= 0 on the knapsack, a product scores its value less y times its use. A set is
worth at most y times the room plus its scores, which prunes a depth-first walk in order of score.
"""

from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import in_place_kernel, routine
from seqmodels.problem.arrays import Bools, Floats, Ints


class Pages(NamedTuple):
    value: Floats  # by stage and product; minus infinity where it is not allowed
    use: Floats  # of the stage's knapsack, never negative
    ranked: Ints  # by stage: the products by falling score
    room: Floats  # by stage
    multiplier: Floats
    capacity: Ints
    most_moves: int  # in one walk


class States(NamedTuple):
    """Ways to fill the first pages."""

    first: int  # the number of the first of them
    shown: Bools  # by state and product
    activity: Floats  # by state and row
    weight: Floats  # by state and segment: the weight shown,
    gain: Floats  # and the sum of revenue times weight
    ceiling: Floats  # by state: a bound, less the values of the pages still to fill
    base: Floats  # what its successors' bounds have in common, likewise


class Stage(NamedTuple):
    """What filling the next page does."""

    number: int
    weight: Floats  # by product and segment
    revenue: Floats  # by product
    credit: Floats  # by product: what showing it adds to the bound, besides what is earned
    column: Floats  # by product and row
    limit: Floats  # by row: beyond it, no later page can mend the row
    closing: Floats  # by row: its multiplier, if no later page counts in it
    reach: Floats  # by segment: the share that buys the first good thing and sees this page,
    stops: Floats  # or that looks no further and then chooses
    outside: Floats
    grid: Floats  # by segment and point: D after this page,
    to_go: Floats  # and a bound on what its later steps are worth there
    best: Floats  # by stage: the value of its page if every product is free,
    members: Ints  # and by place, the products that give it


class Successors(NamedTuple):
    parent: Ints
    page: Ints  # by successor and place: a product, or -1
    earned: Floats  # on that page
    bound: Floats
    heap: Ints  # the successors, the lowest bound first

    @classmethod
    def none(cls, count: int, places: int, cutoff: float) -> "Successors":
        """Room for so many, which have to beat the cutoff."""
        parent, page = np.zeros(count, np.int64), np.full((count, places), -1)
        return cls(parent, page, np.zeros(count), np.full(count, cutoff), np.arange(count))


class Walk(NamedTuple):
    """Room to work in."""

    product: Ints  # the candidates, by falling score
    score: Floats
    ahead: Floats  # running sum of the positive scores
    path: Ints  # by depth: the candidate taken,
    value: Floats  # and the sums before it
    used: Floats
    page: Ints  # by place: the set's products, then -1

    @classmethod
    def of(cls, products: int, places: int) -> "Walk":
        product, path, page = (np.zeros(n, np.int64) for n in (products, places, places))
        score, ahead = np.zeros((2, products + 1))
        value, used = np.zeros((2, places + 1))
        return cls(product, score, ahead, path, value, used, page)


class _Place(NamedTuple):
    """Where a walk stands: its set is path[:depth]."""

    depth: int
    next: int
    candidates: int
    moves: int


@routine
def _begin(pages: Pages, stage: int, shown: Bools, walk: Walk, least: float) -> _Place:
    """At the empty set, with the products not `shown` whose value is above `least`."""
    count = 0
    for product in pages.ranked[stage]:
        value = pages.value[stage, product]
        if value == -np.inf:
            break
        if value > least and not shown[product]:
            score = value - pages.multiplier[stage] * pages.use[stage, product]
            walk.product[count], walk.score[count] = product, score
            walk.ahead[count + 1] = walk.ahead[count] + max(score, 0.0)
            count += 1
    return _Place(0, 0, count, 0)


@routine
def _advance(pages: Pages, stage: int, walk: Walk, place: _Place, needed: float) -> _Place:
    """To the next set worth more than `needed`. A depth of 0 says that the walk is over."""
    depth, at, count, moves = place
    room, multiplier, most = pages.room[stage], pages.multiplier[stage], pages.capacity[stage]
    while moves < pages.most_moves:
        moves, promise = moves + 1, -np.inf
        if at < count and depth < most:
            promise = walk.value[depth] + multiplier * (room - walk.used[depth]) + walk.score[at]
            promise += walk.ahead[min(count, at + most - depth)] - walk.ahead[at + 1]
        if promise <= needed:
            if depth == 0:
                break
            depth, at = depth - 1, walk.path[depth - 1] + 1
            continue
        product, at = walk.product[at], at + 1
        if walk.used[depth] + pages.use[stage, product] <= room:
            walk.path[depth] = at - 1
            walk.value[depth + 1] = walk.value[depth] + pages.value[stage, product]
            walk.used[depth + 1] = walk.used[depth] + pages.use[stage, product]
            depth += 1
            if walk.value[depth] > needed:
                return _Place(depth, at, count, moves)
    return _Place(0, at, count, moves)


@routine
def _write_page(walk: Walk, size: int) -> None:
    for at in range(len(walk.page)):
        walk.page[at] = walk.product[walk.path[at]] if at < size else -1


@in_place_kernel
def best_page(pages: Pages, stage: int, shown: Bools, walk: Walk) -> float:
    """A bound on the page's value, which `walk.page` attains unless the walk was cut short."""
    place = _begin(pages, stage, shown, walk, 0.0)
    while True:
        best = walk.value[place.depth]
        _write_page(walk, place.depth)
        place = _advance(pages, stage, walk, place, best)
        if place.depth == 0:
            break
    if place.moves < pages.most_moves:
        return best
    scores = walk.ahead[min(place.candidates, pages.capacity[stage])]
    return float(scores + pages.multiplier[stage] * pages.room[stage])


def best_pages(pages: Pages, walk: Walk) -> tuple[Floats, Ints]:
    """By stage, with every product free: `best_page`, and its products."""
    worth, members = (
        np.empty(len(pages.room)),
        np.empty((len(pages.room), len(walk.page)), np.int64),
    )
    shown = np.zeros(pages.value.shape[1], bool)
    for stage in range(len(worth)):
        worth[stage], members[stage] = best_page(pages, stage, shown, walk), walk.page
    return worth, members


def losses(pages: Pages, walk: Walk, most: float) -> Floats:
    """By stage and product, the least that the page loses by holding it; inf if above `most`."""
    lost, shown = np.full(pages.value.shape, np.inf), np.zeros(pages.value.shape[1], bool)
    for stage, (value, use) in enumerate(zip(pages.value, pages.use, strict=True)):
        best = best_page(pages, stage, shown, walk)
        others = pages._replace(room=pages.room.copy(), capacity=pages.capacity - 1)
        for product in np.flatnonzero((value > -most) & (use <= pages.room[stage])).tolist():
            shown[product], others.room[stage] = True, pages.room[stage] - use[product]
            lost[stage, product] = best - value[product] - best_page(others, stage, shown, walk)
            shown[product] = False
    return np.where(lost > most, np.inf, lost.clip(0.0))


@in_place_kernel
def extend(pages: Pages, stage: Stage, states: States, out: Successors, walk: Walk) -> float:
    """Put successors in the place of those in `out` that have lower bounds.

    Returns a bound on any that a walk was cut short of.
    """
    unsearched = -np.inf
    for state in range(len(states.base)):
        later, shown = 0.0, states.shown[state]
        for number in range(stage.number + 1, len(pages.room)):
            later += stage.best[number]
        spare = states.ceiling[state] + stage.best[stage.number] - out.bound[out.heap[0]]
        for number in range(stage.number + 1, len(pages.room)):
            is_spoilt = False
            for product in stage.members[number]:
                is_spoilt |= product >= 0 and shown[product]
            if is_spoilt and spare + later > 0:
                later += min(0.0, best_page(pages, number, shown, walk) - stage.best[number])
        if spare + later <= 0:
            continue
        ceiling = states.ceiling[state] + later
        place = _begin(pages, stage.number, shown, walk, -np.inf)
        while True:
            _write_page(walk, place.depth)
            earned, bound = _outcome(stage, states, state, walk.page[: place.depth])
            lowest, bound = out.heap[0], bound + later
            if bound > out.bound[lowest]:
                bound -= _waste(stage, states.activity[state], walk.page[: place.depth])
            if bound > out.bound[lowest]:
                out.parent[lowest], out.earned[lowest], out.bound[lowest] = (
                    states.first + state,
                    earned,
                    bound,
                )
                for at, product in enumerate(walk.page):
                    out.page[lowest, at] = product
                _sift(out.heap, out.bound)
            place = _advance(pages, stage.number, walk, place, out.bound[out.heap[0]] - ceiling)
            if place.depth == 0:
                break
        if place.moves >= pages.most_moves:
            unsearched = max(unsearched, ceiling + best_page(pages, stage.number, shown, walk))
    return unsearched


@routine
def _sift(heap: Ints, key: Floats) -> None:
    """Let the top of the heap sink to its place."""
    at = 0
    while 2 * at + 1 < len(heap):
        child = 2 * at + 1
        child += child + 1 < len(heap) and key[heap[child + 1]] < key[heap[child]]
        if key[heap[child]] >= key[heap[at]]:
            break
        heap[at], heap[child] = heap[child], heap[at]
        at = child


@routine
def _outcome(stage: Stage, states: States, state: int, page: Ints) -> tuple[float, float]:
    """What this page earns after that state, and the bound less the values of later pages."""
    earned, bound = 0.0, states.base[state]
    for product in page:
        bound += stage.credit[product]
    for segment in range(len(stage.reach)):
        before = after = stage.outside[segment] + states.weight[state, segment]
        gain = 0.0
        for product in page:
            after += stage.weight[product, segment]
            gain += stage.weight[product, segment] * stage.revenue[product]
        earned += stage.reach[segment] * gain / (before * after)
        earned += stage.stops[segment] * (states.gain[state, segment] + gain) / after
        point, last = 0, stage.grid.shape[1] - 1
        while stage.reach[segment] and point + 1 < last and stage.grid[segment, point + 1] < after:
            point += 1
        left, right = stage.grid[segment, point], stage.grid[segment, point + 1]
        along = min(1.0, max(0.0, (after - left) / (right - left))) if right > left else 0.0
        bound += (1 - along) * stage.to_go[segment, point] + along * stage.to_go[segment, point + 1]
    return earned, bound + earned


@routine
def _waste(stage: Stage, activity: Floats, page: Ints) -> float:
    """What the rows that end here leave unused, at their multipliers; infinity if one breaks."""
    waste = 0.0
    for row, limit in enumerate(stage.limit):
        slack = limit - activity[row]
        for product in page:
            slack -= stage.column[product, row]
        if slack < 0:
            return np.inf
        waste += stage.closing[row] * slack
    return waste
