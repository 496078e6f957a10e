"""Every allowed layout, one by one: the reference that other methods are checked against."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import combinations, islice, permutations

import numpy as np

from seqmodels.algorithms.common.simple_bounds import simple_bound
from seqmodels.errors import InputError
from seqmodels.problem.arrays import Layout
from seqmodels.problem.problem import Problem
from seqmodels.problem.rules import Rules
from seqmodels.search import Search

MAX_LAYOUTS = 1e9
MAX_DEPTH = 500  # stages; the search recurses once for each
_BATCH = 4096


def run(problem: Problem, search: Search) -> None:
    market = problem.market
    if count_exceeds(market.rules, MAX_LAYOUTS):
        raise InputError(
            f"enumerate would visit over {MAX_LAYOUTS:,.0f} layouts; use the method auto"
        )
    search.offer_bound(simple_bound(market))
    stream = visit(market.rules)
    while visited := list(islice(stream, _BATCH)):
        if batch := [layout for layout in visited if layout is not None]:
            search.offer(batch[market.values(batch).argmax()])
            search.stats["layouts"] = search.stats.get("layouts", 0) + len(batch)
        if len(visited) == _BATCH and search.should_stop():
            return
    search.prove_optimal()


def layouts(rules: Rules) -> Iterator[Layout]:
    """Each allowed layout once. Orders within a stage are told apart only where they matter."""
    return (layout for layout in visit(rules) if layout is not None)


def visit(rules: Rules) -> Iterator[Layout | None]:
    """The same, with None at each dead end, so that a caller can watch the clock."""
    return _candidates(rules, (), [0] * len(rules.ids))


def _candidates(rules: Rules, head: Layout, times: list[int]) -> Iterator[Layout | None]:
    k = len(head)
    room = rules.total - sum(times)
    free = [product for product, count in enumerate(times) if count < rules.max_showings]
    if k == rules.stages or not room or not free or (rules.no_holes and k and not head[-1]):
        layout = head + ((),) * (rules.stages - k)
        yield layout if _complete(rules, layout, times) else None
        return
    pinned = {product for product, stage in rules.pins.items() if stage == k}
    capped = rules.kinds & {"space", "groups"}
    arrangements = permutations if rules.ordered else combinations
    for size in range(min(room, rules.capacity[k]) + 1):
        for stage in arrangements(free, size):
            for product in stage:
                times[product] += 1
            if pinned.issubset(stage) and (not capped or _within_caps(rules, stage, times)):
                yield from _candidates(rules, (*head, stage), times)
            else:
                yield None
            for product in stage:
                times[product] -= 1


def _within_caps(rules: Rules, stage: tuple[int, ...], times: list[int]) -> bool:
    shown = [product for product, count in enumerate(times) for _ in range(count)]
    if math.fsum(rules.space[shown]) > rules.space_cap:
        return False
    for group in rules.groups:
        for products, cap in ((list(stage), group.per_stage), (shown, group.total)):
            codes = group.codes[products].tolist()
            if any(codes.count(code) > cap for code in codes):
                return False
    return True


def _complete(rules: Rules, layout: Layout, times: list[int]) -> bool:
    pins_hold = all(product in layout[stage] for product, stage in rules.pins.items())
    return pins_hold and all(times[product] for product in rules.required)


def count_exceeds(rules: Rules, most: float) -> bool:
    """Whether the counts alone (per stage, in all, and what fits the space) allow more layouts."""
    size = len(rules.ids)
    if rules.stages > MAX_DEPTH:
        return True
    smallest = np.cumsum(np.repeat(np.sort(rules.space), rules.max_showings))
    total = min(rules.total, int(np.searchsorted(smallest, rules.space_cap, side="right")))
    choose = math.perm if rules.ordered else math.comb
    ways, ended = {0: 1}, 0  # by number of showings so far
    for capacity in rules.capacity.tolist():
        after: Counter[int] = Counter()
        for used, count in ways.items():
            free = min(size, size * rules.max_showings - used)
            for taken in range(min(capacity, total - used, free) + 1):
                if rules.no_holes and not taken:
                    ended += count
                    continue
                after[used + taken] += count * choose(free, taken)
                if after[used + taken] + ended > most:
                    return True
        ways = after
    return sum(ways.values()) + ended > most
