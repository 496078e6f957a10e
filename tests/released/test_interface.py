"""A program written against release 0.1.0 keeps working. See record.py."""

import json
from pathlib import Path

import pytest

import seqmodels as sm
from tests.released import surface
from tests.support.manual import PAGES, blocks, commands, run_examples

FILES = Path(__file__).parent / "files"


def each(title):
    table = json.loads((FILES / f"{title}.json").read_text())
    return pytest.mark.parametrize(("name", "released"), table.items(), ids=list(table))


@pytest.fixture(scope="module")
def command_line():
    return surface.command_line()


def positional(parameters):
    return [name for name, kind, _ in parameters if kind.startswith("POSITIONAL")]


@each("signatures")
def test_every_call_is_still_accepted(name, released):
    public, (owner, _, member) = surface.public_names(), name.rpartition(".")
    today = surface.parameters(public[name] if name in public else getattr(public[owner], member))
    assert positional(today)[: len(positional(released))] == positional(released)
    kinds = {name: kind for name, kind, _ in today}
    for old, kind, _ in released:
        if kind.startswith("VAR"):
            assert kind in kinds.values()
        else:
            assert kinds.get(old) in (kind, "POSITIONAL_OR_KEYWORD"), old
    required = {name for name, _, is_required in today if is_required}
    assert required <= {name for name, _, is_required in released if is_required}


@each("attributes")
def test_attributes_stay(name, released):
    assert set(released) <= surface.attributes(surface.public_names()[name])


@each("commands")
def test_commands_keep_their_arguments_and_flags(name, released, command_line):
    today = command_line[name]
    assert released["flags"].items() <= today["flags"].items()
    assert len(today["arguments"]) >= len(released["arguments"])
    assert sum(today["arguments"]) <= sum(released["arguments"])  # those that are required


@each("components")
def test_pyomo_components_keep_their_names_and_indices(name, released):
    instance, variant = name.split()
    model = sm.formulate(sm.load(FILES / "instances" / f"{instance}.json"), variant).model
    assert sorted(set(released) - set(surface.components(model))) == []


@pytest.mark.parametrize("page", sorted((FILES / "manual").iterdir()), ids=lambda page: page.stem)
def test_the_released_examples_run(page, tmp_path, monkeypatch):
    def examples(page):
        return blocks(page, "python"), commands(page)

    if examples(page) in map(examples, PAGES):
        pytest.skip("today's manual has the same examples, and test_docs.py runs them")
    run_examples(page, tmp_path, monkeypatch)


def test_a_formulations_data_still_lists_its_limits():
    rows = {
        "id": ["A", "B"],
        "revenue": 1,
        "weight": 1,
        "continuation": 1,
        "space": [0, 2.5],
        "by": "x",
    }
    limits = sm.Limits(space=1.5, groups=[{"by": "by", "total": 1}])
    found = sm.formulate(sm.Problem(rows, sm.Cascade(2), limits)).data.limits
    assert (found.space["A"], found.space["B"], found.space_cap) == (0, 2.5, pytest.approx(1.5))
    assert [(g.members, g.per_stage, g.total) for g in found.groups] == [({"A", "B"}, None, 1)]
    assert found.no_holes
