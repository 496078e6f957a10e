"""Small random problems for every model and limit, rich in ties, zeros and wide ranges.

Hypothesis draws a seed and the options, and NumPy draws the numbers, which spreads them far
better than Hypothesis's own floats do.
"""

import numpy as np
from hypothesis import strategies as st

import seqmodels as sm

MODELS = ("impatient", "framing", "cascade", "exposure", "mixture")
LIMITS = ("per_stage", "total", "space", "groups", "require", "pin")


def problems(models=MODELS, limits=LIMITS, max_products=6, max_stages=3, decades=3):
    """Weights run from 10**-decades to 10**decades. Some problems are infeasible."""
    return instances(models, limits, max_products, max_stages, decades).map(sm.load)


def instances(models=MODELS, limits=LIMITS, max_products=6, max_stages=3, decades=3):
    return st.builds(
        lambda seed, model: random_instance(seed, model, limits, max_products, max_stages, decades),
        st.integers(0, 2**32),
        st.sampled_from(models),
    )


def random_instance(seed, model, limits=LIMITS, max_products=6, max_stages=3, decades=3):
    rng = np.random.default_rng(seed)
    most = min(max_products, 4) if model == "exposure" else max_products
    size = int(rng.integers(1, most + 1, 2).max())
    stages = int(rng.integers(1, max_stages + 1, 2).max())
    instance = {"format": 1, "model": model, "products": _products(rng, size, decades)}
    if rng.random() < 0.3:
        instance["outside_weight"] = float(rng.choice([0.5, 2.0]))
    if rng.random() < 0.2:
        instance["volume_bonus"] = float(rng.choice([-3.0, 2.0]))
    instance |= _MODEL_KEYS[model](rng, stages)
    if model == "exposure" and "decay" not in instance:
        for row in instance["products"]:
            row |= {"weight_2": row["weight_b"], "weight_3": row["weight"] / 3}
    chosen = [kind for kind in limits if rng.random() < max(0.3, 0.8 / len(limits))]
    instance["limits"] = {kind: _limit(rng, kind, size, stages) for kind in chosen}
    return instance


def ruled_instances(models=MODELS, sales=True, **sizes):
    return st.builds(
        lambda seed, model: ruled_instance(seed, model, sales, **sizes),
        st.integers(0, 2**32),
        st.sampled_from(models),
    )


def ruled_instance(seed, model, sales=True, max_products=6, max_stages=3, decades=1):
    """Rules of mixed signs, equalities among them. Most are met by one layout drawn at random."""
    limits = LIMITS if seed % 3 == 0 else ("per_stage",)
    instance = random_instance(seed, model, limits, max_products, max_stages, decades)
    rng, rows = np.random.default_rng([seed, 1]), instance["products"]
    for row in rows:
        row["signed"] = float(rng.choice([-2, -1, -0.7, 0, 0.3, 1, 1, 2.5]))
    problem = sm.load(instance)
    ids, room = [row["id"] for row in rows], problem.market.constraints.capacity

    def draw_layout():
        left = rng.permutation(ids).tolist()
        return [[left.pop() for _ in range(min(len(left), rng.integers(1, 3), n))] for n in room]

    witness = problem.read_layout(draw_layout())
    instance["rules"] = []
    for _ in range(rng.integers(1, 4)):
        rule = _rule(rng, rows, len(room), sales, draw_layout)
        if "if" not in rule:
            market = problem.replace(rules=[rule | {"at_most": 0}]).market
            values = market.conditions[-1].tally.measure(market.batch([witness]))[0][0]
            low, high = (values.min(), values.max()) if len(values) else (0, 0)
            step = (0.02 if rule.get("sum") == "sales" else 1) * rng.choice([0, 0, 0, 0.5, 1, -1])
            sides = {"at_least": float(low - step), "at_most": float(high + step)}
            both = sides["at_least"] <= sides["at_most"] and rng.random() < 0.3
            rule |= sides if both else dict([list(sides.items())[rng.integers(2)]])
        instance["rules"].append(rule)
    return instance


def _rule(rng, rows, stages, sales, draw_layout):
    ids, kind = [row["id"] for row in rows], rng.random()
    if kind < 0.15 and len(ids) > 1:
        return dict(zip(("if", "then"), rng.permutation(ids).tolist(), strict=False))
    if kind < 0.3:
        return {"changes_from": draw_layout()}
    extras = {
        "where": [{"brand": rows[0]["brand"]}, {"id": rng.choice(ids, 2).tolist()}][
            rng.integers(2)
        ],
        "stages": sorted(set(rng.integers(1, stages + 1, 2).tolist())),
        "times": str(rng.choice(["signed", "space"])),
        "each": str(rng.choice(["stage", "brand"])),
    }
    measure = "sales" if sales and rng.random() < 0.4 else "shown"
    return {"sum": measure} | {key: value for key, value in extras.items() if rng.random() < 0.4}


def _products(rng, size, decades):
    def column(values, oddities):
        if rng.random() < 0.3:
            values = rng.choice(values[:2], size)
        return np.where(rng.random(size) < 0.08, rng.choice(oddities, size), values).tolist()

    spread = decades if rng.random() < 0.5 else min(decades, 0.7)
    columns = {
        "id": [f"p{number + 1}" for number in range(size)],
        "revenue": column(rng.uniform(0.5, 10, size).round(2), [0.0, -2.0]),
        "weight": column(10 ** rng.uniform(-spread, spread, size), [0.0]),
        "weight_b": column(10 ** rng.uniform(-spread, spread, size), [0.0]),
        "continuation": column(rng.uniform(0.1, 1, size).round(2), [0.0, 1.0]),
        "effort": column(rng.uniform(0.1, 1.5, size).round(1), [0.0]),
        "space": column(rng.uniform(0.1, 1.5, size).round(1), [0.0]),
        "brand": rng.choice(["x", "y", "z"], size).tolist(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _reach(rng, stages):
    later = rng.uniform(0, 1, stages - 1).round(2)
    later = np.where(rng.random(stages - 1) < 0.2, rng.choice([0.0, 1.0], stages - 1), later)
    return [1.0, *sorted(later.tolist(), reverse=True)]


def _framing(rng, stages):
    keys = {"reach": _reach(rng, stages)}
    if rng.random() < 0.25:
        keys["outside_weight"] = rng.uniform(0.5, 3, stages).round(1).tolist()
    if rng.random() < 0.25:
        rows = [rng.uniform(0, 1.3, rng.integers(1, 3)).round(1) for _ in range(stages)]
        keys["position_factors"] = [row.tolist() for row in rows]
    return keys


def _exposure(rng, stages):
    patience = [
        {"distribution": "exponential", "mean": 3.0},
        {"distribution": "uniform", "max": 3.0},
        {"distribution": "discrete", "values": [0.7, 1.5, 3.0], "probabilities": [0.3, 0.3, 0.4]},
    ][rng.integers(3)]
    keys = {"stages": stages, "max_exposures": int(rng.integers(1, 4)), "patience": patience}
    return keys | ({"decay": float(rng.choice([0.0, 0.6, 1.0]))} if rng.random() < 0.7 else {})


def _mixture(rng, stages):
    shares = [[1.0], [0.3, 0.7], [0.5, 0.25, 0.25]][rng.integers(3)]
    segments = [
        {
            "share": share,
            "model": str(rng.choice(["impatient", "framing"])),
            "reach": _reach(rng, int(rng.integers(1, stages + 1)) if number else stages),
            "weight_column": ["weight", "weight_b"][number % 2],
            **({"outside_weight": 2.5} if rng.random() < 0.3 else {}),
        }
        for number, share in enumerate(shares)
    ]
    return {"segments": segments}


_MODEL_KEYS = {
    "impatient": lambda rng, stages: {"reach": _reach(rng, stages)},
    "framing": _framing,
    "cascade": lambda rng, stages: {"slots": stages},
    "exposure": _exposure,
    "mixture": _mixture,
}


def _limit(rng, kind, size, stages):
    product = f"p{rng.integers(size) + 1}"
    by_stage = rng.choice([0, 1, 1, 2, 2, 3], stages).tolist()
    caps = [{"per_stage": 1}, {"total": 2}, {"per_stage": 1, "total": 1}][rng.integers(3)]
    return {
        "per_stage": by_stage if rng.random() < 0.5 else int(rng.integers(1, 3)),
        "total": int(rng.integers(1, size + 1)),
        "space": round(float(rng.uniform(0.3, 3)), 1),
        "groups": [{"by": "brand", **caps}],
        "require": [product],
        "pin": {product: int(rng.integers(stages)) + 1},
    }[kind]
