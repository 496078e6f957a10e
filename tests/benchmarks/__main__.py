"""Runs the benchmarks one after another, each in a process of its own."""

import subprocess
import sys

from tests.benchmarks.harness import arguments

NAMES = (
    "sequential",
    "browse",
    "pricing",
    "published",
    "certificates",
    "handover",
    "variants",
    "estimation",
    "rules",
    "first_run",
    "release",
)


def main():
    parser = arguments(__doc__, NAMES)
    given = parser.parse_args()
    flags = ["--write"] if given.write else []
    failed = [
        name
        for name in given.only
        if subprocess.run([sys.executable, "-m", f"tests.benchmarks.{name}", *flags]).returncode
    ]
    return f"These benchmarks failed: {', '.join(failed)}." if failed else 0


if __name__ == "__main__":
    sys.exit(main())
