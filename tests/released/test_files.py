"""Files that release 0.1.0 saved open whole, and mean what they meant. See record.py."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import seqmodels as sm
from tests.released import surface
from tests.support.cli import cli

FILES = Path(__file__).parent / "files"
SOFTWARE = ["seqmodels_version", "python_version", "library_versions", "solver_version"]


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def each(folder):
    paths = sorted((FILES / folder).iterdir())
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def instance_of(path):
    return FILES / "instances" / f"{path.name.split('.')[0]}.json"


def assert_kept(old, new, place=""):
    """All of `old` is in `new`, which may have more keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{place}.{key}"
            assert_kept(value, new[key], f"{place}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for at, pair in enumerate(zip(old, new, strict=True)):
            assert_kept(*pair, f"{place}[{at}]")
    else:
        assert new == (pytest.approx(old, rel=1e-12) if isinstance(old, float) else old), place


@each("instances")
def test_an_instance_opens_whole(path, tmp_path):
    sm.save(sm.load(path), tmp_path / "again.json")
    assert_kept(read(path), read(tmp_path / "again.json"))


@each("results")
def test_a_result_earns_its_revenue(path):
    saved, outcome = read(path), cli("evaluate", instance_of(path), path, "--json")
    if saved["status"] == "infeasible":
        assert outcome.status == 2
    else:
        assert outcome.status == 0
        assert outcome.json["revenue"] == pytest.approx(saved["revenue"], rel=1e-12)


@pytest.mark.parametrize("name", ["impatient", "levels-framing", "infeasible"])
def test_a_result_keeps_its_keys(name):
    saved = read(FILES / "results" / f"{name}.json")
    again = sm.solve(sm.load(FILES / "instances" / f"{name}.json"), "enumerate").to_dict()
    assert set(saved) <= set(again)
    assert (again["status"], again["stages"] is None) == (saved["status"], saved["stages"] is None)


@each("certificates")
def test_a_certificate_holds(path):
    problem, saved = sm.load(instance_of(path)), read(path)
    verdict = sm.verify(problem, path)
    assert verdict.holds, verdict.reason
    assert (verdict.bound, verdict.infeasible) == (saved["bound"], saved["bound"] is None)
    if saved["bound"] is not None:
        too_low = 0.999 * read(FILES / "results" / instance_of(path).name)["revenue"]
        assert not sm.verify(problem, saved | {"bound": too_low})


def test_the_certificates_are_of_every_kind():
    saved = [read(path) for path in (FILES / "certificates").iterdir()]
    kinds = {argument["kind"] for document in saved for argument in document["arguments"]}
    fixed = {"ceiling", "frontier", "lp", "planes", "arcs", "lists", "contradiction"}
    assert kinds == fixed | {"tangent", "clairvoyant", "boxes"}


def test_a_certificate_with_added_rules_holds_under_them_alone():
    problem, path = sm.load(FILES / "instances" / "framing-limits.json"), FILES / "added-rules.json"
    formulation = sm.formulate(problem)
    surface.add_rules(formulation.model)
    assert sm.verify(formulation, path)
    assert not sm.verify(problem, path)
    trusted = sm.verify(problem, path, trust_rules=True)
    assert trusted.holds
    assert {"apart", "scarce", "uses", "either"} <= set(trusted.assumes)


@pytest.mark.parametrize("model", ["mnl", "impatient", "framing", "cascade"])
def test_a_fit_opens_whole_and_makes_the_same_problem(model):
    folder = FILES / "fits"
    fitted = sm.load_fit(folder / f"{model}.json")
    assert_kept(read(folder / f"{model}.json"), fitted.to_dict())
    problem = fitted.problem(folder / "products.csv", revenue="price")
    assert_kept(read(folder / f"{model}.problem.json"), problem.to_dict())


def test_a_comparison_reopens_and_resumes(tmp_path):
    folder = shutil.copytree(FILES / "comparison", tmp_path / "comparison")
    journal, old = (folder / "runs.jsonl").read_text(), pd.read_csv(folder / "runs.csv")
    instances = {"impatient": sm.load(FILES / "instances" / "impatient.json")}
    sm.compare(instances, ["exact", "mip", "local-search"], out=folder, **surface.RUNS)
    new = pd.read_csv(folder / "runs.csv")
    assert (folder / "runs.jsonl").read_text().startswith(journal)
    assert set(old.columns) <= set(new.columns)
    assert list(new["method"]) == ["exact", "mip", "local-search"]
    assert list(new["revenue"][:2]) == pytest.approx(list(old["revenue"]), rel=1e-6)
    # A saved run is used again exactly if the software is that which made it.
    same_software = new[SOFTWARE][:2].equals(old[SOFTWARE])
    assert (list(new["finished"][:2]) == list(old["finished"])) == same_software
