"""One row of the table of methods, and the conditions that rows are written with."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from seqmodels import loading

if TYPE_CHECKING:
    from seqmodels.problem.problem import Problem
    from seqmodels.search import Search

# Why a method cannot take a problem, as the end of "it does not apply because ...", or None.
Refusal: TypeAlias = Callable[["Problem"], str | None]
Prices: TypeAlias = Literal["fixed", "continuous", "levels"]
Role: TypeAlias = Literal["exact", "relaxation", "heuristic"]

ROLES: tuple[Role, ...] = ("exact", "relaxation", "heuristic")
PRICE_WORDS = {"fixed": "fixed prices", "continuous": "free prices", "levels": "price_levels"}
EVERY_LIMIT = ("per_stage", "total", "space", "groups", "require", "pin")
ANY_ROWS = (*EVERY_LIMIT, "rules")  # for a method that reads the rows, whatever they came from
WITH_SALES = (*ANY_ROWS, "sales")
_FIXED: tuple[Prices, ...] = ("fixed",)


@dataclass(frozen=True)
class Option:
    """A keyword of `solve` and a flag of the command line. The method checks its value.

    `kind` is float, int, str, bool (--x / --no-x), or the repeatable list and dict (KEY=VALUE).
    `check` also tests the value before anything runs: "module:function", raising InputError.
    """

    name: str
    kind: type
    help: str
    check: str | None = None


@dataclass(frozen=True)
class Auto:
    """A method's turn in `auto`, which runs its steps by rising `order` until the gap closes.

    The step gets `share` of the time left, and all of it if no later step applies.
    Orders: 10 closed forms and DPs, 20 first layout and bound, 30 to 40 heuristics,
    50 exact search, 70 long heuristics, 90 the MIP.
    """

    order: int
    share: float = 1.0
    run: str | None = None  # in place of the row's own
    when: Callable[[Problem], bool] | None = None  # beyond the row's refusal


@dataclass(frozen=True)
class Method:
    name: str
    summary: str
    source: str  # who published it, or "seqmodels"
    guarantee: str  # with its conditions; a run reports one through `search.guarantee`
    refusal: Refusal
    run: str  # "module:function", called as function(problem, search, **options)
    options: tuple[Option, ...] = ()
    auto: tuple[Auto, ...] | Auto = ()
    restates: bool = False  # it solves other problems on the way, with its keyword `solve`

    @property
    def turns(self) -> tuple[Auto, ...]:
        return self.auto if isinstance(self.auto, tuple) else (self.auto,)

    @property
    def role(self) -> Role:
        """What it is for, and so what it is compared by: a proof, a bound or a layout."""
        if self.name == "auto" or re.match("optimal($|[,;]| if it finishes)", self.guarantee):
            return "exact"
        return "relaxation" if self.guarantee == "an upper bound" else "heuristic"

    def __call__(
        self,
        problem: Problem,
        search: Search,
        options: dict[str, Any],
        run: str | None = None,
        solve: Callable[[Problem, Search], None] | None = None,
    ) -> None:
        own = {
            option.name: options[option.name] for option in self.options if option.name in options
        }
        if self.restates:
            own["solve"] = solve
        resolve(run or self.run)(problem, search, **own)


def resolve(name: str) -> Any:
    """What "module:attribute" names, imported now."""
    module, attribute = name.split(":")
    with loading.importing():
        return getattr(import_module(module), attribute)


@dataclass(frozen=True)
class Needs:
    """A refusal that also tells which problems its method is meant for."""

    refusal: Refusal
    models: Collection[str] | None
    prices: Collection[Prices]
    black_box: bool

    def __call__(self, problem: Problem) -> str | None:
        return self.refusal(problem)


def needs(
    models: Collection[str] | None = None,
    limits: Collection[str] = EVERY_LIMIT,
    prices: Collection[Prices] = _FIXED,
    also: Refusal | None = None,
    *,
    black_box: bool = False,
    by_product: bool = False,
) -> Refusal:
    """The refusal of a method for these models that honours these limits and kinds of prices.

    The room in a cascade's slots and under position factors counts as `per_stage`. A method
    is `black_box` if it knows the customers by `Market.probabilities` alone. One that honours
    rules on prices has "price" among its limits. One that is `by_product` takes priced
    segments, and sensitivities and price limits by product.
    """

    def refusal(problem: Problem) -> str | None:
        from seqmodels.problem.constraints import kind_of  # the table itself loads no NumPy

        if models is not None and problem.model.name not in models:
            return f"it is for the {' or '.join(models)} model"
        if not black_box and not _has_structure(problem, models is not None):
            return f"{type(problem.model).__name__} lacks the structure that it relies on"
        if price_kind(problem) not in prices:
            return f"it is for {' or '.join(PRICE_WORDS[kind] for kind in prices)}"
        pricing = problem.market.pricing
        if pricing is not None and pricing.differences and not by_product:
            return f"it cannot price with {pricing.differences[0]}"
        if unhonoured := sorted(problem.market.constraints.kinds.difference(limits)):
            families = problem.market.constraints.families
            names = [r.name for r in families if r.kind == "rules" and kind_of(r) in unhonoured]
            if not names and {"per_stage", "total"} & set(unhonoured):  # a rule may imply these
                declared = filter(None, (rows for _, rows in problem.market.conditions))
                names = [r.name for r in declared if r.kind == "rules" and r not in families]
            rule = f"rule {', '.join(list(dict.fromkeys(names))[:5])}"
            return f"it cannot honour the {rule if names else 'limit ' + ', '.join(unhonoured)}"
        for tally, _ in problem.market.conditions:
            if tally.needs == "prices" and "price" not in limits:
                return f"it cannot honour the rule {tally.name}"
        return also(problem) if also else None

    return Needs(refusal, models, prices, black_box)


def _has_structure(problem: Problem, of_its_name: bool) -> bool:
    market, name = problem.market, problem.model.name
    if not of_its_name:
        return market.structure != "custom"
    lone = market.structure in ("impatient", "framing") and not market.shape.ordered
    return market.structure == name or (name == "mixture" and lone)


def price_kind(problem: Problem) -> Prices:
    if problem.market.pricing is None:
        return "fixed"
    return "continuous" if problem.market.pricing.levels is None else "levels"
