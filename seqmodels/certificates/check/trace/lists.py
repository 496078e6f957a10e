"""The step `lists`: a value table for the cascade, and every list that the table leaves open.

A state is the reach L of the next slot, the revenue R so far, and D = 1 + V. An offer raises R by
d = v (r - R) / (D + v) and earns L d. Let offers repeat, at a charge that the layout collects, and
let F_t be the most that slots t, t + 1, ... then earn. One sequence earns

    L sum of p_k (w_k - R v_k) / (D + v_k),

less charges, where p_k is the chance of stopping after k offers, and w_k and v_k are their sums.
That is linear in L, and linear and falling in R. So F_t is convex in both, and falls in R.

If from slot t on the charges are at least 0, and they and the offers are the same in every slot,
nothing is lost by deleting the last offer that does not raise R. Each w_k - R v_k is then positive,
so F_t is convex and falling in D. Otherwise w_k - R v_k >= -(R - lowest r) v_k and
v / (D + v)^3 <= 4 / (27 D^2), so between grid points D_0 and D_1 it is at most
L max(0, R - lowest r) 4 (D - D_0) (D_1 - D) / (27 D_0^2) above its chord.

F_t need only match the rest of every true list, so it does without most offers. One gives way to a
rival that is charged no more and has a higher v (r - R) for every R of a true list, as each later R
is then no lower. Earnings are linear in each continuation, so of two rivals, one that loses no more
customers and one that loses no fewer, one does as well. The first does if no later charge is
negative, as a tail that loses money can then be cut off.

The arithmetic is plain floating point. With M the largest size of a revenue or a grid's R, F_t has
slopes of at most 2 M in L, 1 in R and 2 M in log D, so `_slack` covers what one slot rounds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqmodels.certificates.check.format import Table
from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Flags, Floats, Ints, up
from seqmodels.certificates.check.trace.domain import Domain

_CELLS = 2**15  # of a scratch array
_RIVALS = 256  # offers compared at once


class _Lists(NamedTuple):
    """Each stands for one or more orders of a set, with the best of what they earn and use."""

    members: Ints  # by list, rising
    state: Floats  # by list: L, R and D
    earned: Floats  # by list: before its charges, and after them
    used: Floats  # by list and row
    bound: Floats

    def take(self, which: np.ndarray | slice) -> _Lists:
        return _Lists._make(part[which] for part in self)


def bound(domain: Domain, step: Table) -> None:
    """Extend lists slot by slot. Past `width`, the lowest bounds stand for their lists."""
    table, instance = _Table(domain, step), domain.limits.instance
    collected = domain.most(table.charge[domain.offer, domain.slot], step.multipliers)[0]
    cells = np.zeros((instance.offers, instance.hidden + 1, len(domain.limit)))
    cells[domain.offer, domain.slot] = domain.matrix.T
    sizes = np.abs(cells).max(axis=0).sum(axis=0)
    limit = up(domain.limit + sizes * (instance.hidden + 2) * 2.0**-52)
    # The least that the slots from each one on can add to each row.
    to_come = np.minimum(cells.min(axis=0), 0.0)[::-1].cumsum(axis=0)[::-1] * (1 + 1e-9)
    start = np.array([[1.0, 0.0, 1.0]])
    lists = _Lists(
        np.zeros((1, 0), np.int64), start, np.zeros((1, 2)), cells[:1, -1], np.full(1, np.inf)
    )
    highest, slack = domain.level, instance.hidden * table.slack
    # By offer, the last slot that it may take, which is the hidden one unless it must be shown.
    due = np.maximum.reduceat(domain.slot, domain.starts)
    instance.check_memory(4 * step.width * 8 * (len(limit) + instance.hidden + 6))
    for slot in range(instance.hidden + 1):
        is_allowed = (lists.used <= limit).all(axis=1) & _holds(lists, due < instance.hidden)
        ended = np.minimum(lists.earned[:, 0], lists.earned[:, 1] + collected)
        highest = np.max(up(ended + slack)[is_allowed], initial=highest)
        if slot == instance.hidden or not len(lists.bound):
            break
        longer, size = [], 1 + 4 * _CELLS // instance.offers
        for first in range(0, len(lists.bound), size):
            domain.limits.poll()
            parents = lists.take(slice(first, first + size))
            found = table.extend(parents, slot, collected + slack, highest, cells[:, slot])
            breaks = (found.used + to_come[slot + 1] > limit).any(axis=1)
            longer.append(found.take(~breaks & _holds(found, due <= slot)))
            if (
                first + size >= len(lists.bound)
                or sum(len(p.bound) for p in longer) > 2 * step.width
            ):
                merged = _merged(_Lists(*map(np.concatenate, zip(*longer, strict=True))))
                order = np.argsort(-merged.bound)
                highest = np.max(merged.bound[order[step.width :]], initial=highest)
                longer = [merged.take(order[: step.width])]
        lists = longer[0]
    domain.bound = float(np.fmin(domain.bound, highest))


def _holds(lists: _Lists, offers: Flags) -> Flags:
    """By list, whether it has all these offers."""
    return np.asarray(offers[lists.members].sum(axis=1) == offers.sum())


def _merged(lists: _Lists) -> _Lists:
    """Orders of one set share their state. Those that also use the rows alike become one."""
    rng = np.random.default_rng(0)
    key = np.round(lists.used @ rng.random(lists.used.shape[1]), 6)
    order = np.lexsort((key, *lists.members.T))
    lists, key = lists.take(order), key[order]
    differs = (np.diff(lists.members, axis=0, prepend=-1) != 0).any(axis=1)
    starts = np.flatnonzero(differs | (np.diff(key, prepend=np.inf) != 0))
    earned, bound = (np.maximum.reduceat(part, starts) for part in (lists.earned, lists.bound))
    used = np.minimum.reduceat(lists.used, starts)
    return _Lists(lists.members[starts], lists.state[starts], earned, used, bound)


class _Table:
    """`_worth[t]` bounds F_t at the grid points of slot t, by revenue, weight and reach."""

    def __init__(self, domain: Domain, step: Table) -> None:
        instance, slots = domain.limits.instance, domain.limits.instance.hidden
        if not instance.is_cascade or len(step.axes) != slots:
            raise Refusal("it is for the cascade, and needs three axes for each slot")
        self.charge, self._allowed = domain.table(step.charges), domain.allowed()
        self._revenue, self._continuation = instance.revenue.hi, instance.column("continuation")
        self._weight = instance.segments[0].weight.hi / instance.segments[0].outside[0]
        charge = self.charge[:, :slots]
        allowed, floor = self._allowed[:, :slots], min(self._revenue.min(), 0.0)
        if (charge >= 0).all() and (charge == charge[:, :1]).all():
            allowed = np.asarray(allowed.any(axis=1, keepdims=True))
        cost = np.where(allowed, charge, np.inf).T
        pays = np.asarray((cost >= 0).all(axis=1))
        # F is convex in D from this slot on.
        self._rising = np.flatnonzero(~(pays & (cost == cost[-1]).all(axis=1))).max(initial=-1) + 1
        scores = self._scores(floor, slots, instance.weight_error)
        self._usable: dict[int, Ints] = {}
        for slot in range(slots - 1, 0, -1):
            domain.limits.poll()
            if self._rising <= slot < slots - 1:
                self._usable[slot] = self._usable[slot + 1]
                continue
            signs = (1,) if pays[slot + 1 :].all() else (1, -1)
            fronts = [_front(sign * self._continuation, cost[slot], *scores) for sign in signs]
            self._usable[slot] = np.unique(np.concatenate(fronts))
        self._lowest = min(
            (
                self._revenue[offers].min(initial=self._revenue.max())
                for offers in self._usable.values()
            ),
            default=0.0,
        )
        # Every grid holds the states that the one before it leads to.
        self._axes, heaviest = [], 1.0
        for reach, revenue, weight in step.axes:
            ends = (
                (0.0, 1.0),
                (floor, max(*revenue, 1e-200)),
                (1.0, heaviest + 1e-9),
            )
            self._axes.append([
                np.unique(np.clip([*axis, *end], *end))
                for axis, end in zip((reach, revenue, weight), ends, strict=True)
            ])  # fmt: skip
            heaviest = float(up(heaviest + 1e-9 + self._weight.max(), 4))
        instance.check_memory(sum(8 * a.size * b.size * c.size for a, b, c in self._axes))
        size = max(np.abs(self._revenue).max(), *(np.abs(axes[1]).max() for axes in self._axes))
        size = 8 * size + np.abs(charge).max(axis=0).sum()
        self.slack = size * (slots + 8) * (2.0**-48 + instance.weight_error) + 1e-290
        self._worth: dict[int, Floats] = {}
        for slot in range(slots - 1, 0, -1):
            self._worth[slot] = self._fill(domain, slot)

    def _scores(self, floor: float, slots: int, error: float) -> tuple[Floats, Floats]:
        """By end of the range of a true list's R, and by offer: below and above v (r - R)."""
        revenue, weight, ceiling = self._revenue, self._weight, 0.0
        for _ in range(8):  # Dinkelbach's steps
            gains = weight * np.maximum(revenue - ceiling, 0.0)
            best = np.argsort(-gains)[: min(slots, np.count_nonzero(gains))]
            ceiling = max(ceiling, weight[best] @ revenue[best] / (1 + weight[best].sum()))
        # For any c and any list, R <= max(c, the sum of its v (r - c)), as D >= 1.
        margin, ceiling = 1e-9 + 4 * error, ceiling * (1 + 1e-6)
        gains = np.sort(weight * np.maximum(revenue - ceiling, 0.0))[-slots:]
        ends = np.array([[floor], [np.maximum(ceiling, gains.sum() * (1 + margin) + 1e-290)]])
        score = weight * (revenue - ends)
        margins = margin * weight * (np.abs(revenue) + np.abs(ends)) + 1e-290
        return score - margins, score + margins

    def extend(
        self, lists: _Lists, slot: int, constant: float, level: float, cells: Floats
    ) -> _Lists:
        """The lists that are one offer longer and may lead above the level."""
        is_new = np.tile(self._allowed[:, slot], (len(lists.bound), 1))
        np.put_along_axis(is_new, lists.members, False, axis=1)
        parent, offer = np.nonzero(is_new)
        reach, revenue, weight = lists.state[parent].T
        weight = weight + self._weight[offer]
        rise = (self._revenue[offer] - revenue) * (self._weight[offer] / weight)
        state = np.column_stack([reach * self._continuation[offer], revenue + rise, weight])
        earned = lists.earned[parent] + (reach * rise)[:, None]
        earned[:, 1] -= self.charge[offer, slot]
        bound = up(earned[:, 1] + self._look_up(slot + 1, *state.T) + constant, 8)
        if slot + 1 == len(self._axes):
            bound = np.fmin(bound, up(earned[:, 0] + len(self._axes) * self.slack))
        at = np.flatnonzero(~(bound <= level))
        members = np.sort(np.column_stack([lists.members[parent[at]], offer[at]]), axis=1)
        used = lists.used[parent[at]] + cells[offer[at]]
        bound = np.fmin(bound[at], lists.bound[parent[at]])
        return _Lists(members, state[at], earned[at], used, bound)

    def _look_up(self, slot: int, reach: Floats, revenue: Floats, weight: Floats) -> Floats:
        if slot not in self._worth:
            return np.zeros(1)
        near, along = _locate(self._axes[slot][0], reach)
        worth = self._worth[slot]
        cell, x, y = self._cell(slot, revenue, weight)
        cell, steps = cell * worth.shape[2] + near, (worth[0].size, worth.shape[2])
        low, high = (_blend(worth.ravel(), at, steps, x, y) for at in (cell, cell + 1))
        return (1 - along) * low + along * high + reach * self._bulge(slot, revenue, weight)

    def _cell(self, slot: int, revenue: Floats, weight: Floats) -> tuple[Ints, Floats, Floats]:
        """The number of the grid point below in revenue and weight, and how far along each."""
        (a, x), (b, y) = _locate(self._axes[slot][1], revenue), _locate(self._axes[slot][2], weight)
        return a * len(self._axes[slot][2]) + b, x, y

    def _bulge(self, slot: int, revenue: Floats, weight: Floats) -> Floats:
        """How far F may lie above its chord in D, for each unit of L."""
        if slot >= self._rising:
            return np.zeros(1)
        axis = self._axes[slot][2]
        at = _locate(axis, weight)[0]
        sides = np.abs((weight / axis[at] - 1) * ((axis[at + 1] - weight) / axis[at]))
        error = 1e-12 * axis[at + 1] / axis[at]  # in those two factors, and so in their product
        return np.asarray(
            np.maximum(revenue - self._lowest, 0.0) * (0.14815 * sides + error * weight / axis[at])
        )

    def _fill(self, domain: Domain, slot: int) -> Floats:
        reach, revenue, weight = self._axes[slot]
        worth = np.zeros((len(revenue), len(weight), len(reach)))
        later = self._worth.get(slot + 1, worth)[..., 0].size * len(reach)
        usable, size = self._usable[slot], 1 + _CELLS // max(worth.size, later)
        for first in range(0, len(usable), size):
            domain.limits.poll()
            offers = usable[first : first + size, None, None]  # then by revenue and weight
            paid, goes_on = self._revenue[offers], self._continuation[offers]
            count = np.searchsorted(revenue, paid.max()) if slot >= self._rising else len(revenue)
            seen, so_far = weight + self._weight[offers], revenue[:count, None]
            rise = (paid - so_far) * (self._weight[offers] / seen)
            value = np.zeros((*rise.shape, len(reach)))
            if slot + 1 in self._worth:
                near, along = _locate(self._axes[slot + 1][0], reach * goes_on)
                # By offer, the next slot's grid at the reaches that the offer leads to.
                near, along, after = near[:, 0], along[:, 0, :, None], self._worth[slot + 1]
                grid = after.reshape(-1, after.shape[2]).T
                grid = ((1 - along) * grid[near] + along * grid[near + 1]).transpose(0, 2, 1)
                cell, x, y = self._cell(slot + 1, so_far + rise, seen)
                cell += grid.shape[1] * np.arange(len(offers))[:, None, None]
                steps = after.shape[1], 1
                value = _blend(
                    grid.reshape(-1, len(reach)), cell, steps, x[..., None], y[..., None]
                )
                rise = rise + goes_on * self._bulge(slot + 1, so_far + rise, seen)
            value += rise[..., None] * reach - self.charge[offers, slot][..., None]
            if slot >= self._rising:
                value[(paid <= so_far)[..., 0]] = 0.0
            np.maximum(worth[:count], value.max(axis=0), out=worth[:count])
        return worth * (1 + 2.0**-46) + self.slack


def _front(merit: Floats, cost: Floats, low: Floats, high: Floats) -> Ints:
    """The offers of finite cost, less some that have a rival here with no less merit.

    A rival's scores are strictly higher, so every chain of rivals ends at an offer that stays.
    """
    order, front = np.argsort(-merit), np.arange(0)
    order = order[cost[order] != np.inf]
    for first in range(0, len(order), _RIVALS):
        block = order[first : first + _RIVALS]
        rivals = np.append(front[-4 * _RIVALS :], block)[:, None]
        beats = (merit[rivals] >= merit[block]) & (cost[rivals] <= cost[block])
        beats &= (low[0, rivals] > high[0, block]) & (low[1, rivals] > high[1, block])
        front = np.append(front, block[~beats.any(axis=0)])
    return front


def _blend(values: Floats, at: Ints, steps: tuple[int, int], x: Floats, y: Floats) -> Floats:
    """Between four entries: the one `at`, and those a step further in revenue and in weight."""
    low, high = (
        (1 - y) * values.take(row, axis=0) + y * values.take(row + steps[1], axis=0)
        for row in (at, at + steps[0])
    )
    return np.asarray((1 - x) * low + x * high)


def _locate(axis: Floats, point: Floats) -> tuple[Ints, Floats]:
    """The interval that holds a point, moved onto the axis if need be, and how far along it is."""
    at = np.searchsorted(axis[1:-1], point)
    low, high = axis[at], axis[at + 1]
    return at, (np.minimum(np.maximum(point, low), high) - low) / (high - low)
