import pytest

import seqmodels as sm
from seqmodels.programs.backends.table import BACKENDS
from tests.mip import own
from tests.support.cases import reference
from tests.support.cli import cli, write_json
from tests.support.oracle import assert_optimal, optimum

CASE = next(case for case in reference("small") if case["name"] == "framing-pages-2")


def check(formulation, **options):
    return sm.check_formulation(formulation, ["framing"], **options)


@pytest.mark.parametrize("name", ["strong", "textbook"])
def test_the_built_in_formulations_value_every_layout(name):
    report = sm.check_formulation(name, instances=4)
    assert report, report
    assert report.instances == 20
    assert report.layouts > 300


@pytest.mark.skipif(not BACKENDS["scip"].installed(), reason="SCIP is not installed")
def test_the_cones_cut_off_no_layout():
    assert check("misocp", instances=2)


def test_a_right_formulation_passes_and_solves():
    report = sm.check_formulation(own.build, ["framing", "cascade"], instances=4)
    assert (bool(report), report.instances, report.skipped) == (True, 4, 4)
    result = sm.solve(sm.load(CASE["instance"]), "mip", formulation=own.build, time_limit=300)
    assert_optimal(result, CASE["optimum"])


@pytest.mark.parametrize(
    ("formulation", "fault", "products", "stages"),
    [
        (own.forgets_views, "misvalues", 1, 3),
        (own.ignores_total, "allows", 2, 1),
        (own.wrong_cut, "cuts off optimum", 2, 1),
        (own.crashes, "fails", 1, 1),
    ],
)
def test_a_planted_error_is_caught_on_a_smallest_instance(formulation, fault, products, stages):
    found = check(formulation).counterexample
    assert found.fault == fault
    assert found.problem.market.size <= products
    assert found.problem.market.stages == stages


def test_a_wrong_bound_is_caught_with_the_layout_that_it_cuts_off():
    found = check(own.wrong_bound).counterexample
    assert found.fault == "cuts off"
    assert list(found.problem.products) == ["id", "revenue", "weight"]
    assert sum(map(len, found.stages)) == found.problem.market.size
    assert found.revenue == pytest.approx(
        sm.evaluate(found.problem, {"stages": found.stages}).revenue
    )


def test_a_formulation_that_cuts_off_the_optimum_never_claims_it():
    rows = [{"id": "A", "revenue": 5, "weight": 9}, {"id": "B", "revenue": 1, "weight": 1}]
    problem = sm.Problem(rows, sm.Framing(reach=[1]))
    result = sm.solve(problem, "mip", formulation=own.wrong_bound, time_limit=300)
    assert (result.status, result.stages, result.bound) == ("feasible", [["B"]], None)
    assert result.stats["contradicted_bound"] == pytest.approx(0.5)


def test_a_formulation_that_overvalues_still_gives_the_true_optimum():
    rows = [
        {"id": name, "revenue": r, "weight": 1} for name, r in zip("ABC", (9, 2, 1), strict=True)
    ]
    problem = sm.Problem(rows, sm.Framing(reach=[1, 0.5]))
    result = sm.solve(problem, "mip", formulation=own.overvalues, warm_start=False, time_limit=300)
    assert_optimal(result, optimum(problem))
    assert result.stats["objective"] > result.stats["objective_revenue"] + 1


def test_the_command_line_takes_a_file(tmp_path):
    instance = write_json(tmp_path / "case.json", CASE["instance"])
    flags = ("--method", "mip", "--time-limit", 300, "--json")
    solved = cli("solve", instance, "--formulation", f"{own.__file__}:build", *flags)
    assert solved.json["revenue"] == pytest.approx(CASE["optimum"])
    passed = cli("check", f"{own.__file__}:build", "--models", "framing", "--instances", 3)
    assert (passed.status, "agrees with enumeration" in passed.out) == (0, True)
    failed = cli("check", f"{own.__file__}:wrong_bound", "--json", "--out", tmp_path / "bad.json")
    assert (failed.status, failed.json["counterexample"]["fault"]) == (1, "cuts off")
    assert sm.load(tmp_path / "bad.json").to_dict() == failed.json["counterexample"]["instance"]


@pytest.mark.parametrize(
    ("source", "function", "message"),
    [
        (None, "build", "there is no file"),
        ("def build(data): ...", "biuld", "did you mean 'build'"),
        ("def build(data): ...", "build", "did not return a layout model"),
        ("def build(data:", "build", "SyntaxError"),
        ("def build(data):\n    return 1 / 0", "build", "ZeroDivisionError at mine.py, line 2"),
        ("from formulations.blocks import layout_model as build", "build", "needs one objective"),
    ],
)
def test_mistakes_in_the_file_get_one_message(tmp_path, source, function, message):
    if source is not None:
        (tmp_path / "mine.py").write_text(source)
    with pytest.raises(sm.InputError, match=message):
        sm.formulate(sm.load(CASE["instance"]), f"{tmp_path / 'mine.py'}:{function}")
