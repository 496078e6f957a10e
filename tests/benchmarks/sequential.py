"""The exact path for impatient and exposure customers: python -m tests.benchmarks.sequential"""

import json
import os
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd

import seqmodels as sm
from seqmodels.algorithms.common.jit import kernel
from seqmodels.algorithms.exact.revenue_ordered import revenue_order, stage_step
from seqmodels.warm_up import warm_up
from tests.benchmarks.harness import (
    arguments,
    memory_so_far,
    met,
    peak_megabytes,
    publish,
    table,
    timed,
)
from tests.sequential.instances import exposure, pages
from tests.support.cases import DATA, OUTSIDE, ROOT, reference

GAP_TARGETS = {"impatient": 0.01, "exposure": 0.02}

# Each has ten times the products of the case or row that it is named after.
TENFOLD = {
    "space, 200 products": lambda: sm.generate("space", products=200, stages=10, ordered=True),
    "hotels-like, 340 products": lambda: pages(340, 4, seed=1, per_stage=5),
    "space U, 2,000 products": lambda: sm.generate("space", products=2000, stages=10, space=200),
    "space O, 2,000 products": lambda: sm.generate(
        "space", products=2000, stages=10, space=200, ordered=True, skew=np.inf
    ),
    "pages, 2,000 products": lambda: pages(2000, 6, seed=1, per_stage=6),
    "exposure, 500 products": lambda: exposure(500, 5, seed=1, per_stage=4),
    "no limits, 10,000,000 products": lambda: without_limits(frame_of(10_000_000)),
}
FIRST = {
    "space": lambda: sm.generate("space"),
    "exposure": lambda: exposure(50, 5, seed=1, per_stage=4),
}


def percent(gap):
    return "none" if gap is None else f"{100 * gap:.4f}%"


def mip_seconds(problem, limit):
    """The MIP's time, a time-out counting as its limit, and a description of its outcome."""
    result = sm.solve(problem, "mip", time_limit=limit)
    if result.status == "optimal":
        return result.seconds, f"{result.seconds:.2f}"
    return limit, f"{limit:g} (gap {percent(result.gap)})"


def space_table(limit):
    rows, totals, proved = [], np.zeros(2), True
    for case in reference("space"):
        problem = sm.load(case["instance"])
        seconds, result = timed(lambda problem=problem: sm.solve(problem), repeats=3)
        right = result.status == "optimal" and result.revenue >= case["optimum"] * (1 - 1e-6)
        proved &= right and seconds < 1
        slow, outcome = mip_seconds(problem, limit)
        totals += seconds, slow
        rows.append(
            [case["name"], result.status, f"{seconds:.3f}", outcome, f"{slow / seconds:.0f}"]
        )
    ratio = totals[1] / totals[0]
    header = ["case", "status", "auto, s", "mip, s", "times faster"]
    return (
        f"{table(header, rows)}\n\nTarget, all proved and each under 1 s: {met(proved)}. "
        f"Target, 100 times faster than `--method mip`: {met(ratio >= 100)}, {ratio:.0f} times in "
        f"total. `auto` is the best of 3 runs. The MIP has {limit:g} s a case, and a time-out "
        "counts as that, so the ratio is a lower bound."
    )


def hotels_table(limit):
    if not (OUTSIDE / "hotels.json").exists():
        return "The hotel case is other people's data, and was not present."
    problem = sm.load(OUTSIDE / "hotels.json")
    result = sm.solve(problem)
    row = [f"{result.revenue:.6f}", result.status, f"{result.seconds:.3f}"]
    row += [mip_seconds(problem, limit)[1], met(result.status == "optimal")]
    return table(["34 hotels, revenue", "status", "auto, s", "mip, s", "proved in 30 s"], [row])


def large_table(limit):
    rows = []
    for case in reference("large"):
        target = GAP_TARGETS.get(case["instance"]["model"])
        if target is None:
            continue
        problem = sm.load(case["instance"])
        result = sm.solve(problem, time_limit=30)
        relaxed = sm.solve(problem, "lp", time_limit=limit).bound
        holds = result.revenue >= case["best_known"] * (1 - 1e-9) and result.gap <= target
        rows.append(
            [
                case["name"],
                f"{case['best_known']:.6f}",
                f"{result.revenue:.6f}",
                percent(result.gap),
                f"{result.seconds:.2f}",
                percent(None if relaxed is None else 1 - result.revenue / relaxed),
                f"{target:.0%}: {met(holds)}",
            ]
        )
    header = ["case", "best known", "revenue", "gap", "seconds", "gap to the LP bound", "target"]
    return f"{table(header, rows)}\n\n`auto` has 30 s a case and `--method lp` {limit:g} s."


def frame_of(size):
    rng = np.random.default_rng(0)
    weight = rng.uniform(1, 10, size) * 9 / (5.5 * size)
    return pd.DataFrame(
        {"id": np.arange(size), "revenue": rng.uniform(1, 10, size), "weight": weight}
    )


def without_limits(frame):
    return sm.Problem(frame, sm.Impatient(reach=1 - np.arange(20) / 20))


@kernel
def quadratic_step(earned, unsold, reach, later, value, choice):
    """The published recursion: `stage_step` without the Monge property."""
    for j in range(len(earned)):
        scale, best, best_p = reach * unsold[j], -1.0, j
        for p in range(j, len(earned)):
            total = scale * (earned[p] - earned[j]) * unsold[p] + later[p]
            if total > best:
                best, best_p = total, p
        value[j], choice[j] = best, best_p


def recursion(step, frame):
    """The optimal revenue, sorting included."""
    revenue, weight = frame["revenue"].to_numpy(), frame["weight"].to_numpy()
    order = revenue_order(revenue, weight)
    earned = np.append(0.0, np.cumsum((revenue * weight)[order]))
    unsold = 1 / (1 + np.append(0.0, np.cumsum(weight[order])))
    value, choice = np.zeros(len(earned)), np.empty(len(earned), np.int32)
    for reach in np.arange(1, 21) / 20:
        later, value = value, np.empty(len(earned))
        step(earned, unsold, reach, later, value, choice)
    return value[0]


def million_table():
    frame = frame_of(1_000_000)
    seconds, result = timed(lambda: sm.solve(without_limits(frame)), repeats=2)
    frame = frame_of(10_000)
    recursion(quadratic_step, frame[:10])
    fast, ours = timed(lambda: recursion(stage_step, frame), repeats=5)
    slow, theirs = timed(lambda: recursion(quadratic_step, frame))
    assert np.isclose(ours, theirs, rtol=1e-12)
    rows = [
        [
            "1,000,000 products, DataFrame to result",
            f"{seconds:.2f} s",
            f"under 5 s: {met(seconds < 5 and result.status == 'optimal')}",
        ],
        [
            "10,000 products, beside the O(m n^2) recursion compiled alike",
            f"{fast:.4f} s and {slow:.2f} s, {slow / fast:.0f} times",
            f"50 times: {met(slow / fast >= 50)}",
        ],
    ]
    header = ["impatient, no limits, 20 stages", "measured", "target"]
    return f"{table(header, rows)}\n\n{memory_so_far()}"


def in_a_process(name, limit, environment=None):
    command = [sys.executable, "-m", __spec__.name, "--one", name, "--tenfold-limit", str(limit)]
    done = subprocess.run(
        command, capture_output=True, text=True, check=True, cwd=ROOT, env=environment
    )
    return json.loads(done.stdout) | {"announced": "Compiling" in done.stderr}


def solve_one(name, limit):
    """In a process of its own, so that the peak of memory is this solve's."""
    if name in TENFOLD:
        warm_up("impatient")
    result = sm.solve((TENFOLD | FIRST)[name](), time_limit=limit)
    print(json.dumps({"seconds": result.seconds, "gap": result.gap, "megabytes": peak_megabytes()}))


def tenfold_table(limit):
    runs = {name: in_a_process(name, limit) for name in TENFOLD}
    rows = [
        [name, f"{run['seconds']:.2f}", percent(run["gap"]), f"{run['megabytes']:.0f}"]
        for name, run in runs.items()
    ]
    header = ["ten times the products, synthetic", "seconds", "gap", "peak MB"]
    return f"{table(header, rows)}\n\nEach has {limit:g} s, in a process of its own."


def first_solve_table():
    rows = []
    for name in FIRST:
        with tempfile.TemporaryDirectory() as empty:
            run = in_a_process(name, 60, os.environ | {"NUMBA_CACHE_DIR": empty})
        holds = run["seconds"] < 15 and run["announced"]
        rows.append([name, f"{run['seconds']:.1f}", met(holds)])
    return table(["first solve, empty cache", "seconds", "under 15 s, with a message"], rows)


def main():
    parser = arguments(__doc__)
    parser.add_argument("--mip-limit", type=float, default=30, help="seconds for each MIP")
    parser.add_argument("--lp-limit", type=float, default=60, help="seconds for each LP")
    parser.add_argument("--tenfold-limit", type=float, default=60, help="seconds at ten times")
    parser.add_argument("--only", nargs="+", help="the tables to run")
    parser.add_argument("--one", choices=[*TENFOLD, *FIRST], help="solve one case and print JSON")
    options = parser.parse_args()
    if options.one:
        return solve_one(options.one, options.tenfold_limit)
    tables = {
        "space": lambda: space_table(options.mip_limit),
        "hotels": lambda: hotels_table(options.mip_limit),
        "large": lambda: large_table(options.lp_limit),
        "million": million_table,
        "tenfold": lambda: tenfold_table(options.tenfold_limit),
        "first-solve": first_solve_table,
    }
    warm_up("impatient")
    warm_up("exposure")
    sm.solve(sm.load(DATA / "framing.json"), "lp")  # or imports would shorten the first MIP's limit
    for name in options.only or tables:
        publish(f"sequential-{name}", tables[name]())


if __name__ == "__main__":
    main()
