"""Random problems with price levels, and their optimum by brute force."""

from itertools import chain, product

import numpy as np

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from tests.support.strategies import random_instance

PRICED_MODELS = ("impatient", "framing", "cascade")


def levels_problem(seed, model, utility=0.0, shift_prices=False):
    """Utilities lie near `utility`. With `shift_prices`, the levels are high enough to matter."""
    rng = np.random.default_rng(seed)
    instance = random_instance(seed, model, max_products=4)
    beta = float(rng.choice([0.5, 1.0, 2.0]))
    for row in instance["products"]:
        del row["revenue"], row["weight"]
        row |= {"utility": utility + rng.normal(1, 2), "cost": round(rng.uniform(0, 2), 1)}
    levels = rng.uniform(0, 6, 3).round(1) * rng.choice([1, 1, 4])
    levels += utility / beta - 3 if shift_prices else 0
    instance |= {"price_sensitivity": beta, "price_levels": levels.tolist()}
    if rng.random() < 0.3:
        market = sm.load(instance | {"limits": {}}).market
        allowed = list(layouts(market))
        instance["layout"] = market.named(allowed[rng.integers(len(allowed))])
    return sm.load(instance)


def levels_optimum(problem):
    """The best revenue over every layout and every level for each product, or None."""
    market = problem.market
    fixed = market.pricing.layout
    allowed = list(layouts(market)) if fixed is None else [fixed]
    allowed = [layout for layout in allowed if market.violation(layout) is None]
    if not allowed:
        return None
    shown = set(chain.from_iterable(chain.from_iterable(allowed)))
    choices = [market.pricing.levels if i in shown else [0.0] for i in range(market.size)]
    return max(market.values(allowed, np.array(prices)).max() for prices in product(*choices))
