"""What the checks share: small problems in turn, the shrinking of a failure, and the verdict."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, product
from typing import Any, Literal, TypeAlias

import numpy as np

from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.errors import InputError, NotCovered
from seqmodels.experiments.checks.small_problems import Document, simplifications, small_instances
from seqmodels.io.instances import parse_instance
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem

Fault: TypeAlias = Literal[
    "cuts off", "misvalues", "allows", "cuts off optimum", "fails", "misses", "overclaims"
]
Choice: TypeAlias = tuple[Layout, Floats | None]  # with its prices

_VERDICTS: dict[Fault, str] = {
    "cuts off": "It cuts off {layout}, which is allowed and earns {revenue:.8g}.",
    "misvalues": "It values {layout} at {objective:.8g}, but that earns {revenue:.8g}.",
    "allows": "It allows {layout}, but {detail}.",
    "cuts off optimum": (
        "With model.cuts its optimum is {objective:.8g}, but {layout} earns {revenue:.8g}."
    ),
    "fails": "It cannot be built or solved: {detail}.",
    "misses": "It finds {detail}, but {layout} earns {revenue:.8g}.",
    "overclaims": "It claims {detail}, but {layout} earns {revenue:.8g}.",
}


@dataclass(frozen=True)
class Counterexample:
    """A problem on which a formulation or method is wrong, with the layout that shows it."""

    problem: Problem
    fault: Fault
    stages: list[list[str]] | None = None
    prices: dict[str, float] | None = None
    revenue: float | None = None  # by the choice model
    objective: float | None = None  # by the formulation or method
    detail: str = ""

    @classmethod
    def at(
        cls,
        problem: Problem,
        fault: Fault,
        choice: Choice,
        revenue: float | None = None,
        objective: float | None = None,
        detail: str = "",
    ) -> "Counterexample":
        market, (layout, prices), named = problem.market, choice, None
        if prices is not None:
            named = {market.ids[i]: float(prices[i]) for i in chain.from_iterable(layout)}
        return cls(problem, fault, market.named(layout), named, revenue, objective, detail)

    def __str__(self) -> str:
        layout = f"{self.stages}" + (f" at prices {self.prices}" if self.prices else "")
        return _VERDICTS[self.fault].format(layout=layout, **vars(self))


@dataclass(frozen=True, repr=False)
class Check:
    """What a check found. It is true if nothing was wrong."""

    formulation: str | None
    instances: int
    layouts: int
    skipped: int  # instances for which it raised Unsupported
    counterexample: Counterexample | None
    method: str | None = None  # in place of `formulation`

    def __bool__(self) -> bool:
        return self.counterexample is None

    def to_dict(self) -> dict[str, Any]:
        """The same as JSON can hold it."""
        found, example = self.counterexample, None
        if found is not None:
            example = {name: value for name, value in vars(found).items() if name != "problem"}
            example |= {"message": str(found), "instance": found.problem.to_dict()}
        known = {key: value for key, value in vars(self).items() if value is not None}
        return {"format": 1, "passed": bool(self), **known, "counterexample": example}

    def __repr__(self) -> str:
        name = self.formulation or self.method
        if self.counterexample is None:
            skipped = f" ({self.skipped} more are unsupported)" if self.skipped else ""
            return (
                f"{name} agrees with enumeration on {self.layouts:,} layouts "
                f"of {self.instances} instances{skipped}."
            )
        return f"{name} is wrong on {self.counterexample.problem!r}.\n{self.counterexample}"


# The first fault on a problem, and how many layouts it has. It may raise NotCovered.
Examiner: TypeAlias = Callable[[Problem], tuple[Counterexample | None, int]]


def check(examine: Examiner, role: str, name: str, models: Any, count: int, seed: int) -> Check:
    """`role` is "formulation" or "method"."""
    for what, number, least in (("instances", count, 1), ("seed", seed, 0)):
        if not isinstance(number, int | np.integer) or number < least:
            raise InputError(f"{what} is {number!r}; give a whole number of at least {least}")
    tried = seen = skipped = 0
    found = refusal = None
    for instance in small_instances(models, count, seed):
        try:
            found, layout_count = examine(parse_instance(instance))
        except NotCovered as error:
            skipped, refusal = skipped + 1, str(error).rpartition(";")[0]
            continue
        tried, seen = tried + 1, seen + layout_count
        if found is not None:
            found = _shrink(instance, found, examine)
            break
    if not tried:
        raise InputError(
            f"{role} {name} supports none of the instances ({refusal}); name other models"
        )
    names = (name, None) if role == "formulation" else (None, name)
    return Check(names[0], tried, seen, skipped, found, names[1])


def _shrink(instance: Document, found: Counterexample, examine: Examiner) -> Counterexample:
    for smaller in simplifications(instance):
        try:
            again, _ = examine(parse_instance(smaller))
        except InputError:  # no longer a valid instance, or no longer covered
            continue
        # Another error may only mean that it reads the column that was just taken away.
        if again is not None and (again.fault != "fails" or _cause(again) == _cause(found)):
            return _shrink(smaller, again, examine)
    return found


def _cause(found: Counterexample) -> tuple[Fault, str]:
    return found.fault, found.detail.partition(": ")[0]


def choices(market: Market) -> Iterator[Choice]:
    """Every allowed layout, at every allowed choice of price levels."""
    for layout in layouts(market):
        if market.pricing is None or market.pricing.levels is None:
            yield layout, None
            continue
        shown = list(chain.from_iterable(layout))
        for levels in product(market.pricing.levels, repeat=len(shown)):
            prices = np.zeros(market.size)
            prices[shown] = levels
            if market.violation(layout, prices) is None:
                yield layout, prices
