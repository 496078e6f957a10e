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


def arguments(description):
    """A parser that has --write, for a benchmark to add its own flags to."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    return parser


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


def met(holds):
    return "met" if holds else "**missed**"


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
    """Markdown that is printed as it comes, so that a run cut short leaves its figures."""

    def __init__(self):
        self.lines = []

    def text(self, paragraph):
        self._add([paragraph, ""])

    def table(self, header, rows):
        self._add(chain(_lines(header, rows), [""]))

    def _add(self, lines):
        for line in lines:
            print(line, flush=True)
            self.lines.append(line)


@contextmanager
def section(name):
    """Like `publish`, line by line."""
    yield (own := Section())
    _write(name, "\n".join(own.lines))


def publish(name, markdown):
    """Print one section of figures. With --write it replaces the section of that name."""
    print(f"\n{markdown}\n", flush=True)
    _write(name, markdown)


def _write(name, markdown):
    if "--write" not in sys.argv:
        return
    marked = f"<!-- figures:{name} -->\n{markdown.strip()}\n<!-- /figures -->"
    pattern = re.compile(f"<!-- figures:{re.escape(name)} -->.*?<!-- /figures -->", re.DOTALL)
    page, count = pattern.subn(lambda _: marked, PAGE.read_text())
    write_atomic(PAGE, page if count else f"{page}\n{marked}\n")
