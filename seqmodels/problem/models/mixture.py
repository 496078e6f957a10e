"""Several segments of customers in front of one layout."""

from collections.abc import Sequence
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from seqmodels.errors import InputError
from seqmodels.problem.models.base import (
    ChoiceModel,
    OutsideWeight,
    ReachList,
    WeightReader,
    check_types,
    given_segment,
)
from seqmodels.problem.pricing import Sensitivity, Taste
from seqmodels.problem.products import Products
from seqmodels.problem.segment import MarketSegment
from seqmodels.problem.shape import Shape
from seqmodels.problem.sizes import MAX_SEGMENTS, MAX_WEIGHTS, check_size
from seqmodels.problem.spec import Probability, Spec
from seqmodels.tolerances import SHARE_TOLERANCE


class Segment(Spec):
    """A share of the customers, with its own way to choose, reach and weights.

    Args:
        share: its share of the customers.
        model: "impatient" or "framing".
        reach: as in that model. Its length may differ between segments.
        outside_weight: by default the mixture's. A framing segment may give one for each number of
            pages viewed.
        weight_column: the column that holds its weights.
        utility_column: with pricing, the column that holds its utilities.
        price_sensitivity: with pricing, its own number or column.
    """

    share: Probability
    model: Literal["impatient", "framing"]
    reach: ReachList
    outside_weight: OutsideWeight | tuple[OutsideWeight, ...] | None = None
    weight_column: str = "weight"
    utility_column: str = "utility"
    price_sensitivity: Sensitivity | None = None

    @model_validator(mode="after")
    def _types_are_for_framing(self) -> Self:
        if self.model == "impatient" and isinstance(self.outside_weight, tuple):
            raise ValueError("only a framing segment takes a list as outside_weight; give a number")
        check_types(self.outside_weight, self.reach)
        return self


class Mixture(ChoiceModel):
    """Each customer belongs to one segment. The longest reach sets the number of stages.

    Args:
        segments: each a `Segment` or its dict. Their shares sum to 1.
        outside_weight: the weight of buying nothing, for segments without their own.
    """

    name: ClassVar[str] = "mixture"

    segments: tuple[Segment, ...] = Field(min_length=1, max_length=MAX_SEGMENTS)
    outside_weight: OutsideWeight = 1.0

    @model_validator(mode="after")
    def _shares_sum_to_one(self) -> Self:
        total = sum(segment.share for segment in self.segments)
        if abs(total - 1) > SHARE_TOLERANCE:
            raise ValueError(f"segments: the shares sum to {total:.7g}; make them sum to 1")
        return self

    def shape(self) -> Shape:
        return Shape(max(len(segment.reach) for segment in self.segments))

    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(segment.weight_column for segment in self.segments))

    def tastes(self) -> tuple[Taste, ...]:
        self._refuse(["weight_column"], "is for fixed prices; with pricing, give utility_column")
        return tuple(Taste(each.utility_column, each.price_sensitivity) for each in self.segments)

    def check_fixed_prices(self) -> None:
        advice = "is for pricing; give the problem a price_sensitivity too, or remove it"
        self._refuse(Taste._fields, advice)

    def _refuse(self, keys: Sequence[str], why: str) -> None:
        for number, segment in enumerate(self.segments, start=1):
            for key in keys:
                if getattr(segment, key) != Segment.model_fields[key].default:
                    raise InputError(f"segments entry {number}: {key} {why}")

    def audiences(self, products: Products, weights: WeightReader) -> tuple[MarketSegment, ...]:
        check_size("weights", len(products) * len(self.segments), MAX_WEIGHTS, "merge segments")
        stages = self.shape().stages
        return tuple(
            given_segment(
                weights(segment.weight_column),
                segment.reach,
                segment.outside_weight or self.outside_weight,
                sequential=segment.model == "impatient",
                stages=stages,
                share=segment.share,
            )
            for segment in self.segments
        )
