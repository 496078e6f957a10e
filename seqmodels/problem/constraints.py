"""Every limit and rule as rows, with the structure in them that a search can exploit.

The structure is read off the rows, so a row that nobody foresaw gets it too. A method honours all
of them if it keeps to the shape, `capacity`, `total`, `required`, `pins`, `side` and `sales`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.inequalities import Inequalities
from seqmodels.problem.rows import Rows, Terms
from seqmodels.problem.shape import Shape
from seqmodels.tolerances import BOUND_ROUNDING


@dataclass(frozen=True, eq=False)
class Constraints:
    size: int  # products
    shape: Shape
    families: tuple[Rows, ...]  # as declared, but for those that `capacity` and `total` stand for
    capacity: Ints  # by stage, at most the number of products
    total: int  # at most what capacity and max_showings allow
    required: tuple[int, ...]  # pinned products included
    pins: Mapping[int, int]  # product to stage, from 0
    side: tuple[Rows, ...]  # the other rows over showings, one-sided
    sales: tuple[Rows, ...]  # the rows with a term on sales, one-sided

    @classmethod
    def of(cls, size: int, shape: Shape, declared: Sequence[Rows]) -> "Constraints":
        capacity, total = shape.room(size), size * shape.max_showings
        families, side, sales = [], [], []
        required: set[int] = set()
        pins: dict[int, int] = {}
        for family in declared:
            is_cardinality = True
            for rows in family.one_sided(shape.max_showings):
                stages = _counted_stages(rows, size, shape.stages)
                if stages is None:
                    is_cardinality = False
                    if rows.on_sales:
                        sales.append(rows)
                    elif not _fixes(rows, shape, required, pins):
                        side.append(rows)
                elif len(stages):
                    capacity[stages] = np.minimum(capacity[stages], rows.upper)
                else:
                    total = int(min(total, rows.upper[0]))
            if not is_cardinality:
                families.append(family)
        total = min(total, int(capacity.sum()))
        side = [rows for rows in side if _can_bind(rows, min(total, capacity.max()), total)]
        ordered = tuple(sorted(required))
        return cls(
            size, shape, tuple(families), capacity, total, ordered, pins, tuple(side), tuple(sales)
        )

    @property
    def stages(self) -> int:
        return self.shape.stages

    @property
    def max_showings(self) -> int:
        return self.shape.max_showings

    @property
    def no_holes(self) -> bool:
        return self.shape.no_holes

    @property
    def ordered(self) -> bool:
        return self.shape.ordered

    @cached_property
    def kinds(self) -> frozenset[str]:
        """The keys of `limits` that are in force, with "rules" for any other rows over showings
        and "sales" for rows on sales.

        Counts too large to bind are left out. The room that the model itself gives a stage counts
        as `per_stage`.
        """
        most = min(int(self.capacity.sum()), self.size * self.max_showings)
        counts = {"per_stage": (self.capacity < self.size).any(), "total": self.total < most}
        return frozenset(kind for kind in counts if counts[kind]) | set(map(kind_of, self.families))

    @cached_property
    def is_packing(self) -> bool:
        """Whether dropping a showing that is not required never breaks a row."""
        return not self.sales and all(rows.is_packing for rows in self.side)

    @cached_property
    def is_stage_free(self) -> bool:
        """Whether the side rows care which products are shown, and not where."""
        return all(rows.is_stage_free(self.stages) for rows in self.side)

    @cached_property
    def knapsacks(self) -> list[tuple[Floats, float]]:
        """The side rows that are one budget for the whole layout: each product's use, and a cap."""
        found = []
        for rows in self.side:
            if len(rows.upper) == 1 and rows.is_packing and rows.is_stage_free(self.stages):
                use = np.bincount(rows.terms.product, rows.terms.coefficient, self.size)
                found.append((use.astype(float), float(rows.upper[0])))
        return found

    @cached_property
    def demands(self) -> tuple[Rows, ...]:
        """`required` and `pins` as one-sided rows, for a search that has no better way with them.

        The last row is their sum, which tells sooner when too little room is left.
        """
        product, count = np.array(self.required, np.int64), len(self.required)
        pin = np.array([self.pins.get(each, -1) for each in self.required], np.int64)
        first, last = np.maximum(pin, 0), np.where(pin < 0, self.stages - 1, pin)
        families = []
        for own in (own for own in (pin < 0, pin >= 0) if own.any()):
            terms = Terms.of(np.arange(own.sum()), product[own], first[own], last[own], -1)
            families.append(Rows.at_most("required", terms, -np.ones(own.sum())))
        if count > 1:
            terms = Terms.of(0, product, 0, self.stages - 1, -1)
            families.append(Rows.at_most("required", terms, -np.full(1, float(count))))
        return tuple(families)

    def most_showings(self, products: Ints | slice = slice(None)) -> int:
        """How many showings of these products the total and the knapsacks leave room for."""
        most = self.total
        for use, cap in self.knapsacks:
            smallest = np.cumsum(np.repeat(np.sort(use[products]), self.max_showings))
            most = min(most, int(np.searchsorted(smallest, cap * (1 + BOUND_ROUNDING), "right")))
        return most

    def inequalities(self, product: Ints, stage: Ints) -> Inequalities:
        """The side rows over these showings."""
        return Inequalities.of(self.side, product, stage)


def kind_of(rows: Rows) -> str:
    return "sales" if rows.on_sales else rows.kind


def _can_bind(rows: Rows, in_a_stage: int, in_all: int) -> bool:
    most = in_all if rows.each_stage is None else in_a_stage
    return bool(rows.terms.coefficient.max(initial=0.0) * most > rows.upper.min(initial=np.inf))


def _counted_stages(rows: Rows, size: int, stages: int) -> Ints | None:
    """If the rows cap the number of all showings: the stage of each, or no stage for the total."""
    terms = rows.terms
    if len(rows.labels) > 1 or len(terms.row) != size or rows.on_sales or (rows.upper < 0).any():
        return None
    if (terms.coefficient != 1).any() or np.ptp(terms.first) or np.ptp(terms.last):
        return None
    if rows.each_stage is not None:
        return rows.each_stage
    if terms.last[0] - terms.first[0] == stages - 1:
        return terms.first[:0]
    return terms.first[:1] if terms.first[0] == terms.last[0] else None


def _fixes(rows: Rows, shape: Shape, required: set[int], pins: dict[int, int]) -> bool:
    """Record the products that a row demands by itself. Says whether the rows say no more."""
    terms, upper = rows.terms, rows.upper
    if rows.each_stage is not None:
        return False
    alone = np.bincount(terms.row, minlength=len(upper))[terms.row] == 1
    demands = terms.take(alone & (terms.coefficient < 0) & (upper[terms.row] < 0))
    said = 0
    for row, product, first, last, coefficient, _ in zip(
        *(p.tolist() for p in demands), strict=True
    ):
        required.add(product)
        in_place = pins.setdefault(product, first) == first if first == last else False
        said += coefficient <= upper[row] and (in_place or last - first == shape.stages - 1)
    return said == len(upper)
