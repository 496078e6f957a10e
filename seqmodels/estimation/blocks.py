"""A log as the likelihood reads it: blocks of whole sessions, each small enough for the cache."""

from dataclasses import dataclass

import numpy as np

from seqmodels.problem.arrays import Floats, Ints


@dataclass(frozen=True)
class Block:
    """Rows in order of session, then position. Both matrices start with a column of ones."""

    features: Floats  # rows x utility coefficients, centred and scaled
    continuation: Floats  # rows x continuation coefficients, centred and scaled
    session: Ints  # by row, from 0 in each block
    position: Ints  # by row, from 1
    starts: Ints  # by session: its first row
    buyers: Ints  # the sessions with a purchase
    bought: Ints  # for each of them, the row purchased

    @property
    def sessions(self) -> int:
        return len(self.starts)


@dataclass(frozen=True)
class Grid:
    """A block spread over a table of stages x sessions."""

    block: Block
    shape: tuple[int, int]
    cell: Ints  # by row: its place in the flattened table
    purchase_stage: Ints  # by session; 0 without a purchase

    @staticmethod
    def of(block: Block, stage: Ints) -> "Grid":
        """Spread a block, given the stage of each row, from 0."""
        purchase_stage = np.zeros(block.sessions, np.int64)
        purchase_stage[block.buyers] = stage[block.bought]
        shape = (int(stage.max()) + 1, block.sessions)
        return Grid(block, shape, stage * block.sessions + block.session, purchase_stage)


def accumulate(table: Floats) -> Floats:
    """Running sums over stages, in place. NumPy's cumsum is much slower along a first axis."""
    for stage in range(1, len(table)):
        table[stage] += table[stage - 1]
    return table


def tail_sums(table: Floats) -> Floats:
    """For each stage, the sum over it and all later stages."""
    sums = table.copy()
    accumulate(sums[::-1])
    return sums
