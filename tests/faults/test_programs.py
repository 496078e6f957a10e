"""No wrong claim from a MIP: a user's rows hold, and a backend is not believed too far."""

import importlib
import math
import re
import subprocess
import sys
import threading
import time
import types
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import seqmodels as sm
from formulations.blocks import strong
from seqmodels.programs.backends import cbc
from seqmodels.programs.backends.program import Monitor, Outcome, Settings
from seqmodels.programs.backends.run import run
from seqmodels.programs.backends.table import BACKENDS
from tests.mip.test_backends import WHOLE, program
from tests.support.cases import DATA
from tests.support.cli import cli
from tests.support.oracle import assert_optimal, optimum

INPUTS = Path(__file__).parent / "inputs"
ROWS = [
    {"id": "A", "revenue": 10, "weight": 0.5},
    {"id": "B", "revenue": 9, "weight": 0.5},
    {"id": "C", "revenue": 6, "weight": 0.4},
]
PROBLEM = sm.Problem(ROWS, sm.Framing(reach=[1]), sm.Limits(per_stage=3))
APART = 7.4 / 1.9  # A and C


def needs(solver):
    return pytest.mark.skipif(not BACKENDS[solver].installed(), reason=f"{solver} is missing")


SOLVERS = [pytest.param(name, marks=needs(name)) for name in ("highs", "scip", "cbc", "glpk")]


def on_show(m, big):
    return [m.show["B", 1] <= big * (1 - m.show["A", 1])]


def on_purchase(m, big):
    return [m.purchase["B"] <= big * (1 - m.show["A", 1])]


def beside_a_small_number(m, big):
    """With A, B would sell 0.25 or, beside C too, 0.208333."""
    return [m.purchase["B"] <= 0.2083 * m.show["A", 1] + big * (1 - m.show["A", 1])]


def times_purchase(m, big):
    m.with_a = pyo.Var(domain=pyo.Binary)
    return [big * m.purchase["A"] <= big * m.with_a, big * m.purchase["B"] <= big * (1 - m.with_a)]


def on_own_binaries(m, big):
    m.open = pyo.Var(["A", "B"], domain=pyo.Binary)
    return [m.purchase[i] <= big * m.open[i] for i in "AB"] + [sum(m.open.values()) <= 1]


def on_an_own_amount(m, big):
    m.sold = pyo.Var(bounds=(0, None))
    return [m.sold == 100 * m.purchase["B"], m.sold <= big * (1 - m.show["A", 1])]


def in_a_parameter(m, big):
    m.big = pyo.Param(initialize=big, mutable=True)
    return on_purchase(m, m.big)


def in_a_balance(m, big):
    return [big * (m.show["A", 1] - m.show["C", 1]) + m.show["B", 1] + m.show["A", 1] <= 1]


def in_tiny_units(m, big):
    return [(m.show["A", 1] + m.show["B", 1]) / big <= 1 / big]


FORMS = [on_show, on_purchase, beside_a_small_number, times_purchase, on_own_binaries]
FORMS += [on_an_own_amount, in_a_parameter, in_a_balance, in_tiny_units]


def with_rows(model, rows):
    model.apart = pyo.ConstraintList()
    for row in rows:
        model.apart.add(row)
    return model


def ruled(form, big):
    formulation = sm.formulate(PROBLEM)
    with_rows(formulation.model, form(formulation.model, big))
    return formulation


def assert_apart(result):
    assert_optimal(result, APART)
    assert sorted(result.stages[0]) == ["A", "C"]


@pytest.mark.parametrize(("big", "method"), [(1e6, "mip"), (1e20, "mip"), (1e12, "auto")])
@pytest.mark.parametrize("form", FORMS)
def test_a_big_m_is_honoured(form, big, method):
    assert_apart(sm.solve(ruled(form, big), method))


def test_a_row_whose_small_terms_a_float_would_lose_is_honoured():
    assert_apart(sm.solve(ruled(in_a_balance, 1e20)))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("form", [on_show, on_own_binaries])
def test_a_big_m_is_honoured_by_every_backend(form, solver):
    assert_apart(sm.solve(ruled(form, 1e12), "mip", solver=solver, warm_start=False))


@pytest.mark.parametrize("form", [on_show, on_purchase, on_own_binaries])
def test_a_big_m_is_honoured_in_an_own_formulation_and_beside_a_relaxation(form):
    def build(data):
        model = strong(data)
        return with_rows(model, form(model, 1e12))

    assert_apart(sm.solve(PROBLEM, formulation=build))
    relaxed = sm.solve(ruled(form, 1e12), "lp")
    assert not {"A", "B"} <= set((relaxed.stages or [[]])[0])
    assert relaxed.bound is None or relaxed.bound >= APART


def test_a_big_m_on_a_variable_without_bounds_is_refused_by_name():
    def unbounded(m, big):
        m.stock = pyo.Var(bounds=(0, None))
        return [m.stock >= m.purchase["B"], m.stock <= big * (1 - m.show["A", 1])]

    assert_apart(sm.solve(ruled(unbounded, 1e5), "mip"))
    with pytest.raises(sm.InputError, match=r"model.apart\[2\] .*1e\+12.*give model.stock close"):
        sm.solve(ruled(unbounded, 1e12), "mip")


def test_a_certified_layout_meets_a_big_m():
    assert sorted(sm.solve(ruled(on_show, 1e9), certify=True).stages[0]) == ["A", "C"]


@pytest.mark.parametrize(("cap", "shown"), [(0.3, 2), (0.3 - 5e-10, 2), (0.3 - 2e-9, 1)])
@pytest.mark.parametrize("method", ["auto", "mip"])
def test_a_row_holds_to_its_own_tolerance_and_not_to_a_solvers(cap, shown, method):
    def budget(m, _):
        return [0.1 * m.show["A", 1] + 0.2 * m.show["B", 1] + m.show["C", 1] <= cap]

    result = sm.solve(ruled(budget, None), method)
    assert (result.status, len(result.stages[0])) == ("optimal", shown)


def test_a_formulation_on_the_command_line_keeps_its_own_rule():
    flags = ("--method", "mip", "--formulation", f"{INPUTS / 'own_rule.py'}:build", "--json")
    outcome = cli("solve", DATA / "impatient.json", *flags)
    assert (outcome.status, outcome.json["status"]) == (0, "optimal")
    assert outcome.json["revenue"] == pytest.approx(14.913, abs=5e-4)


def test_our_cuts_are_not_used_beside_a_rule_in_an_own_formulation():
    rows = [{"id": "A", "revenue": 10, "weight": 1}, {"id": "B", "revenue": 9, "weight": 1}]

    def build(data):
        model = strong(data)
        model.show["A", 1].fix(0)
        return model

    result = sm.solve(sm.Problem(rows, sm.Impatient(reach=[1])), "mip", formulation=build)
    assert_optimal(result, 4.5)


def says_infeasible(after):
    def solve(program, settings, monitor):
        time.sleep(after * settings.time_limit if math.isfinite(settings.time_limit) else 0)
        return Outcome("infeasible")

    return solve


@needs("cbc")
def test_a_backend_that_ran_out_of_time_has_proved_nothing(monkeypatch):
    monkeypatch.setattr(cbc, "solve", says_infeasible(0.9))
    outcome = run(WHOLE, "cbc", Settings(time_limit=0.02))
    assert (outcome.status, outcome.bound) == ("stopped", math.inf)
    polls = iter([False])
    assert run(WHOLE, "cbc", monitor=Monitor(lambda: next(polls, True))).status == "stopped"
    assert run(WHOLE, "cbc").status == "infeasible"


@needs("cbc")
def test_a_solvers_own_cutoff_proves_no_infeasibility():
    assert run(WHOLE, "cbc", Settings(options={"cutoff": -1000})).status == "stopped"


@pytest.mark.parametrize(
    ("solver", "option"),
    [
        pytest.param("glpk", "nomip=true", marks=needs("glpk")),
        pytest.param("glpk", "max=true", marks=needs("glpk")),
        pytest.param("glpk", "check=true", marks=needs("glpk")),
        pytest.param("cbc", "direction=maximize", marks=needs("cbc")),
    ],
)
def test_an_option_that_changes_the_problem_is_refused(solver, option):
    flags = ("--method", "mip", "--solver", solver, "--solver-options", option)
    outcome = cli("solve", DATA / "framing.json", *flags)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert f"{option.partition('=')[0]} makes {solver} solve another problem" in outcome.err


def test_an_option_that_relaxes_the_integers_is_refused():
    with pytest.raises(sm.InputError, match="leaves integers fractional"):
        run(WHOLE, "highs", Settings(options={"solve_relaxation": True}))


@pytest.mark.parametrize("option", ["nonsense=1", "direct_solve_method=guess", "max_iter=-1"])
def test_a_bad_setting_of_clarabel_gets_one_message(option):
    flags = ("--method", "conic", "--solver-options", option)
    outcome = cli("solve", DATA / "pricing_fixed_layout.json", *flags)
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith("error: solver_options: clarabel refuses")


@pytest.mark.parametrize(
    "use",
    [
        lambda m: with_rows(m, [m.show["A", 1] <= m.cap]),
        lambda m: with_rows(m, [m.caps["A"] * m.purchase["A"] <= 1]),
        lambda m: m.show["A", 1].setub(m.cap),
    ],
)
@pytest.mark.parametrize("call", [sm.solve, lambda f: sm.export(f, "never.lp")])
def test_a_param_with_no_value_is_named(use, call, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    formulation = sm.formulate(PROBLEM)
    model = formulation.model
    model.cap, model.caps = pyo.Param(mutable=True), pyo.Param(["A"], mutable=True)
    assert formulation.is_restricted() is False  # while nothing uses them
    use(model)
    with pytest.raises(sm.InputError, match=r"model\.cap.*has no value; give it one"):
        call(formulation)
    assert capsys.readouterr() == ("", "")


def test_a_param_with_no_value_is_named_in_an_own_formulation():
    def build(data):
        model = strong(data)
        model.cap = pyo.Param(mutable=True)
        return with_rows(model, [model.show["A", 1] <= model.cap])

    with pytest.raises(sm.InputError, match=r"model\.cap, which model\.apart\[1\] uses"):
        sm.solve(PROBLEM, formulation=build)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_integer_may_have_fractional_bounds(solver):
    whole = program([1, -1], [[1, 1]], [0], [9], [0.5, 0.5], [2.5, 2.5], integer=np.ones(2, bool))
    assert run(whole, solver).values == pytest.approx([2, 1])


@needs("glpk")
def test_glpk_is_said_to_take_no_seed():
    assert "takes no seed" in " ".join(sm.solve(PROBLEM, "mip", solver="glpk", seed=3).notes)


def test_highs_leaves_no_scheduler_behind_in_a_thread(monkeypatch):
    events, reset, start = [], highspy.Highs.resetGlobalScheduler, highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda highs: (events.append("run"), start(highs)))
    monkeypatch.setattr(
        highspy.Highs, "resetGlobalScheduler", lambda wait: (events.append("reset"), reset(wait))
    )
    (thread := threading.Thread(target=run, args=(WHOLE,))).start()
    thread.join()
    assert events[-2:] == ["run", "reset"]


def test_gurobis_size_limit_is_named_though_its_error_has_no_text(monkeypatch):
    class GurobiError(Exception):
        errno = 10010

    def refuse(**_):
        raise GurobiError

    codes = ("OPTIMAL", "INFEASIBLE", "UNBOUNDED", "INF_OR_UNBD", "NUMERIC", "SUBOPTIMAL")
    constants = types.SimpleNamespace(**{name: name for name in codes})
    stand_in = types.SimpleNamespace(GRB=constants, Env=refuse, GurobiError=GurobiError)
    monkeypatch.setitem(sys.modules, "gurobipy", stand_in)
    spec = importlib.util.find_spec("seqmodels.programs.backends.gurobi")
    spec.loader.exec_module(adapter := importlib.util.module_from_spec(spec))
    with pytest.raises(sm.InputError, match="too large for its size-limited licence"):
        adapter.solve(WHOLE, Settings(), Monitor())


def by_cbc(path):
    log = subprocess.run(["cbc", path, "solve"], capture_output=True, text=True, check=True).stdout
    assert "invalid" not in log.lower()
    return float(re.search(r"Objective value:\s+(\S+)", log)[1])


def by_glpk(path):
    form, report = "--freemps" if path.suffix == ".mps" else "--lp", path.with_suffix(".txt")
    subprocess.run(["glpsol", form, path, "-o", report], capture_output=True, check=True)
    return float(re.search(r"Objective:.*= (\S+)", report.read_text())[1])


@pytest.mark.parametrize(
    "read", [pytest.param(by_cbc, marks=needs("cbc")), pytest.param(by_glpk, marks=needs("glpk"))]
)
@pytest.mark.parametrize(("suffix", "sign"), [(".mps", -1), (".lp", 1)])
def test_cbc_and_glpk_read_the_portable_form(read, suffix, sign, tmp_path, caplog):
    def with_constant(data):
        model = strong(data)
        model.revenue.set_value(model.revenue.expr + 100)
        return model

    rows = [row | {"id": "é" * 60 + row["id"] + "x" * 90} for row in ROWS]
    problem = sm.Problem(rows, sm.Impatient(reach=[1, 0.5]), sm.Limits(per_stage=1))
    sm.export(problem, tmp_path / f"model{suffix}", with_constant, portable=True)
    assert not caplog.text
    assert sign * read(tmp_path / f"model{suffix}") == pytest.approx(optimum(problem) + 100)
    sm.export(problem, tmp_path / f"plain{suffix}")
    assert "export with --portable" in caplog.text


def test_export_keeps_its_default_and_says_who_needs_the_other_form(tmp_path, caplog):
    plain = cli("export", DATA / "impatient.json", tmp_path / "plain.mps")
    assert (plain.status, "CBC would minimise" in caplog.text) == (0, True)
    assert "OBJSENSE" in (tmp_path / "plain.mps").read_text()
    portable = cli("export", DATA / "impatient.json", tmp_path / "other.mps", "--portable")
    assert (portable.status, len(caplog.records)) == (0, 1)
    assert " N minus_revenue" in (tmp_path / "other.mps").read_text()
