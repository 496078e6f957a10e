"""The cvxpy program in a user's hands, against SLSQP on the choice model's own prices."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import seqmodels as sm
from tests.pricing.strategies import simple
from tests.support.cases import DATA, reference
from tests.support.cli import cli
from tests.support.profiles import examples

CONVEX = [case for case in reference("prices_small") if "convex" in case["name"]]
LAYOUT = [["p0", "p1"], [], ["p2", "p3"], ["p4"]]
SHOP = simple(sm.Impatient(reach=[1, 0.9, 0.6, 0]), [2.0, 1.0, 1.5, 0.5, 1.0, 3.0], layout=LAYOUT)


def sales(problem, prices):
    market = problem.market
    shown = market.showings([market.pricing.layout])
    return np.bincount(shown.product, market.probabilities(shown, prices), market.size)


def prices_of(result):
    return np.array([result.prices.get(i, 0.0) for i in result.problem.market.ids])


def by_slsqp(problem, slack, start=None):
    """The best revenue at prices where `slack(sales)` is not negative."""
    market = problem.market
    found = minimize(
        lambda prices: -market.value(market.pricing.layout, prices),
        market.pricing.cost + 2 / market.pricing.beta if start is None else start,
        constraints={"type": "ineq", "fun": lambda prices: slack(sales(problem, prices))},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return -found.fun if np.min(slack(sales(problem, found.x))) > -1e-9 else None


@pytest.mark.parametrize("case", CONVEX, ids=lambda case: case["name"])
def test_the_convex_reference_cases(case):
    problem, best = sm.load(case["instance"]), case["best_known"]
    for target, method, options in [
        (problem, "auto", {}),
        (problem, "conic", {"polish": False}),
        (sm.formulate(problem), "auto", {"solver": "scs"}),
    ]:
        result = sm.solve(target, method, **options)
        assert (result.status, result.bound_kind) == ("optimal", "algorithm")
        assert result.revenue == pytest.approx(best, rel=1e-6)
        assert result.stats["objective"] == pytest.approx(best, rel=1e-6)
        assert result.prices == pytest.approx(case["prices"], rel=1e-3)


def test_the_objective_is_the_revenue_and_cvxpy_alone_solves_it():
    pricing = sm.formulate(SHOP)
    value = cp.Problem(pricing.objective, pricing.constraints).solve("CLARABEL")
    best = sm.solve(SHOP, "markups")
    assert value == pytest.approx(best.revenue, rel=1e-7)
    sold = [pricing.purchase[i].value for i in SHOP.market.ids]
    assert sold == pytest.approx(sales(SHOP, prices_of(best)), abs=1e-4)


@examples(6)
@given(st.integers(0, 2**32))
def test_rules_of_mixed_signs_agree_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    reach = [1, *np.sort(rng.uniform(0.2, 1, 2))[::-1]]
    layout = [[f"p{i}" for i in part] for part in np.split(range(5), np.sort(rng.choice(6, 2)))]
    problem = simple(sm.Impatient(reach=reach), rng.normal(1, 1, 5), layout=layout)
    signs, witness = rng.choice([-1, 0, 0.5, 1], (3, 5)), rng.uniform(0.5, 3, 5)
    at = signs @ sales(problem, witness)
    rules = [
        sm.Sales(times="a", at_least=at[0]),
        sm.Sales(times="b", at_most=at[1]),
        sm.Sales(times="c", at_least=at[2], at_most=at[2]),
    ]
    columns = dict(zip("abc", signs, strict=True))
    problem = problem.replace(products=problem.products.assign(**columns), rules=rules)
    result = sm.solve(problem, "conic")
    assert result.status == "optimal"

    def slack(sold):
        return (signs @ sold - at)[[0, 1, 2, 2]] * [1, -1, 1, -1] + 1e-10

    if (climbed := by_slsqp(problem, slack, witness)) is not None:
        assert climbed <= result.bound + 1e-8
    assert result.stats["objective"] == pytest.approx(result.revenue, rel=1e-5, abs=1e-6)


ADDED = {
    "cap": (lambda p: [p[0] <= 0.05], lambda s: 0.05 - s[0]),
    "equation": (lambda p: [p[0] == p[3]], lambda s: [s[3] - s[0] + 1e-12, s[0] - s[3] + 1e-12]),
    "vector": (lambda p: [cp.hstack(p[:4]) >= 0.09], lambda s: s[:4] - 0.09),
    "squares": (lambda p: [cp.sum_squares(cp.hstack(p)) <= 0.03], lambda s: 0.03 - s @ s),
    "kinks": (lambda p: [cp.max(cp.hstack(p)) <= 0.08], lambda s: 0.08 - s),
    "cone": (lambda p: [cp.SOC(cp.Constant(0.15), cp.hstack(p))], lambda s: 0.15**2 - s @ s),
    "own variable": (
        lambda p: [(t := cp.Variable()) >= p[0], t >= p[1], t + p[2] <= 0.15],
        lambda s: 0.15 - s[:2] - s[2],
    ),
}


@pytest.mark.parametrize("kind", ADDED)
def test_added_constraints_agree_with_slsqp(kind):
    (constraints, slack), pricing = ADDED[kind], sm.formulate(SHOP)
    pricing.constraints += constraints(list(pricing.purchase.values()))
    result, climbed = sm.solve(pricing), by_slsqp(SHOP, slack)
    sold = sales(SHOP, prices_of(result))
    assert result.status == "optimal" and not result.notes
    assert result.bound_kind == ("solver" if kind in ("cone", "own variable") else "algorithm")
    assert climbed * (1 - 1e-6) <= result.revenue < sm.solve(SHOP).revenue * 0.9999
    assert result.bound >= climbed * (1 - 1e-8)
    assert np.min(slack(sold)) >= -1e-8
    assert pricing.purchase["p0"].value == pytest.approx(sold[0])


@pytest.mark.parametrize("polish", [True, False])
def test_a_dual_is_the_gain_from_raising_the_bound(polish):
    def solved(floor=0.3, cap=0.1, even=0.02):
        rules = [sm.Sales(stages=[3], at_least=floor, name="late"), sm.Sales(at_most=0.99)]
        pricing = sm.formulate(SHOP.replace(rules=rules))
        pricing.constraints.append(pricing.purchase["p0"] <= cap)
        pricing.constraints.append(pricing.purchase["p1"] == even)
        pricing.constraints[-1].label = "even"
        return sm.solve(pricing, polish=polish)

    base, step = solved(), 1e-4
    gains = {
        "late": solved(floor=0.3 + step),
        "constraints[4]": solved(cap=0.1 + step),
        "even": solved(even=0.02 + step),
    }
    rates = {name: (result.revenue - base.revenue) / step for name, result in gains.items()}
    assert base.duals == pytest.approx(rates | {"rules[1]": 0}, rel=0.01, abs=1e-5)


@pytest.mark.parametrize("level", [-60, 200, 700])
def test_extreme_utilities(level):
    utility = level + np.array([0, -30, 2, 1, 5])
    problem = simple(SHOP.model, utility, layout=LAYOUT)
    rules = [sm.Sales({"id": "p1"}, at_least=0.1), sm.Sales({"id": "p0"}, at_most=0.2)]
    assert sm.solve(problem.replace(rules=rules), "conic").status == "optimal"


def test_a_rule_in_small_units_whose_tolerance_is_worth_more_than_the_gap():
    rule = sm.Sales(times="tiny", at_least=0.9e-3)
    problem = SHOP.replace(products=SHOP.products.assign(tiny=1e-3), rules=[rule])
    assert sm.solve(problem, "conic").status == "optimal"


def test_a_failed_solver_still_gives_prices(monkeypatch):
    def fail(*_, **__):
        raise cp.SolverError("insufficient progress")

    monkeypatch.setattr(cp.Problem, "solve", fail)
    result = sm.solve(sm.load(CONVEX[0]["instance"]), "conic")
    assert result.status == "optimal" and "failed" in result.notes[0]
    assert result.revenue == pytest.approx(CONVEX[0]["best_known"], rel=1e-6)


def test_sales_that_no_prices_give_are_infeasible():
    for rule in (sm.Sales(stages=[3], at_least=0.61), sm.Sales({"id": "p4"}, at_least=0.01)):
        result = sm.solve(SHOP.replace(rules=[rule]), "conic")
        assert result.status == "infeasible"
    pricing = sm.formulate(SHOP)
    pricing.constraints += [(t := cp.Variable()) >= 2, t <= pricing.purchase["p0"]]
    assert sm.solve(pricing).status == "infeasible"


def test_certifying_keeps_to_the_added_constraints():
    pricing = sm.formulate(SHOP)
    pricing.constraints.append(pricing.purchase["p0"] <= 0.05)
    result = sm.solve(pricing, certify=True, time_limit=60)
    assert sales(SHOP, prices_of(result))[0] <= 0.05 + 1e-8
    assert result.bound >= result.revenue


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda f: f.constraints.append(cp.square(f.purchase["p0"]) >= 0.1), "not convex"),
        (lambda f: f.constraints.append(True), r"constraints\[2\] is a bool"),
        (lambda f: f.constraints.append(f.purchase["p0"] <= cp.Parameter()), "no value"),
        (lambda f: f.constraints.append(cp.Variable(boolean=True) <= 1), "whole-number"),
        (lambda f: f.constraints.append(sm.formulate(SHOP).purchase["p0"] <= 1), "another"),
        (lambda f: f.constraints.pop(), "was replaced"),
        (lambda f: f.purchase["p00"], "did you mean 'p0'"),
        (lambda f: sm.solve(f, "markups"), "use conic"),
        (lambda f: sm.solve(f, solver="osqp"), "exponential cones.*clarabel"),
        (lambda f: sm.export(f, "f.lp"), "cannot hold"),
        (lambda f: sm.solve_many({"a": f}), "one at a time"),
    ],
)
def test_refusals_name_the_cause(change, words):
    pricing = sm.formulate(SHOP)
    with pytest.raises(sm.InputError, match=words):
        change(pricing)
        sm.solve(pricing)


@pytest.mark.parametrize("keys", [{"min_price": 1}, {"price_sensitivity": "slope"}])
def test_what_is_not_concave_is_refused(keys):
    products = SHOP.products.assign(slope=np.arange(1, 7))
    problem = SHOP.replace(products=products, pricing=sm.Pricing(**SHOP.pricing.to_dict() | keys))
    for call in (sm.formulate, lambda problem: sm.solve(problem, "conic")):
        with pytest.raises(sm.InputError, match="need not be concave"):
            call(problem)


def test_it_prints_as_its_algebra():
    pricing = sm.formulate(SHOP.replace(rules=[sm.Sales(at_least=0.5, name="volume")]))
    pricing.constraints.append(pricing.purchase["p2"] <= 0.05)
    lines = [" ".join(line.split()) for line in repr(pricing).splitlines()]
    assert "1 volume sum_i c[i] purchase[i] >= bound" in lines
    assert "1 constraints[3] purchase[p2] <= 0.05" in lines
    file = DATA / "pricing_fixed_layout.json"
    assert "rel_entr" in cli("formulate", file).out and cli("formulate", file, "--full").out
    assert cli("formulate", file, "--json").json["formulation"] == "conic"
