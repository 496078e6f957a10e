"""The exact path for impatient and exposure customers: python -m tests.benchmarks.sequential"""

from functools import partial

import numpy as np
import pandas as pd

import seqmodels as sm
from seqmodels.algorithms.common.jit import kernel
from seqmodels.algorithms.exact.revenue_ordered import revenue_order, stage_step
from seqmodels.warm_up import warm_up
from tests.benchmarks.harness import (
    arguments,
    command,
    in_new_process,
    memory_so_far,
    peak_megabytes,
    percent,
    publish,
    shortfall,
    table,
    timed,
)
from tests.sequential.instances import exposure, pages
from tests.support.cases import DATA, OUTSIDE, reference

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


def mip_seconds(problem, limit):
    """The MIP's time, a time-out counting as its limit, and a description of its outcome."""
    result = sm.solve(problem, "mip", time_limit=limit)
    if result.status == "optimal":
        return result.seconds, f"{result.seconds:.2f}"
    return limit, f"{limit:g} (gap {percent(result.gap)})"


def space_table(limit):
    rows, totals = [], np.zeros(3)
    for case in reference("space"):
        problem = sm.load(case["instance"])
        seconds, result = timed(partial(sm.solve, problem), repeats=3)
        assert abs(shortfall(result.revenue, case["optimum"])) <= 1e-6, case["name"]
        scheme, found = timed(partial(sm.solve, problem, "space-fptas", epsilon=0.5), repeats=3)
        slow, outcome = mip_seconds(problem, limit)
        totals += seconds, scheme, slow
        missed = percent(shortfall(found.revenue, case["optimum"]))
        rows.append(
            [case["name"], result.status, f"{seconds:.3f}", f"{scheme:.2f}", missed, outcome]
        )
    header = ["case", "status", "auto, s", "FPTAS, s", "FPTAS below the optimum", "mip, s"]
    return (
        f"{table(header, rows)}\n\nIn total `space-fptas` (epsilon 1/2, its bound included) takes "
        f"{totals[1] / totals[0]:.0f} times as long as `auto`, each the best of 3 runs, and "
        f"`--method mip` {totals[2] / totals[0]:.0f} times. The MIP has {limit:g} s a case, and a "
        "time-out counts as that, so its ratio is a lower bound."
    )


def hotels_table(limit):
    if not (OUTSIDE / "hotels.json").exists():
        return "The hotel case is other people's data, and was not present."
    problem = sm.load(OUTSIDE / "hotels.json")
    result = sm.solve(problem)
    row = [f"{result.revenue:.6f}", result.status, f"{result.seconds:.3f}"]
    row += [mip_seconds(problem, limit)[1]]
    return table(["34 hotels, revenue", "status", "auto, s", "mip, s"], [row])


def large_table(limit):
    rows = []
    for case in reference("large"):
        if case["instance"]["model"] not in ("impatient", "exposure"):
            continue
        problem = sm.load(case["instance"])
        result = sm.solve(problem, time_limit=30)
        relaxed = sm.solve(problem, "lp", time_limit=limit).bound
        rows.append(
            [
                case["name"],
                f"{case['best_known']:.6f}",
                f"{result.revenue:.6f}",
                percent(result.gap),
                f"{result.seconds:.2f}",
                percent(None if relaxed is None else 1 - result.revenue / relaxed),
            ]
        )
    header = ["case", "best known", "revenue", "gap", "seconds", "gap to the LP bound"]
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
            f"{seconds:.2f} s, {result.status}",
        ],
        [
            "10,000 products, beside the O(m n^2) recursion compiled alike",
            f"{fast:.4f} s and {slow:.2f} s, {slow / fast:.0f} times",
        ],
    ]
    header = ["impatient, no limits, 20 stages", "measured"]
    return (
        f"### A million products\n\n{command('sequential', 'million')}, on synthetic products:"
        f"\n\n{table(header, rows)}\n\n{memory_so_far()}"
    )


def solve_tenfold(name, limit):
    warm_up("impatient")
    result = sm.solve(TENFOLD[name](), time_limit=limit)
    return [name, f"{result.seconds:.2f}", percent(result.gap), f"{peak_megabytes():.0f}"]


def tenfold_table(limit):
    rows = [in_new_process(solve_tenfold, name, limit) for name in TENFOLD]
    header = ["ten times the products, synthetic", "seconds", "gap", "peak MB"]
    return f"{table(header, rows)}\n\nEach has {limit:g} s, in a process of its own."


def main():
    parser = arguments(__doc__, ["space", "hotels", "large", "million", "tenfold"])
    parser.add_argument("--mip-limit", type=float, default=30, help="seconds for each MIP")
    parser.add_argument("--lp-limit", type=float, default=60, help="seconds for each LP")
    parser.add_argument("--tenfold-limit", type=float, default=60, help="seconds at ten times")
    options = parser.parse_args()
    tables = {
        "space": lambda: space_table(options.mip_limit),
        "hotels": lambda: hotels_table(options.mip_limit),
        "large": lambda: large_table(options.lp_limit),
        "million": million_table,
        "tenfold": lambda: tenfold_table(options.tenfold_limit),
    }
    warm_up("impatient")
    warm_up("exposure")
    sm.solve(sm.load(DATA / "framing.json"), "lp")  # or imports would shorten the first MIP's limit
    for name in options.only:
        publish(f"sequential-{name}", tables[name]())


if __name__ == "__main__":
    main()
