"""A x <= b over a search's own list of options, each of which is a showing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seqmodels.problem.arrays import Bools, Floats, Ints, ranges
from seqmodels.problem.rows import Rows
from seqmodels.tolerances import SUM_ROUNDING


class Inequalities(NamedTuple):
    """A by columns, in a form that kernels can read.

    Each row is scaled by a power of 2 to coefficients of about 1. Its limit is padded so that no
    order of summing refuses an allowed layout, which makes it a relaxation: `Search.offer` decides.
    """

    start: Ints  # the entries of option j are start[j]:start[j + 1]
    row: Ints
    coefficient: Floats
    limit: Floats  # by row
    family: Ints  # by row: an index into the families that it was built from,
    member: Ints  # its number there,
    scale: Floats  # and what it was multiplied by

    @classmethod
    def of(cls, families: Sequence[Rows], product: Ints, stage: Ints) -> "Inequalities":
        """From one-sided families. An option with a stage of -1 shows nothing.

        Terms on sales count like the others, so `x` must then be sales. Rows that cannot bind on
        these options are left out.
        """
        entries = [rows.over(product, stage) for rows in families]
        sizes = np.array([len(rows.upper) for rows in families], np.int64)
        offsets = np.cumsum(sizes) - sizes
        none = np.zeros(0, np.int64)
        row = np.concatenate([none, *(e.row + at for e, at in zip(entries, offsets, strict=True))])
        option = np.concatenate([none, *(e.showing for e in entries)])
        coefficient = np.concatenate([np.zeros(0), *(e.coefficient for e in entries)])
        limit = np.concatenate([np.zeros(0), *(rows.upper for rows in families)])

        count, size = len(limit), np.abs(coefficient)
        mass, length = np.bincount(row, size, count), np.bincount(row, minlength=count)
        inexact = (np.bincount(row, coefficient % 1, count) > 0) | (mass > 2.0**52)
        losses = np.bincount(row, np.maximum(0.0, -coefficient), count)
        limit = limit + SUM_ROUNDING * inexact * (np.minimum(np.abs(limit), mass) + 2 * losses)
        scale = np.exp2(-np.round(np.log2(np.where(length, mass, 1.0) / np.maximum(length, 1))))
        whole = cls.by_entries(row, option, coefficient * scale[row], limit * scale, len(product))
        family, member = ranges(0 * sizes, sizes)
        whole = whole._replace(family=family, member=member, scale=scale)
        return whole.only_rows(mass - losses > limit * (1 - SUM_ROUNDING * inexact))

    @classmethod
    def by_entries(
        cls, row: Ints, option: Ints, coefficient: Floats, limit: Floats, options: int
    ) -> "Inequalities":
        """Rows of a search's own, as they are given."""
        order, numbers = np.argsort(option, kind="stable"), np.arange(len(limit))
        start = np.searchsorted(option[order], np.arange(options + 1))
        return cls(
            start, row[order], coefficient[order], limit, 0 * numbers, numbers, np.ones(len(limit))
        )

    @property
    def option(self) -> Ints:
        """By entry."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def penalties(self, multipliers: Floats) -> Floats:
        """A'y: what each option pays."""
        paid = self.coefficient * multipliers[self.row]
        return np.bincount(self.option, paid, len(self.start) - 1).astype(float, copy=False)

    def excess(self, usage: Floats) -> Floats:
        """A x - b."""
        used = self.coefficient * np.repeat(usage, np.diff(self.start))
        return np.bincount(self.row, used, len(self.limit)) - self.limit

    def reachable(self, group: Ints, room: Ints) -> tuple[Floats, Floats]:
        """By group of options and row, the least and the most that `room` of them can add."""
        key, shape = group[self.option] * len(self.limit) + self.row, (len(room), len(self.limit))
        ends = []
        for sign in (-1.0, 1.0):
            sizes, largest = np.maximum(sign * self.coefficient, 0.0), np.zeros(shape)
            np.maximum.at(largest.reshape(-1), key, sizes)
            every = np.bincount(key, sizes, largest.size).reshape(shape)
            ends.append(sign * np.minimum(every, room[:, None] * largest))
        return ends[0], ends[1]

    def only_options(self, options: Ints) -> "Inequalities":
        """The same rows over these options, in this order."""
        begin, end = self.start[options], self.start[options + 1]
        entry = ranges(begin, end)[1]
        start = np.append(0, np.cumsum(end - begin))
        return self._replace(start=start, row=self.row[entry], coefficient=self.coefficient[entry])

    def only_rows(self, kept: Bools) -> "Inequalities":
        stays = kept[self.row]
        return Inequalities(
            np.append(0, np.cumsum(stays))[self.start],
            (np.cumsum(kept) - 1)[self.row[stays]],
            self.coefficient[stays],
            self.limit[kept],
            self.family[kept],
            self.member[kept],
            self.scale[kept],
        )
