"""How tight a bound can be certified in 30 s, and how long checking it takes."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import seqmodels as sm
from seqmodels.warm_up import warm_up
from tests.benchmarks.harness import (
    arguments,
    command,
    count,
    memory_so_far,
    one_in,
    section,
    timed,
)
from tests.support.cases import OUTSIDE, read_cases, reference


class Family(NamedTuple):
    title: str
    cases: Callable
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
    Family("small", named("small"), 1e-6),
    Family("space", named("space"), 1e-4),
    Family("framing", named("framing"), 1e-4),
    Family("cascade", named("cascade"), 1e-4),
    Family("large", named("large"), 1e-4),
    Family("mixed-logits", mixed_logits, 1e-3),
    Family("mixture", mixture_without_rules, 1e-3),
    Family("joint-pricing", named("joint"), 5e-4),
    Family("fixed-layout-pricing", named("pricing", "fixed"), 1e-6),
    Family("rules", named("rules_large"), 5e-3),
    Family("pricing-by-product", named("prices_small"), 1e-3),
)


class Run(NamedTuple):
    name: str
    gap: float
    making: float
    checking: float
    size: int


def measure(case, gap, seconds, path):
    problem = sm.load(case["instance"])
    making, result = timed(lambda: sm.bound(problem, gap=gap, time_limit=seconds))
    if result.certificate is None:
        return Run(case["name"], 1.0, making, 0.0, 0)
    result.certificate.save(path)
    checking, verdict = timed(lambda: sm.verify(problem, path))
    assert verdict, (case["name"], verdict.reason)
    assert verdict.bound >= case.get("optimum", case.get("best_known", 0)) * (1 - 1e-9)
    certified = 1.0 if verdict.gap is None else verdict.gap
    return Run(case["name"], certified, making, checking, path.stat().st_size)


def summary(family, runs):
    return [
        family.title,
        f"{family.asked:.0e}",
        count(run.gap <= family.asked for run in runs),
        f"{max(run.gap for run in runs):.1e}",
        f"{max(run.making for run in runs):.2f}",
        f"{max(run.checking for run in runs):.2f}",
        f"{max(run.size for run in runs) / 1000:.0f}",
    ]


def rows(given, path, above):
    for family in FAMILIES:
        if family.title in given.only:
            cases = family.cases()[:: given.every if family.title in given.thin else 1]
            runs = [measure(case, family.asked, given.seconds, path) for case in cases]
            above += [run for run in runs if run.gap > family.asked]
            yield summary(family, runs)


def main():
    titles = [family.title for family in FAMILIES]
    parser = arguments(__doc__, titles)
    parser.add_argument("--seconds", type=float, default=30.0, help="for each case")
    parser.add_argument("--every", type=int, default=1, help="take every n-th case")
    parser.add_argument(
        "--thin", nargs="+", choices=titles, default=titles, help="the families that --every thins"
    )
    given, above = parser.parse_args(), []
    thinned = "each family" if given.thin == titles else ", ".join(given.thin)
    sample = f" It takes {one_in(given.every)} of: {thinned}." if given.every > 1 else ""
    warm_up()
    with tempfile.TemporaryDirectory() as folder, section("certificates") as page:
        page.text(
            f"### Certified bounds\n\n{command('certificates')} gives `bound` {given.seconds:g} s "
            "a case, and stops once the gap asked for is certified. Gaps are those that `verify` "
            f"reports from the saved file. Making includes finding the layout.{sample}"
        )
        header = ["cases", "gap asked", "within it", "worst gap"]
        header += ["longest making, s", "longest checking, s", "largest kB"]
        page.table(header, rows(given, Path(folder) / "proof.json", above))
        if above:
            listed = ", ".join(f"{run.name} ({run.gap:.1e})" for run in above)
            page.text(f"Above the gap asked for, with 1 for no certificate: {listed}.")
        page.text(memory_so_far())


if __name__ == "__main__":
    main()
