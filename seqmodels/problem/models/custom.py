"""A model of the user's own, known only by a function from a layout to purchase probabilities."""

import math
from collections.abc import Callable, Mapping
from itertools import chain, count, pairwise
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from seqmodels.errors import CodeError, failure, function_name
from seqmodels.problem.arrays import Floats, Showings
from seqmodels.problem.models.base import ChoiceModel, StageCount, WeightReader
from seqmodels.problem.products import Products
from seqmodels.problem.segment import MarketSegment
from seqmodels.problem.shape import Shape
from seqmodels.problem.spec import as_id
from seqmodels.tolerances import PROBABILITY_ROUNDING

Stages = list[list[str]]

_MOST_IDS = 40  # in a message


class CustomModel(ChoiceModel):
    """Any way to choose, at fixed prices. Each product is shown at most once.

    Args:
        probabilities: called with the products (a DataFrame indexed by id) and a list of ids for
            each stage, it returns id to purchase probability. A product that it leaves out sells
            nothing.
        stages: how many there are. Any of them may be empty.
        order_matters: False declares that the order within a stage changes nothing, which leaves
            far fewer layouts to search.
        slots: in place of `stages`, the length of a list with one product a stage and no holes.
    """

    name: ClassVar[str] = "custom"
    allows_pricing: ClassVar[bool] = False

    probabilities: Callable[[pd.DataFrame, Stages], Any] = Field(exclude=True)
    stages: StageCount | None = None
    order_matters: bool = True
    slots: StageCount | None = None

    @model_validator(mode="after")
    def _has_one_length(self) -> Self:
        if (self.stages is None) == (self.slots is None):
            raise ValueError("give either stages, for pages of products, or slots, for a list")
        return self

    def shape(self) -> Shape:
        if self.slots is not None:
            return Shape(self.slots, positions=(1,) * self.slots, no_holes=True)
        return Shape(self.stages or 0, ordered=self.order_matters)

    def columns(self) -> tuple[str, ...]:
        return ()

    def audiences(self, products: Products, weights: WeightReader) -> tuple[MarketSegment, ...]:
        return ()

    def black_box(self, products: Products) -> Callable[[Showings], Floats]:
        return _CheckedFunction(self, products)


class _CheckedFunction:
    """The user's function on batches of layouts, with every answer checked."""

    def __init__(self, model: CustomModel, products: Products) -> None:
        self._function, self._is_ordered = model.probabilities, model.shape().ordered
        self._name = f"the model {function_name(model.probabilities)}"
        self._table, self._ids = products.frame.set_index("id").copy(), products.ids
        self._known, self._calls = frozenset(products.ids), 0

    def __call__(self, shown: Showings) -> Floats:
        layouts, stages = shown.shape
        ids = [self._ids[product] for product in shown.product.tolist()]
        ends = np.searchsorted(shown.cell, np.arange(layouts * stages + 1)).tolist()
        cells = [ids[begin:end] for begin, end in pairwise(ends)]
        sales: list[float] = []
        for first in range(0, len(cells), stages):
            if any(layout := cells[first : first + stages]):
                sold = self._sales(layout)
                self._calls += 1
                if self._calls.bit_count() <= 2:  # ever more rarely
                    self._test_assumptions(layout, sold)
                sales += sold.values()
        return np.array(sales, float)

    def _sales(self, layout: Stages) -> dict[str, float]:
        """By id, in display order."""
        try:
            answer = self._function(self._table, [stage.copy() for stage in layout])
        except Exception as error:
            raise failure(self._name, error, f" on the layout {_text(layout)}") from error
        if not isinstance(answer, dict | pd.Series | Mapping):
            found = f"returned a {type(answer).__name__}"
            raise self._error(layout, found, "return a dict from id to probability")
        sold = dict.fromkeys(chain.from_iterable(layout), 0.0)
        for key, value in answer.items():
            name = key if key in sold else as_id(key)
            chance = _as_number(value)
            if not -PROBABILITY_ROUNDING <= chance < math.inf:
                found = f"gave {name!r} the probability {value}"
                raise self._error(layout, found, "return numbers from 0 to 1")
            if name in sold:
                sold[name] = max(chance, 0.0)
            elif name not in self._known:
                raise self._error(layout, f"gave a probability to {key!r}", "use products' ids")
            elif chance > PROBABILITY_ROUNDING:
                found = f"gave {name!r}, which is not shown, the probability {value}"
                raise self._error(layout, found, "leave it out, or give it 0")
        if (total := sum(sold.values())) > 1 + PROBABILITY_ROUNDING:
            found = f"gave probabilities that sum to {total:.10g}"
            raise self._error(layout, found, "a customer buys at most one, so keep the sum to 1")
        return sold

    def _test_assumptions(self, layout: Stages, sold: dict[str, float]) -> None:
        """A proof needs a function of the layout alone, and of its order only if declared so."""

        def differs(other: Stages) -> bool:
            again = self._sales(other)
            return any(abs(again[name] - sold[name]) > PROBABILITY_ROUNDING for name in sold)

        if differs(layout):
            fix = "seed its random numbers in each call, and leave the products unchanged"
            raise self._error(layout, "gave two different answers", fix)
        backwards = [stage[::-1] for stage in layout]
        if not self._is_ordered and backwards != layout and differs(backwards):
            found = "changed its answer with the order within a stage"
            raise self._error(layout, found, "leave order_matters at True")

    def _error(self, layout: Stages, found: str, fix: str) -> CodeError:
        return CodeError(f"{self._name} {found} on the layout {_text(layout)}; {fix}")


def _as_number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, str) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _text(layout: Stages) -> str:
    place = count()
    first = [[name for name in stage if next(place) < _MOST_IDS] for stage in layout]
    return str(layout) if first == layout else f"that begins {first}"
