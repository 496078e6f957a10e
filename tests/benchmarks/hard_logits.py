"""The sections of browse.py on the hardest cases, beside an earlier revision."""

from functools import partial
from itertools import groupby
from statistics import mean

import seqmodels as sm
from seqmodels.experiments.families import instance
from tests.benchmarks.harness import command, count, in_new_process, percent, section
from tests.benchmarks.release import both_sides, run
from tests.support.cases import OUTSIDE, read_cases

LARGE_LOGITS = (1000, 100, 25), (1000, 100, 100), (100, 1000, 10)  # products, segments, shown
DRAWS = {
    "mixed-logit": {"products": 500, "segments": 50, "outside_weight": 10},
    "sparse-logit": {},
}


def proved(result, optimum=None):
    if result.status != "optimal":
        return False
    return optimum is None or abs(result.revenue - optimum) <= 1e-6 * abs(optimum)


def hard_cases():
    """The cases, each with its family, and where they are from."""
    if (path := OUTSIDE / "sen.jsonl").exists():
        cases = [case | {"family": case["name"].partition("-")[0]} for case in read_cases(path)]
        return cases, "cases of `sen.jsonl`"
    cases = [
        {"family": family, "instance": instance(family, total=total, **sizes)}
        for family, sizes in DRAWS.items()
        for total in (10, 20, 50)
    ]
    return cases, "synthetic cases after the recipes of Sen, Atamturk and Kaminsky"


def conic_figures(cases, seconds):
    if not (cases and seconds):
        return ["not run", "", ""]
    results = [in_new_process(conic, case["instance"], seconds) for case in cases]
    gaps = [gap for _, _, gap in results]
    return [
        count(status == "optimal" for status, _, _ in results),
        f"{mean(seconds for _, seconds, _ in results):.1f}",
        percent(None if None in gaps else max(gaps)),
    ]


def conic(case, seconds):
    result = sm.solve(sm.load(case), "mip", formulation="misocp", solver="scip", time_limit=seconds)
    return result.status, result.seconds, result.gap


def side_figures(runs):
    return [
        count(each["status"] == "optimal" for each in runs),
        f"{mean(each['seconds'] for each in runs):.2f}",
        percent(max(each["gap"] for each in runs)),
    ]


def family_rows(cases, sides, seconds, pairs, conic_seconds=None):
    for side in sides:  # untimed, for the kernels
        run(side, cases[0], 2)
    for family, group in groupby(cases, lambda case: case["family"]):
        group = list(group)
        own = [[run(side, case, seconds) for side in sides] for case in group]
        for case, (before, now) in zip(group, own, strict=True):
            known = max(before["revenue"], case.get("best_known", 0))
            assert now["revenue"] >= known * (1 - now["gap"] - 1e-9), family
        pairs += own
        before, now = zip(*own, strict=True)
        peer = [] if conic_seconds is None else conic_figures(group, conic_seconds)
        yield [family, *side_figures(now), *side_figures(before), *peer]


def header(*sides):
    return ["cases", *(title for side in sides for title in (f"{side} proves", "s", "worst gap"))]


def hard_logits(options):
    """It prints and writes its own section, row by row."""
    (cases, source), pairs = hard_cases(), []
    published = len(cases)
    for products, segments, total in LARGE_LOGITS:
        sizes = {"products": products, "segments": segments, "total": total}
        case = instance("mixed-logit", outside_weight=10, **sizes)
        cases.append({"family": f"synthetic {products} x {segments}", "instance": case})
    with both_sides(options) as sides, section("browse-hard-logits") as page:
        page.text(
            f"### Hard mixed logits\n\n{command('browse', 'hard_logits')} takes {published} "
            f"{source}, and larger draws (products x segments). Today's `auto` and that of "
            f"{options.revision} have {options.hard_seconds:g} s a case. The published method, the "
            f"conic formulation (`misocp`) on SCIP, has {options.conic_seconds:g} s. Times are "
            "means, with time-outs as they ran."
        )
        rows = family_rows(cases, sides, options.hard_seconds, pairs, options.conic_seconds)
        page.table(header("`auto`", options.revision, "SCIP"), rows)
        slow = [a["seconds"] / b["seconds"] for a, b in pairs[:published] if a["seconds"] > 1]
        page.text(
            f"{options.revision} takes over 1 s on {len(slow)} of the first {published}, and there "
            f"at least {min(slow, default=1):.1f} times as long. Today's side peaks at "
            f"{pairs[-1][1]['peak']:,.0f} MB."
        )


def cheapest_required(case, number):
    cheapest = sorted(case["products"], key=lambda row: row["revenue"])[:number]
    return case | {"limits": {"require": [row["id"] for row in cheapest]}}


def hard_lists(options):
    draws = {
        "cascade, 100 products, 12 slots, the 3 cheapest required": lambda seed: cheapest_required(
            instance("cascade", seed=seed, products=100, stages=12), 3
        ),
        "cascade, 200 products, 40 slots": partial(instance, "cascade", products=200, stages=40),
        "cascade, 300 products, 120 slots": partial(instance, "cascade", products=300, stages=120),
        "3 impatient segments, 300 products, 4 stages of 5": partial(
            instance, "mixture", products=300, stages=4, per_stage=5, browsing="impatient"
        ),
    }
    cases = [{"family": name, "instance": draws[name](seed=n)} for name in draws for n in (11, 12)]
    with both_sides(options) as sides, section("browse-hard-lists") as page:
        page.text(
            f"### Long lists and impatient segments\n\n{command('browse', 'hard_lists')} gives "
            f"both sides {options.long_seconds:g} s on two synthetic cases of each kind."
        )
        page.table(
            header("`auto`", options.revision), family_rows(cases, sides, options.long_seconds, [])
        )
