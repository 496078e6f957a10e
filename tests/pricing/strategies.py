"""Small random pricing problems, rich in ties, empty stages and wide ranges of utility."""

import numpy as np
from hypothesis import strategies as st

import seqmodels as sm
from tests.support.strategies import LIMITS, random_instance

MODELS = ("impatient", "framing", "cascade")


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
    for name in rng.permutation(rules.ids).tolist():
        free = [k for k, stage in enumerate(layout) if len(stage) < rules.capacity[k]]
        if free and rng.random() < 0.9:
            layout[free[0] if rules.no_holes else rng.choice(free)].append(name)
    return instance | {"layout": layout}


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
    result = sm.solve(problem, method, time_limit=300, **options)
    assert "contradicted_bound" not in result.stats
    return result
