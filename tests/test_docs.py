"""The manual's examples run, and its links lead somewhere."""

import re

import pytest

import seqmodels as sm
from tests.support.cases import ROOT
from tests.support.manual import PAGES, blocks, commands, run_examples


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") or commands(p)], ids=lambda page: page.stem
)
def test_examples_run(page, tmp_path, monkeypatch):
    run_examples(page, tmp_path, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]*)?\)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_reference_names_the_whole_public_interface():
    page = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in sm.__all__ if f"`{name}" not in page] == []
