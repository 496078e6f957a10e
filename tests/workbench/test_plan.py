"""Which runs are planned, and when a saved one may stand for them."""

import importlib
import os
import subprocess
import sys
import threading

import pyomo.environ as pyo
import pytest

import seqmodels as sm
from seqmodels.experiments import user_code
from seqmodels.experiments.comparison import plan
from seqmodels.experiments.instances import by_name
from tests.support.cli import write_json
from tests.workbench.support import instance, write_lines

SETTINGS = {"time_limit": 5.0, "gap": 1e-6, "seed": 0, "threads": 1}


def runs(target=None, methods=None, formulations=None, solvers=None, options=None, **changes):
    megabytes = changes.pop("megabytes", None)
    design = plan.Design(
        plan.read_methods(methods),
        plan.read_formulations(formulations),
        plan.read_solvers(solvers, are_here=False),
        plan.read_options(options or {}),
        SETTINGS | changes,
        megabytes,
    )
    return design.runs(by_name(target or instance()))


def labels(**given):
    return [(run.method, run.formulation, run.solver) for run in runs(**given)]


def key(*arguments, **given):
    return runs(*arguments, **given)[-1].key


def test_formulations_and_solvers_multiply_only_the_methods_that_take_them():
    assert labels(methods="auto,enumerate,mip", formulations="strong,textbook", solvers="cbc") == [
        ("auto", "", ""),
        ("enumerate", "", ""),
        ("mip", "strong", "cbc"),
        ("mip", "textbook", "cbc"),
    ]
    assert labels(methods="auto", solvers="cbc,glpk") == [("auto", "", "cbc"), ("auto", "", "glpk")]


def test_defaults():
    assert labels() == [("auto", "", ""), ("mip", "strong", "highs")]
    assert labels(formulations="misocp") == [("mip", "misocp", "scip")]
    every = {method for method, _, _ in labels(methods="all")}
    assert every == set(sm.methods(sm.load(instance()))["name"])


def test_an_option_goes_to_the_methods_that_have_it():
    plain, mip = runs(methods="enumerate,mip", options={"warm_start": False})
    assert "warm_start" not in plain.attempt.settings
    assert mip.attempt.settings["warm_start"] is False


def test_the_key_changes_with_all_that_matters_and_nothing_else():
    keys = [
        key(),
        key(instance(10.000001)),
        key(instance() | {"reach": [1, 0.9]}),
        key(time_limit=6.0),
        key(gap=0.01),
        key(seed=1),
        key(threads=2),
        key(megabytes=900.0),
        key(solvers="cbc"),
        key(formulations="textbook"),
        key(options={"solver_options": {"presolve": "off"}}),
    ]
    assert len(set(keys)) == len(keys)
    assert key(methods="dp,enumerate,mip") == keys[0]
    assert key(formulations="textbook,strong", solvers="cbc,highs") == keys[0]


def test_the_key_follows_a_rule_added_to_a_formulation():
    def ruled(most):
        formulation = sm.formulate(sm.load(instance()))
        model = formulation.model
        model.rule = pyo.Constraint(expr=model.show["A", 1] + model.show["B", 1] <= most)
        return key(formulation)

    assert ruled(1) == ruled(1) != ruled(2)


def test_the_key_follows_a_formulation_file_and_the_modules_it_imports(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    keys = []
    for own, helper in (("1", "1"), ("1", "1"), ("2", "1"), ("2", "2")):
        (tmp_path / "own.py").write_text(f"import my_cuts\ndef build(data): return {own}")
        (tmp_path / "my_cuts.py").write_text(f"LIMIT = {helper}")
        importlib.invalidate_caches()
        keys.append(key(formulations=f"{tmp_path / 'own.py'}:build"))
    assert keys[0] == keys[1]
    assert len(set(keys)) == 3


CELL = """
import functools
import numpy as np
import pyomo.environ as pyo
from formulations.blocks import strong
BIG, WEIGHTS = 5, np.arange(3)
class Cut:
    def size(self): return 11
def helper(n): return helper(n - 1) if n else 13
def make(scale):
    def build(data, slack=17, extra=None):
        def inner(): return BIG
        return strong, pyo, inner, helper, scale, Cut, WEIGHTS, data in {"a", "b", "c"}, 19
    return build
build = functools.partial(make(23), extra=29)
"""


def digest_of_cell(source, name="<cell 1>"):
    names = {"__name__": "__main__"}
    exec(compile(source, name, "exec"), names)
    return user_code.fingerprint(names["build"])


@pytest.mark.parametrize("number", ["5", "3", "11", "13", "17", "19", "23", "29"])
def test_the_digest_of_a_function_follows_all_that_it_uses(number):
    assert digest_of_cell(CELL) == digest_of_cell("\n\n# moved" + CELL, "<cell 9>")
    assert digest_of_cell(CELL) != digest_of_cell(CELL.replace(number, "77", 1))


def test_the_digest_of_a_function_is_the_same_in_another_session():
    script = CELL + "from seqmodels.experiments.user_code import fingerprint as f; print(f(build))"
    environment = os.environ | {"PYTHONHASHSEED": "12"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == digest_of_cell(CELL)


def test_what_cannot_be_described_is_never_taken_as_unchanged():
    lock = threading.Lock()
    assert user_code.fingerprint(lambda: lock) != user_code.fingerprint(lambda: lock)
    with pytest.raises(sm.InputError, match="cannot be sent"):
        sm.compare(instance(), formulations=[lambda data: lock])


def test_a_formulation_file_travels_as_it_was(tmp_path):
    (tmp_path / "own.py").write_text("def build(data): return 1")
    source = user_code.portable(f"{tmp_path / 'own.py'}:build")
    (tmp_path / "own.py").unlink()
    with open(source.reference().removesuffix(":build")) as copy:
        assert copy.read() == "def build(data): return 1"


def test_files_of_one_name_are_told_apart(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
    one, two = (write_json(tmp_path / folder / "x.json", instance()) for folder in "ab")
    lines = write_lines(tmp_path / "y.jsonl", [instance(), {"name": "z", "instance": instance()}])
    assert list(by_name([one, two, one, lines])) == [str(one), str(two), "y-1", "z"]


@pytest.mark.parametrize("instances", [[], {}, 3, [3], {"a": None}])
def test_what_is_no_instance_is_refused(instances):
    with pytest.raises(sm.InputError):
        by_name(instances)
