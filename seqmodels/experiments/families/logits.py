"""The mixed logits of Sen, Atamturk and Kaminsky: one stage, and segments that disagree."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from seqmodels.experiments.families.rows import Instance, limits, product_rows


def mixed_logit(
    random: Generator,
    *,
    products: int = 200,
    segments: int = 20,
    outside_weight: float = 5.0,
    total: int = 10,
) -> Instance:
    """Equal segments, each with independent weights on every product."""
    weights, shares = random.random((segments, products)), np.ones(segments)
    return _instance(random, weights, shares, outside_weight, total)


def sparse_logit(
    random: Generator,
    *,
    products: int = 100,
    segments: int = 100,
    considered: int = 11,
    outside_weight: float = 1.0,
    total: int = 10,
) -> Instance:
    """Unequal segments, each with a favourite product and a few others that it considers."""
    weights = np.zeros((segments, products))
    for segment, row in enumerate(weights):
        others = 1 + random.choice(products - 1, min(considered, products) - 1, replace=False)
        row[(segment + others) % products] = random.random(len(others))
        row[segment % products] = 1.0
    return _instance(random, weights, 1 - random.random(segments), outside_weight, total)


def _instance(
    random: Generator,
    weights: NDArray[np.float64],
    shares: NDArray[np.float64],
    outside_weight: float,
    total: int,
) -> Instance:
    columns = {f"weight_segment_{number}": row for number, row in enumerate(weights, start=1)}
    common = {"model": "impatient", "reach": [1.0], "outside_weight": outside_weight}
    return {
        "model": "mixture",
        "segments": [
            {"share": share, **common, "weight_column": column}
            for share, column in zip((shares / shares.sum()).tolist(), columns, strict=True)
        ],
        **limits(total=total),
        "products": product_rows(revenue=random.uniform(1, 3, len(weights.T)), **columns),
    }
