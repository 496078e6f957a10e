"""The threads that a search may use."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeAlias

from seqmodels.search import Search

Mapper: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@contextmanager
def threaded_map(search: Search) -> Iterator[Mapper]:
    """A `map` on the search's threads. Results keep their order."""
    if search.threads == 1:
        yield map
        return
    with ThreadPoolExecutor(search.threads) as pool:
        yield pool.map
