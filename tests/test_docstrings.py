"""The Python reference is built from the docstrings, so they leave out no public parameter."""

import inspect
import re
from pkgutil import resolve_name

import pytest

import seqmodels as sm
from formulations import blocks
from tests.support.cases import ROOT

DIRECTIVE = r"^::: (\S+)(?:\n +options: \{members: \[(.*)\])?"


def listed():
    """Each function, class and member on the page, by name."""
    found = {}
    for path, members in re.findall(DIRECTIVE, (ROOT / "docs" / "api.md").read_text(), re.M):
        home, _, name = path.rpartition(".")
        owner = found[path] = resolve_name(f"{home}:{name}")
        found |= {f"{path}.{m}": getattr(owner, m) for m in members.split(", ") if m}
    return found


LISTED = listed()
PUBLIC = [getattr(module, name) for module in (sm, blocks) for name in module.__all__]


def parameters(value):
    if hasattr(value, "model_fields"):
        return set(value.model_fields)
    if value in (sm.InputError, blocks.Unsupported, sm.Choice):  # no arguments of their own
        return set()
    return {n for n in inspect.signature(value).parameters if n != "self" and n[0] != "_"}


def described(value):
    section = re.split(r"^(?:Args|Attributes):\n", inspect.getdoc(value), flags=re.M)[1:]
    return set(re.findall(r"^    \**(\w+): \S", "".join(section), re.M))


def test_the_page_has_every_public_name():
    assert [value for value in PUBLIC if value not in LISTED.values()] == []


@pytest.mark.parametrize(
    "name", [n for n, value in LISTED.items() if value in PUBLIC or inspect.isfunction(value)]
)
def test_every_parameter_is_described_and_no_other(name):
    value = LISTED[name]
    assert value.__doc__
    assert described(value) == parameters(value)
