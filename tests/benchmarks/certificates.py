"""How tight a bound can be certified in 30 s, and how long checking it takes, beside a release."""

from collections.abc import Callable
from typing import NamedTuple

import seqmodels as sm
from tests.benchmarks.harness import arguments, command, count, section
from tests.benchmarks.release import add_revision_flags, both_sides, run
from tests.support.cases import OUTSIDE, read_cases, reference


class Family(NamedTuple):
    title: str
    cases: Callable
    asked: float  # each case stops once this gap is certified
    is_released: bool = True  # whether b01c028 can read its cases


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
    plain = {key: value for key, value in instance.items() if key != "rules"}
    return [{"name": "mixture-n100", "instance": plain}]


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
    Family("rules", named("rules_large"), 5e-3, False),
    Family("pricing-by-product", named("prices_small"), 1e-3, False),
)


def measure(side, case, family, seconds):
    figures = run(side, case, seconds, family.asked)
    assert figures["bound"] >= case.get("optimum", case.get("best_known", 0)) * (1 - 1e-9), case
    return figures | {"name": case["name"]}


def outcome(family, runs):
    if not runs:
        return ["", "", ""]
    return [
        count(each["gap"] <= family.asked for each in runs),
        f"{max(each['gap'] for each in runs):.4%}",
        f"{max(each['making'] for each in runs):.1f}",
    ]


def rows(sides, given, everything):
    for family in (family for family in FAMILIES if family.title in given.only):
        before, now, cases = [], [], family.cases()
        for side in sides[not family.is_released :]:  # untimed, for imports
            run(side, cases[0], 2, family.asked)
        for case in cases:
            before += [measure(sides[0], case, family, given.seconds)] if family.is_released else []
            now.append(measure(sides[1], case, family, given.seconds))
        everything += [each | {"asked": family.asked} for each in now]
        checking, size = (max(each[key] for each in now) for key in ("checking", "bytes"))
        own = [*outcome(family, now), f"{checking:.1f}", f"{size / 1e6:.1f}"]
        yield [family.title, f"{100 * family.asked:g}%", *own, *outcome(family, before)]


def main():
    parser = arguments(__doc__, [family.title for family in FAMILIES])
    parser.add_argument("--seconds", type=float, default=30.0, help="for each case")
    add_revision_flags(parser)
    given, runs = parser.parse_args(), []
    only = given.only if len(given.only) < len(FAMILIES) else ()
    with both_sides(given) as sides, section("certificates") as page:
        page.text(
            f"### Certified bounds\n\n{command('certificates', *only)} gives `bound` "
            f"{given.seconds:g} s a case, and stops once the gap asked for is certified. Gaps are "
            "those that `verify` reports from the saved file. Making includes finding the layout "
            f"and one check. Times and sizes are the largest. Revision {given.revision} runs each "
            "case in turn, where it can read it."
        )
        header = ["cases", "gap asked", "within it", "worst gap", "making, s", "checking, s", "MB"]
        header += [f"{given.revision}: within it", "worst gap", "making, s"]
        page.table(header, rows(sides, given, runs))
        if above := [each for each in runs if each["gap"] > each["asked"]]:
            listed = ", ".join(f"{each['name']} ({each['gap']:.3%})" for each in above)
            page.text(f"Above the gap asked for: {listed}.")
        page.text(
            f"Checking is quicker than making in "
            f"{count(each['checking'] <= each['making'] for each in runs)} cases. One process runs "
            f"them all, and peaks at {runs[-1]['peak']:,.0f} MB."
        )


if __name__ == "__main__":
    main()
