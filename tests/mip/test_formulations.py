import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given

import seqmodels as sm
from formulations.strengthening.bounds import _largest_others
from seqmodels.programs.backends.program import Outcome
from seqmodels.programs.backends.table import BACKENDS
from seqmodels.programs.mip.proof import Proof
from tests.support.cases import DATA, each_case, reference
from tests.support.cli import cli
from tests.support.oracle import assert_optimal, optimum
from tests.support.profiles import examples
from tests.support.strategies import problems

needs_scip = pytest.mark.skipif(not BACKENDS["scip"].installed(), reason="SCIP is not installed")


def alone(problem, formulation="strong", **options):
    """The MIP with no heuristic to hide its errors."""
    options = {"time_limit": 300, "warm_start": False} | options
    return sm.solve(problem, "mip", formulation=formulation, **options)


def shelf(revenues, weights, model, **limits):
    rows = [
        {"id": f"p{number}", "revenue": revenue, "weight": weight, "space": 0.1 * number}
        for number, (revenue, weight) in enumerate(zip(revenues, weights, strict=True), 1)
    ]
    return sm.Problem(rows, model, sm.Limits(**limits))


@each_case("small")
@pytest.mark.parametrize("formulation", ["strong", "textbook"])
def test_reaches_the_reference_optimum(case, formulation):
    result = alone(sm.load(case["instance"]), formulation)
    assert_optimal(result, case["optimum"])
    assert result.bound_kind == "solver"
    assert result.stats["objective"] == pytest.approx(result.stats["objective_revenue"], rel=1e-5)


@needs_scip
@pytest.mark.parametrize(
    "case",
    [c for c in reference("small") if c["name"].startswith("framing")],
    ids=lambda c: c["name"],
)
def test_misocp_reaches_the_reference_optimum(case):
    assert_optimal(alone(sm.load(case["instance"]), "misocp", solver="scip"), case["optimum"])


@needs_scip
def test_misocp_solves_a_mixed_mnl_and_its_cones_tighten_the_relaxation():
    rng = np.random.default_rng(1)
    rows = [
        dict(
            zip(["revenue", "weight", "b", "space"], rng.uniform(0.5, 3, 4), strict=True), id=str(i)
        )
        for i in range(8)
    ]
    segments = [
        sm.Segment(share=0.5, model="impatient", reach=[1], weight_column=column)
        for column in ("weight", "b")
    ]
    problem = sm.Problem(rows, sm.Mixture(segments=segments), sm.Limits(space=4))
    best = optimum(problem)
    assert_optimal(alone(problem, "misocp", solver="scip"), best)
    conic = sm.solve(problem, "lp", formulation="misocp", solver="scip", time_limit=300).bound
    assert best * (1 - 1e-6) <= conic <= sm.solve(problem, "lp", time_limit=300).bound * (1 + 1e-6)


def test_misocp_is_refused_where_it_cannot_work():
    with pytest.raises(sm.InputError, match=r"highs cannot solve .* misocp.*scip"):
        alone(sm.load(DATA / "framing.json"), "misocp")
    with pytest.raises(sm.InputError, match="misocp does not take this cascade problem"):
        sm.formulate(sm.load(DATA / "cascade.json"), "misocp")


@given(problems())
def test_strong_agrees_with_enumeration(problem):
    assert_optimal(alone(problem), optimum(problem))


@examples(15)
@given(problems(max_products=5))
def test_textbook_agrees_with_enumeration(problem):
    assert_optimal(alone(problem, "textbook"), optimum(problem))


@examples(15)
@given(problems(max_products=5, decades=8))
def test_extreme_weights_give_the_optimum(problem):
    assert_optimal(alone(problem), optimum(problem))


@pytest.mark.parametrize("formulation", ["strong", "textbook"])
@pytest.mark.parametrize(
    ("revenue", "weight"),
    [([3, -2], [1e14, 1e14]), ([3, -2], [1e-20, 1]), ([1e-12, -1e6], [1, 1]), ([0, -2], [1, 1])],
)
def test_a_large_cost_does_not_hide_a_small_gain(revenue, weight, formulation):
    rows = {"id": ["gain", "loss"], "revenue": revenue, "weight": weight}
    result = alone(sm.Problem(rows, sm.Framing(reach=[1])), formulation)
    best = revenue[0] * weight[0] / (1 + weight[0])
    assert (result.status, result.revenue) == ("optimal", pytest.approx(best, rel=1e-9, abs=0))
    assert result.stats["root_bound"] >= best * (1 - 1e-6)


def test_an_unconfirmed_proof_of_a_fine_program_is_left_out(monkeypatch):
    problem = shelf([5, 4, 3], [1e-9, 0.5, 1], sm.Framing(reach=[1, 0.5]), per_stage=1)
    assert_optimal(alone(problem), optimum(problem))
    monkeypatch.setattr(Proof, "_verify", lambda proof, _: proof._search.stop())
    result = alone(problem)
    assert result.status == "feasible" and "left out" in " ".join(result.notes)


@pytest.mark.parametrize("with_solution", [False, True])
def test_a_solver_that_fails_is_reported(with_solution, monkeypatch):
    def fail(program, *_):
        solution = (np.zeros(len(program.lower)), 0.0) if with_solution else ()
        return Outcome("failed", *solution, message="broke")

    monkeypatch.setattr("seqmodels.programs.mip.proof.run", fail)
    monkeypatch.setattr(Proof, "_verify", lambda *_: None)
    result = alone(shelf([5, 4], [0.5, 1], sm.Framing(reach=[1])))
    assert "The solver highs failed: broke." in result.notes


@pytest.mark.skipif(not BACKENDS["cbc"].installed(), reason="CBC is not installed")
def test_weights_that_cbc_cannot_tell_from_0():
    rows = {"id": ["A", "B", "C"], "revenue": [5.12, 1.68, 1.68], "space": [1.1, 0.1, 1.1]}
    rows |= {"weight": [0, 2.65e-9, 8.06e-10], "other": [6.03e-10, 5.13e-10, 2.87e-10]}
    segments = [
        sm.Segment(0.3, "framing", [1, 1]),
        sm.Segment(0.7, "impatient", [1], weight_column="other"),
    ]
    problem = sm.Problem(rows, sm.Mixture(segments), sm.Limits(total=2, space=2.4))
    result = alone(problem, solver="cbc", threads=1)
    assert result.revenue == pytest.approx(optimum(problem), rel=1e-6, abs=0)


@examples(25)
@given(problems(models=("impatient",), limits=("total", "space", "groups"), decades=1))
def test_order_cuts_keep_an_optimum(problem):
    assert_optimal(alone(problem), optimum(problem))


@examples(25)
@given(problems())
def test_relaxations_bound_the_optimum_and_the_strong_one_is_tighter(problem):
    best = optimum(problem)
    strong, textbook = (
        sm.solve(problem, "lp", formulation=name, time_limit=300, warm_start=False)
        for name in ("strong", "textbook")
    )
    if best is not None:
        assert best - 1e-9 * abs(best) <= strong.bound <= textbook.bound + 1e-5


def test_the_relaxation_of_twenty_products_in_six_stages_is_within_a_percent():
    case = reference("space")[0]
    result = sm.solve(sm.load(case["instance"]), "lp", time_limit=300)
    assert result.revenue <= case["optimum"] * (1 + 1e-9) <= result.bound <= 1.01 * case["optimum"]


def test_limits_on_a_stage_switch_the_revenue_order_off():
    problem = shelf([10, 7, 6], [0.4, 0.9, 0.3], sm.Impatient(reach=[1, 1]), per_stage=[2, 1])
    assert alone(problem).stages == [["p1", "p3"], ["p2"]]


def test_a_loss_is_shown_where_it_dilutes_a_greater_one():
    problem = shelf([-10, -1], [1, 5], sm.Framing(reach=[1]), require=["p1"])
    assert_optimal(alone(problem), -15 / 7)


@pytest.mark.parametrize("formulation", ["strong", "textbook"])
@pytest.mark.parametrize("revenues", [[0, 0], [-1, -2], [3, -1]])
def test_an_optimum_of_zero_is_optimal(formulation, revenues):
    weights = [0, 1] if revenues[0] > 0 else [1, 2]
    assert_optimal(alone(shelf(revenues, weights, sm.Impatient(reach=[1, 0.5])), formulation), 0)


def test_gains_and_losses_that_cancel_are_optimal():
    problem = shelf([0.3, -0.1], [1, 3], sm.Framing(reach=[1]), require=["p1", "p2"])
    assert_optimal(alone(problem), 0)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_unit_of_revenue_does_not_matter(scale):
    problem = shelf(scale * np.array([5, 4, 3]), [0.2, 1, 2], sm.Framing(reach=[1, 0.5]), total=2)
    assert alone(problem).revenue / scale == pytest.approx(optimum(problem) / scale, rel=1e-9)


@pytest.mark.parametrize(("space", "shown"), [(0.3, 2), (0.3 - 1e-8, 1)])
def test_space_is_held_to_its_own_tolerance_and_not_the_solvers(space, shown):
    result = alone(shelf([5, 5], [1, 1], sm.Framing(reach=[1]), space=space))
    assert result.status == "optimal"
    assert len(result.stages[0]) == shown


def test_contradictory_rules_are_infeasible():
    problem = shelf([1, 2], [1, 1], sm.Impatient(reach=[1]), total=1, require=["p1", "p2"])
    assert alone(problem).status == "infeasible"
    assert sm.solve(problem, "lp", time_limit=300).status == "infeasible"


def test_sums_of_other_weights_lose_nothing_beside_a_huge_one():
    assert _largest_others(np.array([1e30, 2.0, 1.0, 4.0]), 2)[0] == 6.0


def test_statistics_for_comparisons():
    stats = alone(sm.load(reference("small")[3]["instance"]), "textbook").stats
    assert stats["nonzeros"] > stats["constraints"] > stats["variables"] > 0
    assert stats["build_seconds"] > 0 < stats["solve_seconds"]
    assert stats["root_bound"] >= stats["objective_revenue"] * (1 - 1e-9)
    assert stats["nodes"] >= 0


def test_an_oversized_model_is_refused_before_it_is_built():
    problem = shelf(np.ones(3000), np.ones(3000), sm.Impatient(reach=np.ones(100).tolist()))
    with pytest.raises(sm.InputError, match="600,000 linearised terms"):
        sm.formulate(problem)


def test_free_prices_are_refused():
    pricing = sm.Pricing(price_sensitivity=1)
    problem = sm.Problem([{"id": "A", "utility": 1}], sm.Impatient(reach=[1]), pricing=pricing)
    with pytest.raises(sm.InputError, match="add price_levels"):
        sm.formulate(problem)


def test_the_model_is_plain_pyomo_that_any_interface_solves():
    case = reference("small")[4]
    model = sm.formulate(sm.load(case["instance"])).model
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.revenue) == pytest.approx(case["optimum"], rel=1e-4)


def test_the_formulate_command_lists_the_parts():
    listed = cli("formulate", DATA / "impatient.json", "--json").json
    assert listed["parts"]["variables"]["show"] == 36
    assert listed["parts"]["constraints"]["per_stage"] == 3
    assert "segment.buy.balance" in cli("formulate", DATA / "impatient.json").out
    assert "show[tent,1]" in cli("formulate", DATA / "impatient.json", "--full").out
    unknown = cli("formulate", DATA / "impatient.json", "--formulation", "stong")
    assert unknown.status == 2
    assert "did you mean 'strong'" in unknown.err


def test_a_presolve_that_cuts_off_the_optimum_is_not_believed():
    # HiGHS 1.16 calls 4.116776 optimal here when its presolve works to 1e-8.
    weights = [0.02775869839391684, 23.061787985541187, 0.24860554996444284]
    problem = shelf([8.45, 4.29, 1.24], weights, sm.Impatient(reach=[1, 0.7, 0.13]), require=["p1"])
    result = alone(problem, "textbook")
    assert_optimal(result, optimum(problem))
