"""The examples on a page of the manual, and how a reader runs them."""

import ast
import re
import shlex
import shutil

from tests.support.cases import DATA, ROOT
from tests.support.cli import cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page):
    """The page's calls of the program, but for those that take minutes or need a cluster."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    calls = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("seqmodels")]
    return [words for words in calls if not {"reproduce", "--scheduler"} & set(words)]


def definitions(page):
    """The page's imports and plain functions, as a reader would save them in a file."""
    nodes = ast.parse("\n".join(blocks(page, "python"))).body
    kept = [n for n in nodes if isinstance(n, ast.Import | ast.ImportFrom | ast.FunctionDef)]
    return "\n".join(ast.unparse(n) for n in kept if not getattr(n, "decorator_list", None))


def run_examples(page, tmp_path, monkeypatch):
    shutil.copytree(DATA, tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)
    for words in commands(page):
        for name in re.findall(r"(\w+\.py):", " ".join(words)):
            (tmp_path / name).write_text(definitions(page))
        outcome = cli(*words)
        assert outcome.status == 0, (words, outcome.err)
