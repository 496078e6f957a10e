"""Synthetic mixed logits that are hard to solve, for tests and benchmarks."""

import numpy as np


def mixed_logit(weights, revenue, shares, outside, **limits):
    """The instance with these weights, by segment and product."""
    columns = [f"w{segment}" for segment in range(len(weights))]
    return {
        "format": 1,
        "model": "mixture",
        "limits": limits,
        "segments": [
            {
                "share": float(share),
                "model": "impatient",
                "reach": [1],
                "outside_weight": float(stays_out),
                "weight_column": column,
            }
            for share, stays_out, column in zip(shares, outside, columns, strict=True)
        ],
        "products": [
            {"id": f"p{i}", "revenue": float(revenue[i]), **dict(zip(columns, row, strict=True))}
            for i, row in enumerate(weights.T.tolist())
        ],
    }


def two_kinds(products, segments, seed, **limits):
    """A dear kind and a cheap one. Each segment weighs all of a kind alike, over wide ranges."""
    rng = np.random.default_rng(seed)
    weights = rng.lognormal(0, 3, (segments, 2))[:, 2 * np.arange(products) // products]
    revenue = 1 - 0.8 * np.log(np.arange(1, products + 1)) / np.log(products)
    shares = rng.dirichlet(np.full(segments, 2.0))
    return mixed_logit(weights, revenue, shares, rng.uniform(1, 5, segments), **limits)


def without_ties(instance, seed=0):
    """Every weight moved by up to 5%."""
    rng = np.random.default_rng(seed)
    columns = [segment["weight_column"] for segment in instance["segments"]]
    rows = [
        row | {column: row[column] * rng.uniform(0.95, 1.05) for column in columns}
        for row in instance["products"]
    ]
    return instance | {"products": rows}
