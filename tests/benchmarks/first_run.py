"""The command line on an empty kernel cache, as after an install, beside a later run."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from seqmodels.experiments.families import instance
from seqmodels.warm_up import warm_up
from tests.benchmarks.harness import add_cases_flag, arguments, chosen, command, percent, section
from tests.support.cases import DATA, ROOT

LARGER = {"products": 100, "stages": 8, "per_stage": 4}


def solve(path, *flags, **environment):
    """Seconds from start to exit, and the result."""
    words = [sys.executable, "-m", "seqmodels", "solve", path, "--json", *flags]
    began = time.perf_counter()
    done = subprocess.run(
        words, capture_output=True, text=True, cwd=ROOT, env=os.environ | environment
    )
    seconds = time.perf_counter() - began
    return seconds, json.loads(done.stdout or sys.exit(f"{path}: {done.stderr}"))


def first_and_later(path, *flags):
    """The later runs go first, so that the kernel cache is all that the first one lacks."""
    warm_up(json.loads(path.read_text())["model"])
    later = [solve(path, *flags) for _ in range(2)][-1]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as empty:
        return solve(path, *flags, NUMBA_CACHE_DIR=empty), later


def examples(pattern):
    files = [{"name": path.name, "path": path} for path in sorted(DATA.glob("*.json"))]
    for case in chosen(files, pattern):
        if "model" in json.loads(case["path"].read_text()):  # not a file of rules
            (first, result), (later, _) = first_and_later(case["path"])
            figures = (f"{number:.2f}" for number in (first, later, first / later))
            yield [f"`data/{case['name']}`", result["status"], *figures]


def larger(pattern, limit):
    cases = [
        {"name": f"{family}, 100 products", "family": family} for family in ("framing", "impatient")
    ]
    for case in chosen(cases, pattern):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "instance.json")
            path.write_text(json.dumps(instance(case["family"], **LARGER)))
            runs = first_and_later(path, "--time-limit", str(limit))
        yield [
            case["name"],
            *(x for taken, result in runs for x in (percent(result["gap"]), f"{taken:.2f}")),
        ]


def main():
    parser = arguments(__doc__, ["examples", "larger"])
    add_cases_flag(parser)
    parser.add_argument("--seconds", type=float, default=3, help="for the larger cases")
    given = parser.parse_args()
    with section("first-run") as page:
        page.text(
            f"### The first run\n\n{command('first_run')} times `seqmodels solve` from start to "
            "exit, on an empty kernel cache and on a full one."
        )
        if "examples" in given.only:
            header = ["example", "first status", "first, s", "later, s", "ratio"]
            page.table(header, examples(given.cases))
        if "larger" in given.only:
            page.text(
                f"Synthetic cases in {LARGER['stages']} pages of {LARGER['per_stage']}, under "
                f"`--time-limit {given.seconds:g}`:"
            )
            header = ["case", "first gap", "first, s", "later gap", "later, s"]
            page.table(header, larger(given.cases, given.seconds))


if __name__ == "__main__":
    main()
