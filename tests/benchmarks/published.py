"""The published methods beside `auto` in the same run, and their loss against a proved optimum."""

from statistics import mean

import seqmodels as sm
from seqmodels.warm_up import warm_up
from tests.benchmarks.harness import (
    add_cases_flag,
    arguments,
    chosen,
    command,
    percent,
    section,
    shortfall,
)
from tests.support.cases import reference

FRAMING = ("nest+", "nest", "trunc", "sort1", "sort2", "sort3", "top-down", "bottom-up")


def from_file(name, *methods):
    problems = [sm.load(case["instance"]) for case in reference(name)]
    return {"name": f"`{name}.jsonl`", "problems": problems, "methods": methods}


def generated(family, *methods, **options):
    name = ", ".join([family, *(f"{key} {value}" for key, value in options.items())])
    problems = [sm.generate(family, seed, **options) for seed in range(3)]
    return {"name": name, "problems": problems, "methods": methods}


def from_files():
    return [
        from_file("space", "space-fptas"),
        from_file("framing", *FRAMING),
        from_file("cascade", "algorithm-1"),
    ]


def synthetic():
    return [
        generated("space", "space-fptas", products=50),
        generated("impatient", "one-stage", "count-exact", "count-fptas", products=100, total=10),
        generated("cascade", "algorithm-1", products=200, stages=12),
        generated("exposure", "acme", products=14, per_stage=3),
    ]


PARTS = {"files": from_files, "synthetic": synthetic}


def quickest(problem, method, repeats):
    results = [sm.solve(problem, method) for _ in range(repeats)]
    return min(results, key=lambda result: result.seconds)


def rows(family, repeats):
    def run(method):
        sm.solve(family["problems"][0], method, time_limit=300)  # compiles what it needs
        return [quickest(problem, method, repeats) for problem in family["problems"]]

    warm_up(family["problems"][0].model.name)
    exact = run("auto")
    proved = [number for number, result in enumerate(exact) if result.status == "optimal"]
    for method in family["methods"]:
        results = run(method)
        missed = [shortfall(results[number].revenue, exact[number].revenue) for number in proved]
        shares = (mean(missed), max(missed)) if missed else (None, None)
        yield [
            family["name"],
            f"{len(proved)} of {len(exact)}",
            f"{mean(result.seconds for result in exact):.3f}",
            f"`{method}`",
            f"{mean(result.seconds for result in results):.3f}",
            *map(percent, shares),
        ]


def main():
    parser = arguments(__doc__, PARTS)
    add_cases_flag(parser)
    parser.add_argument("--repeats", type=int, default=2, help="runs of which the quickest counts")
    given = parser.parse_args()
    header = ["cases", "`auto` proves", "in s", "method", "s", "mean shortfall", "worst"]
    families = chosen([family for part in given.only for family in PARTS[part]()], given.cases)
    with section("published") as page:
        page.text(
            f"### Published methods\n\n{command('published')} runs our implementation of each, "
            f"with its default options, beside `auto`. Times are means of the best of "
            f"{given.repeats} runs. Shortfalls are from the optima that `auto` proves. Families "
            "not from a file are 3 synthetic instances."
        )
        page.table(header, (row for each in families for row in rows(each, given.repeats)))


if __name__ == "__main__":
    main()
