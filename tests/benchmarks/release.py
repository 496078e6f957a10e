"""The time to prove the reference cases, side by side with an earlier revision.

A revision is unpacked afresh and so compiles its kernels first; a folder keeps them for next time.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import geometric_mean

from tests.benchmarks.harness import add_cases_flag, arguments, chosen, command, section
from tests.support.cases import OUTSIDE, ROOT, read_cases, reference

FAMILIES = ("small", "pricing", "space", "cascade", "joint", "framing", "large", "mixed_mnl")
WORKER = Path(__file__).with_name("release_worker.py")
SAME_OPTIMUM = 1.01e-6  # each side is within the default gap of it


def cases_of(family):
    if family != "mixed_mnl":
        return reference(family)
    path = OUTSIDE / "mixed_mnl.jsonl"
    return read_cases(path) if path.exists() else []


@contextmanager
def unpacked(revision):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def worker(tree):
    """It ends when its input is closed."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.Popen([sys.executable, "-P", WORKER], cwd=tree, env=environment, **pipes)


@contextmanager
def both_sides(given):
    """The workers of the earlier revision and of today's code."""
    with ExitStack() as stack:
        earlier = given.folder or stack.enter_context(unpacked(given.revision))
        yield [stack.enter_context(worker(tree.resolve())) for tree in (earlier, ROOT)]


def add_revision_flags(parser):
    parser.add_argument("--revision", default="b01c028", help="the git revision to compare with")
    parser.add_argument("--folder", type=Path, help="where that revision is already unpacked")


def run(side, case, limit, *gap):
    """With a gap, the case is certified to that."""
    ask(side, case, limit, *gap)
    return answer(side)


def ask(side, case, limit, *gap):
    print(json.dumps([case["instance"], limit, *gap]), file=side.stdin, flush=True)


def answer(side):
    return json.loads(side.stdout.readline() or sys.exit("A side failed; its error is above."))


def compare(sides, case, limit, repeats):
    """Each side's quickest run. They take turns, so that a slow spell falls on both."""
    runs = [[] for _ in sides]
    for _ in range(repeats):
        for side, own in zip(sides, runs, strict=True):
            own.append(run(side, case, limit))
    return [min(own, key=lambda each: each["seconds"]) for own in runs]


def agree(before, now):
    proved = before["status"] == now["status"] == "optimal"
    return proved and math.isclose(before["revenue"], now["revenue"], rel_tol=SAME_OPTIMUM)


def summary(name, pairs):
    ratios = {case: now["seconds"] / before["seconds"] for case, (before, now) in pairs.items()}
    times = [
        geometric_mean(each["seconds"] for each in side)
        for side in zip(*pairs.values(), strict=True)
    ]
    return [
        name,
        f"{sum(agree(*pair) for pair in pairs.values())} of {len(pairs)}",
        *(f"{1000 * seconds:.1f}" for seconds in times),
        f"{geometric_mean(ratios.values()):.2f}",
        f"{max(ratios.values()):.2f}",
    ]


def rows(sides, given, everything):
    for family in given.only:
        if cases := chosen(cases_of(family), given.cases):
            for side in sides:  # untimed, so both may compile at once
                ask(side, cases[0], 600)
            for side in sides:
                answer(side)
            pairs = {
                (family, case["name"]): compare(sides, case, given.seconds, given.repeats)
                for case in cases
            }
            everything |= pairs
            yield summary(family, pairs)
    if everything:
        yield summary("all", everything)


def main():
    parser = arguments(__doc__, FAMILIES)
    add_cases_flag(parser)
    add_revision_flags(parser)
    parser.add_argument("--repeats", type=int, default=3, help="runs of which the quickest counts")
    parser.add_argument("--seconds", type=float, default=30, help="for each run")
    given, everything = parser.parse_args(), {}
    with both_sides(given) as sides, section("release") as page:
        page.text(
            f"### Beside revision {given.revision}\n\n{command('release')} runs `auto` on both "
            f"sides in turn. Times are geometric means of the best of {given.repeats} runs, and a "
            "ratio below 1 means that today's code is faster. The 27 mixed logits of `mixed_mnl` "
            "are easy: each has only two distinct weight vectors."
        )
        header = ["family", "same optimum proved", "before, ms", "now, ms", "ratio", "worst ratio"]
        page.table(header, rows(sides, given, everything))
        faults = {case: pair for case, pair in everything.items() if not agree(*pair)}
        for (_, name), pair in faults.items():
            before, now = (f"{each['revenue']} ({each['status']})" for each in pair)
            page.text(f"{name}: {before} before, and {now} now.")
    return "Some cases were not proved to the same optimum." if faults else 0


if __name__ == "__main__":
    sys.exit(main())
