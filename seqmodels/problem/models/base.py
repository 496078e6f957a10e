"""What a choice model provides, and the parts that several share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, ClassVar, TypeAlias

import numpy as np
from pydantic import AfterValidator, Field

from seqmodels.problem.arrays import Floats, Showings
from seqmodels.problem.pricing import Taste
from seqmodels.problem.products import Products
from seqmodels.problem.reach import GivenReach
from seqmodels.problem.segment import MarketSegment
from seqmodels.problem.shape import Shape
from seqmodels.problem.sizes import MAX_MAGNITUDE, MAX_STAGES
from seqmodels.problem.spec import Count, Positive, Probability, Spec

# Reads a column of weights. With pricing there is none, and it gives ones.
WeightReader: TypeAlias = Callable[[str], Floats]


class ChoiceModel(Spec):
    name: ClassVar[str]
    allows_pricing: ClassVar[bool] = True

    @abstractmethod
    def shape(self) -> Shape:
        """What the model demands of a layout."""

    @abstractmethod
    def audiences(self, products: Products, weights: WeightReader) -> tuple[MarketSegment, ...]:
        """The customers, as arrays."""

    def black_box(self, products: Products) -> Callable[[Showings], Floats] | None:
        """For a model without segments, what gives the probability that each showing sells."""
        return None

    def columns(self) -> tuple[str, ...]:
        """The numeric columns that the model reads, beside `revenue`."""
        return ("weight",)

    def tastes(self) -> tuple[Taste, ...]:
        """With pricing, how each segment values products and prices."""
        return (Taste(),)

    def check_fixed_prices(self) -> None:
        """Refuse any setting that only pricing would read."""


def _falls_from_one(reach: tuple[float, ...]) -> tuple[float, ...]:
    if reach[0] != 1:
        raise ValueError(f"it starts at {reach[0]!r}; everyone sees stage 1, so start it at 1")
    for k in range(1, len(reach)):
        if reach[k] > reach[k - 1]:
            raise ValueError(
                f"it rises from {reach[k - 1]!r} to {reach[k]!r} at stage {k + 1}; give the "
                "share who view at least that many stages, which never rises"
            )
    return reach


def _not_tiny(weight: float) -> float:
    if weight < 1 / MAX_MAGNITUDE:
        raise ValueError(f"give a number of at least {1 / MAX_MAGNITUDE:g}")
    return weight


ReachList = Annotated[
    tuple[Probability, ...],
    Field(min_length=1, max_length=MAX_STAGES),
    AfterValidator(_falls_from_one),
]
StageCount = Annotated[Count, Field(ge=1, le=MAX_STAGES)]
OutsideWeight = Annotated[Positive, AfterValidator(_not_tiny)]


def check_types(outside: float | tuple[float, ...] | None, reach: tuple[float, ...]) -> None:
    if isinstance(outside, tuple) and len(outside) != len(reach):
        raise ValueError(
            f"outside_weight has {len(outside)} entries and reach has {len(reach)}; "
            "give one number, or one for each number of pages viewed"
        )


def given_segment(
    weight: Floats,
    reach: tuple[float, ...],
    outside: float | tuple[float, ...],
    *,
    sequential: bool,
    stages: int,
    share: float = 1.0,
    position_factors: Floats | None = None,
) -> MarketSegment:
    """Customers whose reach is known in advance, padded to the stages of the problem."""
    by_type = np.atleast_1d(np.array(outside, float))
    return MarketSegment(
        share=share,
        sequential=sequential,
        weight=weight[:, None] / by_type[0],
        outside=np.pad(by_type, (0, stages - len(by_type)), mode="edge") / by_type[0],
        reach=GivenReach(np.pad(np.array(reach, float), (0, stages - len(reach)))),
        position_factors=position_factors,
    )
