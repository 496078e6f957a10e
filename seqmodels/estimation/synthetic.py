"""Synthetic search logs with known parameters.

Customers are simulated from Gumbel utilities and a drawn patience. No choice probability is
computed here, so recovering the parameters is an independent check on the likelihood.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from seqmodels.errors import InputError
from seqmodels.estimation.families import FAMILIES
from seqmodels.problem.arrays import Floats, Ints
from seqmodels.problem.sizes import check_memory

_MOST_CELLS = 500_000_000
_MOST_BRANDS = 26
_WORKING_COLUMNS = 9  # the arrays by row that are held at once, beside the features
_TYPICAL = {"price": 50.0, "rating": 3.5}


@dataclass(frozen=True)
class Truth:
    """The parameters behind a synthetic log, named as a fit names them."""

    coefficients: dict[str, float]
    reach: tuple[float, ...]
    page_size: int


def true_parameters(
    model: str = "impatient",
    *,
    products: int = 12,
    page_size: int = 3,
    features: int = 2,
    brands: int = 3,
) -> Truth:
    """The parameters that `synthetic_log` uses for the same arguments. Brand A is the base."""
    if model not in FAMILIES:
        raise InputError(f"model: cannot simulate '{model}'; use one of {', '.join(FAMILIES)}")
    _require_at_least(1, products=products, page_size=page_size, features=features)
    if not 0 <= brands <= _MOST_BRANDS:
        raise InputError(f"brands: got {brands}; use a number from 0 to {_MOST_BRANDS}")
    slopes = dict([("price", -0.04), ("rating", 0.6)][:features])
    slopes |= {f"feature_{k}": (-1) ** k / k for k in range(3, features + 1)}
    typical_utility = sum(slopes.get(name, 0) * value for name, value in _TYPICAL.items())
    slopes |= {f"brand={_brand(k)}": 0.4 * (-1) ** (k + 1) for k in range(1, brands)}
    constant = round(-float(np.log(products)) - typical_utility, 2)
    size = {"mnl": products, "cascade": 1}.get(model, page_size)
    stages = -(-products // size)
    # A quarter of the customers reach the last stage.
    reach = 0.25 ** (np.arange(stages) / max(stages - 1, 1))
    return Truth({"constant": constant} | slopes, tuple(reach.tolist()), size)


def synthetic_log(
    model: str = "impatient",
    *,
    sessions: int = 2000,
    products: int = 12,
    page_size: int = 3,
    features: int = 2,
    brands: int = 3,
    equal_lengths: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate searches that show between half of `products` and all of them, in random order.

    The columns are `session`, `position`, `id`, `purchase`, then `features` numeric columns
    (`price`, `rating`, `feature_3`, ...) and, unless `brands` is 0, the text column `brand`.
    """
    _require_at_least(1, sessions=sessions)
    _require_at_least(0, seed=seed)
    if sessions * products * (features + 5) > _MOST_CELLS:
        raise InputError(
            f"sessions: the log would have more than {_MOST_CELLS:,} cells; "
            "ask for fewer sessions, products or features"
        )
    truth = true_parameters(
        model, products=products, page_size=page_size, features=features, brands=brands
    )
    slots = len(truth.reach) * truth.page_size
    rows = sessions * (products if equal_lengths else (products + 1) * 0.75)
    check_memory(
        f"a log of {sessions:,} sessions",
        8 * rows * (features + _WORKING_COLUMNS) + 10 * sessions * slots,
        "ask for fewer sessions, products or features",
    )
    rng = np.random.default_rng(seed)
    shortest = products if equal_lengths else (products + 1) // 2
    shown = np.arange(products) < rng.integers(shortest, products + 1, (sessions, 1))
    session, slot = np.nonzero(shown)

    numbers = _draw_numbers(rng, len(slot), features)
    mean_utility = np.full(len(slot), truth.coefficients["constant"])
    for name, values in numbers.items():
        mean_utility += truth.coefficients[name] * values
    text = {}
    if brands:
        names, brand = [_brand(k) for k in range(brands)], rng.integers(brands, size=len(slot))
        mean_utility += np.array([truth.coefficients.get(f"brand={b}", 0) for b in names])[brand]
        text["brand"] = pd.Categorical.from_codes(brand, pd.Index(names))

    utility = np.full((sessions, slots), -np.inf)
    utility[session, slot] = mean_utility + rng.gumbel(size=len(slot))
    bought = _choose(rng, utility, truth, sequential=FAMILIES[model].sequential)
    keys = {
        "session": session + 1,
        "position": slot + 1,
        "id": np.arange(1, len(slot) + 1),
        "purchase": (slot == bought[session]).astype(np.int8),
    }
    return pd.DataFrame({**keys, **numbers, **text}, copy=False)


def _draw_numbers(rng: np.random.Generator, rows: int, features: int) -> dict[str, Floats]:
    rating = rng.uniform(2, 5, rows).round(1)
    price = (rng.uniform(25, 75, rows) + 8 * (rating - _TYPICAL["rating"])).round(2)
    columns = dict([("price", price), ("rating", rating)][:features])
    return columns | {
        f"feature_{k}": rng.normal(size=rows).round(3) for k in range(3, features + 1)
    }


def _choose(rng: np.random.Generator, utility: Floats, truth: Truth, *, sequential: bool) -> Ints:
    """The slot that each customer buys from, or -1. Unseen slots are struck out."""
    sessions, slots = utility.shape
    stage = np.arange(slots) // truth.page_size
    outside = np.asarray(rng.gumbel(size=sessions))
    stages_seen = np.less.outer(rng.random(sessions), truth.reach).sum(axis=1)
    if sequential:
        first_good = (utility > outside[:, None]).argmax(axis=1)
        stages_seen = np.minimum(stages_seen, stage[first_good] + 1)
    utility[stage >= stages_seen[:, None]] = -np.inf
    return np.where(utility.max(axis=1) > outside, utility.argmax(axis=1), -1)


def _brand(number: int) -> str:
    return chr(ord("A") + number)


def _require_at_least(least: int, **values: int) -> None:
    for name, value in values.items():
        if value < least:
            raise InputError(f"{name}: got {value}; use a whole number of at least {least}")
