"""`seqmodels control`."""

import sys
import time
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from seqmodels.cli import options as flags
from seqmodels.cli import outputs, signals
from seqmodels.errors import InputError

_POLICY_SHARE = 0.75  # of the time limit, when a simulation follows
_LEAST_SIMULATION_SECONDS = 0.4


@flags.with_flags(changes=flags.INSTANCE_FLAGS)
def command(
    instance: flags.Instance,
    changes: dict[str, Any],
    periods: Annotated[int, typer.Option(help="The length of the season.")],
    stock: Annotated[int, typer.Option(help="Units at the start; every sale uses one.")],
    arrival: Annotated[
        str, typer.Option(help="The chance of a customer in a period, or a list of them.")
    ] = "1",
    simulate: Annotated[
        int | None, typer.Option(metavar="SEASONS", help="Also simulate this many.")
    ] = None,
    seed: flags.Seed = 0,
    time_limit: flags.TimeLimit = 30.0,
    as_json: flags.AsJson = False,
    out: Annotated[Path | None, typer.Option(help="Also write the policy as JSON.")] = None,
) -> None:
    """Choose the layout by the time and stock left."""
    from seqmodels.io.files import write_atomic
    from seqmodels.planning.control import capacity_control, check_seasons

    rates = arrival.split(",") if "," in arrival else arrival
    problem = flags.load_problem(instance, changes, document=out)
    deadline = time.monotonic() + time_limit
    if simulate is not None:
        check_seasons(simulate, seed)
    own_limit = time_limit if simulate is None or time_limit <= 0 else _POLICY_SHARE * time_limit
    policy = capacity_control(problem, periods, stock, rates, time_limit=own_limit)
    run = unfinished = None
    if simulate is not None and not signals.received():
        try:
            left = max(deadline - time.monotonic(), _LEAST_SIMULATION_SECONDS)
            run = policy.simulate(simulate, seed, time_limit=left)
        except InputError as error:  # the policy is still delivered
            unfinished = error
    document = cache(lambda: policy.to_json(simulation=None if run is None else vars(run)))

    def show() -> None:
        print(document() if as_json else policy)
        if run is not None and not as_json:
            print(f"\nsimulated {run.revenue:.6g} (standard error {run.standard_error:.2g})")
        if run is not None and run.seasons != simulate:
            done = f"{run.seasons:,} of {simulate:,} seasons"
            print(f"The simulation stopped after {done}; more need more time.", file=sys.stderr)

    outputs.deliver(show, (out, lambda path: write_atomic(path, document() + "\n")))
    if unfinished is not None:
        raise unfinished
