"""Good layouts to start a solver from, at fixed prices or under price levels."""

from collections.abc import Iterator

from seqmodels.algorithms.heuristics import descent, start
from seqmodels.algorithms.pricing import start as priced
from seqmodels.problem.problem import Problem
from seqmodels.search import Incumbent, Search


def good_layouts(problem: Problem, search: Search, steps: int = 2) -> Iterator[Incumbent]:
    """A quick layout, then a better one. They know nothing of rules added to a model."""
    aside = search.aside(problem.market)
    ways = (
        [start.run, _anneal] if problem.pricing is None else [priced.run, priced.run_local_search]
    )
    if problem.market.structure == "custom":
        ways = [descent.run_briefly]
    for step in ways[:steps]:
        step(problem, aside)
        if aside.best is not None:
            yield aside.best


def _anneal(problem: Problem, search: Search) -> None:
    from seqmodels.algorithms.heuristics import local_search  # slow to load, so not at the top

    local_search.run_briefly(problem, search)
