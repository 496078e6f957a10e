"""Array types, and layouts in the flat form that evaluation works on."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

# For each stage from 0, the indices of its products in display order.
Layout: TypeAlias = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Showings:
    """Every showing of a batch of layouts, in display order, one entry of each array apiece."""

    shape: tuple[int, int]  # layouts, stages
    product: Ints
    cell: Ints  # layout * stages + stage
    position: Ints  # within the stage, from 0
    repeat: Ints  # earlier showings of this product in this layout

    @classmethod
    def of(cls, layouts: Sequence[Layout], may_repeat: bool) -> "Showings":
        cells = list(chain.from_iterable(layouts))
        shape = (len(layouts), len(layouts[0]))
        sizes = np.fromiter(map(len, cells), np.int64, len(cells))
        product = np.fromiter(chain.from_iterable(cells), np.int64, sizes.sum())
        cell = np.repeat(np.arange(len(cells)), sizes)
        return cls.in_cells(shape, product, cell, may_repeat)

    @classmethod
    def in_cells(
        cls, shape: tuple[int, int], product: Ints, cell: Ints, may_repeat: bool
    ) -> "Showings":
        """From the product and the cell of each showing, in display order."""
        sizes = np.bincount(cell)
        position = np.arange(len(cell)) - (np.cumsum(sizes) - sizes)[cell]
        repeat = np.zeros_like(product)
        if may_repeat and len(product):
            key = cell // shape[1] * (product.max() + 1) + product
            order = np.argsort(key, kind="stable")
            repeat[order] = np.arange(len(key)) - np.searchsorted(key[order], key[order])
        return cls(shape, product, cell, position, repeat)

    @property
    def stage(self) -> Ints:
        return self.cell % self.shape[1]

    @property
    def layout(self) -> Ints:
        return self.cell // self.shape[1]

    def stage_sums(self, values: Floats) -> Floats:
        """The sum of a value of each showing, by layout and stage."""
        sums = np.bincount(self.cell, values, self.shape[0] * self.shape[1])
        return sums.astype(float).reshape(self.shape)

    def stage_log_sums(self, logs: Floats) -> Floats:
        """The same in logarithms, safe for any size."""
        top = np.full(self.shape, np.finfo(float).min)
        np.maximum.at(top.ravel(), self.cell, logs)
        return top + np.log(self.stage_sums(np.exp(logs - top.ravel()[self.cell])))


def ranges(begin: Ints, end: Ints) -> tuple[Ints, Ints]:
    """Every number of each range begin:end, beside the index of its range."""
    sizes = end - begin
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) + (end - np.cumsum(sizes))[owner]


def later(values: Floats) -> Floats:
    """For each row of a table, the sum of the rows after it."""
    sums = np.cumsum(values[::-1], axis=0)[::-1]
    return np.ascontiguousarray(np.vstack([sums[1:], 0 * sums[:1]]))
