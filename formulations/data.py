"""The plain data that every fixed-price formulation takes. Stages count from 1.

An *offer* is one way to show a product, with its own weight and revenue. Most problems have one
offer a product, named by the product's id. Repeated showings, positions within a page and price
levels each multiply the offers, and that is all a choice block needs to know about them.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from formulations.linearise import ONE, UNIT, Amount, Range

Terms = Mapping[tuple[str, int], float]  # coefficients by name and stage


class Unsupported(ValueError):
    """Raised by a formulation that does not cover the instance it is given."""


@dataclass(frozen=True)
class Offer:
    """One way to show a product. It is used at most once, in one of `stages`.

    Attributes:
        product: its id.
        revenue: what a sale earns.
        stages: where it may be used.
        showing: 1 for the product's first showing, 2 for its second, and so on.
        position: its place on the page, under position factors.
        price: its price, under price levels.
    """

    product: str
    revenue: float
    stages: range
    showing: int = 1
    position: int | None = None
    price: float | None = None


class Reach:
    """L_k, the probability that a customer's patience lasts to stage k. See reach.py."""

    is_given = False  # whatever is shown

    def add_to(self, block: Any, data: "Instance", span: Callable[..., Range]) -> dict[int, Amount]:
        """Add the rows that define L_k, which lies in `span(k)`, and return it by stage."""
        raise NotImplementedError

    def last_views(self, reach: Mapping[int, Amount]) -> dict[int, Amount]:
        """L_k - L_{k+1}, the share of customers who view exactly k stages."""
        after = {k: reach.get(k + 1, ONE._replace(value=0)).value for k in reach}
        return {k: Amount(L.value - after[k], Range(0.0, L.range.high)) for k, L in reach.items()}

    def span(self, data: "Instance", stage: int, beside: str | None = None) -> Range:
        """Where L_k lies, given that the product `beside` is in stage k."""
        return UNIT

    def effect(self, product: str) -> float:
        """All that the reach depends on in a product."""
        return 0.0

    def chord(self, model: Any, data: "Instance", stage: int) -> Any:
        """A linear expression that L_{k+1} does not exceed, if there is one to add."""

    def viewers(self, block: Any, product: str) -> Any:
        """The share of customers who get as far as a product, if the block has it."""


@dataclass(frozen=True, eq=False)
class Segment:
    """Customers who behave alike.

    Attributes:
        share: of all customers.
        sequential: they buy the first good thing, and their outside weight is 1. The others look,
            then choose.
        weight: by offer.
        outside: the outside weight, by the number of stages viewed.
        reach: a `GivenReach`, unless it depends on the layout.
    """

    share: float
    sequential: bool
    weight: Mapping[str, float]
    outside: Mapping[int, float]
    reach: Reach


@dataclass(frozen=True)
class Row:
    """lower <= the sum of terms in `show[i, k]`, `sales[i, k]` and `place[o, k]` <= upper."""

    lower: float = -math.inf
    upper: float = math.inf
    show: Terms = field(default_factory=dict)
    sales: Terms = field(default_factory=dict)
    place: Terms = field(default_factory=dict)


@dataclass(frozen=True)
class Group:
    """Caps on the showings of some products, in each stage and in all."""

    name: str
    members: frozenset[str]
    per_stage: int | None = None
    total: int | None = None


@dataclass(frozen=True)
class Limits:
    """Every limit and rule is in `rows`, by family and index. The rest is what they imply."""

    capacity: Mapping[int, int]  # by stage
    total: int | None = None
    required: tuple[str, ...] = ()
    pins: Mapping[str, int] = field(default_factory=dict)
    rows: Mapping[str, Mapping[tuple[Any, ...], Row]] = field(default_factory=dict)

    def listed(self) -> list[tuple[str, tuple[Any, ...], Row]]:
        """Each row after its family and index."""
        return [(name, at, row) for name, rows in self.rows.items() for at, row in rows.items()]

    @cached_property
    def space(self) -> Mapping[str, float]:
        """By id, what the row `space` counts."""
        rows = self.rows.get("space", {}).values()
        return defaultdict(float, {i: use for row in rows for (i, _), use in row.show.items()})

    @property
    def space_cap(self) -> float | None:
        return next((row.upper for row in self.rows.get("space", {}).values()), None)

    @property
    def no_holes(self) -> bool:
        return "no_holes" in self.rows

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        found: dict[str, Group] = {}
        for key in ("per_stage", "total"):
            for (name, *_), row in self.rows.get(f"group_{key}", {}).items():
                group = found.get(name, Group(name, frozenset(i for i, _ in row.show)))
                caps: dict[str, Any] = {key: int(row.upper)}
                found[name] = replace(group, **caps)
        return tuple(found.values())


@dataclass(frozen=True, eq=False)
class Instance:
    """The plain data from which a formulation is built.

    Attributes:
        products: the ids.
        stages: from 1 to the last.
        offers: each `Offer` by name. A product's only offer has its id as its name.
        segments: the customers. A model of the user's own has none.
        limits: `capacity` by stage, `total`, `required`, `pins`, and every limit and rule in
            `rows`.
        columns: the product table, as `columns[name][id]`.
    """

    products: tuple[str, ...]
    stages: range
    offers: Mapping[str, Offer]
    segments: tuple[Segment, ...]
    limits: Limits
    columns: Mapping[Any, Mapping[str, Any]] = field(default_factory=dict)

    @cached_property
    def is_plain(self) -> bool:
        """Whether the offers are just the products."""
        return tuple(self.offers) == self.products

    @cached_property
    def offers_of(self) -> dict[str, list[str]]:
        """The offers of each product."""
        found: dict[str, list[str]] = {i: [] for i in self.products}
        for name, offer in self.offers.items():
            found[offer.product].append(name)
        return found

    @cached_property
    def positions(self) -> dict[tuple[int, int], list[str]]:
        """The offers for each stage and position within it."""
        found = defaultdict(list)
        for name, offer in self.offers.items():
            if offer.position is not None:
                found[offer.stages.start, offer.position].append(name)
        return dict(found)

    def offers_by(self, stage: int) -> list[str]:
        """The offers that may be placed in `stage` or before it.

        Args:
            stage: counted from 1.
        """
        return [name for name, offer in self.offers.items() if offer.stages.start <= stage]

    def rivals(self, stage: int) -> dict[tuple[str, int], list[str]]:
        """`offers_by(stage)` by product and showing: of each list, at most one is used."""
        found: dict[tuple[str, int], list[str]] = {}
        for name in self.offers_by(stage):
            offer = self.offers[name]
            found.setdefault((offer.product, offer.showing), []).append(name)
        return found

    def room(self, first: int, last: int) -> int:
        """The most showings that stages `first` to `last` can hold.

        Args:
            first: a stage, counted from 1.
            last: the same stage or a later one, which is included.
        """
        places = sum(self.limits.capacity[stage] for stage in range(first, last + 1))
        return places if self.limits.total is None else min(places, self.limits.total)
