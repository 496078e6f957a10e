"""The rows on sales, which need the purchase probabilities of a finished model."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from formulations.data import Instance, Terms, Unsupported
from formulations.layout import add_row


def add_sales_rows(model: Any, data: Instance, sales: Callable[..., Any] | None = None) -> None:
    """Add those that the model lacks. `sales(i, k)` gives sales by stage, if they are at hand."""
    listed = [entry for entry in data.limits.listed() if entry[2].sales]
    missing = [(f, at, row) for f, at, row in listed if (at or None) not in model.component(f)]
    if missing and model.component("purchase") is None:
        raise Unsupported("a rule on sales needs model.purchase[id], the purchase probabilities")
    by_stage = [_depends_on_stage(row.sales, data) for _, _, row in missing]
    if sales is None and any(by_stage):
        _split(model, data, sorted(set().union(*by_stage)))
    sales = sales or (lambda i, k: model.sales[i, k])
    for (family, at, row), staged in zip(missing, by_stage, strict=True):
        whole = {i: a for (i, _), a in row.sales.items() if i not in staged}
        terms = [a * model.purchase[i] for i, a in whole.items()]
        terms += [a * sales(i, k) for (i, k), a in row.sales.items() if i in staged]
        add_row(model, family, at, row, sum(terms))


def _depends_on_stage(terms: Terms, data: Instance) -> set[str]:
    return {i for (i, k), a in terms.items() if terms.get((i, k % len(data.stages) + 1)) != a}


def _split(model: Any, data: Instance, products: list[str]) -> None:
    """A product that is shown once makes all its sales in the stage where it stands."""
    if any(offer.showing > 1 for offer in data.offers.values()):
        raise Unsupported("it cannot tell the sales of repeated showings apart by stage")

    def most(i: str) -> float:  # what it would sell if shown alone
        alone = (
            s.weight[o] / (min(s.outside.values()) + s.weight[o])
            for s in data.segments
            for o in data.offers_of[i]
        )
        return max(alone, default=0.0)

    ceiling = {i: most(i) for i in products}
    model.sales = pyo.Var(products, model.stages, bounds=lambda _, i, k: (0, ceiling[i]))

    @model.Constraint(products, doc="sum_k sales[i,k] = purchase[i]")
    def sales_add_up(m: Any, i: str) -> Any:
        return sum(m.sales[i, k] for k in data.stages) == m.purchase[i]

    @model.Constraint(products, model.stages, doc="sales[i,k] <= u[i] show[i,k]")
    def sells_where_shown(m: Any, i: str, k: int) -> Any:
        return m.sales[i, k] <= ceiling[i] * m.show[i, k]
