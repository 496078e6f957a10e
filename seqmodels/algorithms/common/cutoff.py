"""What an exact search has to beat, what it may claim at the end, and the threads it may use."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeAlias

from seqmodels.search import Search

Mapper: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

_ROUNDING = 1e-10  # revenues this close, relatively, count as equal
_FINE_GAP = 1e-6  # of the gap allowed, this much is left unspent: closing it costs little


def _margin(search: Search) -> float:
    return max(_ROUNDING, search.gap - _FINE_GAP)


def target(search: Search) -> float:
    """Layouts that earn no more than this may be ignored. It never falls."""
    if search.best is None:  # below any revenue, which is a mean of the products' and of 0
        return -2 * float(abs(search.market.revenue).max()) - 1e-300
    return search.revenue + _margin(search) * abs(search.revenue)


def conclude(search: Search) -> None:
    """Record that no layout beats the target."""
    if search.best is None or _margin(search) == _ROUNDING:
        search.prove_optimal()
    else:
        search.offer_bound(target(search))


@contextmanager
def threaded_map(search: Search) -> Iterator[Mapper]:
    """A `map` on the search's threads. Results keep their order."""
    if search.threads == 1:
        yield map
        return
    with ThreadPoolExecutor(search.threads) as pool:
        yield pool.map
