"""One side of the comparison in release.py: an instance on each line in, a result on each line out.

It runs against whichever seqmodels is in the current folder, so it uses only what both sides have.
"""

import json
import sys
from pathlib import Path

import seqmodels as sm
from seqmodels.warm_up import warm_up


def main():
    assert Path(sm.__file__).resolve().is_relative_to(Path.cwd().resolve()), sm.__file__
    answers, sys.stdout = sys.stdout, sys.stderr
    warmed = set()
    for line in sys.stdin:
        instance, limit = json.loads(line)
        if instance["model"] not in warmed:
            warmed.add(instance["model"])
            warm_up(instance["model"])
        result = sm.solve(sm.load(instance), time_limit=limit)
        figures = {key: getattr(result, key) for key in ("seconds", "status", "revenue")}
        print(json.dumps(figures), file=answers, flush=True)


if __name__ == "__main__":
    main()
