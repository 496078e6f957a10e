"""Answers on the model: values, duals and an objective of the user's own."""

import pyomo.environ as pyo
import pytest

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.programs.backends.table import BACKENDS
from tests.mip import own
from tests.support.cases import DATA, reference
from tests.support.cli import cli

ROWS = [
    {"id": "A", "revenue": 10, "weight": 0.4},
    {"id": "B", "revenue": 7, "weight": 0.5},
    {"id": "C", "revenue": 6, "weight": 0.9},
    {"id": "D", "revenue": -1, "weight": 0.2},
]
PROBLEM = sm.Problem(ROWS, sm.Framing(reach=[1, 0.6]), sm.Limits(per_stage=2))
SOLVERS = [name for name, b in BACKENDS.items() if "lp" in b.solves and b.installed()]


def assert_holds(model, result):
    shown = {key for key, variable in model.show.items() if pyo.value(variable) == 1}
    assert shown == {(i, k) for k, stage in enumerate(result.stages, 1) for i in stage}
    assert pyo.value(model.revenue) == pytest.approx(result.revenue, rel=1e-7)
    for row in model.component_data_objects(pyo.Constraint, active=True):
        assert row.slack() >= -1e-7, row.name


def one_of_each_model():
    cases = {case["instance"]["model"]: case["instance"] for case in reference("small")[::-1]}
    return list(cases.values())


@pytest.mark.parametrize("instance", one_of_each_model(), ids=lambda each: each["model"])
def test_after_auto_the_variables_hold_the_layout(instance):
    formulation = sm.formulate(sm.load(instance))
    result = sm.solve(formulation)
    assert_holds(formulation.model, result)
    for product, sold in result.to_frame().groupby("id")["probability"].sum().items():
        assert pyo.value(formulation.model.purchase[product]) == pytest.approx(sold, rel=1e-7)
    assert not formulation.changes()


@pytest.mark.parametrize("builder", ["strong", own.build])
@pytest.mark.parametrize("options", [{}, {"method": "mip"}])
def test_own_variables_get_values_and_a_second_solve_replaces_them(builder, options):
    formulation = sm.formulate(PROBLEM, builder)
    model = formulation.model
    model.count = pyo.Var(bounds=(0, 9))
    model.counted = pyo.Constraint(expr=model.count == sum(model.show.values()))
    for most in (3, 1):
        model.count.setub(most)
        assert_holds(model, sm.solve(formulation, **options))
        assert model.count.value == pytest.approx(most)
    model.count.setlb(1.5)
    assert sm.solve(formulation, **options).status == "infeasible"
    assert model.show["A", 1].value is None


def test_a_certified_solve_leaves_its_layout_on_the_model():
    formulation = sm.formulate(PROBLEM)
    assert_holds(formulation.model, sm.solve(formulation, certify=True))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
def test_a_dual_is_the_objectives_rate_of_change_in_the_bound(solver, sense):
    formulation = sm.formulate(PROBLEM, "textbook")
    model = formulation.model
    model.side = pyo.Param(["cap", "floor"], initialize={"cap": 40, "floor": 0.03}, mutable=True)
    model.cap = pyo.Constraint(expr=1000 * model.purchase["A"] <= model.side["cap"])
    model.floor = pyo.Constraint(expr=model.side["floor"] <= model.purchase["D"])
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if sense == pyo.minimize:
        model.revenue.deactivate()
        model.loss = pyo.Objective(expr=-model.revenue.expr)

    def relaxed():
        result = sm.solve(formulation, "lp", solver=solver, warm_start=False)
        return result, result.bound if sense == pyo.maximize else result.objective_bound

    result, bound = relaxed()
    assert pyo.value(model.revenue) == pytest.approx(abs(bound), rel=1e-6)
    assert result.fractional["show[A,1]"] == model.show["A", 1].value
    assert any(0.01 < variable.value < 0.99 for variable in model.show.values())
    assert model.dual[model.cap] == result.duals["cap"]
    assert set(result.duals) == {c.name for c in model.component_data_objects(pyo.Constraint)}
    for name, step in (("cap", 0.1), ("floor", 1e-4)):
        model.side[name].value += step
        rate = (relaxed()[1] - bound) / step
        assert abs(rate) > 1e-3
        assert result.duals[name] == pytest.approx(rate, rel=1e-3)
        model.side[name].value -= step


def test_the_command_line_gives_the_relaxation_only_for_lp():
    relaxed = cli("solve", DATA / "framing.json", "--method", "lp", "--json").json
    assert relaxed["duals"]["per_stage[1]"] >= 0
    assert 0 <= relaxed["fractional"]["show[tent,1]"] <= 1
    assert not {"duals", "objective"} & set(sm.solve(PROBLEM).to_dict())


def by_enumeration(worth):
    market = PROBLEM.market
    frames = (sm.evaluate(PROBLEM, market.named(layout)).to_frame() for layout in layouts(market))
    return max(map(worth, frames))


def earned(frame):
    return (frame["revenue"] * frame["probability"]).sum()


def display_costs(model):
    model.revenue.set_value(model.revenue.expr - 0.5 * sum(model.show.values()))
    return lambda frame: earned(frame) - 0.5 * len(frame)


def lost_sales(model):
    model.revenue.deactivate()
    model.lost = pyo.Objective(expr=1 - sum(model.purchase.values()))
    return lambda frame: frame["probability"].sum() - 1


def page_costs(model):
    model.used = pyo.Var(model.stages, domain=pyo.Binary)
    model.uses = pyo.Constraint(
        model.stages, rule=lambda m, k: sum(m.show[:, k]) <= 1e12 * m.used[k]
    )
    model.revenue.deactivate()
    model.net = pyo.Objective(expr=model.revenue - 0.3 * sum(model.used[:]), sense=pyo.maximize)
    return lambda frame: earned(frame) - 0.3 * frame["stage"].nunique()


def fewest_showings(model):
    model.revenue.deactivate()
    model.count = pyo.Objective(expr=sum(model.show.values()))
    return lambda frame: -len(frame)


@pytest.mark.parametrize("change", [display_costs, lost_sales, page_costs, fewest_showings])
def test_an_own_objective_is_reported_beside_the_true_revenue(change):
    formulation = sm.formulate(PROBLEM)
    best = by_enumeration(change(formulation.model))
    goal = next(formulation.model.component_data_objects(pyo.Objective, active=True))
    best *= 1 if goal.sense == pyo.maximize else -1
    result = sm.solve(formulation)
    assert result.status == "optimal"
    assert [result.objective, result.objective_bound] == pytest.approx([best, best], abs=1e-5)
    assert pyo.value(goal) == pytest.approx(best, abs=1e-7)
    assert result.revenue == sm.evaluate(PROBLEM, result.stages).revenue
    assert (result.bound, result.gap, result.bound_kind) == (None, None, None)
    assert "its bound" in repr(result) and "its bound" in result._repr_html_()
    with pytest.raises(sm.InputError, match="a certificate bounds revenue"):
        sm.solve(formulation, certify=True)


def test_an_unbounded_objective_is_refused():
    formulation = sm.formulate(PROBLEM)
    model = formulation.model
    model.gift = pyo.Var(bounds=(0, None))
    model.revenue.set_value(model.revenue.expr + model.gift)
    with pytest.raises(sm.InputError, match=r"model\.revenue has no best value"):
        sm.solve(formulation)
