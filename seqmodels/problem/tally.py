"""The final check of a layout: each limit and rule, counted on the layout as it was declared.

It does not read the lowered rows, so a mistake in lowering or in a search cannot pass it.
"""

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from seqmodels.problem.arrays import Bools, Floats, Ints, Showings
from seqmodels.problem.rows import Rows, tolerance
from seqmodels.tolerances import SUM_ROUNDING


class Batch(NamedTuple):
    """Layouts to be checked, with what a rule may need to know of them."""

    shown: Showings
    sales: Floats  # by showing; empty unless a rule is on sales
    prices: Floats | None  # by product


# Arrays of the same length: a layout, a row, and what to add to that row's value for that layout.
Addends: TypeAlias = tuple[Ints, Ints, Floats]


@dataclass(frozen=True, eq=False)
class Tally:
    """The rows of one limit or rule. A row whose value is NaN does not apply to the layout."""

    name: str
    addends: Callable[[Batch], Addends]
    lower: Floats  # by row
    upper: Floats
    smallest: Floats  # by row: its smallest coefficient, or 0 if it has no tolerance
    label: Callable[[int], str] = lambda row: ""
    needs: str | None = None  # "sales" or "prices"
    complaint: Callable[[int, float], str] | None = None  # from a broken row and its value
    # What it implies for the number of showings, so that enumeration need not try more.
    capacity: Ints | None = None
    total: int | None = None
    priced: tuple[int, ...] = ()  # a rule on prices: its product, and any whose price is subtracted

    @classmethod
    def of(cls, rows: Rows) -> "Tally":
        """For rows that were given as such, and so have no other declaration."""

        def addends(batch: Batch) -> Addends:
            row, showing, value, on_sales = rows.over(batch.shown.product, batch.shown.stage)
            if rows.on_sales:
                value = np.where(on_sales, value * batch.sales[showing], value)
            return batch.shown.layout[showing], row, value

        smallest = np.zeros(len(rows.upper)) if rows.is_exact else rows.smallest()
        needs = "sales" if rows.on_sales else None
        return cls(rows.name, addends, rows.lower, rows.upper, smallest, rows.label, needs)

    def __post_init__(self) -> None:
        low, high = (tolerance(bound, self.smallest) for bound in (self.lower, self.upper))
        object.__setattr__(self, "_tolerances", (low, high))

    def __reduce__(self) -> tuple[Any, ...]:
        """Its functions are closures, which `pickle` alone refuses."""
        import cloudpickle

        return _unpickled, (cloudpickle.dumps([getattr(self, f.name) for f in fields(self)]),)

    @property
    def is_limit(self) -> bool:
        return self.name.startswith("limits.")

    def measure(self, batch: Batch) -> tuple[Floats, Bools]:
        """By layout and row: the value, and whether the row is broken."""
        layout, row, addend = self.addends(batch)
        shape = (batch.shown.shape[0], len(self.upper))
        key = layout * shape[1] + row
        value = np.bincount(key, addend, shape[0] * shape[1]).astype(float).reshape(shape)
        low, high = vars(self)["_tolerances"]
        miss = np.maximum(self.lower - value - low, value - self.upper - high)
        if (addend % 1).any() or np.abs(addend).sum() > 2.0**52:
            # Where rounding could decide, the sum is taken exactly.
            doubt = SUM_ROUNDING * np.bincount(key, np.abs(addend), value.size).reshape(shape)
            for at, r in zip(*np.nonzero(np.abs(miss) < doubt), strict=True):
                own = addend[key == at * shape[1] + r].tolist()
                under = -math.fsum([*own, -self.lower[r], low[r]])
                miss[at, r] = max(under, math.fsum([*own, -self.upper[r], -high[r]]))
        return value, miss > 0

    def violation(self, batch: Batch) -> str | None:
        """The first row that a single layout breaks, in words."""
        (value,), (broken,) = self.measure(batch)
        if not broken.any():
            return None
        row = int(broken.argmax())
        if self.complaint is not None:
            return self.complaint(row, value[row])
        where = f" ({self.label(row)})" if self.label(row) else ""
        over = value[row] >= self.upper[row]
        wanted = f"most {self.upper[row]:.10g}" if over else f"least {self.lower[row]:.10g}"
        return f"{self.name}{where} comes to {value[row]:.10g} and must be at {wanted}"


def _unpickled(values: bytes) -> Tally:
    return Tally(*pickle.loads(values))


class Condition(NamedTuple):
    """A limit or rule in both its forms. A rule on prices has no rows over showings."""

    tally: Tally
    rows: Rows | None

    @classmethod
    def of(cls, rows: Rows) -> "Condition":
        return cls(Tally.of(rows), rows)

    @property
    def name(self) -> str:
        return self.tally.name
