"""Problems for the tests of the exact search, and what enumeration says about them."""

import numpy as np
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.search import Search
from tests.support.strategies import problems, ruled_instance, ruled_instances

PATIENCE = {
    "exponential": {"distribution": "exponential", "mean": 12.0},
    "uniform": {"distribution": "uniform", "max": 20.0},
    "discrete": {
        "distribution": "discrete",
        "values": [2, 5, 8, 14],
        "probabilities": [0.2, 0.3, 0.3, 0.2],
    },
}


class StoppedSearch(Search):
    """Stops at a given look at the clock."""

    def __init__(self, market, looks):
        super().__init__(market)
        self.looks_left = looks

    def should_stop(self):
        self.looks_left -= 1
        return self.looks_left < 0


def small_problems(decades=6):
    """Every limit, with ties, zeros, losses and wide ranges; a quarter or more in revenue order."""
    any_order = problems(("impatient", "exposure"), decades=decades)
    in_order = problems(("impatient",), ("space", "total", "require"), decades=decades)
    extreme = problems(("impatient", "exposure"), decades=30)
    ruled = ruled_instances(("impatient", "exposure"), sales=False).map(sm.load)
    seeds = st.integers(0, 2**32)
    return st.one_of(
        any_order, in_order, extreme, seeds.map(tied_problem), ruled, seeds.map(ruled_in_order)
    )


def ruled_in_order(seed):
    """Rows of any sign that do not care for stages."""
    instance = ruled_instance(seed, "impatient", sales=False)
    rules = [
        {key: value for key, value in rule.items() if key != "stages" and value != "stage"}
        for rule in instance["rules"]
        if "changes_from" not in rule
    ]
    return sm.load(instance | {"rules": rules, "limits": {}})


def tied_problem(seed):
    """Few distinct values, so that symmetric and dominated products abound."""
    rng = np.random.default_rng(seed)
    repeats = rng.random() < 0.4
    size = 5 if repeats else 7
    columns = {
        "revenue": rng.choice([3.0, 6.0], size),
        "weight": rng.choice([0.25, 0.5], size),
        "space": rng.choice([1.0, 1.0, 2.0], size),
        "effort": rng.choice([1.0, 1.0, 2.0], size),
        "brand": rng.choice(["x", "x", "y"], size),
    }
    limits = [
        {"per_stage": 1},
        {"total": 3},
        {"space": 3},
        {"total": 4, "groups": [{"by": "brand", "total": 2}]},
        {"per_stage": [1, 2, 1], "pin": {"1": 2}},
        {"total": 3, "require": ["0"]},
    ][rng.integers(6)]
    patience = list(PATIENCE.values())[rng.integers(3)]
    model = (
        sm.Exposure(stages=3, max_exposures=2, decay=rng.choice([0.5, 2.0]), patience=patience)
        if repeats
        else sm.Impatient(reach=[1, rng.choice([1, 0.8]), 0.8])
    )
    return sm.Problem({"id": range(size), **columns}, model, sm.Limits(**limits))


def instance(size, seed, total_weight=None):
    """Synthetic products. Dearer ones are less liked, unless the weights are to have a sum."""
    rng = np.random.default_rng(seed)
    revenue = rng.uniform(1, 10, size)
    weight = 0.2 * np.exp(rng.normal(0, 0.35, size) - 0.14 * (revenue - 5.5))
    if total_weight is not None:
        weight = rng.uniform(1, 10, size)
        weight *= total_weight / weight.sum()
    return {
        "id": range(size),
        "revenue": revenue,
        "weight": weight,
        "space": rng.uniform(0, 1, size),
        "effort": rng.uniform(0.2, 1.5, size),
        "brand": rng.integers(6, size=size).astype(str),
    }


def pages(size, stages, seed, **limits):
    model = sm.Impatient(reach=0.8 ** np.arange(stages))
    return sm.Problem(instance(size, seed), model, sm.Limits(**limits))


def exposure(size, stages, seed, patience="exponential", **limits):
    model = sm.Exposure(stages=stages, max_exposures=3, decay=0.7, patience=PATIENCE[patience])
    return sm.Problem(instance(size, seed), model, sm.Limits(**limits))
