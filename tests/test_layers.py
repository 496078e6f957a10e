"""No files or folders import each other, even by type annotations or by names held as text.

The layers themselves are a contract in pyproject.toml, which `lint-imports` checks.
"""

import ast
import re
import tomllib
from collections import defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import seqmodels as sm
from seqmodels.methods import TABLE

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("seqmodels", "formulations")
    for path in (ROOT / package).rglob("*.py")
}
REFERENCE = re.compile(r"(\w+(?:\.\w+)+)(:\w+)?")  # "package.module" or "package.module:function"


def named_in(node):
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        for alias in node.names:
            inner = f"{node.module}.{alias.name}"
            yield inner if inner in FILES else node.module
    elif isinstance(node, ast.Constant) and (found := REFERENCE.fullmatch(str(node.value))):
        yield from [found[1]] if FILES.get(found[1], ROOT).stem != "__init__" else []


@cache
def imports():
    """By module, those that it imports or names, also where a table puts the name together."""
    graph = {
        module: {name for node in ast.walk(ast.parse(path.read_bytes())) for name in named_in(node)}
        for module, path in FILES.items()
    }
    for row in TABLE:
        references = [row.run, *(t.run for t in row.turns), *(o.check for o in row.options)]
        modules = {name.partition(":")[0] for name in references if isinstance(name, str) and name}
        assert modules <= FILES.keys()
        graph["seqmodels.methods"] |= modules
    graph["seqmodels"] |= {f"seqmodels.{home}" for home in sm._HOMES}
    graph["seqmodels.cli.app"] |= {
        name for name in FILES if name.startswith("seqmodels.cli.commands.")
    }
    return {module: (names & FILES.keys()) - {module} for module, names in graph.items()}


def assert_no_cycle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        pytest.fail("each imports the next: " + ", ".join(reversed(error.args[1])))


def test_no_files_import_each_other():
    assert "seqmodels.programs.backends.highs" in imports()["seqmodels.programs.backends.table"]
    assert_no_cycle(imports())


def test_no_folders_import_each_other():
    siblings = defaultdict(set)
    for module, names in imports().items():
        for name in names:
            one, other = module.split("."), name.split(".")
            parted = (n for n, (a, b) in enumerate(zip(one, other, strict=False), 1) if a != b)
            if depth := next(parted, None):
                siblings[".".join(one[:depth])].add(".".join(other[:depth]))
    assert "seqmodels.algorithms" in siblings["seqmodels.methods"]
    assert_no_cycle(siblings)


def test_names_held_as_text_keep_to_the_layers():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"][
        "contracts"
    ]
    (layers,) = (each["layers"] for each in contracts if each.get("containers") == ["seqmodels"])
    height = {part.strip(): -n for n, layer in enumerate(layers) for part in layer.split("|")}
    for module, names in imports().items():
        for name in names:
            if module.startswith("seqmodels.") and name.startswith("seqmodels."):
                upper, lower = module.split(".")[1], name.split(".")[1]
                assert upper == lower or height[upper] > height[lower], f"{module} names {name}"
