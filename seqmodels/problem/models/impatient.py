"""Customers who buy the first product that beats their outside option."""

from typing import ClassVar

from seqmodels.problem.models.base import (
    ChoiceModel,
    OutsideWeight,
    ReachList,
    WeightReader,
    given_segment,
)
from seqmodels.problem.products import Products
from seqmodels.problem.segment import MarketSegment
from seqmodels.problem.shape import Shape


class Impatient(ChoiceModel):
    """She views stage after stage, and stops at a purchase or when her patience ends.

    Args:
        reach: for each stage k, the probability that her patience is at least k.
        outside_weight: the weight of buying nothing.
    """

    name: ClassVar[str] = "impatient"

    reach: ReachList
    outside_weight: OutsideWeight = 1.0

    def shape(self) -> Shape:
        return Shape(len(self.reach))

    def audiences(self, products: Products, weights: WeightReader) -> tuple[MarketSegment, ...]:
        weight, stages = weights("weight"), len(self.reach)
        return (
            given_segment(weight, self.reach, self.outside_weight, sequential=True, stages=stages),
        )
