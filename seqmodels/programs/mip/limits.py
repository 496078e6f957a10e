"""From a problem's rows to the plain rows that formulations take, under their Pyomo names."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.data import Limits, Offer, Row
from seqmodels.problem.market import Market
from seqmodels.problem.rows import Rows, tolerance
from seqmodels.problem.tally import Tally

Index = tuple[Any, ...]
Named = Iterator[tuple[str, Index, Row]]

# Any other kind of limit, and every rule, is in the component `rules` under its own name.
_COMPONENTS = {"space": "space", "require": "required", "pin": "pinned"}
_ALWAYS = ("per_stage", "group_per_stage", "group_total", "required", "pinned")


def limits_of(market: Market, offers: Mapping[str, Offer]) -> Limits:
    """Every limit and rule as rows, with the structure that they imply."""
    constraints, ids = market.constraints, market.ids
    layout = () if market.pricing is None else market.pricing.layout or ()
    fixed = {ids[product]: k for k, shown in enumerate(layout, 1) for product in shown}
    named = list(_counts(market))
    for tally, family in market.conditions:
        if family is None:
            named += _price_rows(tally, ids, offers)
        elif family.kind not in ("per_stage", "total"):
            named += _named(family, market)
    rows: dict[str, dict[Index, Row]] = {component: {} for component in _ALWAYS}
    for component, index, row in named:
        while index in rows.setdefault(component, {}):
            index = (f"{index[0]}#2", *index[1:])
        rows[component][index] = row
    for i, k in fixed.items():  # a pin that disagrees stays, and no offer can meet it
        rows["pinned"].setdefault((i,), Row(lower=1, show={(i, k): 1.0}))
    return Limits(
        capacity=dict(enumerate(constraints.capacity.tolist(), 1)),
        total=constraints.total if "total" in constraints.kinds else None,
        required=tuple(ids[i] for i in constraints.required if i not in constraints.pins),
        pins=fixed | {ids[product]: stage + 1 for product, stage in constraints.pins.items()},
        rows=rows,
    )


def _counts(market: Market) -> Named:
    """The caps on the number of showings that the model and `limits` set, where they can bind."""
    caps = {rows.kind: rows.upper for _, rows in market.conditions if rows is not None}
    shape, stages = market.shape, range(1, market.stages + 1)
    capacity = np.minimum(shape.room(market.size), caps.get("per_stage", math.inf))
    total = float(np.min(caps.get("total", math.inf)))

    def count(stages: Iterable[int], sign: float = 1.0) -> dict[tuple[str, int], float]:
        return {(i, k): sign for k in stages for i in market.ids}

    for k, room in enumerate(capacity.tolist(), 1):
        if room < market.size:
            yield "per_stage", (k,), Row(upper=room, show=count([k]))
        if shape.no_holes and k > 1:
            yield "no_holes", (k,), Row(upper=0, show=count([k]) | count([k - 1], -max(1.0, room)))
    if total < min(capacity.sum(), market.size * shape.max_showings):
        yield "total", (), Row(upper=total, show=count(stages))


def _named(family: Rows, market: Market) -> Named:
    """A family's rows. Its two sides make one row, unless tightening has made them differ."""
    sides = family.one_sided(market.shape.max_showings)
    signs = [1, -1] if np.isfinite(family.upper).any() else [-1]
    by_side = [_plain(side, sign, market.ids) for side, sign in zip(sides, signs, strict=False)]
    for number, (row, *others) in enumerate(zip(*by_side, strict=True)):
        label, place = divmod(number, family.per_label)
        name = family.labels[label]
        if family.kind == "groups":
            repeats = market.shape.max_showings if family.each_stage is None else 1
            if row.upper >= len({i for i, _ in row.show}) * repeats:
                continue
            if family.each_stage is None:
                yield "group_total", (name,), row
            else:
                yield "group_per_stage", (name, place + 1), row
        elif family.kind in _COMPONENTS:
            yield _COMPONENTS[family.kind], (name,) if name else (), row
        else:
            index = (family.name, *filter(None, [family.label(number)]))
            for other in others:
                if (other.show, other.sales) == (row.show, row.sales) and other.lower <= row.upper:
                    row = replace(row, lower=other.lower)
                elif other.lower > -math.inf:
                    yield "rules", (*index, "at_least"), other
            if row.lower > -math.inf or row.upper < math.inf:
                yield "rules", index, row


def _plain(side: Rows, sign: int, ids: tuple[str, ...]) -> list[Row]:
    """The rows of a one-sided family; with a sign of -1, turned back into lower bounds."""
    terms: dict[tuple[int, bool], dict[tuple[str, int], float]] = defaultdict(dict)
    listed = zip(*(part.tolist() for part in side.explicit().terms), strict=True)
    for row, product, first, last, coefficient, on_sales in listed:
        for stage in range(first + 1, last + 2):
            terms[row, on_sales][ids[product], stage] = sign * coefficient
    ranges = [(-math.inf, cap) if sign > 0 else (-cap, math.inf) for cap in side.upper.tolist()]
    return [Row(low, high, terms[r, False], terms[r, True]) for r, (low, high) in enumerate(ranges)]


def _price_rows(rule: Tally, ids: tuple[str, ...], offers: Mapping[str, Offer]) -> Named:
    """Offers that the rule forbids, and sets of offers of which it allows at most one.

    If a price of p is too far above some prices of the other product, so is any higher price.
    """
    lower = float((rule.lower - tolerance(rule.lower, rule.smallest))[0])
    upper = float((rule.upper + tolerance(rule.upper, rule.smallest))[0])
    priced, *minus = (
        {o: offer.price or 0.0 for o, offer in offers.items() if offer.product == ids[product]}
        for product in rule.priced
    )

    def at_most(count: int, names: list[str]) -> Row:
        return Row(upper=count, place={(o, k): 1.0 for o in names for k in offers[o].stages})

    if not minus:
        forbidden = [o for o, price in priced.items() if not lower <= price <= upper]
        yield "rules", (rule.name,), at_most(0, forbidden)
        return
    sides = {"at_most": (priced, minus[0], upper), "at_least": (minus[0], priced, -lower)}
    for side, (dear, cheap, most) in sides.items():
        for level in sorted(set(dear.values())):
            if too_low := [o for o, price in cheap.items() if level - price > most]:
                high = [o for o, price in dear.items() if price >= level]
                yield "rules", (rule.name, f"{side}, {level!r}"), at_most(1, high + too_low)
