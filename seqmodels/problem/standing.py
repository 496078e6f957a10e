"""How a layout stands against each rule, as plain values for a result or an evaluation."""

import math
from typing import Any, TypeAlias

import numpy as np

from seqmodels.problem.arrays import Floats, Layout
from seqmodels.problem.market import Market
from seqmodels.problem.rows import tolerance
from seqmodels.problem.tally import Batch, Tally

Standing: TypeAlias = dict[str, Any]


def standings(market: Market, layout: Layout, prices: Floats | None) -> list[Standing]:
    """For each rule: its `name`, `value`, `at_least`, `at_most`, `slack`, `holds` and `binds`.

    A row binds if it is at a bound. A rule with several rows has them all under `rows`, each with
    a `label`, and the figures of the one with the least slack. A value is None where the rule does
    not apply, as for the price of a product that is not shown.
    """
    tallies = [tally for tally, _ in market.conditions if not tally.is_limit]
    if not tallies:
        return []
    batch = market.batch([layout], prices)
    return [_standing(tally, batch) for tally in tallies]


def _standing(tally: Tally, batch: Batch) -> Standing:
    (value,), (broken,) = tally.measure(batch)
    above, below = value - tally.lower, tally.upper - value
    nearest = np.where(above < below, tally.lower, tally.upper)
    slack = np.minimum(above, below)
    binds = ~broken & (slack <= tolerance(nearest, tally.smallest))
    slack = np.where(binds, 0.0, slack)
    numbers = {"value": value, "at_least": tally.lower, "at_most": tally.upper, "slack": slack}
    rows = [
        {"label": tally.label(row)}
        | {key: _finite(column[row]) for key, column in numbers.items()}
        | {"holds": not broken[row], "binds": bool(binds[row])}
        for row in range(len(value))
    ]
    whole = {"holds": not broken.any(), "binds": bool(binds.any())}
    tightest = rows[np.where(np.isnan(slack), np.inf, slack).argmin()] if rows else {}
    standing = {"name": tally.name} | {key: tightest.get(key) for key in numbers} | whole
    return standing | ({"rows": rows} if len(rows) != 1 or rows[0]["label"] else {})


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
