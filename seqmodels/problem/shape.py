"""What a choice model demands of any layout, whatever the limits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seqmodels.problem.arrays import Ints, Layout, Showings


@dataclass(frozen=True)
class Shape:
    stages: int
    positions: tuple[int, ...] | None = None  # the room in each stage
    max_showings: int = 1  # of one product, in different stages; at most the number of stages
    no_holes: bool = False  # an empty stage is followed only by empty ones
    ordered: bool = False  # the order within a stage changes the revenue

    def room(self, products: int) -> Ints:
        """The most products that each stage can hold."""
        return np.minimum(np.array(self.positions or (products,) * self.stages), products)

    def violation(self, layout: Layout, ids: Sequence[str]) -> str | None:
        """Why the choice model cannot value the layout, in words, or None."""
        if len(layout) != self.stages:
            return f"it has {len(layout)} stages and the problem has {self.stages}"
        for k, stage in enumerate(layout):
            if self.max_showings > 1 and len(set(stage)) < len(stage):  # else counted below
                return f"stage {k + 1} shows a product twice"
            if self.positions and len(stage) > self.positions[k]:
                return f"stage {k + 1} has {len(stage)} products and room for {self.positions[k]}"
            if self.no_holes and k and stage and not layout[k - 1]:
                return f"stage {k} is empty and a later one is not"
        times = np.bincount(Showings.of([layout], may_repeat=False).product, minlength=1)
        if times.max() > self.max_showings:
            name = ids[int(times.argmax())]
            return f"{name!r} is shown {times.max()} times and may be shown {self.max_showings}"
        return None
