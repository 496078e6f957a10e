"""The limits that a user declares, and their rows."""

from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from seqmodels.errors import InputError
from seqmodels.problem.products import Products
from seqmodels.problem.rows import Rows, Terms
from seqmodels.problem.shape import Shape
from seqmodels.problem.spec import Count, Id, NonNegative, Spec
from seqmodels.problem.sums import Sum
from seqmodels.problem.tally import Addends, Batch, Condition, Tally
from seqmodels.tolerances import BOUND_ROUNDING, SPACE_TOLERANCE


class Group(Spec):
    """Caps on the showings of each value of the column `by`, in a stage and in all.

    Args:
        by: a column of the product table. Its values are compared as text, and none may be empty.
        per_stage: most showings of one value in a stage.
        total: most showings of one value in all.
    """

    by: str
    per_stage: Count | None = None
    total: Count | None = None

    @model_validator(mode="after")
    def _caps_something(self) -> Self:
        if self.per_stage is None and self.total is None:
            raise ValueError("this group caps nothing; add per_stage or total")
        return self

    def conditions(self, name: str, table: Products, shape: Shape) -> Iterator[Condition]:
        codes, values = table.categories(self.by)
        labels, everywhere = [f"{self.by}={value}" for value in values], np.ones(shape.stages, bool)

        def capped(cap: int, each_stage: bool) -> Condition:
            where, width = ("in one stage", shape.stages) if each_stage else ("in all", 1)
            return Sum(np.ones(len(table)), everywhere, codes, labels, each_stage).within(
                f"{name}.{'per_stage' if each_stage else 'total'}",
                upper=cap,
                kind="groups",
                complaint=lambda row, count: (
                    f"it shows {count:.0f} of {self.by} {values[row // width]!r} "
                    f"{where}, over {cap}"
                ),
            )

        for cap, each_stage in ((self.total, False), (self.per_stage, True)):
            if cap is not None:
                yield capped(cap, each_stage)


class Limits(Spec):
    """What a layout must respect. Stages count from 1.

    Args:
        per_stage: most products in a stage; one number, or one for each stage.
        total: most showings in all.
        space: cap on the sum of the column `space` over showings.
        groups: caps for each value of a column, each a `Group` or its dict.
        require: ids that must be shown.
        pin: id to the stage in which it must be shown.
    """

    per_stage: Count | tuple[Count, ...] | None = None
    total: Count | None = None
    space: NonNegative | None = None
    groups: tuple[Group, ...] = ()
    require: tuple[Id, ...] = ()
    pin: dict[Id, Count] = Field(default_factory=dict)

    def conditions(self, table: Products, shape: Shape) -> Iterator[Condition]:
        if self.per_stage is not None:
            yield _per_stage(self.per_stage, table, shape)
        if self.total is not None:
            yield _total(self.total, table, shape)
        if self.space is not None:
            yield _space(self.space, table, shape)
        for number, group in enumerate(self.groups):
            yield from group.conditions(f"limits.groups[{number}]", table, shape)
        if self.pin:
            yield _demands("pin", self.pin, table, shape)
        if self.require:  # pinned products too, so that it keeps its meaning without the pins
            yield _demands("require", dict.fromkeys(self.require), table, shape)


def _per_stage(given: int | tuple[int, ...], table: Products, shape: Shape) -> Condition:
    caps = given if isinstance(given, tuple) else (given,) * shape.stages
    if len(caps) != shape.stages:
        raise InputError(
            f"limits.per_stage: {len(caps)} numbers for {shape.stages} stages; "
            "give one number, or one for each stage"
        )
    room = np.array([min(cap, len(table)) for cap in caps])
    return Sum(np.ones(len(table)), np.ones(shape.stages, bool), each_stage=True).within(
        "limits.per_stage",
        upper=room.astype(float),
        kind="per_stage",
        complaint=lambda k, count: f"stage {k + 1} has {count:.0f} products and room for {caps[k]}",
        capacity=room,
    )


def _total(total: int, table: Products, shape: Shape) -> Condition:
    return Sum(np.ones(len(table)), np.ones(shape.stages, bool)).within(
        "limits.total",
        upper=total,
        kind="total",
        complaint=lambda _, count: f"it has {count:.0f} showings and limits.total is {total}",
        total=total,
    )


def _space(space: float, table: Products, shape: Shape) -> Condition:
    use, cap = table.numbers("space", low=0), space * (1 + SPACE_TOLERANCE)
    smallest = np.cumsum(np.repeat(np.sort(use), shape.max_showings))
    return Sum(use, np.ones(shape.stages, bool)).within(
        "limits.space",
        upper=cap,
        kind="space",
        complaint=lambda _, used: f"it takes {used:g} of space and limits.space is {space:g}",
        total=int(np.searchsorted(smallest, cap * (1 + BOUND_ROUNDING), side="right")),
    )


def _demands(
    key: str, stages: Mapping[str, int | None], table: Products, shape: Shape
) -> Condition:
    """Each of these products is shown: in its stage, or anywhere if it has none."""
    name, ids = f"limits.{key}", list(stages)
    product = np.array([table.index(each, name) for each in ids])
    for each, at in stages.items():
        if at is not None and not 1 <= at <= shape.stages:
            raise InputError(
                f"{name}: {each!r} is pinned to stage {at}; give a stage from 1 to {shape.stages}"
            )
    first = np.array([(at or 1) - 1 for at in stages.values()])
    last = np.array([(at or shape.stages) - 1 for at in stages.values()])
    number = np.full(len(table), -1)
    number[product] = np.arange(len(ids))

    def addends(batch: Batch) -> Addends:
        row, stage = number[batch.shown.product], batch.shown.stage
        counts = (row >= 0) & (first[row] <= stage) & (stage <= last[row])
        return batch.shown.layout[counts], row[counts], np.ones(np.count_nonzero(counts))

    def complaint(row: int, _: float) -> str:
        if key == "pin":
            return f"{ids[row]!r} is pinned to stage {first[row] + 1} and is not there"
        return f"{ids[row]!r} is required and is not shown"

    lower, upper = np.ones(len(ids)), np.full(len(ids), np.inf)
    rows = Rows(
        name, Terms.of(number[product], product, first, last, 1), lower, upper, ids, kind=key
    )
    return Condition(Tally(name, addends, lower, upper, lower, rows.label, None, complaint), rows)
