"""Every allowed layout, one by one: the reference that other methods are checked against.

It reads the limits and rules as they were declared, and never their rows.
"""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import combinations, compress, islice, permutations

import numpy as np

from seqmodels.algorithms.common.simple_bounds import simple_bound
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Layout
from seqmodels.problem.market import Market
from seqmodels.problem.problem import Problem
from seqmodels.search import Search

MAX_LAYOUTS = 1e9
MAX_DEPTH = 500  # stages; the search recurses once for each
_BATCH, _BLACK_BOX_BATCH = 4096, 32


def run(problem: Problem, search: Search) -> None:
    market = search.market
    if count_exceeds(market, MAX_LAYOUTS):
        raise InputError(
            f"enumerate would visit over {MAX_LAYOUTS:,.0f} layouts; use the method auto"
        )
    search.offer_bound(simple_bound(market))
    for number, batch in enumerate(batches(market)):
        if number and search.should_stop():
            if market.black_box is not None and market.shape.ordered:
                search.note("If it is true, order_matters=False leaves fewer layouts to enumerate.")
            return
        if batch:
            values = market.values(batch)
            for best in np.argsort(-values, kind="stable"):  # a batch and one may round apart
                if values[best] <= search.revenue or search.offer(batch[best]):
                    break
            search.stats["layouts"] = search.stats.get("layouts", 0) + len(batch)
    search.prove_optimal()


def layouts(market: Market) -> Iterator[Layout]:
    """Each allowed layout once. Orders within a stage are told apart only where they matter."""
    return (layout for batch in batches(market) for layout in batch)


def batches(market: Market) -> Iterator[list[Layout]]:
    """The same in lists, some of them empty, so that a caller can watch the clock."""
    shape, (capacity, total) = market.shape, _counts(market)
    arrangements = permutations if shape.ordered else combinations
    times = [0] * market.size

    def extended(head: Layout, room: int) -> Iterator[Layout]:
        k = len(head)
        free = [product for product, count in enumerate(times) if count < shape.max_showings]
        if k == shape.stages or not room or not free or (shape.no_holes and k and not head[-1]):
            yield head + ((),) * (shape.stages - k)
            return
        for size in range(min(room, capacity[k]) + 1):
            for stage in arrangements(free, size):
                for product in stage:
                    times[product] += 1
                yield from extended((*head, stage), room - size)
                for product in stage:
                    times[product] -= 1

    stream, size = extended((), total), _BATCH if market.black_box is None else _BLACK_BOX_BATCH
    while batch := list(islice(stream, size)):
        yield list(compress(batch, market.allows(batch)))


def count_exceeds(market: Market, most: float) -> bool:
    """Whether the counts alone (per stage, in all, and what fits the space) allow more layouts."""
    shape, size, (capacities, total) = market.shape, market.size, _counts(market)
    if shape.stages > MAX_DEPTH:
        return True
    choose = math.perm if shape.ordered else math.comb
    ways, ended = {0: 1}, 0  # by number of showings so far
    for capacity in capacities:
        after: Counter[int] = Counter()
        for used, count in ways.items():
            free = min(size, size * shape.max_showings - used)
            for taken in range(min(capacity, total - used, free) + 1):
                if shape.no_holes and not taken:
                    ended += count
                    continue
                after[used + taken] += count * choose(free, taken)
                if after[used + taken] + ended > most:
                    return True
        ways = after
    return sum(ways.values()) + ended > most


def _counts(market: Market) -> tuple[list[int], int]:
    """The most showings in each stage, and in all."""
    capacity, total = market.shape.room(market.size), market.size * market.shape.max_showings
    for tally, _ in market.conditions:
        capacity = capacity if tally.capacity is None else np.minimum(capacity, tally.capacity)
        total = total if tally.total is None else min(total, tally.total)
    return capacity.tolist(), total
