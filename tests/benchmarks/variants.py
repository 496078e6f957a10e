"""Every formulation on every open-source solver: python -m tests.benchmarks.variants."""

import sys

import pandas as pd

import seqmodels as sm
from seqmodels.experiments.comparison import statistics
from seqmodels.programs.backends.table import BACKENDS
from seqmodels.report.listings import SUMMARY, Listing
from seqmodels.report.numbers import percent
from tests.benchmarks import harness

OPEN_SOURCE = ("highs", "scip", "cbc", "glpk")
SIZES = {
    "impatient": ("impatient", {"products": 12, "stages": 3, "per_stage": 2}),
    "cascade": ("cascade", {"products": 10, "stages": 3}),
    "exposure": ("exposure", {"products": 6, "stages": 3}),
    "mixture": ("mixture", {"products": 10, "stages": 2, "segments": 2, "per_stage": 3}),
}
CONIC_SIZES = {  # the models that the misocp formulation covers
    "framing": ("framing", {"products": 20, "stages": 4, "per_stage": 2, "mean_pages": 2}),
    "mixed MNL": ("mixture", {"products": 25, "stages": 1, "segments": 5, "total": 6}),
}


def instances(sizes, seeds):
    return {
        f"{model}-{seed}": sm.generate(family, seed=seed, **options)
        for model, (family, options) in sizes.items()
        for seed in range(seeds)
    }


def fixed_layout(stages, seed):
    """A pricing problem with the products dealt out over the stages in turn."""
    problem = sm.generate("joint", seed=seed, products=3 * stages, stages=stages)
    ids = problem.market.ids
    layout = [list(ids[stage::stages]) for stage in range(stages)]
    return sm.load(problem.to_dict(), layout=layout)


def summary_table(runs):
    summary = statistics.summarise(runs).reset_index()
    columns = {k: v for k, v in SUMMARY.items() if k not in ("refused", "taken", "shortfall")}
    listing = Listing.of(summary, columns)
    return harness.table(listing.headings, listing.rows)


def relaxation_table(relaxed, runs):
    """The gap of each formulation's LP to the best layout of any run, by model."""
    best = relaxed["instance"].map(runs.groupby("instance")["revenue"].max())
    gaps = relaxed.assign(
        gap=(1 - best / relaxed["bound"]).clip(lower=0),
        family=relaxed["instance"].str.rpartition("-")[0],
    ).pivot_table("gap", "formulation", "family", sort=False)
    rows = [[name, *map(percent, row)] for name, row in gaps.iterrows()]
    return harness.table(["LP gap", *gaps.columns], rows)


def main():
    parser = harness.arguments(__doc__, ["variants"])
    parser.add_argument("--time-limit", type=float, default=15.0)
    parser.add_argument("--seeds", type=int, default=2, help="instances of each model")
    parser.add_argument("--workers", type=int, default=2, help="runs at once")
    parser.add_argument("--out", help="keep the runs and their reports in this folder")
    given = parser.parse_args()
    solvers = [name for name in OPEN_SOURCE if BACKENDS[name].installed()]
    conic = instances(CONIC_SIZES, given.seeds)
    every = instances(SIZES, given.seeds) | conic
    priced = {f"{m}-{s}": fixed_layout(m, s) for m in (5, 20) for s in range(given.seeds)}
    linear = ["textbook", "strong"]

    def compare(name, problems, *design):
        out = given.out and f"{given.out}/{name}"
        return sm.compare(
            problems, *design, time_limit=given.time_limit, workers=given.workers, out=out
        )

    runs = compare("linear", every, ["mip"], linear, solvers)
    relaxed = compare("relaxed", every, ["lp"], linear)
    cones = [compare("cones", conic, ["mip"], ["misocp"])] if "scip" in solvers else []
    prices = compare("prices", priced, ["conic"], None, ["clarabel", "scs"])

    judged = pd.concat([runs, relaxed, *cones, prices], ignore_index=True)
    best = judged.groupby("instance")["revenue"].transform("max")
    wrong = ~statistics.undisputed(judged) | (judged["bound"] < best - 1e-6 * best.abs())
    faults = int((wrong | ~judged["status"].isin(statistics.ANSWERS)).sum())
    versions = judged[judged["solver_version"] != ""].groupby("solver")["solver_version"].first()
    sizes = ", ".join(
        f"{model} {options['products']} in {options['stages']}"
        for model, (_, options) in (SIZES | CONIC_SIZES).items()
    )
    covered = pd.concat([runs[runs["instance"].isin(conic)], *cones], ignore_index=True)
    sections = [
        "### Formulations and solvers",
        f"`python -m tests.benchmarks.variants` runs `compare` on {given.seeds} synthetic "
        f"instances of each model (products in stages: {sizes}), with {given.time_limit:g} s and "
        f"one thread a run, {given.workers} at a time. Solvers start from the local search's "
        "layout, but for GLPK, which takes none. [Comparing](compare.md#the-report) defines the "
        "columns. Versions, of the Python package where there is one: "
        f"{', '.join(map(' '.join, versions.items()))}.",
        f"{faults} of {len(judged)} runs fail or contradict another.",
        summary_table(runs),
        "The root gap follows each solver's own cuts. The formulations alone:",
        relaxation_table(relaxed, runs),
        "Framing and the mixed MNL only, where `misocp` applies; of these solvers SCIP takes it:",
        summary_table(covered),
        "The conic pricing program, on fixed layouts of 5 and 20 stages:",
        summary_table(prices),
    ]
    harness.publish("variants", "\n\n".join(sections))
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
