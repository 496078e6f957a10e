"""Customers who view some pages, then choose among all they saw."""

from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from seqmodels.problem.arrays import Floats
from seqmodels.problem.models.base import (
    ChoiceModel,
    OutsideWeight,
    ReachList,
    WeightReader,
    check_types,
    given_segment,
)
from seqmodels.problem.products import Products
from seqmodels.problem.segment import MarketSegment
from seqmodels.problem.shape import Shape
from seqmodels.problem.spec import NonNegative


class Framing(ChoiceModel):
    """She views a random number of pages, then chooses by the multinomial logit.

    Args:
        reach: for each page k, the probability that she views at least k pages.
        position_factors: for each page, a multiplier of the weight at each of its positions. A page
            is filled from its first position and holds no more products than factors.
        outside_weight: the weight of buying nothing; one number, or one for each number of pages
            viewed.
    """

    name: ClassVar[str] = "framing"

    reach: ReachList
    position_factors: tuple[tuple[NonNegative, ...], ...] | None = None
    outside_weight: OutsideWeight | tuple[OutsideWeight, ...] = 1.0

    @model_validator(mode="after")
    def _one_entry_for_each_page(self) -> Self:
        check_types(self.outside_weight, self.reach)
        if self.position_factors is not None and len(self.position_factors) != len(self.reach):
            raise ValueError(
                f"position_factors has {len(self.position_factors)} rows and reach has "
                f"{len(self.reach)} pages; give one row for each page"
            )
        return self

    def shape(self) -> Shape:
        if self.position_factors is None:
            return Shape(len(self.reach))
        return Shape(len(self.reach), tuple(map(len, self.position_factors)), ordered=True)

    def audiences(self, products: Products, weights: WeightReader) -> tuple[MarketSegment, ...]:
        segment = given_segment(
            weights("weight"),
            self.reach,
            self.outside_weight,
            sequential=False,
            stages=len(self.reach),
            position_factors=self._padded_factors(),
        )
        return (segment,)

    def _padded_factors(self) -> Floats | None:
        if self.position_factors is None:
            return None
        width = max(1, *map(len, self.position_factors))
        return np.array([row + (0.0,) * (width - len(row)) for row in self.position_factors])
