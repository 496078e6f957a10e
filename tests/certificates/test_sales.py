"""Certificates under rules on sales: the tree of branch and price, with a trace at each leaf."""

import numpy as np
import pytest

import seqmodels as sm
from seqmodels.algorithms.exact.sales import tree
from seqmodels.certificates.check.instance import Instance
from seqmodels.certificates.check.limits import Limits
from seqmodels.certificates.make import checks, sales
from seqmodels.certificates.make.proof import Goal
from seqmodels.search import Handover, Search
from tests.certificates.support import PLENTY, exact_optimum, strongest_claim

MODELS = [("impatient", "arcs"), ("framing", "planes"), ("cascade", "lists")]


def capped(model, size=5):
    """The best product may sell only part of what it would, which no multiplier settles."""
    rng = np.random.default_rng(0)
    products = [
        {"id": f"p{at}", "revenue": 20.0 if at == 0 else rng.uniform(5, 10)}
        | {"weight": rng.uniform(0.3, 0.9), "continuation": rng.uniform(0.6, 0.9)}
        for at in range(size)
    ]
    shape = {"slots": 3} if model == "cascade" else {"reach": [1, 0.6], "limits": {"per_stage": 2}}
    rule = {"sum": "sales", "where": {"id": "p0"}, "at_most": 0.1 if model == "cascade" else 0.2}
    return {"model": model, **shape, "products": products, "rules": [rule]}


@pytest.mark.parametrize(("model", "kind"), MODELS)
def test_a_growing_tree_closes_the_gap_and_checks_each_trace_once(model, kind, monkeypatch):
    monkeypatch.setattr(tree, "_FEW_SHOWINGS", 0)
    checked, check = [], checks.leaf_bounds
    monkeypatch.setattr(checks, "leaf_bounds", lambda *a: checked.append(a[1]) or check(*a))
    instance = capped(model)
    problem, best = sm.load(instance), exact_optimum(instance)
    search = Search(problem.market, PLENTY, 1e-2, threads=1)
    search.offer(((),) * problem.market.stages)
    with np.errstate(all="ignore"):
        goal = Goal(Limits(Instance(problem)), search)
        proofs = [sales.prove(goal, kind, leaves) for leaves in (1, 2, 40)]
    for proof in proofs:
        arguments = [argument.model_dump(mode="json") for argument in proof.arguments]
        claim = strongest_claim(instance, {"bound": 0, "arguments": arguments, "tree": proof.tree})
        assert claim >= best
    assert len(proof.arguments) > 1
    assert claim <= goal.target
    assert len({id(trace) for trace in checked}) == len(checked)


def test_the_method_hands_its_tree_over():
    problem = sm.load(capped("framing"))
    with (handover := Handover(problem.market, is_early=False)).expected():
        sm.solve(problem, "exact", time_limit=None)
    assert handover.work.nodes[()].split is not None
    assert Search(problem.market).handover is None


def test_under_a_loose_gap_only_the_proof_searches():
    problem = sm.load(capped("framing", size=16))
    result = sm.bound(problem, "exact", gap=5e-3, time_limit=None, threads=1)
    assert "searches" not in result.stats
    assert result.status == "optimal"
    assert sm.verify(problem, result.certificate).gap <= 5e-3
    costed = sm.solve(problem, "exact", gap=5e-3, time_limit=None, certify=True, rule_costs=True)
    assert costed.rules[0]["cost"]["at_least"] > 0


def test_with_a_knapsack_on_each_page():
    instance = capped("framing")
    instance["rules"].append({"sum": "shown", "times": "weight", "each": "stage", "at_most": 1.1})
    problem = sm.load(instance)
    result = sm.bound(problem, kind="pages", gap=0.2, time_limit=None, threads=1)
    assert sm.verify(problem, result.certificate).bound >= exact_optimum(instance)
