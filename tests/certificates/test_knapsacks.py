"""The arguments that keep a knapsack row exactly, and the one that keeps to revenue order."""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.certificates.check import knapsack
from tests.certificates.support import decisions, exact_value, mutate, prove, strongest_claim
from tests.certificates.test_traces import overclaimed, recorded
from tests.support.profiles import examples

seeds = st.integers(0, 2**32)


@examples(25)
@given(seeds, st.sampled_from([3, 2**20]))
def test_the_best_set_against_every_set(seed, most_sets):
    rng = np.random.default_rng(seed)
    count, room = rng.integers(8), int(rng.integers(5))
    use, net = rng.integers(0, 9, count) / 10, rng.normal(0, 0.3, (3, count)).round(1)
    own = knapsack.Knapsack(use, float(rng.integers(16) / 10))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(knapsack, "_MOST_SETS", most_sets)
        found = own.best(net, room, lambda: None)
    for line, bound in zip(net, found, strict=True):
        sets = [list(s) for size in range(room + 1) for s in combinations(range(count), size)]
        fitting = [s for s in sets if sum(map(Fraction, use[s])) <= own.limit]
        assert bound >= max(sum(map(Fraction, [*line[s], *use[s]])) for s in fitting)
        nearly = [s for s in sets if use[s].sum() <= own.limit + 1e-9]
        assert most_sets == 3 or bound <= max((line + use)[s].sum() for s in nearly) + 1e-9


def draw(seed, model, by_page, products=6):
    """Widths bind on each page, or else no limit cares for stages. Some revenues may be losses."""
    rng = np.random.default_rng(seed)
    rows = [
        {"id": f"p{n}", "revenue": float(rng.integers(1, 12)), "weight": rng.lognormal(-1, 1)}
        | {"space": rng.uniform(1, 3), "other": rng.random(), "effort": 1.0, "brand": n % 2}
        for n in range(products)
    ]
    instance = {"model": model, "products": rows, "volume_bonus": float(rng.choice([0, 0, -3]))}
    limits = {"require": ["p0"]} if rng.random() < 0.3 else {}
    if model == "exposure":
        patience = {"distribution": "exponential", "mean": 6}
        instance |= {"stages": 2, "max_exposures": 2, "decay": 0.6, "patience": patience}
    elif model == "mixture":
        instance["segments"] = [
            {"share": 0.6, "model": "impatient", "reach": [1, 0.7]},
            {"share": 0.4, "model": "framing", "reach": [1, 0.5], "weight_column": "other"},
        ]
    else:
        instance["reach"] = [1, 0.7] if by_page else [1, float(rng.choice([1, 0.8])), 0.6]
    if by_page:
        rule = {"sum": "shown", "times": "space", "each": "stage", "at_most": rng.uniform(3, 5)}
        return instance | {"limits": limits | {"per_stage": 3}, "rules": [rule]}
    limits |= {"groups": [{"by": "brand", "total": 2}]} if rng.random() < 0.3 else {}
    return instance | {"limits": limits | {"space": rng.uniform(3, 7)}}


CASES = [
    ("impatient", "ordered", "knapsack"),
    ("impatient", "arcs", "knapsacks"),
    ("exposure", "arcs", "knapsacks"),
    ("impatient", "pages", "pages"),
    ("framing", "pages", "pages"),
    ("mixture", "pages", "pages"),
]


@pytest.mark.parametrize(("model", "kind", "key"), CASES)
@examples(3)
@given(seeds)
def test_no_false_bound_is_proved(model, kind, key, seed):
    rng, instance = np.random.default_rng(seed), draw(seed, model, kind != "ordered", products=5)
    problem = sm.load(instance)
    ranked = decisions(problem)
    if not (data := recorded(problem, ranked[rng.integers(min(3, len(ranked)))], kind, gap=1e-3)):
        return
    best = exact_value(instance, problem, ranked[0])
    assert best <= strongest_claim(instance, data) < math.inf
    for share in (1e-9, 1e-3, 0.1):
        variant = overclaimed(data, float(best) - share * abs(best))
        assert strongest_claim(instance, variant) >= best
        mutate(variant, rng)
        assert strongest_claim(instance, variant) >= best


@pytest.mark.parametrize(("model", "kind", "key"), CASES)
def test_the_proof_rests_on_its_knapsacks(model, kind, key):
    problem = sm.load(draw(1, model, kind != "ordered", products=10))
    best = problem.read_layout(sm.solve(problem, time_limit=None).stages), None
    data = prove(problem, best, kind, 1e-2).to_dict()
    assert sm.verify(problem, data)
    for step in data["arguments"][0]["steps"]:
        if key in step:
            step[key] = None if key == "pages" else []
    assert "proves only" in sm.verify(problem, data).reason


def in_order(tree):
    nothing = {"source": [], "target": [], "place": [], "slope": []}
    step = {"step": "ordered", "forward": nothing, "backward": nothing, "collected": 0}
    step |= {"cuts": [], "charges": [], "multipliers": [], "knapsack": []}
    trace = {"kind": "trace", "level": 0, "steps": [step, {"step": "end"}]}
    return {"bound": 100, "arguments": [trace], "tree": tree}


@pytest.mark.parametrize(
    ("changes", "tree"),
    [
        ({"limits": {"per_stage": [2, 1]}}, [0]),  # its one best layout is out of order
        ({"limits": {"pin": {"C": 1}}}, [0]),
        ({"rules": [{"sum": "shown", "where": {"id": "A"}, "stages": [1], "at_most": 0}]}, [0]),
        ({"model": "framing"}, [0]),
        ({}, [[0, 1], 0, 0]),
    ],
)
def test_revenue_order_is_refused_where_stages_matter(changes, tree):
    rows = zip("ABC", (10, 7, 6), (0.4, 0.9, 0.3), strict=True)
    products = [dict(zip(("id", "revenue", "weight"), row, strict=True)) for row in rows]
    instance = {"model": "impatient", "reach": [1, 1], "products": products}
    assert sm.verify(sm.load(instance), in_order([0]))
    assert (
        "nothing cares for stages" in sm.verify(sm.load(instance | changes), in_order(tree)).reason
    )
