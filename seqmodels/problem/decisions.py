"""A user's layout and prices: read into arrays, and tabled showing by showing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from seqmodels.errors import InputError, located
from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.problem import Problem


def baseline_revenue(problem: Problem, baseline: Any) -> float:
    with located("baseline"):
        return problem.market.value(*read_decision(problem, baseline))


def read_decision(
    problem: Problem, stages: Any, prices: Any = None
) -> tuple[Layout, Floats | None]:
    """A user's layout and prices as arrays, refused if the choice model cannot value them."""
    if isinstance(stages, Mapping) or hasattr(stages, "stages"):
        given = stages if isinstance(stages, Mapping) else vars(stages)
        if given.get("stages") is None:
            raise InputError("there is no layout in it; give `stages`, a list of ids for each")
        stages, prices = given["stages"], given.get("prices") if prices is None else prices
    layout = problem.read_layout(stages)
    if fault := problem.shape_violation(layout):
        raise InputError(f"stages: {fault}; correct the layout")
    return layout, problem.read_prices(prices, layout)


def showings_table(problem: Problem, layout: Layout, prices: Floats | None) -> pd.DataFrame:
    """Each showing with its stage, purchase probability and share of the revenue."""
    market = problem.market
    shown = market.showings([layout])
    probability = market.probabilities(shown, prices)
    margin = market.margins(prices)[shown.product]
    earned = probability * margin
    table = {
        "stage": shown.stage + 1,
        "position": shown.position + 1,
        "id": [market.ids[product] for product in shown.product.tolist()],
        **({} if prices is None else {"price": prices[shown.product]}),
        "revenue": margin,
        "probability": probability,
        "expected_revenue": earned,
        "revenue_share": earned / earned.sum() if earned.sum() else np.zeros(len(earned)),
    }
    return pd.DataFrame(table)
