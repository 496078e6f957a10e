"""Large cases with business rules: `auto`, the same rules as Pyomo constraints, and the MIP."""

import resource
import time
import tracemalloc
from statistics import mean
from typing import NamedTuple

import numpy as np

import seqmodels as sm
from seqmodels.algorithms.common.jit import compilations, is_compiling
from seqmodels.warm_up import warm_up
from tests.benchmarks.harness import (
    add_cases_flag,
    arguments,
    chosen,
    command,
    count,
    in_new_process,
    one_in,
    peak_megabytes,
    percent,
    section,
    shortfall,
)
from tests.support.cases import reference

WAYS = {"auto": "`auto`", "pyomo": "Pyomo", "mip": "`mip`"}
SIZES = (300, 3000)
ANY_GAP = 0.999  # reached by the first layout and bound


class Run(NamedTuple):
    shortfall: float | None
    gap: float | None
    seconds: float
    megabytes: float
    compiled: bool


def solve_case(case, way, seconds):
    problem = sm.load(case["instance"])
    warm_up(problem.model.name)
    if way == "pyomo":
        from tests.support.pyomo_rules import formulation_with_rules

        problem = formulation_with_rules(case["instance"])
    before = compilations()
    result = sm.solve(problem, "mip" if way == "mip" else "auto", time_limit=seconds)
    while is_compiling():
        time.sleep(0.1)
    solver = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    missed, megabytes = shortfall(result.revenue, case["best_known"]), max(peak_megabytes(), solver)
    return Run(missed, result.gap, result.seconds, megabytes, compilations() > before)


def measure(case, way, seconds):
    """A run that had to compile a kernel is made again."""
    for _ in range(3):
        if not (run := in_new_process(solve_case, case, way, seconds)).compiled:
            break
    return run


def case_rows(cases, seconds, runs):
    for case in cases:
        row = [case["name"]]
        for way, own in runs.items():
            own.append(run := measure(case, way, seconds))
            taken = f"{run.seconds:.1f}" + (", compiling" if run.compiled else "")
            row += [percent(run.shortfall), percent(run.gap), taken]
        yield row


def summary(way, runs):
    gaps = [1.0 if run.gap is None else run.gap for run in runs]
    missed = [1.0 if run.shortfall is None else run.shortfall for run in runs]
    return [
        WAYS[way],
        count(run.shortfall is not None for run in runs),
        percent(max(missed)),
        sum(gap <= 1e-4 for gap in gaps),
        percent(mean(gaps)),
        percent(max(gaps)),
        f"{max(run.megabytes for run in runs):.0f}",
    ]


def tables(page, cases, ways, seconds):
    runs = {way: [] for way in ways}
    header = [name for way in ways for name in (f"{WAYS[way]}: shortfall", "gap", "s")]
    page.table(["case", *header], case_rows(cases, seconds, runs))
    header = ["summary", "with a layout", "worst shortfall", "gaps within 0.01%"]
    header += ["mean gap", "worst gap", "peak MB"]
    page.table(header, [summary(way, own) for way, own in runs.items()])


def compare(cases, ways, given):
    with section("rules") as page:
        pyomo = ' "Pyomo" is `auto` on the same rules as Pyomo constraints, written untimed.'
        page.text(
            f"### Business rules\n\n{command('rules', *ways)} gives {given.seconds:g} s and a new "
            f"process to {one_in(given.every)} of `rules_large.jsonl`. Shortfalls are from the "
            "best layout known. In a summary, no layout or no bound counts as 100%."
            + (pyomo if "pyomo" in ways else "")
        )
        tables(page, cases, ways, given.seconds)


def under_mip(cases, given):
    with section("rules-mip") as page:
        page.text(
            f"{command('rules', 'mip')} runs `--method mip` on {one_in(given.every)} of that file, "
            f"for {given.seconds:g} s:"
        )
        tables(page, cases, ["mip"], given.seconds)


def relative(instance, size, seed):
    """The same model and rules, over products drawn from its own with each number cut by 0-20%."""
    rng, products = np.random.default_rng(seed), instance["products"]

    def varied(value):
        return value if isinstance(value, str) else value * rng.uniform(0.8, 1)

    drawn = [
        {column: varied(value) for column, value in products[row].items()} | {"id": f"p{number}"}
        for number, row in enumerate(rng.integers(len(products), size=size), start=1)
    ]
    return instance | {"products": drawn}


def first_answer(instance, seconds):
    """Seconds from the instance to a layout and a bound, and the most megabytes allocated."""

    def solve():
        began = time.perf_counter()
        result = sm.solve(sm.load(instance), time_limit=seconds, gap=ANY_GAP)
        return None if result.gap is None else time.perf_counter() - began

    if (first := solve()) is None:
        return None
    taken = min(first, solve() or first)
    tracemalloc.start()  # which slows the run, so that it is not the one timed
    solve()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return taken, peak / 2**20


def growth_row(case, seconds, seed):
    warm_up(case["instance"]["model"])
    small, large = (first_answer(relative(case["instance"], size, seed), seconds) for size in SIZES)
    if small is None or large is None:
        return [case["name"], f"none in time at {SIZES[small is not None]:,}", *[""] * 5]
    pairs = zip(small, large, strict=True)
    return [case["name"], *(f"{x:.3g}" for less, more in pairs for x in (less, more, more / less))]


def growth(cases, seconds, seed):
    # Of the cases that differ in size alone, the last is the largest.
    kinds = {(case["instance"]["model"], case["name"].split("-")[-1]): case for case in cases}
    header = [
        name for unit in ("s", "MB") for name in (*(f"{n:,}, {unit}" for n in SIZES), "growth")
    ]
    with section("rules-growth") as page:
        page.text(
            f"### Rules with ten times the products\n\n{command('rules', 'growth')} goes from the "
            f"instance to the first layout and bound, within {seconds:g} s, on synthetic relatives "
            f"of {len(kinds)} of those cases: the best of 2 times, and the most memory that Python "
            "and NumPy allocate."
        )
        page.table(
            ["relative of", *header], (growth_row(case, seconds, seed) for case in kinds.values())
        )


def main():
    parser = arguments(__doc__, [*WAYS, "growth"])
    add_cases_flag(parser)
    parser.add_argument("--every", type=int, default=1, help="take every n-th case")
    parser.add_argument("--seconds", type=float, default=10, help="for each case")
    parser.add_argument("--seed", type=int, default=0, help="of the synthetic relatives")
    given = parser.parse_args()
    if not (cases := chosen(reference("rules_large"), given.cases)[:: given.every]):
        parser.error(f"no case is named like {given.cases!r}")
    if ways := [way for way in ("auto", "pyomo") if way in given.only]:
        compare(cases, ways, given)
    if "mip" in given.only:
        under_mip(cases, given)
    if "growth" in given.only:
        growth(cases, given.seconds, given.seed)


if __name__ == "__main__":
    main()
