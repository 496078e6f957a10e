"""The certificate format. A certificate is untrusted: it is data of bounded size and no more."""

from __future__ import annotations

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Floats

FORMAT = 1
MAX_BYTES = 2**28
MAX_STEPS = 4_000_000
MAX_DEPTH = 10_000
MAX_SLOPES = 2048
MAX_TIGHTENINGS = 10_000
MAX_ARCS = 4_000_000
MAX_AXIS = 48
MAX_BOX_DIMENSIONS = 10

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
NonNegative = Annotated[Number, Field(ge=0)]
Index = Annotated[int, Field(strict=True, ge=0, lt=2**31)]
Text = Annotated[str, Field(strict=True)]
Modest = Annotated[Number, Field(ge=-1e150, le=1e150)]  # differences cannot overflow
Axis = Annotated[list[Modest], Field(min_length=2, max_length=MAX_AXIS)]
Slopes = Annotated[list[Number], Field(min_length=1, max_length=MAX_SLOPES)]


class Data(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Ceiling(Data):
    kind: Literal["ceiling"] = "ceiling"


class Frontier(Data):
    kind: Literal["frontier"] = "frontier"
    slopes: list[list[Slopes]]  # by segment and stage; one list may serve every stage


class Linear(Data):
    kind: Literal["lp"] = "lp"
    inequalities: list[tuple[Index, NonNegative]]
    equations: list[tuple[Index, Number]]


class Contradiction(Data):
    kind: Literal["contradiction"] = "contradiction"
    multipliers: list[tuple[Index, NonNegative]]


class Tightening(Data):
    segment: Index
    stage: Index
    price: Annotated[Number, Field(gt=0)]  # of the weight seen by then
    multipliers: list[tuple[Index, NonNegative]]


class Planes(Data):
    kind: Literal["planes"] = "planes"
    thresholds: list[list[Number]]  # by segment and stage
    level: Number
    steps: Annotated[list[Tightening], Field(max_length=MAX_TIGHTENINGS)]
    multipliers: list[tuple[Index, NonNegative]]


class Layer(Data):
    charges: list[tuple[Index, Number]]  # by offer
    tree: Annotated[list[Index | tuple[Index, NonNegative]], Field(max_length=MAX_STEPS)]
    slopes: list[tuple[Index, Index, Number, Number]]  # from a box to a box: weight's and effort's


class Arcs(Data):
    kind: Literal["arcs"] = "arcs"
    layers: list[Layer]  # by stage
    multipliers: list[tuple[Index, NonNegative]] = []


class Lists(Data):
    kind: Literal["lists"] = "lists"
    charges: list[tuple[Index, NonNegative]]  # by offer
    axes: list[tuple[Axis, Axis, Axis]]  # by slot: reach, revenue and weight
    multipliers: list[tuple[Index, NonNegative]] = []


class Tangent(Data):
    kind: Literal["tangent"] = "tangent"
    weights: list[NonNegative]  # by stage
    multipliers: list[tuple[Index, NonNegative]] = []


class Clairvoyant(Data):
    kind: Literal["clairvoyant"] = "clairvoyant"


class Boxes(Data):
    kind: Literal["boxes"] = "boxes"
    tree: Annotated[list[Index | tuple[Index, Number]], Field(max_length=MAX_STEPS)]
    multipliers: list[list[Number]]  # the leaves of the tree point here; by stage


Argument = (
    Ceiling
    | Frontier
    | Linear
    | Contradiction
    | Planes
    | Arcs
    | Lists
    | Tangent
    | Clairvoyant
    | Boxes
)


class AddedRow(Data):
    name: Text
    show: list[tuple[Text, Index, Number]]  # id, stage from 1, coefficient
    own: list[tuple[Index, Number]] = []  # number of a variable, coefficient
    at_most: Number


class AddedRules(Data):
    rows: list[AddedRow] = []
    variables: list[tuple[Number, Number]] = []  # the least and most of the user's own variables
    purchases: list[tuple[Index, Text]] = []  # variables that are a product's purchase probability


class Document(Data):
    format: Literal[1] = 1
    bound: Number | None  # None claims that no layout is allowed
    stages: list[list[Text]] | None = None
    prices: dict[Text, Number] | None = None
    rules: AddedRules | None = None
    arguments: Annotated[
        list[Annotated[Argument, Field(discriminator="kind")]], Field(max_length=MAX_STEPS)
    ]
    tree: Annotated[list[Index | tuple[Index, Index]], Field(max_length=MAX_STEPS)]


def read_document(data: Any) -> Document:
    try:
        return Document.model_validate(data)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        path = [f"[{at}]" if isinstance(at, int) else f".{at[:40]}" for at in first["loc"]]
        raise Refusal(f"{''.join(path).lstrip('.')}: {first['msg'][:200]}") from None


def dense(pairs: list[tuple[int, float]], size: int, what: str) -> Floats:
    """Pairs of an index and a value as an array."""
    values = np.zeros(size)
    for index, value in pairs:
        if index >= size:
            raise Refusal(f"it names {what} {index} and there are {size}")
        values[index] = value
    return values
