"""A log split into training, validation and test sessions, and fitting a model to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from seqmodels.estimation.blocks import Block
from seqmodels.estimation.design import Terms, make_blocks
from seqmodels.estimation.families import Family
from seqmodels.estimation.likelihood import Likelihood
from seqmodels.estimation.log import Log
from seqmodels.estimation.maximum import Maximum, Objective, maximise
from seqmodels.estimation.stopping import Continuation, Pages, Stopping
from seqmodels.problem.arrays import Floats, Ints

FEWEST_TO_SPLIT = 5
MOST_TO_SPLIT = 100_000
_TEST_SHARE, _VALIDATION_SHARE = 0.2, 0.16
_TRAINING, _VALIDATION, _TEST, _REST = range(4)


@dataclass(frozen=True)
class Estimate:
    """A likelihood with its maximum, in standardised units."""

    likelihood: Likelihood
    maximum: Maximum

    @property
    def utility(self) -> Floats:
        return self.maximum.parameters[: self.likelihood.width]

    @property
    def stopping(self) -> Floats:
        return self.maximum.parameters[self.likelihood.width :]


@dataclass(frozen=True)
class Sample:
    """A log as blocks, in the parts that validation needs."""

    log: Log
    utility: Terms
    continuation: Terms
    training: list[Block]
    validation: list[Block]
    test: list[Block]
    rest: list[Block]  # sessions that only the final fit uses

    @staticmethod
    def of(log: Log, utility: Terms, continuation: Terms, *, split: bool, seed: int) -> "Sample":
        part = _split(log, seed) if split else np.full(len(log.starts), _REST)
        members = (np.flatnonzero(part == k) for k in (_TRAINING, _VALIDATION, _TEST, _REST))
        parts = [list(make_blocks(log, sessions, utility, continuation)) for sessions in members]
        return Sample(log, utility, continuation, *parts)

    @property
    def blocks(self) -> list[Block]:
        return self.training + self.validation + self.test + self.rest

    @cached_property
    def positions(self) -> Ints:
        """The positions that occur, in order."""
        return np.sort(pd.unique(self.log.position[self.log.order]))

    def stages(self, page_size: int) -> int:
        return -(-int(self.positions[-1]) // page_size)

    def estimate(
        self,
        family: Family,
        page_size: int | None,
        blocks: Sequence[Block],
        objective: Objective,
        near: Estimate | None = None,
    ) -> Estimate:
        """Fit a model to some blocks, starting from an earlier estimate of any model."""
        stopping = self._stopping(family, page_size)
        likelihood = Likelihood(
            blocks, stopping, sequential=family.sequential, forced_choice=self.log.forced_choice
        )
        utility = self._null_start() if near is None else near.utility
        alike = near is not None and near.likelihood.stopping == stopping
        start = stopping.start(near.stopping if near and alike else None)
        return Estimate(likelihood, maximise(likelihood, np.append(utility, start), objective))

    def _stopping(self, family: Family, page_size: int | None) -> Stopping:
        if family.continues:
            return Continuation(int(self.log.lengths.max()), len(self.continuation.names))
        size = page_size if family.paged and page_size else int(self.positions[-1])
        return Pages(size, tuple(np.unique((self.positions - 1) // size).tolist()))

    def _null_start(self) -> Floats:
        """Equal weights that give the log's share of purchases."""
        start, share = np.zeros(len(self.utility.names)), self.log.has_purchase.mean()
        if not self.log.forced_choice:
            start[0] = np.log(share / (1 - share) / self.log.lengths.mean())
        return start


def _split(log: Log, seed: int) -> Ints:
    """The part that each session is in.

    Sessions with and without a purchase are split apart, so that every part has both.
    """
    rng, part = np.random.default_rng(seed), np.full(len(log.starts), _REST)
    kinds = [log.has_purchase] if log.forced_choice else [log.has_purchase, ~log.has_purchase]
    if min(kind.sum() for kind in kinds) < FEWEST_TO_SPLIT:
        return part
    for kind in kinds:
        # Capping each kind on its own would change the share of purchases.
        count = max(round(kind.sum() * min(MOST_TO_SPLIT / len(part), 1)), FEWEST_TO_SPLIT)
        drawn = rng.permutation(np.flatnonzero(kind))[:count]
        test, validation = round(_TEST_SHARE * count), round(_VALIDATION_SHARE * count)
        sizes = [test, validation, count - test - validation]
        part[drawn] = np.repeat([_TEST, _VALIDATION, _TRAINING], sizes)
    return part
