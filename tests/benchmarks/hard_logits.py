"""The sections of browse.py on mixtures whose segments disagree."""

from contextlib import ExitStack
from itertools import groupby
from statistics import mean

import seqmodels as sm
from seqmodels.experiments.families import instance
from tests.benchmarks.harness import command, count, one_in, percent, section, table
from tests.benchmarks.release import answer, ask, unpacked, worker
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
    options = {"formulation": "misocp", "solver": "scip", "time_limit": seconds}
    results = [sm.solve(sm.load(case["instance"]), "mip", **options) for case in cases]
    gaps = [result.gap for result in results]
    return [
        count(map(proved, results)),
        f"{mean(result.seconds for result in results):.1f}",
        percent(None if None in gaps else max(gaps)),
    ]


def family_rows(cases, release, options, speed_ups):
    for family, group in groupby(enumerate(cases), lambda pair: pair[1]["family"]):
        numbered, ours, before, right = list(group), [], [], []
        for _, case in numbered:
            ask(release, case, options.release_seconds)
            before.append(old := answer(release))
            ours.append(new := sm.solve(sm.load(case["instance"]), time_limit=options.hard_seconds))
            right.append(proved(new) and new.revenue >= case.get("best_known", 0) * (1 - 1e-6))
            if old["seconds"] > 1:
                speed_ups.append(old["seconds"] / new.seconds)
        sample = [case for number, case in numbered if number % options.conic_every == 0]
        yield [
            family,
            count(right),
            f"{mean(result.seconds for result in ours):.2f}",
            count(run["status"] == "optimal" for run in before),
            f"{mean(run['seconds'] for run in before):.2f}",
            *conic_figures(sample, options.conic_seconds),
        ]


def hard_logits(options):
    """It prints and writes its own section, row by row."""
    (cases, source), speed_ups = hard_cases(), []
    with ExitStack() as stack, section("browse-hard-logits") as page:
        tree = options.folder or stack.enter_context(unpacked(options.release))
        release = stack.enter_context(worker(tree.resolve()))
        ask(release, cases[0], options.hard_seconds)  # untimed, for its kernels
        answer(release)
        page.text(
            f"### Hard mixed logits\n\n{command('browse', 'hard_logits')} takes {len(cases)} "
            f"{source}. `auto` has {options.hard_seconds:g} s a case and revision "
            f"{options.release} has {options.release_seconds:g} s. The published method, the conic "
            f"formulation (`misocp`) on SCIP, has {options.conic_seconds:g} s on "
            f"{one_in(options.conic_every)}. Times are means, with time-outs as they ran."
        )
        header = ["family", "`auto` proves", "s", f"{options.release} proves", "s"]
        header += ["SCIP proves", "s", "worst gap"]
        page.table(header, family_rows(cases, release, options, speed_ups))
        if speed_ups:
            page.text(
                f"On the {len(speed_ups)} cases where {options.release} takes over 1 s, the least "
                f"ratio of its time to today's is {min(speed_ups):.1f}."
            )


def hard_draws(options):
    def row(name, case, seconds):
        result = sm.solve(sm.load(case), time_limit=seconds)
        return [name, percent(result.gap), f"{result.seconds:.2f}"]

    rows = []
    for products, segments, total in LARGE_LOGITS:
        sizes = {"products": products, "segments": segments, "total": total}
        name = f"mixed logit, {products} x {segments}, {total} shown"
        case = instance("mixed-logit", outside_weight=10, **sizes)
        rows.append(row(name, case, options.hard_seconds))
    case = instance("mixture", products=300, stages=4, per_stage=5, browsing="impatient")
    rows.append(row("3 impatient segments, 300 products, 4 stages of 5", case, 10))
    return f"""### Large mixtures

{command("browse", "hard_draws")} gives `auto` {options.hard_seconds:g} s on synthetic mixed logits
(products x segments), and 10 s on the last case.

{table(["case", "gap", "s"], rows)}"""
