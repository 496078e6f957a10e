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
    in_new_process,
    peak_megabytes,
    percent,
    section,
    shortfall,
)
from tests.support.cases import reference

WAYS = {
    "auto": "Rules under `auto`",
    "pyomo": "The same rules as Pyomo constraints, under `auto`",
    "mip": "Rules under `--method mip`",
}
SIZES = (300, 3000)
MOST_MEGABYTES = 2048
ANY_GAP = 0.999  # met by the first layout and bound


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


def case_rows(cases, way, seconds, runs):
    for case in cases:
        runs.append(run := measure(case, way, seconds))
        taken = f"{run.seconds:.2f}" + (", compiling" if run.compiled else "")
        yield [
            case["name"],
            percent(run.shortfall),
            percent(run.gap),
            taken,
            f"{run.megabytes:.0f}",
        ]


def summary(way, runs):
    gaps = [1.0 if run.gap is None else run.gap for run in runs]
    missed = [1.0 if run.shortfall is None else run.shortfall for run in runs]
    return [
        WAYS[way],
        f"{sum(run.shortfall is not None for run in runs)} of {len(runs)}",
        percent(max(missed)),
        sum(gap <= 1e-4 for gap in gaps),
        percent(mean(gaps)),
        percent(max(gaps)),
        f"{mean(run.seconds for run in runs):.1f}",
        f"{max(run.megabytes for run in runs):.0f}",
        sum(run.megabytes > MOST_MEGABYTES for run in runs),
    ]


def compare(cases, ways, seconds):
    with section("rules") as page:
        page.text(
            f"### Business rules\n\n`tests/reference/rules_large.jsonl`, {seconds:g} s a case, "
            "each in a new process with its kernels loaded. Memory is the peak of the largest "
            "process. A negative shortfall beats the best layout known. Writing the Pyomo model is "
            "not timed. In a summary, a case without a layout or a bound counts as 100%."
        )
        for way in ways:
            runs = []
            header = [WAYS[way], "below best known", "gap", "s", "peak MB"]
            page.table(header, case_rows(cases, way, seconds, runs))
            header = ["summary", "with a layout", "most below best known", "gap within 0.01%"]
            header += ["mean gap", "worst gap", "mean s", "peak MB", "over 2 GB"]
            page.table(header, [summary(way, runs)])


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
            "### Rules with ten times the products\n\nFrom the instance to the first layout and "
            "bound, on synthetic relatives of those cases: the best of 2 times, and the most "
            "memory that Python and NumPy allocate on the way."
        )
        page.table(
            ["relative of", *header], (growth_row(case, seconds, seed) for case in kinds.values())
        )


def main():
    parser = arguments(__doc__)
    add_cases_flag(parser)
    parts = [*WAYS, "growth"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="the tables to run")
    parser.add_argument("--seconds", type=float, default=10, help="for each case")
    parser.add_argument("--seed", type=int, default=0, help="of the synthetic relatives")
    given = parser.parse_args()
    if not (cases := chosen(reference("rules_large"), given.cases)):
        parser.error(f"no case is named like {given.cases!r}")
    if ways := [way for way in given.only if way in WAYS]:
        compare(cases, ways, given.seconds)
    if "growth" in given.only:
        growth(cases, given.seconds, given.seed)


if __name__ == "__main__":
    main()
