"""The certificate format. A certificate is untrusted: it is data of bounded size and no more."""

from __future__ import annotations

from typing import Annotated, Any, Literal, TypeAlias, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from seqmodels.certificates.check.instance import Refusal
from seqmodels.certificates.check.interval import Floats

FORMAT = 1
MAX_BYTES = 2**28
MAX_STEPS = 4_000_000
MAX_DEPTH = 10_000
MAX_SLOPES = 2048
MAX_TIGHTENINGS = 10_000
MAX_ARCS = 4_000_000
MAX_AXIS = 64
MAX_LISTS = 1_000_000
MAX_BOX_DIMENSIONS = 10

_MOST_KEYS = 20

Entry = TypeVar("Entry")
# Reading stops at the first malformed entry: an error for each would take far more than the file.
List: TypeAlias = Annotated[list[Entry], Field(fail_fast=True)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
NonNegative = Annotated[Number, Field(ge=0)]
Index = Annotated[int, Field(strict=True, ge=0, lt=2**31)]
Text = Annotated[str, Field(strict=True)]
Modest = Annotated[Number, Field(ge=-1e150, le=1e150)]  # differences cannot overflow
Axis = Annotated[List[Modest], Field(min_length=2, max_length=MAX_AXIS)]
Slopes = Annotated[List[Number], Field(min_length=1, max_length=MAX_SLOPES)]
Multipliers = List[tuple[Index, NonNegative]]


class Data(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _few_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and len(data) > _MOST_KEYS:
            raise ValueError("it has unknown keys")
        return data


def _all_numbers(prices: Any) -> Any:
    for name, price in prices.items() if isinstance(prices, dict) else ():
        if type(price) not in (int, float) or not abs(price) < 1e300:
            raise ValueError(f"the price of {name!r} is not a number")
    return prices


class Reasoning(Data):
    """Any argument may first move rows into the objective, which shifts what each sale earns."""

    sales: Multipliers | None = None


class Ceiling(Reasoning):
    kind: Literal["ceiling"] = "ceiling"


class Frontier(Reasoning):
    kind: Literal["frontier"] = "frontier"
    slopes: List[List[Slopes]]  # by segment and stage; one list may serve every stage


class Linear(Reasoning):
    kind: Literal["lp"] = "lp"
    inequalities: Multipliers
    equations: List[tuple[Index, Number]]


class Contradiction(Reasoning):
    kind: Literal["contradiction"] = "contradiction"
    multipliers: Multipliers


class Tightening(Data):
    segment: Index
    stage: Index
    price: Annotated[Number, Field(gt=0)]  # of the weight seen by then
    multipliers: Multipliers


class Planes(Reasoning):
    kind: Literal["planes"] = "planes"
    thresholds: List[List[Number]]  # by segment and stage
    level: Number
    steps: Annotated[List[Tightening], Field(max_length=MAX_TIGHTENINGS)]
    multipliers: Multipliers


class Layer(Data):
    charges: List[tuple[Index, Number]]  # by offer
    tree: Annotated[List[Index | tuple[Index, NonNegative]], Field(max_length=MAX_STEPS)]
    slopes: List[tuple[Index, Index, Number, Number]]  # from a box to a box: weight's and effort's


class Arcs(Reasoning):
    kind: Literal["arcs"] = "arcs"
    layers: List[Layer]  # by stage
    multipliers: Multipliers = []


class Lists(Reasoning):
    kind: Literal["lists"] = "lists"
    charges: Multipliers  # by offer
    axes: List[tuple[Axis, Axis, Axis]]  # by slot: reach, revenue and weight
    multipliers: Multipliers = []


class Tangent(Reasoning):
    kind: Literal["tangent"] = "tangent"
    weights: List[NonNegative]  # by stage
    multipliers: Multipliers = []


class Clairvoyant(Reasoning):
    kind: Literal["clairvoyant"] = "clairvoyant"


class Boxes(Reasoning):
    kind: Literal["boxes"] = "boxes"
    tree: Annotated[List[Index | tuple[Index, Number]], Field(max_length=MAX_STEPS)]
    multipliers: List[List[Number]]  # the leaves point here; by segment and stage, then by row
    rows: Annotated[List[Index], Field(max_length=MAX_AXIS)] = []
    # A grid of prices for each product, for segments that differ in sensitivity.
    windows: List[tuple[Modest, Modest]] | None = None
    points: Annotated[Index, Field(ge=2, le=MAX_SLOPES)] = 2


Entries = List[tuple[Index, Index, Number]]  # offer, slot and value


class Split(Data):
    step: Literal["split"] = "split"
    offer: Index
    cut: Index


class End(Data):
    step: Literal["end"] = "end"


class Caps(Data):
    step: Literal["caps"] = "caps"
    revenue: List[Number]  # by view
    weight: List[Number]


class Cap(Data):
    step: Literal["cap"] = "cap"
    view: Index
    on: Literal["weight", "revenue"]
    cap: Number
    multiplier: Annotated[Number, Field(gt=0)]
    multipliers: Multipliers


class Plane(Data):
    step: Literal["planes"] = "planes"
    multipliers: Multipliers


class Subproblem(Data):
    charges: List[tuple[Index, Modest]]  # by offer
    grid: Axis  # of the weight seen after it
    slopes: Annotated[List[List[Modest]], Field(max_length=MAX_AXIS)]  # by point before, and piece


class Pages(Data):
    charges: List[tuple[Index, Modest]]  # by offer
    knapsacks: List[Multipliers]  # by slot


class Segments(Data):
    step: Literal["segments"] = "segments"
    subproblems: List[Subproblem]
    multipliers: Multipliers
    pages: Pages | None = None


Cuts = List[tuple[Index, Literal[0, 1], NonNegative]]  # a box, weight or effort, and where


class Runs(Data):
    """Columns of a table. A line gives an arc's slope from a place on, up to the next line's."""

    source: List[Index]
    target: List[Index]
    place: List[Index]
    slope: List[Modest]


class Ordered(Data):
    step: Literal["ordered"] = "ordered"
    cuts: Cuts
    forward: Runs
    backward: Runs  # with places counted from the end
    charges: List[tuple[Index, Modest]]  # by offer
    multipliers: Multipliers
    knapsack: Multipliers
    collected: Modest  # a claim, which is raised to what can be proved


class Round(Data):
    step: Literal["arcs"] = "arcs"
    cuts: Cuts
    slopes: List[tuple[Index, Index, Number, Number]]  # from a box to a box: weight's and effort's
    charges: Entries
    multipliers: Multipliers
    knapsacks: List[Multipliers] = []  # by stage


class Table(Data):
    step: Literal["lists"] = "lists"
    charges: Entries
    axes: List[tuple[Axis, Axis, Axis]]  # by slot: reach, revenue and weight
    width: Annotated[Index, Field(le=MAX_LISTS)]
    multipliers: Multipliers


Step = Split | End | Caps | Cap | Plane | Segments | Ordered | Round | Table


class Trace(Reasoning):
    kind: Literal["trace"] = "trace"
    level: Number
    steps: Annotated[
        List[Annotated[Step, Field(discriminator="step")]], Field(max_length=MAX_STEPS)
    ]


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
    | Trace
)


class AddedRow(Data):
    name: Text
    show: List[tuple[Text, Index, Number]]  # id, stage from 1, coefficient
    own: List[tuple[Index, Number]] = []  # number of a variable, coefficient
    at_most: Number
    tolerance: NonNegative | None = None


class AddedRules(Data):
    rows: List[AddedRow] = []
    variables: List[tuple[Number, Number]] = []  # the least and most of the user's own variables
    purchases: List[tuple[Index, Text]] = []  # variables that are a product's purchase probability
    integers: List[Index] = []  # variables that are whole numbers


class Document(Data):
    format: Literal[1] = 1
    bound: Number | None  # None claims that no layout is allowed
    stages: List[List[Text]] | None = None
    prices: Annotated[dict[Text, Number], BeforeValidator(_all_numbers)] | None = None
    rules: AddedRules | None = None
    arguments: Annotated[
        List[Annotated[Argument, Field(discriminator="kind")]], Field(max_length=MAX_STEPS)
    ]
    tree: Annotated[List[Index | tuple[Index, Index]], Field(max_length=MAX_STEPS)]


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
