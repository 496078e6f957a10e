"""Moves that take one product out of a list, and put one in at any place.

They improve a list, and then give its multipliers: those at which no move gains, even one that
repeats a product. Such multipliers are exact near the best list, at the scale of every slot, which
is what a sweep needs. They may leave a higher bound at the root than subgradient steps do.
Nothing here needs to be right for a bound to hold.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqmodels.algorithms.exact.cascade.presolve import Limits, Products
from seqmodels.problem.arrays import Bools, Floats, Ints, later
from seqmodels.search import Search
from seqmodels.tolerances import BOUND_ROUNDING

_SHARE = 0.3  # of the way from the least multipliers to the greatest


@dataclass(frozen=True, eq=False)
class Exchanges:
    products: Products
    limits: Limits
    search: Search

    @cached_property
    def _option(self) -> Ints:
        """By entry of the rows."""
        return self.limits.columns.option

    def polished(self, path: list[int]) -> list[int]:
        """A list that no move within the rows improves, from one that meets them."""
        cost = np.where(self.products.allowed, 0.0, np.inf)
        best, place, idle = self._values(path, cost)[0], 0, 0
        while idle <= len(path) and not self.search.should_stop():
            place, idle = (place + 1) % (len(path) + 1), idle + 1
            rest = path[:place] + path[place + 1 :]
            alone, longer = self._values(rest, cost)
            is_allowed, fits = self._within_rows(rest)
            longer[:, rest] = longer[~fits] = -np.inf
            alone, most = alone if is_allowed else -np.inf, longer.max(initial=-np.inf)
            if max(alone, most) > best + BOUND_ROUNDING * abs(best):
                path, best, idle = rest, max(alone, most), 0
                if most > alone:
                    path.insert(*divmod(int(longer.argmax()), longer.shape[1]))
        return path

    def multipliers(self, path: list[int], rows: Floats) -> Floats:
        """By product and then by row, given those of the rows that demand no single product."""
        products, demand = self.products, self.limits.demand
        size, due, rows = len(demand), np.flatnonzero(demand >= 0), rows.copy()
        rows[demand[due]] = 0.0
        penalty = self.limits.columns.penalties(rows).reshape(-1, size)
        cost = np.where(products.allowed, penalty, np.inf)
        # By the place given up and the product put in. The last of each is none.
        gain = np.full((len(path) + 1, size + 1), -np.inf)
        for place in range(len(gain)):
            if self.search.should_stop():
                return np.append(np.zeros(size), rows)
            gain[place, -1], longer = self._values(path[:place] + path[place + 1 :], cost)
            gain[place, :-1] = longer.max(axis=0, initial=-np.inf)
        if not np.isfinite(gain[-1, -1]):
            return np.append(np.zeros(size), rows)
        gain -= gain[-1, -1]
        shown, once = np.array(path, np.int64), np.zeros(size + 1)
        free = demand[shown] < 0
        unused = np.setdiff1d(np.arange(size + 1), shown)
        arcs = np.column_stack([gain[:, shown[free]], gain[:, unused].max(axis=1)])
        once[shown[free]] = _potentials(arcs[np.append(free, True)])
        # A product that is due pays between what a repeat gains and what leaving it out does.
        net, paid = gain - once, once[np.append(shown, size)]
        for place in np.flatnonzero(~free).tolist():
            product = shown[place]
            repeat = (gain[:, product] + paid)[np.append(free, True)].max()
            without = np.delete(net[place], shown[~free]).max()
            ends = [end for end in (repeat, -without) if np.isfinite(end)]
            charge = sum(ends) / max(len(ends), 1)
            columns = self.limits.columns
            once[product] = max(charge, 0.0)
            rows[demand[product]] = min(charge, 0.0) / columns.limit[demand[product]]
        return np.append(once[:-1], rows)

    def row_multipliers(self, path: list[int]) -> Floats:
        """The duals of the rows in an assignment of products to slots, each valued in this list."""
        columns, allowed = self.limits.columns, self.products.allowed
        (slots, size), count = allowed.shape, len(columns.limit)
        if (self.limits.demand[self._option % size] >= 0).all():
            return np.zeros(count)
        from scipy.optimize import linprog
        from scipy.sparse import coo_array

        gain = np.zeros(allowed.shape)
        for slot in range(min(slots, len(path) + 1)):
            if self.search.should_stop():
                return np.zeros(count)
            alone, longer = self._values(path[:slot] + path[slot + 1 :], np.zeros(allowed.shape))
            gain[slot:] = longer[slot] - alone
        option, scale = np.arange(allowed.size), float(np.abs(gain).max())
        if not 0 < scale < np.inf:
            return np.zeros(count)
        row = np.concatenate([columns.row, count + option // size, count + slots + option % size])
        entries = np.append(columns.coefficient, np.ones(2 * allowed.size))
        solution = linprog(
            -gain.ravel() / scale,
            coo_array((entries, (row, np.concatenate([self._option, option, option])))),
            np.append(columns.limit, np.ones(slots + size)),
            bounds=np.column_stack([0 * option, allowed.ravel()]),
            options={"time_limit": self.search.remaining()},
        )
        if solution.status:
            return np.zeros(count)
        return np.maximum(-scale * solution.ineqlin.marginals[:count], 0.0)

    def _values(self, path: list[int], cost: Floats) -> tuple[float, Floats]:
        """What a list earns less its costs; and by place and product, the same with that put in."""
        products, slots = self.products, np.arange(len(path))
        weight, goes_on = products.weight, products.continuation
        money = weight * products.revenue
        seen, paid = 1 + _before(weight[path]), _before(money[path])
        reach, revenue = np.append(1.0, goes_on[path].cumprod()), paid / seen
        head = _before(reach[:-1] * np.diff(revenue) - cost[slots, path])
        if len(path) == products.slots:
            return float(head[-1]), np.zeros((0, len(weight)))
        raised = (paid[:, None] + money) / (seen[:, None] + weight)
        rises = reach[:, None] * (raised - revenue[:, None]) - cost[: len(head)]
        tail = np.diff(raised, axis=0, prepend=0.0) * np.append(0.0, reach[:-1])[:, None]
        moved = _before(cost[slots + 1, path][::-1])[::-1]
        return float(head[-1]), (head - moved)[:, None] + rises + goes_on * later(tail)

    def _within_rows(self, path: list[int]) -> tuple[bool, Bools]:
        """Whether a list meets the rows; and by place and product, whether it does with that in."""
        columns, size = self.limits.columns, len(self.products.weight)
        places = (len(path) + 1) * (len(path) < self.products.slots)
        if not len(columns.limit):
            return True, np.ones((places, size), bool)

        def use(first: int) -> Floats:
            own = columns.only_options(
                np.array(path, np.int64) + size * (first + np.arange(len(path)))
            )
            table = np.zeros((len(path) + 1, len(columns.limit)))
            np.add.at(table, (own.option + 1, own.row), own.coefficient)
            return table

        left = columns.limit - use(0).cumsum(axis=0)
        is_allowed = bool((left[-1] >= 0).all())
        left = left - later(use(1)) if places else left[:0]
        entries = slice(columns.start[places * size])
        option = self._option[entries]
        room = left[option // size, columns.row[entries]]
        change = (room < columns.coefficient[entries]).astype(float) - (room < 0)
        broken = np.bincount(option, change, places * size).reshape(places, size)
        return is_allowed, broken + (left < 0).sum(axis=1, keepdims=True) == 0


def _before(terms: Floats) -> Floats:
    return np.append(0.0, terms.cumsum())


def _potentials(gain: Floats) -> Floats:
    """Multipliers y >= 0 with y_j - y_i >= gain[i, j], where the last, which is left out, is 0.

    If a cycle gains, no such y exists, and they are the duals of the best assignment instead.
    """
    from scipy.optimize import linear_sum_assignment

    gain[-1] = np.maximum(gain[-1], 0.0)
    np.fill_diagonal(gain, np.maximum(gain.diagonal(), 0.0))
    if not (gain < np.inf).all():
        return np.zeros(len(gain) - 1)
    row, column = linear_sum_assignment(gain, maximize=True)
    arcs = (gain - gain[row, column][:, None])[np.argsort(column)]
    least, most = np.maximum(_longest_paths(arcs), 0.0), -_longest_paths(arcs.T)
    room = np.where(np.isfinite(most), np.maximum(most - least, 0.0), 0.0)
    return (least + _SHARE * room)[:-1]


def _longest_paths(arcs: Floats) -> Floats:
    """From the last node, by Bellman and Ford."""
    length, changed = arcs[-1].copy(), np.arange(len(arcs))
    for _ in range(len(arcs)):
        longer = (length[changed, None] + arcs[changed]).max(axis=0, initial=-np.inf)
        changed = np.flatnonzero(longer > length)
        length[changed] = longer[changed]
    return length
