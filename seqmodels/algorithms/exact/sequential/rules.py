"""The rules as linear rows A x <= b over the options, with a multiplier y >= 0 for each.

An option is one showing of one product in one stage. Stage capacity, and one showing of a product
to a stage, are not rows: the bound keeps them exactly. Each option pays the price (A'y), and y.b
is handed back, so no allowed layout is worse off.
"""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqmodels.algorithms.exact.sequential.catalogue import Catalogue
from seqmodels.problem.arrays import Bools, Floats, Ints
from seqmodels.problem.sizes import check_size

Records: TypeAlias = NDArray[Any]

OPTION = np.dtype(
    [(name, np.int32) for name in ("stage", "product", "showing")]
    + [(name, np.float64) for name in ("gain", "weight", "effort", "price")],
    align=True,
)  # gain is revenue times weight

_MOST_OPTIONS = 3e6
_MOST_ENTRIES = 1e7
_MOST_REPEATS = 255  # the search counts showings in a byte


def record(whole: str, real: str) -> np.dtype[np.void]:
    """The type of a record with these integer and floating-point fields."""
    fields = [(name, "i8") for name in whole.split()] + [(name, "f8") for name in real.split()]
    return np.dtype(fields, align=True)


def options_of(catalogue: Catalogue) -> Records:
    """Every option, by stage, then product, then showing."""
    stages, (size, repeats) = catalogue.stages, catalogue.weight.shape
    cells, fix = stages * size * repeats, "use the method local-search"
    check_size("showings of a product", repeats, _MOST_REPEATS, fix)
    check_size("ways to place a product", cells, _MOST_OPTIONS, fix)
    check_size("links between showings", cells * stages * (repeats > 1), _MOST_ENTRIES, fix)
    stage, product, showing = np.indices((stages, size, repeats)).reshape(3, -1)
    pin = catalogue.pin[product]
    possible = (showing <= stage) & (catalogue.capacity[stage] > 0)
    # A pinned product has been shown by its stage, and has a showing left for it until then.
    possible &= (pin < 0) | np.where(stage > pin, showing > 0, showing < repeats - (stage < pin))
    options = np.zeros(np.count_nonzero(possible), OPTION)
    stage, product, showing = stage[possible], product[possible], showing[possible]
    options["stage"], options["product"], options["showing"] = stage, product, showing
    options["weight"] = catalogue.weight[product, showing]
    options["gain"] = options["weight"] * catalogue.revenue[product]
    options["effort"] = catalogue.effort[product]
    return options


@dataclass(frozen=True, eq=False)
class Resources:
    """Space, the total count and the groups. A column is one limit, with a cap for each label."""

    label: Ints  # by product and column, indexing `cap`
    amount: Floats  # by product and column
    cap: Floats
    lasting: Bools  # by label: the cap is on the whole layout, not on each stage
    names: tuple[str, ...]  # by column

    @classmethod
    def of(cls, catalogue: Catalogue) -> Self:
        rules, kept = catalogue.market.constraints, catalogue.source
        one, ones = np.zeros(len(kept), np.int64), np.ones(len(kept))
        limits = []
        if "space" in rules.kinds:
            limits.append(("space", one, rules.space[kept], rules.space_cap, True))
        if "total" in rules.kinds:
            limits.append(("total", one, ones, rules.total, True))
        for number, group in enumerate(rules.groups):
            implied = min(group.total, catalogue.most_showings)
            for key, cap in (("total", group.total), ("per_stage", group.per_stage)):
                if cap < (catalogue.most_showings if key == "total" else implied):
                    name = f"groups[{number}].{key}"
                    limits.append((name, group.codes[kept], ones, cap, key == "total"))
        label = np.zeros((len(kept), len(limits)), np.int64)
        amount = np.zeros(label.shape)
        caps: list[float] = []
        lasting: list[bool] = []
        for column, (_, codes, amounts, most, lasts) in enumerate(limits):
            label[:, column], amount[:, column] = len(caps) + codes, amounts
            count = codes.max(initial=0) + 1
            caps += [most] * count
            lasting += [lasts] * count
        names = tuple(limit[0] for limit in limits)
        return cls(label, amount, np.array(caps, float), np.array(lasting, bool), names)


@dataclass(frozen=True, eq=False)
class Rows:
    """A in coordinate form. The first stages x labels rows are the resources'.

    The row of a lasting label is that of stage 0, and its other rows are empty.
    """

    row: Ints
    option: Ints
    coefficient: Floats
    limit: Floats  # b

    @classmethod
    def of(cls, catalogue: Catalogue, resources: Resources, options: Records) -> Self:
        blocks = [_resource_rows(catalogue, resources, options)]
        if not catalogue.in_revenue_order:  # otherwise the bound keeps these exactly too
            blocks += [rows(catalogue, options) for rows in (_once, _in_turn, _required)]
        starts = np.cumsum([0] + [len(block.limit) for block in blocks])
        return cls(
            np.concatenate([block.row + at for block, at in zip(blocks, starts, strict=False)]),
            np.concatenate([block.option for block in blocks]),
            np.concatenate([block.coefficient for block in blocks]),
            np.concatenate([block.limit for block in blocks]),
        )

    def prices(self, multipliers: Floats, options: int) -> Floats:
        paid = self.coefficient * multipliers[self.row]
        return np.bincount(self.option, paid, options).astype(float, copy=False)

    def excess(self, usage: Floats) -> Floats:
        """A x - b."""
        used = np.bincount(self.row, self.coefficient * usage[self.option], len(self.limit))
        return used - self.limit

    def over(self, kept: Bools) -> Self:
        """The same rows over the options kept, renumbered."""
        stays = kept[self.option]
        option = (np.cumsum(kept) - 1)[self.option[stays]]
        return replace(
            self, row=self.row[stays], option=option, coefficient=self.coefficient[stays]
        )


def _resource_rows(catalogue: Catalogue, resources: Resources, options: Records) -> Rows:
    label = resources.label[options["product"]]
    row = np.where(resources.lasting[label], 0, options["stage"][:, None]) * len(resources.cap)
    limit = np.tile(resources.cap, (catalogue.stages, 1))
    limit[1:, resources.lasting] = 0.0
    option = np.repeat(np.arange(len(options)), label.shape[1])
    amount = resources.amount[options["product"]]
    return Rows((row + label).ravel(), option, amount.ravel(), limit.ravel())


def _once(catalogue: Catalogue, options: Records) -> Rows:
    """Each showing of a product happens at most once."""
    row = options["product"].astype(np.int64) * catalogue.weight.shape[1] + options["showing"]
    return Rows(row, np.arange(len(options)), np.ones(len(options)), np.ones(catalogue.weight.size))


def _in_turn(catalogue: Catalogue, options: Records) -> Rows:
    """A showing has happened by a stage only if the one before it happened before that stage."""
    stages, links = catalogue.stages, catalogue.weight.shape[1] - 1
    by_stage = np.arange(stages if links else 0)
    stage, showing = options["stage"][:, None], options["showing"][:, None]
    later = np.nonzero((showing > 0) & (stage <= by_stage))
    earlier = np.nonzero((showing < links) & (stage < by_stage))
    link = options["product"].astype(np.int64) * links + options["showing"]
    return Rows(
        np.append((link[later[0]] - 1) * stages + later[1], link[earlier[0]] * stages + earlier[1]),
        np.append(later[0], earlier[0]),
        np.repeat([1.0, -1.0], [len(later[0]), len(earlier[0])]),
        np.zeros(catalogue.size * links * stages),
    )


def _required(catalogue: Catalogue, options: Records) -> Rows:
    """A required product has a first showing, and a pinned one has a showing in its stage."""
    product = options["product"]
    pin = catalogue.pin[product]
    counts = np.where(pin < 0, options["showing"] == 0, options["stage"] == pin)
    option = np.flatnonzero(catalogue.required[product] & counts)
    row = (np.cumsum(catalogue.required) - 1)[product[option]]
    return Rows(row, option, -np.ones(len(option)), -np.ones(catalogue.required.sum()))


def refunds(catalogue: Catalogue, options: Records, prices: Floats) -> Floats:
    """The most that each product alone can pay from each stage on, by showings so far.

    It is minus infinity where the product can no longer be shown as the rules require.
    """
    stages, (size, repeats) = catalogue.stages, catalogue.weight.shape
    price = np.full((stages, size, repeats), -np.inf)
    price[options["stage"], options["product"], options["showing"]] = prices
    most = np.zeros((stages + 1, size, repeats + 1))
    most[stages, catalogue.required, 0] = -np.inf
    for stage in reversed(range(stages)):
        most[stage] = np.where((catalogue.pin == stage)[:, None], -np.inf, most[stage + 1])
        shown = price[stage] + most[stage + 1, :, 1:]
        most[stage, :, :-1] = np.maximum(most[stage, :, :-1], shown)
    return most
