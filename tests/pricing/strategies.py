"""Small random pricing problems, rich in ties, empty stages and wide ranges of utility."""

import numpy as np
from hypothesis import strategies as st

import seqmodels as sm
from tests.support.strategies import LIMITS, random_instance

MODELS = ("impatient", "framing", "cascade")
WITH_MIXTURES = (*MODELS, "mixture")


def priced_instance(seed, model, limits=LIMITS, max_products=5, max_stages=3, wide=True):
    instance = random_instance(seed, model, limits, max_products, max_stages)
    rng = np.random.default_rng([seed, 1])
    size, beta = len(instance["products"]), float(rng.choice([0.05, 1.0, 2.0]))
    centre = rng.choice([-20, 0, 0, 2, 2, 6, 60, 700] if wide else [0, 2, 4])
    utility = rng.normal(centre, rng.choice([0.3, 1, 1, 3, 20] if wide else [0.3, 1.5]), size)
    cost = rng.uniform(0, 1.5 / beta, size)
    if rng.random() < 0.25:
        utility, cost = rng.choice(utility[:2], size), np.zeros(size)
    for row, its_utility, its_cost in zip(instance["products"], utility, cost, strict=True):
        del row["revenue"], row["weight"]
        row |= {"utility": float(its_utility), "cost": float(its_cost)}
    return instance | {"price_sensitivity": beta}


def with_layout(seed, instance):
    """The instance with some of its products fixed in random stages."""
    rng, rules = np.random.default_rng([seed, 2]), sm.load(instance).market.constraints
    layout = [[] for _ in range(rules.stages)]
    for name in rng.permutation([row["id"] for row in instance["products"]]).tolist():
        free = [k for k, stage in enumerate(layout) if len(stage) < rules.capacity[k]]
        if rules.no_holes:
            free = [k for k in free if all(layout[:k])]
        if free and rng.random() < 0.9:
            layout[free[0] if rules.no_holes else rng.choice(free)].append(name)
    return instance | {"layout": layout}


def general_instance(seed, model, max_products=4, max_stages=3, rules=False, sales=False):
    """With sensitivities by product and segment, and often limits on prices, some under cost."""
    instance = random_instance(seed, model, LIMITS, max_products, max_stages)
    rng = np.random.default_rng([seed, 3])
    unit, centre = rng.choice([1.0, 20.0]), rng.choice([-3, 1, 1, 3, 6])
    for row in instance["products"]:
        row.pop("revenue"), row.pop("weight")
        floor = unit * rng.uniform(0, 4)
        row |= {
            "utility": rng.normal(centre, 1.5),
            "utility_b": rng.normal(centre, 2.5),
            "cost": unit * rng.uniform(0, 1.5),
            "slope": rng.uniform(0.5, 2) / unit,
            "slope_b": rng.uniform(0.3, 2) / unit,
            "floor": floor,
            "cap": floor + unit * rng.choice([0, 0.5, 2, 2]),
        }
    for segment in instance.get("segments", ()):
        if segment.pop("weight_column", "weight") != "weight":
            own = "slope_b" if rng.random() < 0.6 else None
            segment |= {"utility_column": "utility_b", "price_sensitivity": own}
    instance["price_sensitivity"] = "slope" if rng.random() < 0.8 else 1 / unit
    instance |= {
        k: v for k, v in (("min_price", "floor"), ("max_price", "cap")) if rng.random() < 0.5
    }
    ids, instance["rules"] = [row["id"] for row in instance["products"]], []
    if rules and len(ids) > 1:
        apart = {"sum": "shown", "where": {"id": ids[-2:]}, "each": "stage", "at_most": 1}
        first = {"sum": "shown", "stages": [1], "times": "cost", "at_least": 0.5 * unit}
        options = [{"if": ids[0], "then": ids[1]}, apart, first]
        instance["rules"] += [rule for rule in options if rng.random() < 0.5]
    for _ in range(rng.integers(1, 3) if sales else 0):
        rule = {"sum": "sales", "where": {"id": rng.choice(ids, rng.integers(1, 4)).tolist()}}
        rule |= {"stages": [1]} if rng.random() < 0.2 else {}
        instance["rules"].append(
            rule | {rng.choice(["at_least", "at_most"]): rng.uniform(0.02, 0.5)}
        )
    return instance


def cases(build, models):
    return st.builds(build, st.integers(0, 2**32), st.sampled_from(models)).map(sm.load)


def joint_problems(models=MODELS, limits=LIMITS, **sizes):
    return cases(lambda seed, model: priced_instance(seed, model, limits, **sizes), models)


def fixed_problems(models=MODELS, **sizes):
    def build(seed, model):
        return with_layout(seed, priced_instance(seed, model, (), **sizes))

    return cases(build, models)


def simple(model, utility, limits=None, layout=None, **columns):
    """Products p0, p1, ... with a price sensitivity of 1."""
    products = {"id": [f"p{i}" for i in range(len(utility))], "utility": list(utility), **columns}
    pricing = sm.Pricing(price_sensitivity=1, layout=layout)
    return sm.Problem(products, model, limits, pricing=pricing)


def one_a_stage(model, utility, **columns):
    return simple(model, utility, layout=[[f"p{i}"] for i in range(len(utility))], **columns)


def solved(problem, method="auto", **options):
    """The result, after checking that no bound was contradicted on the way."""
    result = sm.solve(problem, method, time_limit=200, **options)
    assert "contradicted_bound" not in result.stats
    return result
