"""The methods `mip` and `lp`: find a start, build the model, and hand both to a solver.

Pyomo and the solvers load only after the first layout, so that a short time limit still gets one.
"""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from formulations.checkpoint import watched_by
from seqmodels import loading
from seqmodels.problem.problem import Problem
from seqmodels.programs.backends.program import Settings
from seqmodels.programs.backends.table import Backend, find_backend, native_options
from seqmodels.programs.mip.encoding import Decision, Key
from seqmodels.programs.mip.size import check_fits
from seqmodels.programs.mip.variants import DEFAULT, Builder, has_cones, is_built_in, name_of
from seqmodels.programs.mip.warm_start import good_layouts
from seqmodels.search import Incumbent, Search

if TYPE_CHECKING:
    from seqmodels.programs.mip.own_rows import OwnRows
    from seqmodels.programs.mip.prepared import Prepared
    from seqmodels.programs.mip.proof import Proof

# Of the time left: for the local search, and then for making its layout a solution of the model.
_START_SHARE = 0.2


class _OutOfTime(BaseException):
    """Ends the building of a model. No `except Exception` in a user's function can swallow it."""


@contextmanager
def building(search: Search) -> Iterator[None]:
    """Ends the block, with a note, at a model's first checkpoint after the time is up."""

    def watch() -> None:
        if search.should_stop():
            raise _OutOfTime

    try:
        with watched_by(watch):
            yield
    except _OutOfTime:
        search.note("Time ran out while the MIP was being built.")


def run(problem: Problem, search: Search, **options: Any) -> None:
    """Solve the MIP."""
    if proof := _set_up(problem, search, **options):
        proof.solve()


def run_relaxation(problem: Problem, search: Search, **options: Any) -> None:
    """Bound the revenue by the MIP's continuous relaxation, beside the local search's layout."""
    if proof := _set_up(problem, search, relaxed=True, **options):
        proof.relax()


def _set_up(
    problem: Problem,
    search: Search,
    *,
    formulation: str | Builder | OwnRows = DEFAULT,
    solver: str = "highs",
    solver_options: Mapping[str, Any] | str | None = None,
    warm_start: bool | None = None,
    log: bool = False,
    relaxed: bool = False,
    unused: Sequence[Key] = (),
) -> Proof | None:
    """Everything up to the solver's run, or None if time ran out first."""
    if isinstance(formulation, str) or callable(formulation):
        name = name_of(formulation)
        is_free = is_built_in(name)
    else:
        name, is_free = formulation.formulation.name, not formulation
    backend = find_backend(solver, "misocp" if has_cones(name) else "mip")
    if warm_start and not relaxed:
        backend.require("warm_start")
    settings = Settings(
        gap=search.gap / 2,  # the rest is for the difference between objective and revenue
        threads=search.threads if "threads" in backend.features else 1,
        log=bool(log),
        options=native_options(solver_options),
        seed=search.seed,
    )
    check_fits(problem.market)
    search.stats.update(formulation=name, solver=backend.name)
    if search.seed and "seed" not in backend.features:
        search.note(f"The solver {backend.name} takes no seed, so it seeds only the local search.")
    known = search.best
    if known is None and warm_start is not False:
        known = _local_search(problem, search, publish=is_free)
    form = {"as_written": relaxed, "linear": "misocp" not in backend.solves, "unused": unused}
    prepared = _prepare(problem, formulation, search, backend, form)
    if prepared is None:
        return None
    find_backend(backend.name, prepared.program.kind)
    if known is not None:
        with search.within(_START_SHARE * search.remaining()):
            found = Decision(known.layout, known.prices)
            decision = prepared.allowed_near(found, backend.name, search)
            if decision is not None:
                prepared.own.offer(decision, search)
                if warm_start is not False and not relaxed and "warm_start" in backend.features:
                    start = prepared.complete(decision, backend.name, search).values
                    settings = replace(settings, start=start)
    from seqmodels.programs.mip.proof import Proof

    typical = search.best or (known if search.objective is None else None)
    return Proof(prepared, backend.name, settings, search, typical.revenue if typical else None)


def _local_search(problem: Problem, search: Search, *, publish: bool) -> Incumbent | None:
    """Its best layout. Where a user may have added rules, nothing is published unchecked."""
    found = None
    with search.within(_START_SHARE * search.remaining()):
        for found in good_layouts(problem, search):
            if publish:
                search.offer(found.layout, found.prices)
    return found


def _prepare(
    problem: Problem,
    formulation: str | Builder | OwnRows,
    search: Search,
    backend: Backend,
    form: dict[str, Any],
) -> Prepared | None:
    with loading.importing():
        from seqmodels.programs.mip.formulation import build
        from seqmodels.programs.mip.own_rows import OwnRows
        from seqmodels.programs.mip.prepared import Prepared

    began, prepared = time.monotonic(), None
    with building(search):
        if not isinstance(formulation, OwnRows):
            formulation = OwnRows(build(problem, formulation), backend.name)
        prepared = Prepared.of(formulation, **form)
        search.stats.update(prepared.size)
    search.stats["build_seconds"] = time.monotonic() - began
    return prepared
