"""Prints a benchmark's tables and, with --write, puts them in docs/benchmarks.md."""

import argparse
import multiprocessing
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from seqmodels.io.files import write_atomic

PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"


def arguments(description, parts):
    """A parser that has --only and --write, for a benchmark to add its own flags to."""
    parser, parts = argparse.ArgumentParser(description=description), list(parts)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="the parts to run")
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    return parser


def command(script, *only):
    flags = f" --only {' '.join(only)}" if only else ""
    return f"`python -m tests.benchmarks.{script}{flags}`"


def one_in(step):
    return "every case" if step == 1 else f"one case in {step}"


def add_cases_flag(parser):
    parser.add_argument("--cases", default="", metavar="REGEX", help="only the names that match")


def chosen(cases, pattern):
    return [case for case in cases if re.search(pattern, case["name"])]


def in_new_process(function, *given):
    """So that the peak of memory is this call's own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *given).result()


def timed(work, repeats=1):
    """The least wall time over the repeats, and the last return value."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), value


def peak_megabytes():
    """Of this process. Unlike `ru_maxrss`, Linux's own figure leaves out the parent's peak."""
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def memory_so_far():
    return (
        f"All the runs of this benchmark so far peak at {peak_megabytes():,.0f} MB in one process."
    )


def count(checks):
    checks = list(checks)
    return f"{sum(map(bool, checks))} of {len(checks)}"


def percent(share):
    return "none" if share is None else f"{share:.3%}"


def shortfall(revenue, best):
    """The share of `best` that is missed: negative if it is beaten, and None without a layout."""
    return None if revenue is None else round(1 - revenue / best, 9) + 0.0


def _lines(header, rows):
    for line in chain([header, ["---"] * len(header)], rows):
        yield "| " + " | ".join(map(str, line)) + " |"


def table(header, rows):
    return "\n".join(_lines(header, rows))


class Section:
    """Markdown, printed and written as it comes, so that a run cut short leaves its figures."""

    def __init__(self, name):
        self.name, self.lines = name, []

    def text(self, paragraph):
        self._add([paragraph, ""])

    def table(self, header, rows):
        self._add(chain(_lines(header, rows), [""]))

    def _add(self, lines):
        for line in lines:
            print(line, flush=True)
            self.lines.append(line)
            _write(self.name, "\n".join([*self.lines, "", "The run was cut short here."]))


@contextmanager
def section(name):
    """Like `publish`, line by line."""
    yield (own := Section(name))
    _write(name, "\n".join(own.lines))


def publish(name, markdown):
    """Print one section of figures. With --write it fills the page's place of that name, if any."""
    print(f"\n{markdown}\n", flush=True)
    _write(name, markdown)


def _write(name, markdown):
    if "--write" not in sys.argv:
        return
    marked = f"<!-- figures:{name} -->\n{markdown.strip()}\n<!-- /figures -->"
    pattern = re.compile(f"<!-- figures:{re.escape(name)} -->.*?<!-- /figures -->", re.DOTALL)
    write_atomic(PAGE, pattern.sub(lambda _: marked, PAGE.read_text()))
