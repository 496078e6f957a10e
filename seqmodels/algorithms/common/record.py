"""What an exact search did, written down so that a certificate's checker can do it again.

Steps have the keys of the argument `trace` in docs/how-it-works/certificates.md, but their
`multipliers` are an array over the search's own rows. A search that records takes no shortcut that
the checker lacks.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.inequalities import Inequalities

_SECONDS_FOR_A_STEP, _SECONDS_FOR_A_CELL = 3e-4, 1e-8  # that a check takes, roughly


@dataclass(eq=False)
class Record:
    """The steps at one node, and then perhaps a split."""

    steps: list[dict[str, Any]] = field(default_factory=list)
    split: tuple[int, int] | None = None  # an offer, and the first slot of the second part
    parts: tuple["Record", ...] = ()

    def divide(self, offer: int, cut: int) -> tuple["Record", ...]:
        self.split, self.parts = (offer, cut), (Record(), Record())
        return self.parts


@dataclass(eq=False)
class Recording:
    """A search's options, its rows over them, and its tree."""

    offer: Ints  # by option: the market's product times the most showings, plus the showing
    slot: Ints  # its stage or position, or -1 out of sight
    rows: list[Inequalities]
    budget: float  # the seconds that a check may still take
    root: Record = field(default_factory=Record)

    def add(self, record: Record, cells: float, **step: Any) -> None:
        record.steps.append(step)
        self.budget -= _SECONDS_FOR_A_STEP + cells * _SECONDS_FOR_A_CELL


def entries(offer: Ints, slot: Ints, values: Floats) -> list[tuple[int, int, float]]:
    return list(zip(offer.tolist(), slot.tolist(), np.nan_to_num(values).tolist(), strict=True))
