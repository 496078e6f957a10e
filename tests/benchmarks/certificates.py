"""How tight a bound can be certified in 30 s, and how long checking it takes."""

import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import seqmodels as sm
from seqmodels.warm_up import warm_up
from tests.benchmarks.harness import arguments, memory_so_far, met, publish, table, timed
from tests.support.cases import OUTSIDE, read_cases, reference


class Family(NamedTuple):
    title: str
    cases: Callable
    target: float | None  # for every case
    asked: float  # each case stops once this gap is certified


def named(file, word=""):
    return lambda: [case for case in reference(file) if word in case["name"]]


def mixed_logits():
    """The published ones where they are at hand, and otherwise fresh draws by their recipe."""
    if (path := OUTSIDE / "sen.jsonl").exists():
        return [case for case in read_cases(path) if "200x20" in case["name"]]
    draws = [sm.generate("mixed-logit", seed=seed, total=10 * seed) for seed in (1, 2)]
    return [{"name": f"synthetic-{n}", "instance": p.to_dict()} for n, p in enumerate(draws, 1)]


def mixture_without_rules():
    instance = named("rules_large", "mixture")()[0]["instance"]
    return [{"name": "mixture-n100", "instance": instance | {"rules": []}}]


FAMILIES = (
    Family("small", named("small"), 1e-6, 1e-6),
    Family("space", named("space"), 1e-4, 1e-4),
    Family("framing", named("framing"), 1e-4, 1e-4),
    Family("cascade", named("cascade"), 1e-4, 1e-4),
    Family("large", named("large"), 1e-4, 1e-4),
    Family("mixed-logits", mixed_logits, 1e-3, 1e-3),
    Family("mixture", mixture_without_rules, 1e-3, 1e-3),
    Family("rules", named("rules_large"), 5e-3, 1e-3),
    Family("joint-pricing", named("joint"), 1e-3, 5e-4),
    Family("fixed-layout-pricing", named("pricing", "fixed"), 1e-8, 1e-6),
    Family("pricing-by-product", named("prices_small"), None, 1e-3),
)


class Run(NamedTuple):
    name: str
    gap: float
    making: float
    checking: float
    size: int
    kinds: tuple


def measure(case, gap, seconds, path):
    problem = sm.load(case["instance"])
    making, result = timed(lambda: sm.bound(problem, gap=gap, time_limit=seconds))
    result.certificate.save(path)
    checking, verdict = timed(lambda: sm.verify(problem, path))
    assert verdict, (case["name"], verdict.reason)
    assert verdict.bound >= case.get("optimum", case.get("best_known", 0)) * (1 - 1e-9)
    kinds = result.certificate.kinds
    return Run(case["name"], verdict.gap, making, checking, path.stat().st_size, kinds)


def summary(family, runs):
    worst, target = max(run.gap for run in runs), family.target
    is_quick = all(run.checking <= run.making for run in runs)
    return [
        family.title,
        len(runs),
        f"{family.asked:.0e}",
        f"{statistics.mean(run.gap for run in runs):.1e}",
        f"{worst:.1e}",
        "none" if target is None else f"{target:g}, {met(worst <= target)}",
        f"{max(run.making for run in runs):.2f}",
        f"{max(run.checking for run in runs):.2f}, {met(is_quick)}",
        f"{max(run.size for run in runs) / 1000:.1f}",
    ]


def report(measured, seconds):
    header = ["cases", "count", "gap asked", "mean gap", "worst gap", "target"]
    header += ["longest making, s", "longest checking, s", "largest file, kB"]
    text = (
        "## Certified bounds\n\n"
        f"`python -m tests.benchmarks.certificates` gives `bound` {seconds:g} s on each reference "
        "case, and stops a case once the gap asked for is certified. Gaps are those that `verify` "
        "reports from the saved file. Making includes finding the layout. Checking must take no "
        "longer than making.\n\n"
    ) + table(header, [summary(family, runs) for family, runs in measured.items()])
    missed = [r for f, runs in measured.items() for r in runs if f.target and r.gap > f.target]
    rows = [
        [r.name, ", ".join(r.kinds), f"{r.gap:.1e}", f"{r.making:.1f}", f"{r.checking:.2f}"]
        for r in missed
    ]
    header = ["case above its target", "argument", "certified gap", "making, s", "checking, s"]
    return text + ("\n\n" + table(header, rows) if rows else "") + "\n\n" + memory_so_far()


def main():
    parser = arguments(__doc__)
    parser.add_argument("--seconds", type=float, default=30.0, help="for each case")
    parser.add_argument("--families", help="only these, as small,space")
    parser.add_argument("--every", type=int, default=1, help="take every n-th case")
    given, measured = parser.parse_args(), {}
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        for family in FAMILIES:
            if given.families is None or family.title in given.families.split(","):
                measured[family] = [
                    measure(case, family.asked, given.seconds, Path(folder) / "proof.json")
                    for case in family.cases()[:: given.every]
                ]
    publish("certificates", report(measured, given.seconds))


if __name__ == "__main__":
    main()
