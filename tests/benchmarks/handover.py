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
SPEED_UP = 3
LINEAR = 1.25  # the most that the time for each nonzero may grow by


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
    return [model.name, *sizes, *figures, harness.met(ratio >= SPEED_UP)]


def building(model, factor):
    small, large = synthetic(model, PRODUCTS), synthetic(model, factor * PRODUCTS)
    seconds = [timed(lambda p=problem: bool(build(p)), 2)[0] for problem in (small, large)]
    growth = seconds[1] / seconds[0]
    figures = [f"{value:.2f}" for value in seconds]
    return [model.name, *figures, f"{growth:.1f}", harness.met(growth <= LINEAR * factor)]


def main():
    parser = harness.arguments(__doc__)
    parser.add_argument("--factor", type=int, default=10, help="how much larger to build")
    factor, models = parser.parse_args().factor, (sm.Framing, sm.Impatient)
    header = ["model", "rows", "nonzeros", "seqmodels (s)", "Pyomo (s)", "ratio", "target"]
    harness.publish(
        "handover",
        f"### Handing the MIP to HiGHS\n\n`python -m tests.benchmarks.handover`. The strong "
        f"formulation of {PRODUCTS} synthetic products in {PAGES} pages of 3, from the Pyomo model "
        "to a loaded solver, scaling included, beside `set_instance` of `pyomo.contrib.solver`. "
        f"Best of 3. Target: at least {SPEED_UP} times faster.\n\n"
        + harness.table(header, [hand_over(model) for model in models]),
    )
    header = ["model", f"{PRODUCTS} (s)", f"{factor * PRODUCTS:,} (s)", "growth", "target"]
    harness.publish(
        "mip-build",
        f"### Building the MIP\n\nThe same command and models, with {factor} times the products. "
        f"Best of 2. Target: linear, taken as at most {LINEAR * factor:g} times as long.\n\n"
        + harness.table(header, [building(model, factor) for model in models]),
    )


if __name__ == "__main__":
    main()
