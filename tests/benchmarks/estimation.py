"""The speed and memory of `fit` on synthetic logs. Needs xlogit and pyarrow."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import seqmodels as sm
from seqmodels.estimation.synthetic import synthetic_log
from tests.benchmarks.harness import arguments, command, publish, table, timed
from tests.estimation.peer import fit_xlogit, xlogit_arguments

PRODUCTS, SESSIONS = 17, 10_000
FEATURES = ["price", "rating", *(f"feature_{k}" for k in range(3, 13))]
CASES = [
    ("mnl", None),
    ("impatient", 3),
    ("impatient", 1),
    ("impatient", None),
    ("framing", 3),
    ("framing", 1),
    ("framing", None),
    ("cascade", None),
]


def make_log(model, sessions=SESSIONS):
    shape = {"products": PRODUCTS, "features": len(FEATURES), "brands": 0, "equal_lengths": True}
    return synthetic_log(model, sessions=sessions, **shape)


def time_fit(log, model, repeats, **options):
    return timed(lambda: sm.fit(log, model, features=FEATURES, **options), repeats)


def models():
    rows = []
    for model, size in CASES:
        log = make_log(model)
        seconds, fitted = time_fit(log, model, 3, page_size=size)
        alone, _ = time_fit(log, model, 3, page_size=fitted.page_size, validate=False)
        pages = size or (f"{fitted.page_size}, chosen from 7" if fitted.page_size else "-")
        rows.append([model, pages, f"{alone:.2f}", f"{seconds:.2f}"])
    header = ["model", "page size", "fit alone, s", "with validation, s"]
    return (
        f"{command('estimation', 'fit')} fits {SESSIONS:,} synthetic searches of {PRODUCTS} "
        f"products with {len(FEATURES)} features in pages of 3, from a DataFrame, standard errors "
        f"included; the best of three runs.\n\n{table(header, rows)}"
    )


def against_xlogit():
    log = make_log("mnl")
    ready = xlogit_arguments(log, FEATURES)
    theirs, peer = timed(lambda: fit_xlogit(ready), 5)
    ours, fitted = time_fit(log, "mnl", 5, validate=False)
    rows = [
        ["seqmodels", f"{ours:.3f}", f"{fitted.log_likelihood:.4f}"],
        ["xlogit", f"{theirs:.3f}", f"{peer.loglikelihood:.4f}"],
    ]
    return (
        "The MNL without validation, the best of five runs. Our time includes checking the table; "
        "xlogit has its defaults and is handed finished arrays."
        f"\n\n{table(['package', 'seconds', 'log-likelihood'], rows)}"
    )


def write_log(path, rows):
    import pyarrow.csv

    log = make_log("impatient", -(-rows // PRODUCTS))
    pyarrow.csv.write_csv(pyarrow.Table.from_pandas(log, preserve_index=False), path)


def run_command(path):
    """The wall time and peak memory in GB of `seqmodels fit` in a process of its own."""
    program = [sys.executable, "-c", "from seqmodels.cli.app import main; main()"]
    flags = ["--model", "impatient", "--features", ",".join(FEATURES), "--json"]
    started = time.perf_counter()
    process = subprocess.Popen([*program, "fit", path, *flags], stdout=subprocess.PIPE)
    fitted = json.loads(process.stdout.read())
    peak = os.wait4(process.pid, 0)[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return fitted["rows"], time.perf_counter() - started, peak / 1e9


def growth(most_rows):
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "log.csv"))
        for rows in most_rows // 10, most_rows:
            # A child inherits its parent's peak memory, so the parent must never hold the log.
            writer = multiprocessing.get_context("spawn").Process(
                target=write_log, args=(path, rows)
            )
            writer.start()
            writer.join()
            runs.append(run_command(path))
    rows = [[f"{n:,}", f"{s:.1f}", f"{s / n * 1e6:.1f}", f"{gb:.2f}"] for n, s, gb in runs]
    return (
        "`seqmodels fit --model impatient` on CSV files of the same shape, start to exit, with "
        "the page size chosen by validation, which takes at most 100,000 sessions."
        f"\n\n{table(['rows', 'seconds', 'per million rows', 'peak GB'], rows)}"
    )


def main():
    parser = arguments(__doc__, ["fit", "growth"])
    parser.add_argument("--rows", type=int, default=10_000_000, help="of the largest log")
    given = parser.parse_args()
    if "growth" in given.only:
        publish("fit-growth", f"### Fitting large logs\n\n{growth(given.rows)}")
    if "fit" in given.only:
        publish("fit", f"### Fitting\n\n{models()}\n\n{against_xlogit()}")


if __name__ == "__main__":
    main()
