"""One side of a comparison of revisions: a request on each line in, figures on each line out.

It runs against whichever seqmodels is in the current folder, so it uses only what both sides have.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import seqmodels as sm
from seqmodels.warm_up import warm_up


def solved(problem, limit):
    result = sm.solve(problem, time_limit=limit)
    return {key: getattr(result, key) for key in ("seconds", "status", "revenue", "gap")}


def certified(problem, limit, gap):
    started = time.perf_counter()
    certificate = sm.bound(problem, gap=gap, time_limit=limit).certificate
    making = time.perf_counter() - started
    with tempfile.TemporaryDirectory() as folder:
        certificate.save(path := Path(folder) / "proof.json")
        started = time.perf_counter()
        verdict = sm.verify(problem, path)
        checking, size = time.perf_counter() - started, path.stat().st_size
    assert verdict, verdict.reason
    figures = {"bound": verdict.bound, "gap": 1.0 if verdict.gap is None else verdict.gap}
    return figures | {"making": making, "checking": checking, "bytes": size}


def peak_megabytes():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def main():
    assert Path(sm.__file__).resolve().is_relative_to(Path.cwd().resolve()), sm.__file__
    answers, sys.stdout = sys.stdout, sys.stderr
    warmed = set()
    for line in sys.stdin:
        instance, limit, *gap = json.loads(line)
        if instance["model"] not in warmed:
            warmed.add(instance["model"])
            warm_up(instance["model"])
        figures = (certified if gap else solved)(sm.load(instance), limit, *gap)
        print(json.dumps(figures | {"peak": peak_megabytes()}), file=answers, flush=True)


if __name__ == "__main__":
    main()
