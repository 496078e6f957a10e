"""Sums of a number for each product over its showings, which most limits and rules are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.problem.rows import Rows, Terms
from seqmodels.problem.sizes import check_size
from seqmodels.problem.tally import Addends, Batch, Condition, Tally

_MOST_ROWS = 1e8


@dataclass(frozen=True, eq=False)
class Sum:
    """One sum for each label, or with `each_stage` for each label and stage."""

    coefficient: Floats  # by product; 0 for those left out
    stages: Bools  # those counted
    codes: Ints | None = None  # by product: its label
    labels: Sequence[str] = ("",)
    each_stage: bool = False
    on_sales: bool = False

    def within(
        self,
        name: str,
        lower: float = -math.inf,
        upper: Floats | float = math.inf,
        kind: str = "rules",
        **notes: Any,
    ) -> Condition:
        """The condition that every sum lies in this range. `notes` are fields of its Tally."""
        counted = np.flatnonzero(self.stages)
        width = len(counted) if self.each_stage else 1
        count = len(self.labels) * width
        check_size(f"rows in {name}", count, _MOST_ROWS, "use fewer groups or stages")
        lowers, uppers = np.full(count, lower, float), np.full(count, upper, float)
        each = counted if self.each_stage else None
        # A limit counts whole showings, or has its own tolerance.
        rows = Rows(name, self._terms(), lowers, uppers, self.labels, each, kind, kind != "rules")
        place = np.cumsum(self.stages) - 1

        def addends(batch: Batch) -> Addends:
            product, stage = batch.shown.product, batch.shown.stage
            value = self.coefficient[product] * self.stages[stage]
            row = 0 * product if self.codes is None else self.codes[product] * width
            row = row + np.maximum(place[stage], 0) if self.each_stage else row
            return batch.shown.layout, row, value * batch.sales if self.on_sales else value

        needs = "sales" if self.on_sales else None
        return Condition(replace(Tally.of(rows), addends=addends, needs=needs, **notes), rows)

    def _terms(self) -> Terms:
        product = np.flatnonzero(self.coefficient)
        edges = np.flatnonzero(np.diff(self.stages, prepend=False, append=False))
        first, last = edges[::2, None], edges[1::2, None] - 1  # of each run of stages
        row = 0 if self.codes is None else self.codes[product]
        return Terms.of(row, product, first, last, self.coefficient[product], self.on_sales)
