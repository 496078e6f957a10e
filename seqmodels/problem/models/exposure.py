"""Impatient customers who may see a product again, and tire by the effort of what they see."""

from typing import ClassVar

import numpy as np

from seqmodels.errors import InputError
from seqmodels.problem.arrays import Floats
from seqmodels.problem.models.base import ChoiceModel, OutsideWeight, StageCount, WeightReader
from seqmodels.problem.patience import AnyPatience
from seqmodels.problem.products import Products
from seqmodels.problem.reach import EffortReach
from seqmodels.problem.segment import MarketSegment
from seqmodels.problem.shape import Shape
from seqmodels.problem.sizes import MAX_WEIGHTS, check_size
from seqmodels.problem.spec import NonNegative


class Exposure(ChoiceModel):
    """She views a stage if her budget covers the column `effort` of all earlier showings.

    Args:
        stages: how many there are.
        max_exposures: how many stages may show one product.
        patience: the distribution of her budget, such as {"distribution": "uniform", "max": 5}.
        decay: showing j has weight `weight * decay ** (j - 1)`. Without it, the columns `weight_2`,
            `weight_3`, ... give the later weights.
        outside_weight: the weight of buying nothing.
    """

    name: ClassVar[str] = "exposure"
    allows_pricing: ClassVar[bool] = False

    stages: StageCount
    max_exposures: StageCount
    patience: AnyPatience
    decay: NonNegative | None = None
    outside_weight: OutsideWeight = 1.0

    def shape(self) -> Shape:
        return Shape(self.stages, max_showings=min(self.max_exposures, self.stages))

    def columns(self) -> tuple[str, ...]:
        return ("weight", "effort", *(self._later_columns() if self.decay is None else ()))

    def audiences(self, products: Products, weights: WeightReader) -> tuple[MarketSegment, ...]:
        cells = len(products) * self.shape().max_showings
        check_size("weights", cells, MAX_WEIGHTS, "lower max_exposures")
        segment = MarketSegment(
            share=1.0,
            sequential=True,
            weight=self._by_showing(products, weights) / self.outside_weight,
            outside=np.ones(self.stages),
            reach=EffortReach(products.numbers("effort", low=0), self.patience),
        )
        return (segment,)

    def _later_columns(self) -> list[str]:
        return [f"weight_{showing}" for showing in range(2, self.shape().max_showings + 1)]

    def _by_showing(self, products: Products, weights: WeightReader) -> Floats:
        later = self._later_columns()
        if self.decay is None:
            for column in later:
                if column not in products:
                    raise InputError(f"decay and the column {column!r} are missing; give one")
            return np.column_stack([weights(column) for column in ("weight", *later)])
        if later and later[0] in products:
            raise InputError("decay and the column 'weight_2' are both given; remove one")
        with np.errstate(over="ignore", invalid="ignore"):
            return weights("weight")[:, None] * self.decay ** np.arange(len(later) + 1)
