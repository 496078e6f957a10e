"""A public function that is given the wrong kind of thing says so, and drops no added row."""

import pyomo.environ as pyo
import pytest

import seqmodels as sm
from tests.workbench.support import instance

PROBLEM = sm.load(instance() | {"limits": {}})

TAKE_A_PROBLEM = {
    "evaluate": lambda given: sm.evaluate(given, [["A"]]),
    "save": lambda given: sm.save(given, "saved.json"),
    "frontier": sm.frontier,
    "capacity_control": lambda given: sm.capacity_control(given, 2, 1),
    "dated_plan": lambda given: sm.dated_plan(given, [1]),
    "methods": sm.methods,
}
TAKE_EITHER = {
    "solve": sm.solve,
    "bound": sm.bound,
    "verify": lambda given: sm.verify(given, {}),
    "export": lambda given: sm.export(given, "model.lp"),
    "solve_many": lambda given: sm.solve_many([given]),
    "compare": lambda given: sm.compare([given]),
}
TAKE_NEITHER = {
    "load": sm.load,
    "load_many": sm.load_many,
    "load_fit": sm.load_fit,
    "read_table": sm.read_table,
    "generate": sm.generate,
    "check_formulation": sm.check_formulation,
    "save's path": lambda given: sm.save(PROBLEM, given),
    "export's path": lambda given: sm.export(PROBLEM, given),
    "solve's method": lambda given: sm.solve(PROBLEM, given),
    "formulate's formulation": lambda given: sm.formulate(PROBLEM, given),
    "compare's formulations": lambda given: sm.compare(PROBLEM, formulations=[given]),
    "compare's folder": lambda given: sm.compare(PROBLEM, out=given),
    "solve_many's file": lambda given: sm.solve_many(PROBLEM, out=given),
    "solve_many's column": lambda given: sm.solve_many(PROBLEM, by=given),
}


@pytest.fixture(autouse=True)
def nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def ruled():
    formulation = sm.formulate(PROBLEM)
    formulation.model.never = pyo.Constraint(expr=formulation.model.show["A", 1] == 0)
    return formulation


@pytest.fixture(scope="module")
def others():
    return [sm.solve(PROBLEM, "enumerate"), PROBLEM.products, PROBLEM.model, 987, [1], b"a.json"]


@pytest.mark.parametrize("name", TAKE_A_PROBLEM)
def test_a_formulations_rows_are_never_dropped(name, ruled):
    with pytest.raises(sm.InputError, match=f"{name} takes a Problem, and would ignore the rows"):
        TAKE_A_PROBLEM[name](ruled)


@pytest.mark.parametrize("name", [*TAKE_A_PROBLEM, *TAKE_EITHER, "formulate"])
def test_what_is_no_problem_is_refused(name, others):
    for given in others:
        with pytest.raises(sm.InputError, match="Problem"):
            (TAKE_A_PROBLEM | TAKE_EITHER | {"formulate": sm.formulate})[name](given)


@pytest.mark.parametrize("name", TAKE_NEITHER)
def test_what_is_no_path_or_name_is_refused(name, ruled, others):
    for given in (PROBLEM, ruled, *others):
        with pytest.raises(sm.InputError):
            TAKE_NEITHER[name](given)
