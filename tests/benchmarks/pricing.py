"""Pricing: fixed layouts, joint layout and prices, and pricing by product."""

import numpy as np

import seqmodels as sm
from seqmodels import warm_up as kernels
from seqmodels.algorithms.pricing.uniform.impatient import best_margins
from tests.benchmarks.harness import (
    arguments,
    command,
    count,
    in_new_process,
    memory_so_far,
    peak_megabytes,
    percent,
    publish,
    shortfall,
    table,
    timed,
)
from tests.pricing.strategies import one_a_stage, simple
from tests.support.cases import OUTSIDE, read_cases, reference


def falling(stages, factor):
    return (factor ** np.arange(stages)).tolist()


def warm_up():
    """Load or compile every kernel, on problems that need each."""
    for case in reference("pricing")[:5]:
        sm.solve(sm.load(case["instance"]), time_limit=None)


def fixed_layout(problems):
    rng, seconds, differences = np.random.default_rng(0), [], []
    for _ in range(problems):
        attraction, reach = rng.normal(0, 1.5, 10), np.array(falling(10, rng.uniform(0.7, 1)))
        problem = one_a_stage(sm.Impatient(reach=reach), attraction)
        conic = [sm.solve(problem, "conic", polish=False) for _ in range(3)]
        fast, priced = timed(lambda a=attraction, r=reach: best_margins(a, r), repeats=20)
        whole = [
            min(sm.solve(problem, name).seconds for _ in range(3))
            for name in ("markups", "conic", "bisection", "grid-dp")
        ]
        seconds.append([fast, min(result.stats["solve_seconds"] for result in conic), *whole])
        differences.append(abs(conic[0].revenue / priced.value - 1))
    fast, conic, *whole = 1000 * np.median(seconds, axis=0)
    rows = [
        ["`markups`", f"{fast:.4f}", f"{whole[0]:.2f}"],
        ["`conic`, Clarabel, already compiled by cvxpy", f"{conic:.2f}", f"{whole[1]:.2f}"],
        ["`bisection`", "", f"{whole[2]:.1f}"],
        ["`grid-dp`, 1,000 points", "", f"{whole[3]:.0f}"],
    ]
    return f"""### Prices for a fixed layout

Impatient customers in 10 stages; medians over {problems} synthetic problems. The conic solver alone
is cvxpy's `solve` with new parameters. The whole call adds a thread, checks and the result.

{table(["method", "solver alone (ms)", "whole `solve` call (ms)"], rows)}

Alone, `markups` is {conic / fast:.0f} times faster than the conic program, whose unpolished revenue
differs by at most {max(differences):.0e}."""


def paper_family():
    problems = [sm.load(case["instance"]) for case in reference("joint")]
    methods = ("one-stage", "neighbourhood", "relaxation", "auto")
    runs = {name: [sm.solve(each, name, time_limit=5) for each in problems] for name in methods}
    rows = []
    for method, results in runs.items():
        pairs = zip(results, runs["auto"], strict=True)
        missed = [
            shortfall(own.revenue, best.revenue) for own, best in pairs if best.status == "optimal"
        ]
        shares = np.mean(missed), max(missed), np.mean([result.gap for result in results])
        proved = sum(result.status == "optimal" for result in results)
        seconds = np.mean([result.seconds for result in results])
        rows.append([f"`{method}`", *map(percent, shares), proved, f"{seconds:.3f}"])
    header = [
        "method",
        "mean below the optimum",
        "worst",
        "mean gap to its own bound",
        "proved",
        "mean s",
    ]
    return f"""### Joint layout and prices for impatient customers

{command("pricing", "joint")} takes the {len(problems)} cases of `joint.jsonl`, 5 s each.
The optima are those that `auto` proves in the same run.

{table(header, rows)}"""


def large_case(size, mean, spread, factor, limits):
    """Runs in a process of its own, so that the peak memory is its own."""
    warm_up()
    utility = np.random.default_rng(0).normal(mean, spread, size)
    problem = simple(sm.Impatient(reach=falling(20, factor)), utility, limits)
    result = sm.solve(problem, time_limit=10 / 1.1)
    return result.gap, result.seconds, peak_megabytes()


def large():
    cases = [
        (1000, -4, 1, 1.0, None),
        (1000, 0, 2, 0.97, None),
        (1000, 60, 6, 0.95, None),
        (1000, 0, 2, 1.0, {"per_stage": 50}),
        (1000, 0, 2, 0.99, {"per_stage": 10, "total": 150}),
        (10_000, 0, 2, 0.99, {"per_stage": 100}),
    ]
    rows = []
    for case in cases:
        gap, seconds, megabytes = in_new_process(large_case, *case)
        size, mean, spread, factor, limits = case
        named = ", ".join(f"{key} {value}" for key, value in (limits or {}).items()) or "none"
        figures = [f"{gap:.1e}", f"{seconds:.2f}", f"{megabytes:.0f}"]
        rows.append([f"{size:,}", f"{mean}, {spread}", factor, named, *figures])
    header = ["products", "utility (mean, sd)", "reach ratio", "limits", "gap", "seconds", "MB"]
    return f"""### Joint pricing at scale

Impatient customers in 20 stages; synthetic utilities. Memory is the peak of the whole process.

{table(header, rows)}"""


def browsing(seconds):
    rng = np.random.default_rng(0)
    reach, factors = falling(20, 0.75), [falling(9, 0.8)] * 20
    paper = simple(sm.Framing(reach=reach), rng.uniform(50, 70, 300), {"per_stage": 3})
    placed = simple(sm.Framing(reach=reach, position_factors=factors), rng.normal(1, 1, 300))
    problems = {
        "framing, 300 products, 20 pages of 3": (paper, "nest-p"),
        "framing, 300 products, 20 pages of 9 with the same factors": (placed, "nest-p"),
    }
    for size, slots in ((30, 6), (100, 10), (1000, 20)):
        utility, continuation = rng.normal(2, 1, size), rng.uniform(0.5, 1, size)
        problem = simple(sm.Cascade(slots=slots), utility, continuation=continuation)
        problems[f"cascade, {size:,} products, {slots} slots"] = (problem, "knapsack")
    rows = []
    for name, (problem, method) in problems.items():
        best, published = sm.solve(problem, time_limit=seconds), sm.solve(problem, method)
        gain = f"{best.revenue / published.revenue - 1:.2%} over `{method}`"
        rows.append([name, gain, f"{best.gap:.1e}", f"{best.seconds:.2f}"])
    return f"""### Joint pricing under framing and cascade

`auto` on synthetic problems, {seconds:g} s each.

{table(["problem", "gain in revenue", "gap", "seconds"], rows)}"""


def summary(name, cases, seconds):
    results = [sm.solve(sm.load(case["instance"]), time_limit=seconds) for case in cases]
    missed = [shortfall(r.revenue, c["best_known"]) for r, c in zip(results, cases, strict=True)]
    gaps = [result.gap for result in results]
    return [
        name,
        count(result.status == "optimal" for result in results),
        *(percent(None if None in shares else max(shares)) for shares in (missed, gaps)),
        f"{max(result.seconds for result in results):.2f}",
    ]


def by_product(seconds):
    small = reference("prices_small")
    rows = [summary("`prices_small.jsonl`", small, seconds)]
    rows += [summary(case["name"], [case], seconds) for case in reference("prices_large")]
    if (path := OUTSIDE / "latent_class_pricing.jsonl").exists():
        rows.append(summary("`latent_class_pricing.jsonl`", read_cases(path), seconds))
    convex = [sm.load(case["instance"]) for case in small if "convex" in case["name"]]
    apart = max(
        abs(sm.solve(sm.formulate(each)).revenue / sm.solve(each, "markups").revenue - 1)
        for each in convex
    )
    header = ["cases", "proved", "worst shortfall", "worst gap", "longest, s"]
    return f"""### Sensitivities by product, price limits and segments

{command("pricing", "by-product")} gives `auto` {seconds:g} s a case. Shortfalls are from the best
revenue known, which for the three large cases is only a floor.

{table(header, rows)}

On the {len(convex)} convex cases, cvxpy and `markups` differ by at most {apart:.0e}."""


def price_levels(seconds):
    rows = []
    for model in (sm.Impatient, sm.Framing):
        for slope in (0.08, "slope"):
            rng = np.random.default_rng(0)
            products = {
                "id": range(200),
                "utility": rng.normal(2, 1, 200),
                "cost": rng.uniform(10, 35, 200),
                "slope": rng.uniform(0.04, 0.12, 200),
            }
            pricing = sm.Pricing(slope, price_levels=[29, 39, 49, 59, 69, 79])
            problem = sm.Problem(
                products, model(falling(4, 0.85)), {"per_stage": 5}, pricing=pricing
            )
            result = sm.solve(problem, time_limit=seconds)
            figures = [percent(result.gap), f"{result.seconds:.2f}"]
            rows.append([model.name, "by product" if slope == "slope" else "one", *figures])
    return f"""### Price levels

{command("pricing", "levels")} gives `auto` {seconds:g} s on 200 synthetic products with 6 levels
in 4 stages of 5.

{table(["model", "sensitivity", "gap", "seconds"], rows)}

{memory_so_far()}"""


def main():
    sections = {
        "fixed": lambda: fixed_layout(given.problems),
        "joint": paper_family,
        "large": large,
        "browsing": lambda: browsing(given.seconds),
        "by-product": lambda: by_product(given.seconds),
        "levels": lambda: price_levels(given.seconds),
    }
    parser = arguments(__doc__, sections)
    parser.add_argument("--problems", type=int, default=20, help="fixed layouts to time")
    parser.add_argument("--seconds", type=float, default=10, help="for each large problem")
    given = parser.parse_args()
    warm_up()
    kernels.warm_up()
    for name in given.only:
        publish(f"pricing-{name}", sections[name]())


if __name__ == "__main__":
    main()
