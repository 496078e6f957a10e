"""`seqmodels solvers`."""

from seqmodels.cli import options as flags
from seqmodels.programs.backends.table import BACKENDS, FEATURES, KINDS


def command(as_json: flags.AsJson = False) -> None:
    """List the backends: what each can do, and how to install those that are missing."""
    rows = [
        {
            "name": backend.name,
            "version": backend.version(),
            "solves": [kind for kind in KINDS if kind in backend.solves],
            "features": [feature for feature in FEATURES if feature in backend.features],
            "install": backend.install,
        }
        for backend in BACKENDS.values()
    ]
    if as_json:
        flags.print_json({"format": 1, "solvers": rows})
        return
    for row in rows:
        print(row["name"], row["version"] or f"is not installed: {row['install']}")
        for key in ("solves", "features"):
            print(f"  {key + ':':<9}", *(row[key] or ()))
    print("pyomo:NAME is any other solver that Pyomo knows, such as pyomo:cplex_direct")
