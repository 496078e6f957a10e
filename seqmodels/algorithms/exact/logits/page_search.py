"""A search that fills one page at a time, under the bound of `page_bound`.

Once the first pages are filled, their part of the bound gives way to what they really earn. What
later pages can earn depends on the set shown so far and on the rows, not on its order, so only the
best order is kept. Each sweep keeps more such states than the last. The highest bound among those
that it leaves out is the bound reported.
"""

import math
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.presolve import Presolved
from seqmodels.algorithms.common.threads import Mapper
from seqmodels.algorithms.exact.logits import pages
from seqmodels.algorithms.exact.logits.domain import Domain
from seqmodels.algorithms.exact.logits.network import HIDDEN, MOST_ENTRIES, Network
from seqmodels.algorithms.exact.logits.page_bound import Multipliers, PageBound
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING, OWN_BOUND_SLACK

_MOST_PLACES, _MOST_STAGES = 12, 100
_FIRST_WIDTH, _GROWTH = 100, 6  # states kept after each page
_ROUNDS = 6  # of subgradient steps before a sweep, unless they stall
_MOVES_PER_STATE = 500  # in one walk, times the width
_STATES_PER_CALL = 200
_MOST_BYTES = 4e8


class _Layer(NamedTuple):
    stage: Ints  # by state and product, or HIDDEN
    activity: Floats  # by state and row
    earned: Floats

    def take(self, states: Ints) -> "_Layer":
        return _Layer(self.stage[states], self.activity[states], self.earned[states])


def suits(instance: Presolved) -> bool:
    """Whether there are several pages, each with few places, in which the order is free."""
    constraints = instance.constraints
    rows = 1 + len(constraints.required) + sum(len(rows.upper) for rows in constraints.side)
    return (
        not constraints.ordered
        and 1 < constraints.stages <= _MOST_STAGES
        and 0 < constraints.capacity.max() <= _MOST_PLACES
        and constraints.stages * instance.size * rows <= MOST_ENTRIES
    )


class PageSearch:
    """From a network in which every side row is a row."""

    def __init__(self, network: Network, search: Search, mapper: Mapper = map) -> None:
        self.instance, self.search = network.instance, search
        self.work, self._bound, self._width, self._rounds = 0.0, -math.inf, _FIRST_WIDTH, 0
        self._dual = math.inf
        self._is_open = Domain.whole(network).narrowed(network.product >= 0) is not None
        if self._is_open:
            self.relaxation = PageBound(network, search, mapper)
            self._bound = float(self.instance.revenue.max(initial=0.0)) * (1 + OWN_BOUND_SLACK)

    def bound(self) -> float:
        return self._bound

    def is_open(self) -> bool:
        return self._is_open

    def step(self) -> None:
        relaxation, before = self.relaxation, self._dual
        self._dual, self._rounds = relaxation.improve(), self._rounds + 1
        self._bound, gap = min(self._bound, self._dual), self._dual - self.search.cutoff()
        if gap > 0 and (self._rounds >= _ROUNDS or 0 < before - self._dual < 0.02 * gap):
            self._bound, self._rounds = min(self._bound, self._sweep()), 0
            self._width *= _GROWTH
            state_bytes = 4 * (self.instance.size + 8 * len(relaxation.limit)) + 200
            self._is_open &= self._width * state_bytes < _MOST_BYTES
        self.work = relaxation.work

    def _sweep(self) -> float:
        """Offers the best layout that it meets, and returns a bound on those that it leaves out."""
        search, relaxation, at = self.search, self.relaxation, self.relaxation.best()
        value, (stages, size, rows) = relaxation.values(at), relaxation.column.shape
        sets, left_out = relaxation.at_values(value), search.cutoff()
        lost = pages.losses(sets, relaxation.walk, relaxation.solve(at, sets)[0] - left_out)
        value = np.where(lost < np.inf, value + at.product, -np.inf)
        layer = _Layer(np.full((1, size), HIDDEN, np.int8), np.zeros((1, rows)), np.zeros(1))
        for number in range(stages):
            # A product that is still unused is worth no more than a later page would pay for it.
            price = (at.product - lost[number + 1 :].min(axis=0, initial=np.inf)).clip(0.0)
            value[:, (layer.stage != HIDDEN).all(axis=0)] = -np.inf
            sets = relaxation.at_values(value - price, _MOVES_PER_STATE * self._width)
            row = at.row * relaxation.column[number:].any(axis=(0, 1))
            layer, bound = self._extend(layer, number, sets, Multipliers(at.link, price, row))
            left_out = max(left_out, bound)
            if not len(layer.earned):
                break
        self._is_open = left_out > search.cutoff()
        for state in np.argsort(-layer.earned).tolist():
            if layer.earned[state] <= search.cutoff():
                break
            layout = (np.flatnonzero(layer.stage[state] == number) for number in range(stages))
            if not search.offer(self.instance.layout(layout)):
                left_out = max(left_out, layer.earned[state])  # other orders gave way to this one
        return left_out

    def _extend(
        self, layer: _Layer, number: int, sets: pages.Pages, at: Multipliers
    ) -> tuple[_Layer, float]:
        """The next layer, and a bound on the states left out of it."""
        relaxation, cutoff, stage = (
            self.relaxation,
            self.search.cutoff(),
            self._stage(number, at, sets),
        )
        grid, to_go = relaxation.recursion.to_go(relaxation.steps, number, len(stage.reach))
        carried, carried_on = self._carried(at, number), self._carried(at, number + 1)
        out, left_out = (
            pages.Successors.none(self._width, len(relaxation.walk.page), cutoff),
            cutoff,
        )
        for begin in range(0, len(layer.earned), _STATES_PER_CALL):
            if self.search.should_stop():
                return layer.take(np.arange(0)), math.inf
            part = slice(begin, begin + _STATES_PER_CALL)
            shown, activity = layer.stage[part] != HIDDEN, layer.activity[part]
            seen, gain = shown @ stage.weight, shown @ (stage.weight * stage.revenue[:, None])
            common = (
                layer.earned[part] + ~shown @ at.product + (relaxation.limit - activity) @ at.row
            )
            common += BOUND_ROUNDING * relaxation.start.scale
            ahead = sum(map(np.interp, 1 + seen.T, grid, to_go))
            ceiling, base = common + ahead + shown @ carried, common + shown @ carried_on
            states = pages.States(begin, shown, activity, seen, gain, ceiling, base)
            left_out = max(left_out, pages.extend(sets, stage, states, out, relaxation.walk))
            relaxation.work += 10 * len(shown) * (len(sets.room) - number)
        kept = np.argsort(-out.bound)[: np.count_nonzero(out.bound > cutoff)]
        stages, activity, earned = layer.take(out.parent[kept])
        for product in out.page[kept].T:
            state = np.flatnonzero(product >= 0)
            stages[state, product[state]] = number
            activity[state] += stage.column[product[state]]
        earned += out.earned[kept]
        is_live = relaxation.column[number + 1 :].any(axis=(0, 1))
        rows = np.ascontiguousarray(activity[:, is_live]).view(np.uint8)
        order = np.argsort(-earned, kind="stable")
        keys = np.ascontiguousarray(np.hstack((np.packbits(stages != HIDDEN, axis=1), rows))[order])
        best = np.sort(order[np.unique(keys.view(f"V{keys.shape[1]}"), return_index=True)[1]])
        return _Layer(stages, activity, earned).take(best), max(left_out, out.bound.min())

    def _carried(self, at: Multipliers, number: int) -> Floats:
        """By product: the multipliers that it collects, if already shown, from the customers who
        view this page and then choose."""
        steps, link = self.relaxation.steps, self.relaxation.links.link
        counts = ((steps.first == 0) & (steps.last >= number))[steps.step[link]]
        return np.bincount(steps.product[link], at.link * counts, self.instance.size).astype(float)

    def _stage(self, number: int, at: Multipliers, sets: pages.Pages) -> pages.Stage:
        relaxation, segments = self.relaxation, self.instance.market.segments
        column, later = relaxation.column[number], relaxation.column[number + 1 :]
        mending = np.sort(later.clip(max=0.0), axis=1)[:, : sets.capacity.max()].sum(axis=(0, 1))
        reach = np.array([s.share * np.append(s.given_reach, 0.0) for s in segments])
        is_sequential = np.array([s.sequential for s in segments])
        grid, to_go = relaxation.recursion.to_go(relaxation.steps, number + 1, len(segments))
        best, members = pages.best_pages(sets, relaxation.walk)
        return pages.Stage(
            number=number,
            weight=np.ascontiguousarray(self.instance.weight[:, :, 0].T),
            revenue=self.instance.revenue,
            credit=self._carried(at, number + 1) - at.product - column @ at.row,
            column=column,
            limit=relaxation.limit - mending,
            closing=at.row * ~later.any(axis=(0, 1)),
            reach=reach[:, number] * is_sequential,
            stops=(reach[:, number] - reach[:, number + 1]) * ~is_sequential,
            outside=np.array([s.outside[number] for s in segments]),
            grid=grid,
            to_go=to_go,
            best=best,
            members=members,
        )
