"""A result stage by stage: who sees each stage, and what they buy from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from seqmodels.problem.arrays import Floats
from seqmodels.problem.decisions import read_decision

if TYPE_CHECKING:
    import pandas as pd

    from seqmodels.answer import Answer


@dataclass(frozen=True)
class Item:
    """One product on show, or, without an `amount`, several taken together."""

    name: str
    amount: float | None  # the price where prices are decided, else the revenue of a sale
    probability: float
    revenue_share: float


@dataclass(frozen=True)
class Stage:
    """`seen` and `bought` are shares of all customers."""

    label: str
    seen: float
    bought: float
    items: tuple[Item, ...]


def funnel(result: Answer, most_items: int, most_stages: int) -> list[Stage]:
    """The stages up to the last that shows anything. What passes a limit is summed."""
    if result.stages is None:
        return []
    table = result.to_frame()
    last = int(table["stage"].max()) if len(table) else 1
    seen = seen_by_stage(result)
    stages = []
    for first in range(1, min(last, most_stages) + 1):
        final = last if first == most_stages else first
        part = table[table["stage"].between(first, final)]
        label = str(first) if final == first else f"{first}\N{EN DASH}{final}"
        items = _items(part, most_items if final == first else 1)
        stages.append(Stage(label, float(seen[first - 1]), part["probability"].sum(), items))
    return stages


def seen_by_stage(result: Answer) -> Floats:
    """The share of customers who view each stage: patient enough, and not gone with a purchase.

    It is NaN for a model that is known by its probabilities alone.
    """
    market = result.problem.market
    if not market.has_customers:
        return np.full(market.stages, np.nan)
    layout, prices = read_decision(result.problem, result)
    shown = market.showings([layout])
    seen = np.zeros(market.stages)
    for segment, attraction in zip(market.segments, market.attraction(prices), strict=True):
        log_undecided = np.zeros(market.stages)
        if segment.sequential and len(shown.product):
            logs = segment.log_weights(shown, attraction)
            with np.errstate(divide="ignore"):  # an empty stage has the weight 0
                by_stage = shown.stage_log_sums(logs)[0]
            log_undecided = -np.logaddexp.accumulate(np.append(0.0, by_stage))[:-1]
        seen += segment.share * segment.reach.of(shown)[0] * np.exp(log_undecided)
    return seen


def _items(part: pd.DataFrame, most: int) -> tuple[Item, ...]:
    listed = len(part) if len(part) <= most else most - 1
    columns = ["id", "price" if "price" in part else "revenue", "probability", "revenue_share"]
    items = [Item(*row) for row in part[:listed][columns].itertuples(index=False)]
    if len(rest := part[listed:]):
        name = f"{len(rest):,} more" if listed else f"{len(rest):,} products"
        items.append(Item(name, None, rest["probability"].sum(), rest["revenue_share"].sum()))
    return tuple(items)
