"""What every published method writes to the search: layouts, a bound and an earned guarantee."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from seqmodels.algorithms.common.simple_bounds import simple_bound
from seqmodels.algorithms.published.fronts import UnfinishedError
from seqmodels.problem.arrays import Ints
from seqmodels.search import Search


@contextmanager
def attempt(search: Search) -> Iterator[None]:
    """Start from the empty layout and a quick bound; if the scheme gives up, say so."""
    offer(search, [])
    search.offer_bound(simple_bound(search.market))
    try:
        yield
    except UnfinishedError as reason:
        search.note(f"The method did not run to its end ({reason}).")


def offer(search: Search, stages: Iterable[Sequence[int]], index: Ints | None = None) -> None:
    """Offer the first stages, leaving the rest empty. `index` renumbers the products."""
    given = [tuple(stage if index is None else index[list(stage)].tolist()) for stage in stages]
    search.offer((*given, *((),) * (search.market.stages - len(given))))


def promise(search: Search, ratio: float) -> None:
    """The best layout is known to earn this share of the optimum, which bounds the optimum."""
    search.guarantee = guarantee_text(ratio)
    search.stats["guaranteed_ratio"] = ratio
    search.offer_bound(search.revenue / ratio)


def withhold(search: Search, reason: str) -> None:
    search.note(f"The published guarantee does not hold here: {reason}.")


def guarantee_text(ratio: float) -> str:
    """Rounded down, so that it never promises more than is proved."""
    percent = math.floor(ratio * 1e4 + 1e-9) / 100
    return "optimal" if ratio == 1 else f"at least {percent:g}% of the optimum"
