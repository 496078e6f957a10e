"""The conditions of the published guarantees, and how a method reports one."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from seqmodels.algorithms.common.simple_bounds import simple_bound
from seqmodels.algorithms.published.pareto import UnfinishedError
from seqmodels.problem.arrays import Floats
from seqmodels.search import Search
from seqmodels.tolerances import CONDITION_ROUNDING

NEST_RATIO = 6 / math.pi**2
TRUNC_RATIO = 1 / 3


def is_nbue(reach: Floats) -> bool:
    """New better than used in expectation: later on, no more pages lie ahead than at the start."""
    ahead = np.cumsum(reach[::-1])[::-1]
    return bool(np.all(ahead <= reach * ahead[0] * (1 + CONDITION_ROUNDING)))


def has_rising_failure_rate(reach: Floats) -> bool:
    """The chance of going on to the next page never rises."""
    return never_rises(reach[1:][reach[:-1] > 0] / reach[:-1][reach[:-1] > 0])


def never_rises(values: Floats) -> bool:
    return bool(np.all(values[1:] <= values[:-1] * (1 + CONDITION_ROUNDING)))


@contextmanager
def attempt(search: Search) -> Iterator[None]:
    """Start from the empty layout and a quick bound; if the scheme gives up, say so."""
    search.offer(((),) * search.market.stages)
    search.offer_bound(simple_bound(search.market))
    try:
        yield
    except UnfinishedError as reason:
        search.note(f"The method did not run to its end ({reason}).")


def promise(search: Search, ratio: float, unless: str | None = None) -> None:
    """The best layout earns this share of the optimum, `unless` a condition fails."""
    if unless:
        search.note(f"The published guarantee does not hold here: {unless}.")
    else:
        search.guarantee = guarantee_text(ratio)
        search.stats["guaranteed_ratio"] = ratio
        search.offer_bound(search.revenue / ratio)


def guarantee_text(ratio: float) -> str:
    """Rounded down, so that it never promises more than is proved."""
    percent = math.floor(ratio * 1e4 + CONDITION_ROUNDING) / 100
    return "optimal" if ratio == 1 else f"at least {percent:g}% of the optimum"
