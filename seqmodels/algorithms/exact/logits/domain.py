"""The layouts that one node of a search stands for, and the ways to make them fewer."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from seqmodels.algorithms.common.jit import kernel, routine
from seqmodels.algorithms.exact.logits.flow import Arcs
from seqmodels.algorithms.exact.logits.network import HIDDEN, Network
from seqmodels.problem.arrays import Bools, Floats, Ints, Layout
from seqmodels.problem.inequalities import Inequalities


@dataclass(frozen=True, eq=False)
class Domain:
    """An item with one option left is settled: it is gone from `arcs` and `rows`, whose limits are
    what it leaves to the open items."""

    network: Network
    option: Ints  # those still open, rising
    shown: Ints  # the settled options that show a product
    arcs: Arcs
    rows: Inequalities
    potential: Floats  # by bin: a warm start, which each flow updates
    depth: int = 0  # how many splits led here

    @classmethod
    def whole(cls, network: Network) -> "Domain":
        options, potential = np.arange(len(network.product)), np.zeros(len(network.stage))
        return cls(network, options, options[:0], network.arcs, network.rows, potential)

    @property
    def product(self) -> Ints:
        """By open option."""
        return self.network.product[self.option]

    @property
    def stage(self) -> Ints:
        return self.network.stage[self.arcs.bin]

    @property
    def bytes(self) -> int:
        """Roughly, for each of two parts."""
        return 2500 + 12 * (len(self.option) + len(self.potential)) + 8 * len(self.rows.row)

    def by_option(self, by_item: np.ndarray) -> np.ndarray:
        return by_item.repeat(self.arcs.start[1:] - self.arcs.start[:-1])

    def layout(self, pick: Ints) -> Layout:
        """With these of the open options."""
        return self.network.layout(np.append(self.shown, self.option[pick]))

    def narrowed(self, keep: Bools) -> "Domain | None":
        """With only the open options in `keep`, less those that the rows then rule out.

        None if no layout is left.
        """
        arcs = self.arcs._replace(low=self.arcs.low.copy(), high=self.arcs.high.copy())
        rows, keep = self.rows._replace(limit=self.rows.limit.copy()), keep.copy()
        count = np.zeros(len(arcs.start) - 1, np.int64)
        if not _narrow(arcs, rows, keep, count):
            return None
        stays = self.by_option(count > 1)
        kept, settled = (keep & stays).nonzero()[0], self.option[keep & ~stays]
        shown = settled[self.network.stage[self.network.arcs.bin[settled]] != HIDDEN]
        start = np.concatenate(([0], count[count > 1].cumsum()))
        return Domain(
            self.network,
            self.option[kept],
            np.concatenate((self.shown, shown)),
            arcs._replace(start=start, bin=arcs.bin[kept]),
            rows.only_options(kept)
            if len(rows.row)
            else rows._replace(start=rows.start[: len(kept) + 1]),
            self.potential.copy(),
            self.depth,
        )

    def part(self, keep: Bools | None = None, **counts: Ints) -> "Part":
        """One side of a split: with fewer options, or other `low` and `high`."""
        child = replace(self, arcs=self.arcs._replace(**counts), depth=self.depth + 1)
        return Part(child, np.ones(len(self.option), bool) if keep is None else keep)

    def split_after(self, option: int, keep: Bools) -> list["Part"]:
        """An item takes this open option or an earlier one; or it takes a later one."""
        start, front, back = self.arcs.start, keep.copy(), keep.copy()
        item = start.searchsorted(option, "right") - 1
        front[option + 1 : start[item + 1]] = back[start[item] : option + 1] = False
        return [self.part(front), self.part(back)]


class Part(NamedTuple):
    """A domain that is narrowed only if the search comes back to it."""

    domain: Domain
    keep: Bools

    @classmethod
    def whole(cls, network: Network) -> "Part":
        return cls(Domain.whole(network), np.ones(len(network.product), bool))


@kernel
def _narrow(arcs: Arcs, rows: Inequalities, keep: Bools, count: Ints) -> bool:
    """Propagate the rows, count each item's options, and take settled items out of the limits."""
    changed = len(rows.limit) > 0
    while changed:
        slack = rows.limit.copy()
        _propagate(arcs.start, rows, keep, slack, np.zeros(0))
        if slack.min() < 0:
            return False
        changed = _propagate(arcs.start, rows, keep, slack.copy(), slack)
    for item in range(len(count)):
        last = 0
        for option in range(arcs.start[item], arcs.start[item + 1]):
            if keep[option]:
                count[item], last = count[item] + 1, option
        if count[item] == 0:
            return False
        if count[item] == 1:
            for entry in range(rows.start[last], rows.start[last + 1]):
                rows.limit[rows.row[entry]] -= rows.coefficient[entry]
            b = arcs.bin[last]
            while b < len(arcs.parent) - 1:
                arcs.low[b], arcs.high[b] = max(0, arcs.low[b] - 1), arcs.high[b] - 1
                b = arcs.parent[b]
    return True


@routine
def _propagate(start: Ints, rows: Inequalities, keep: Bools, left: Floats, slack: Floats) -> bool:
    """Take each item's least use of each row from `left`.

    Given the `slack` that those leave, also close each option that uses more than its item's least
    by more than that, and say whether there was one.
    """
    least, users = np.zeros(len(left)), np.zeros(len(left), np.int64)
    touched, changed = np.empty(len(left), np.int64), False
    for item in range(len(start) - 1):
        size = options = vital = 0
        for option in range(start[item], start[item + 1]):
            options += keep[option]
            for entry in range(rows.start[option], rows.start[option + keep[option]]):
                row = rows.row[entry]
                if not users[row]:
                    touched[size], least[row], size = row, np.inf, size + 1
                users[row], least[row] = users[row] + 1, min(least[row], rows.coefficient[entry])
        for row in touched[:size]:
            least[row] = least[row] if users[row] == options else min(least[row], 0.0)
            left[row], users[row] = left[row] - least[row], 0
            vital += len(slack) > 0 and -least[row] > slack[row]  # it breaks without this item
        for option in range(start[item], start[item + 1] if len(slack) else 0):
            fits, missed = True, vital
            for entry in range(rows.start[option], rows.start[option + keep[option]]):
                row = rows.row[entry]
                fits &= rows.coefficient[entry] - least[row] <= slack[row]
                missed -= -least[row] > slack[row]
            if keep[option] and (missed or not fits):
                keep[option], changed = False, True
    return changed
