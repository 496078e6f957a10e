"""The published methods beside `auto` in the same run, and their loss against a proved optimum."""

from statistics import mean

import seqmodels as sm
from seqmodels.warm_up import warm_up
from tests.benchmarks.harness import add_cases_flag, arguments, chosen, percent, section, shortfall
from tests.support.cases import reference

FRAMING = ("nest+", "nest", "trunc", "sort1", "sort2", "sort3", "top-down", "bottom-up")


def from_file(name, *methods):
    problems = [sm.load(case["instance"]) for case in reference(name)]
    return {"name": f"`{name}.jsonl`", "problems": problems, "methods": methods}


def generated(family, *methods, **options):
    name = ", ".join([family, *(f"{key} {value}" for key, value in options.items())])
    problems = [sm.generate(family, seed, **options) for seed in range(3)]
    return {"name": name, "problems": problems, "methods": methods}


def families():
    return [
        from_file("space", "space-fptas"),
        from_file("framing", *FRAMING),
        from_file("cascade", "algorithm-1"),
        from_file("joint", "one-stage", "neighbourhood"),
        generated("space", "space-fptas", products=50),
        generated("impatient", "one-stage", "count-exact", "count-fptas", products=100, total=10),
        generated("cascade", "algorithm-1", products=200, stages=12),
        generated("exposure", "acme", products=14, per_stage=3),
    ]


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
            percent(mean(result.gap for result in results)),
        ]


def main():
    parser = arguments(__doc__)
    add_cases_flag(parser)
    parser.add_argument("--repeats", type=int, default=2, help="runs of which the quickest counts")
    given = parser.parse_args()
    header = ["cases", "`auto` proves", "in s", "method", "s", "mean below the optimum", "worst"]
    with section("published") as page:
        page.text(
            "Our implementation of each published method, with its default options, beside `auto` "
            f"in the same run. Times are means over the cases of the best of {given.repeats} runs. "
            "The loss is over the cases that `auto` proves; the gap to a method's own bound also "
            "holds the slack of that bound. Families not from a file are 3 synthetic instances."
        )
        page.table(
            [*header, "mean gap to its own bound"],
            (row for each in chosen(families(), given.cases) for row in rows(each, given.repeats)),
        )


if __name__ == "__main__":
    main()
