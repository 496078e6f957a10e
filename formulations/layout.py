"""The layout block: which product is shown in which stage, under every limit and rule."""

from typing import Any

import pyomo.environ as pyo

from formulations.checkpoint import checkpoint
from formulations.data import Instance, Row


def layout_model(data: Instance) -> Any:
    """A Pyomo model of the layouts that meet every row but those on sales. It has no objective.

    Over the sets `products` (i), `offers` (o) and `stages` (k):

        show[i, k]    binary: product i is shown in stage k
        place[o, k]   binary: offer o is used in stage k; `show` where offers are just products
        seen[o, k]    binary: offer o is used in stage k or before
        price[i]      under price levels: the price of product i, or 0 if it is not shown

    Args:
        data: the instance that a formulation is given.
    """
    model = pyo.ConcreteModel("seqmodels")
    model.products = pyo.Set(initialize=data.products, dimen=1)
    model.offers = pyo.Set(initialize=list(data.offers), dimen=1)
    model.stages = pyo.Set(initialize=data.stages, dimen=1)
    model.show = pyo.Var(model.products, model.stages, domain=pyo.Binary)
    for add in (_products if data.is_plain else _offers, _seen, _one_offer_each, _limits):
        checkpoint()
        add(model, data)
    return model


def _products(model: Any, data: Instance) -> None:
    model.place = pyo.Reference(model.show)
    for i, offer in data.offers.items():
        for k in set(data.stages).difference(offer.stages):
            model.show[i, k].setub(0)


def _offers(model: Any, data: Instance) -> None:
    places = [(o, k) for o, offer in data.offers.items() for k in offer.stages]
    model.place = pyo.Var(places, domain=pyo.Binary)

    @model.Constraint(model.products, model.stages, doc="show[i,k] = sum_{o in i} place[o,k]")
    def shown_as(m: Any, i: str, k: int) -> Any:
        offers = (o for o in data.offers_of[i] if k in data.offers[o].stages)
        return m.show[i, k] == sum(m.place[o, k] for o in offers)


def _seen(model: Any, data: Instance) -> None:
    model.seen = pyo.Var(
        [(o, k) for k in data.stages for o in data.offers_by(k)], domain=pyo.Binary
    )
    place, last = model.show if data.is_plain else model.place, data.stages[-1]

    @model.Constraint(model.seen.index_set(), doc="seen[o,k] = seen[o,k-1] + place[o,k]")
    def seen_so_far(m: Any, o: str, k: int) -> Any:
        stages = data.offers[o].stages
        earlier = m.seen[o, k - 1] if k > stages.start else 0
        return m.seen[o, k] == earlier + (place[o, k] if k in stages else 0)

    if any(offer.price is not None for offer in data.offers.values()):

        @model.Expression(model.products, doc="price[i] = sum_{o in i} p[o] seen[o,m]")
        def price(m: Any, i: str) -> Any:
            return sum(data.offers[o].price * m.seen[o, last] for o in data.offers_of[i])


def _one_offer_each(model: Any, data: Instance) -> None:
    """Showings j of a product, and positions p of a stage, are filled once and in order."""
    rivals, last = {k: data.rivals(k) for k in data.stages}, data.stages[-1]
    contested = [showing for showing, offers in rivals[last].items() if len(offers) > 1]
    repeats = [(i, j, k) for k in data.stages for i, j in rivals[k] if j > 1]

    def seen(i: str, j: int, k: int) -> Any:
        return sum(model.seen[o, k] for o in rivals[k].get((i, j), ()))

    def taken(k: int, p: int) -> Any:
        return sum(model.place[o, k] for o in data.positions.get((k, p), ())) if p else 1

    @model.Constraint(contested, doc="sum_{o in (i,j)} seen[o,m] <= 1")
    def once(_: Any, i: str, j: int) -> Any:
        return seen(i, j, last) <= 1

    @model.Constraint(repeats, doc="sum_{o in (i,j)} seen[o,k] <= sum_{o in (i,j-1)} seen[o,k-1]")
    def showing_order(_: Any, i: str, j: int, k: int) -> Any:
        return seen(i, j, k) <= seen(i, j - 1, k - 1)

    doc = "sum_{o in p} place[o,k] <= sum_{o in p-1} place[o,k] <= 1"

    @model.Constraint(list(data.positions), doc=doc)
    def position_order(_: Any, k: int, p: int) -> Any:
        return taken(k, p) <= taken(k, p - 1)


def _limits(model: Any, data: Instance) -> None:
    """One component for each family. Rows on sales are left for sales.py to fill in."""
    for family, rows in data.limits.rows.items():
        is_ragged = len(set(map(len, rows))) > 1
        index = pyo.Set(initialize=list(rows), dimen=None) if is_ragged else list(rows)
        model.add_component(family, pyo.Constraint() if () in rows else pyo.Constraint(index))
    for family, at, row in data.limits.listed():
        if not row.sales:
            add_row(model, family, at, row)


def add_row(model: Any, family: str, at: tuple[Any, ...], row: Row, sales: Any = 0) -> None:
    """Set one row of a family, given the sum of its terms in sales."""
    show = model.show
    terms = [a * show[cell] for cell, a in row.show.items()]
    terms += [a * model.place[cell] for cell, a in row.place.items()]
    body = pyo.quicksum(terms or [0 * next(iter(show.values()))]) + sales  # a row needs a variable
    equal = row.lower == row.upper
    model.component(family)[at or None] = (
        body == row.upper if equal else (row.lower, body, row.upper)
    )
