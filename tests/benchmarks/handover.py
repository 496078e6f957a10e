"""Building the strong MIP, and handing it to HiGHS beside Pyomo's own interface."""

import gc

import numpy as np
from pyomo.contrib.solver.solvers.highs import Highs

import seqmodels as sm
from seqmodels.programs.backends.highs import load
from seqmodels.programs.mip.formulation import build
from seqmodels.programs.mip.own_rows import OwnRows
from seqmodels.programs.mip.prepared import Prepared
from tests.benchmarks import harness

PRODUCTS, PAGES = 300, 20


def synthetic(model, products):
    rng = np.random.default_rng(0)
    rows = [
        {"id": f"p{number}", "revenue": revenue, "weight": weight}
        for number, (revenue, weight) in enumerate(rng.uniform([1, 0.01], [10, 0.2], (products, 2)))
    ]
    return sm.Problem(rows, model(reach=(0.8 ** np.arange(PAGES)).tolist()), sm.Limits(per_stage=3))


def timed(work, repeats):
    gc.collect()
    return harness.timed(work, repeats)


def hand_over(model):
    formulation = build(synthetic(model, PRODUCTS))
    ours, highs = timed(lambda: load(Prepared.of(OwnRows(formulation)).program), 3)
    stock, _ = timed(lambda: Highs().set_instance(formulation.model), 3)
    ratio = stock / ours
    sizes = f"{highs.getNumRow():,}", f"{highs.getNumNz():,}"
    figures = f"{ours:.2f}", f"{stock:.2f}", f"{ratio:.1f}"
    return [model.name, *sizes, *figures]


def building(model, factor):
    small, large = synthetic(model, PRODUCTS), synthetic(model, factor * PRODUCTS)
    seconds = [timed(lambda p=problem: bool(build(p)), 2)[0] for problem in (small, large)]
    growth = seconds[1] / seconds[0]
    figures = [f"{value:.2f}" for value in seconds]
    return [model.name, *figures, f"{growth:.1f}"]


def main():
    parser = harness.arguments(__doc__, ["handover", "build"])
    parser.add_argument("--factor", type=int, default=10, help="how much larger to build")
    given, models = parser.parse_args(), (sm.Framing, sm.Impatient)
    subject = f"The strong formulation of {PRODUCTS} synthetic products in {PAGES} pages of 3"
    if "handover" in given.only:
        header = ["model", "rows", "nonzeros", "seqmodels (s)", "Pyomo (s)", "ratio"]
        harness.publish(
            "handover",
            f"### Handing the MIP to HiGHS\n\n{subject}, from the Pyomo model to a loaded solver, "
            "scaling included, beside `set_instance` of `pyomo.contrib.solver`. Best of 3.\n\n"
            + harness.table(header, [hand_over(model) for model in models]),
        )
    if "build" in given.only:
        header = ["model", f"{PRODUCTS} (s)", f"{given.factor * PRODUCTS:,} (s)", "growth"]
        harness.publish(
            "mip-build",
            f"### Building the MIP\n\n{subject}, and of {given.factor} times as many. Best of 2."
            "\n\n" + harness.table(header, [building(model, given.factor) for model in models]),
        )


if __name__ == "__main__":
    main()
