"""Customers who scan a list until a product puts them off, then choose among all they saw."""

from typing import ClassVar

import numpy as np

from seqmodels.problem.models.base import ChoiceModel, OutsideWeight, StageCount, WeightReader
from seqmodels.problem.products import Products
from seqmodels.problem.reach import ContinuationReach
from seqmodels.problem.segment import MarketSegment
from seqmodels.problem.shape import Shape


class Cascade(ChoiceModel):
    """After each product she goes on with the probability in its column `continuation`.

    Args:
        slots: the length of the list. Each slot holds one product, and the list has no holes.
        outside_weight: the weight of buying nothing.
    """

    name: ClassVar[str] = "cascade"

    slots: StageCount
    outside_weight: OutsideWeight = 1.0

    def shape(self) -> Shape:
        return Shape(self.slots, positions=(1,) * self.slots, no_holes=True)

    def columns(self) -> tuple[str, ...]:
        return ("weight", "continuation")

    def audiences(self, products: Products, weights: WeightReader) -> tuple[MarketSegment, ...]:
        segment = MarketSegment(
            share=1.0,
            sequential=False,
            weight=weights("weight")[:, None] / self.outside_weight,
            outside=np.ones(self.slots),
            reach=ContinuationReach(products.numbers("continuation", low=0, high=1)),
        )
        return (segment,)
