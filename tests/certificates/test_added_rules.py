"""Formulations that a user has extended."""

from fractions import Fraction

import pyomo.environ as pyo
import pytest

import seqmodels as sm
from tests.certificates.support import PLENTY, decisions, exact_value
from tests.support.cases import reference
from tests.support.cli import cli, write_json

CASES = {case["name"]: case for case in reference("small")}


def extended(name):
    case = CASES[name]
    problem = sm.load(case["instance"])
    return case, problem, sm.formulate(problem), [n for names in case["stages"] for n in names]


def shown(model, name):
    return sum(variable for (product, _), variable in model.show.items() if product == name)


def assert_certified(case, formulation, allows):
    """The certified bound is the optimum over the layouts, as lists of ids, that pass `allows`."""
    problem = formulation.problem
    best = next(d for d in decisions(problem) if allows(problem.market.named(d[0])))
    optimum = exact_value(case["instance"], problem, best)
    result = sm.solve(formulation, certify=True, time_limit=PLENTY)
    assert (result.status, result.bound_kind) == ("optimal", "certified")
    assert optimum <= Fraction(result.certificate.bound) < case["optimum"]
    assert sm.verify(formulation, result.certificate)
    return result.certificate


@pytest.mark.parametrize("name", ["impatient-total-1", "cascade-slots-1", "exposure-repeats-2"])
def test_a_rule_on_what_is_shown(name):
    case, _, formulation, best = extended(name)
    pair = list(dict.fromkeys(best))[:2]
    model = formulation.model
    model.apart = pyo.Constraint(
        expr=0.1 * shown(model, pair[0]) + 0.2 * shown(model, pair[1]) <= 0.2
    )

    def allows(stages):
        return sum((1 + pair.index(n)) for names in stages for n in names if n in pair) <= 2

    assert_certified(case, formulation, allows)


def test_a_rule_with_variables_of_the_users_own():
    case, _, formulation, best = extended("framing-pages-1")
    model = formulation.model
    model.used = pyo.Var(best, domain=pyo.Binary)
    model.uses = pyo.Constraint(best, rule=lambda m, n: shown(m, n) <= m.used[n])
    model.few = pyo.Constraint(expr=sum(model.used.values()) <= 1)
    certificate = assert_certified(
        case, formulation, lambda stages: sum(n in best for names in stages for n in names) <= 1
    )
    assert sm.verify(formulation, certificate).gap <= 1e-6


def test_a_rule_on_a_purchase_probability():
    case, problem, formulation, best = extended("framing-positions-1")

    def chance(stages):
        table = sm.evaluate(problem, stages).to_frame()
        return table.loc[table["id"] == best[0], "probability"].sum()

    most = 0.8 * chance(case["stages"])
    formulation.model.scarce = pyo.Constraint(expr=formulation.model.purchase[best[0]] <= most)
    assert_certified(case, formulation, lambda stages: chance(stages) <= most)


def test_a_rule_that_the_checker_cannot_use_is_named_and_left_out():
    case, problem, formulation, best = extended("framing-pages-1")
    model = formulation.model
    model.free = pyo.Var()
    model.odd = pyo.Constraint(expr=shown(model, best[0]) <= model.free)
    result = sm.solve(formulation, certify=True, time_limit=PLENTY)
    assert any("does without odd" in note for note in result.notes)
    assert sm.verify(problem, result.certificate).bound >= case["optimum"]


def test_rules_in_a_certificate_are_never_trusted_unasked(tmp_path):
    case, problem, formulation, best = extended("framing-pages-1")
    formulation.model.never = pyo.Constraint(expr=shown(formulation.model, best[0]) == 0)
    certificate = sm.bound(formulation, time_limit=PLENTY).certificate
    assert certificate.bound < case["optimum"]
    assert "--trust-rules" in sm.verify(problem, certificate).reason
    assert sm.verify(problem, certificate, trust_rules=True).assumes == ("never",)
    assert not sm.verify(sm.formulate(problem), certificate)
    certificate.save(tmp_path / "proof.json")
    files = write_json(tmp_path / "case.json", case["instance"]), tmp_path / "proof.json"
    assert cli("verify", *files).status == 1
    trusted = cli("verify", *files, "--trust-rules")
    assert trusted.status == 0
    assert "assumes added rules that are not in the instance: never" in trusted.out


def test_rules_that_contradict_each_other():
    _, _, formulation, best = extended("framing-pages-1")
    model = formulation.model
    model.both = pyo.Constraint(expr=model.show[best[0], 1] + model.show[best[1], 1] >= 2)
    result = sm.solve(formulation, certify=True, time_limit=PLENTY)
    assert result.status == "infeasible"
    assert sm.verify(formulation, result.certificate).infeasible
