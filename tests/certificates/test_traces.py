"""The steps that the exact searches record, and what the checker makes of them."""

import copy
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.certificates.check.instance import Instance
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.make import sales, traces
from seqmodels.certificates.make.proof import Goal, OutOfTime
from seqmodels.problem.decisions import read_decision
from seqmodels.search import Search
from tests.certificates.support import (
    decisions,
    exact_value,
    mutate,
    prove,
    strongest_claim,
    varied_instance,
)
from tests.support.cases import reference
from tests.support.profiles import examples
from tests.support.strategies import random_instance, ruled_instance

seeds = st.integers(0, 2**32)
KINDS = [
    ("framing", "planes"),
    ("mixture", "planes"),
    ("mixture", "segments"),
    ("impatient", "arcs"),
    ("impatient", "ordered"),
    ("exposure", "arcs"),
    ("cascade", "lists"),
]


def recorded(problem, start, kind, gap=1e-2):
    """As a certificate's data, or None if the kind is not for this problem or time ran out."""
    search = Search(problem.market, 0.4, gap, threads=1)
    search.offer(*start)
    with np.errstate(all="ignore"):
        goal = Goal(Limits(Instance(problem)), search, may_offer=False)
        try:
            if not traces.suits(goal, kind):
                return None
            has_sales = problem.market.constraints.sales
            proof = sales.prove(goal, kind, 4) if has_sales else traces.prove(goal, kind)
        except OutOfTime:
            return None
    arguments = [argument.model_dump(mode="json") for argument in proof.arguments]
    return {"bound": 0, "arguments": arguments, "tree": list(proof.tree)}


def overclaimed(data, level):
    """The same steps, aimed at another level and claiming any cap."""
    data = copy.deepcopy(data)
    for trace in data["arguments"]:
        trace["level"] = level
        for step in trace["steps"]:
            step |= dict.fromkeys({"cap", "collected"} & set(step), -1e9)
    return data


@pytest.mark.parametrize(("model", "kind"), KINDS)
@examples(4)
@given(seeds)
def test_no_trace_proves_a_false_bound(model, kind, seed):
    rng = np.random.default_rng(seed)
    if seed % 4 == 2 and model != "exposure":
        instance = varied_instance(seed, model, levels=True, products=3, max_stages=2)
    elif seed % 2:
        instance = ruled_instance(seed, model, max_products=5)
    else:
        instance = random_instance(seed, model, max_products=5, decades=4)
    problem = sm.load(instance)
    ranked = decisions(problem)
    if not ranked or not (
        data := recorded(problem, ranked[rng.integers(min(3, len(ranked)))], kind)
    ):
        return
    best = exact_value(instance, problem, ranked[0])
    assert best <= strongest_claim(instance, data) < math.inf
    variants = [overclaimed(data, float(best) - share * abs(best)) for share in (1e-9, 1e-3, 0.1)]
    for variant in variants:
        assert strongest_claim(instance, variant) >= best
        mutate(variant, rng)
        assert strongest_claim(instance, variant) >= best


@pytest.mark.parametrize(
    ("file", "name", "kind", "gap"),
    [
        ("framing", "framing-p3-mean4", "planes", 1e-4),
        ("cascade", "cascade-n30-1", "lists", 1e-4),
        ("large", "impatient-pages-n200", "arcs", 1e-4),
    ],
)
def test_a_search_certifies_what_it_proves(file, name, kind, gap):
    problem = sm.load(next(c for c in reference(file) if c["name"] == name)["instance"])
    start = problem.read_layout(sm.solve(problem, "exact", time_limit=None).stages), None
    certificate = prove(problem, start, kind, gap)
    assert (certificate.kinds, certificate.leaves) == ((kind,), 1)
    assert sm.verify(problem, certificate).gap <= gap


@pytest.mark.parametrize(
    ("model", "kind"), [("framing", "planes"), ("cascade", "lists"), ("impatient", "arcs")]
)
def test_price_levels_and_rules_on_sales(model, kind):
    rng = np.random.default_rng(1)
    table = {"id": range(6), "utility": rng.normal(1, 1, 6), "continuation": rng.uniform(0.5, 1, 6)}
    shape = {"slots": 3} if model == "cascade" else {"reach": [1, 0.6], "limits": {"per_stage": 2}}
    instance = {"model": model, **shape, "price_sensitivity": 1, "price_levels": [1, 2, 3]}
    instance["products"] = [
        dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)
    ]
    instance["rules"] = [{"price": 0, "at_most": 2}, {"sum": "sales", "at_least": 0.7}]
    problem = sm.load(instance)
    result = sm.solve(problem, time_limit=None)
    certificate = prove(problem, read_decision(problem, result.stages, result.prices), kind, 1e-2)
    assert kind in certificate.kinds
    assert sm.verify(problem, certificate).gap <= 1e-2


def test_splits_close_what_the_multipliers_leave():
    case = next(c for c in reference("rules_large") if c["name"] == "exposure-n60-changes")
    problem = sm.load(case["instance"])
    data = prove(problem, (problem.read_layout(case["stages"]), None), "arcs", 3e-3).to_dict()
    assert sm.verify(problem, data).gap <= 3e-3
    steps = data["arguments"][0]["steps"]
    steps[:] = [*steps[: [step["step"] for step in steps].index("split")], {"step": "end"}]
    assert "proves only" in sm.verify(problem, data).reason


def test_a_mixed_logit_under_space_and_groups():
    rng = np.random.default_rng(0)
    table = {"id": range(30), "revenue": rng.uniform(1, 3, 30), "space": rng.random(30)}
    table |= {"group": np.arange(30) % 3} | {f"w{s}": rng.random(30) for s in range(5)}
    segments = [sm.Segment(0.2, "framing", [1], 3.0, f"w{s}") for s in range(5)]
    problem = sm.Problem(
        table, sm.Mixture(segments), {"space": 2, "groups": [sm.Group("group", total=2)]}
    )
    start = problem.read_layout(sm.solve(problem, "exact", time_limit=None).stages), None
    for kind in "segments", "planes":
        assert sm.verify(problem, prove(problem, start, kind, 1e-4)).gap <= 1e-4


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ([], "a branch is missing"),
        ([{"step": "split", "offer": 0, "cut": 1}, {"step": "end"}], "a branch is missing"),
        ([{"step": "end"}, {"step": "end"}], "steps[1]: the trace is complete"),
        ([{"step": "end"}], "proves only"),
        ([{"step": "planes", "multipliers": []}], "steps[0]: the step `caps` must come first"),
        ([{"step": "caps", "revenue": [1], "weight": [1]}], "caps for each view"),
        ([{"step": "segments", "subproblems": [], "multipliers": []}], "subproblems"),
    ],
)
def test_a_broken_trace(steps, words):
    case = next(c for c in reference("small") if c["name"] == "framing-pages-1")
    data = {"bound": 1, "arguments": [{"kind": "trace", "level": 1, "steps": steps}], "tree": [0]}
    assert words in sm.verify(sm.load(case["instance"]), data).reason
