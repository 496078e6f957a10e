"""What the rows, of any signs, imply for the offers that are placed in a run of stages."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from formulations.data import Instance


class Inequality(NamedTuple):
    """One side of a row on showings: sum of coefficient[i][k - 1] show[i, k] <= cap."""

    name: str
    coefficient: Mapping[str, list[float]]
    cap: float


class Knapsack(NamedTuple):
    """The offers in use take at most `cap` in all, each its `use`, of either sign."""

    use: Mapping[str, float]
    cap: float


def inequalities(data: Instance, but: str = "") -> Iterator[Inequality]:
    """Each finite side of each row that is on showings alone, `but` for one family."""
    for family, at, row in data.limits.listed():
        for sign, side, cap in ((1, "", row.upper), (-1, " at least", -row.lower)):
            if cap < math.inf and not (row.sales or row.place or family == but):
                by_product: dict[str, list[float]] = defaultdict(lambda: [0.0] * len(data.stages))
                for (i, k), a in row.show.items():
                    by_product[i][k - 1] = sign * a
                yield Inequality(" ".join(map(str, (family, *at))) + side, dict(by_product), cap)


@lru_cache(maxsize=1)
def _by_stage(data: Instance) -> list[tuple[Inequality, list[float], list[float]]]:
    """The inequalities, with what each stage adds to the cap if it is in the run, and if not.

    Like rows on single stages are summed, so a stage brings its own cap. Any other row gains the
    negative terms of the stages left out, as if all those were shown.
    """
    found, zeros = [], [0.0] * len(data.stages)
    alike: dict[tuple[tuple[str, float], ...], list[float]] = {}
    for row in inequalities(data, but="no_holes"):  # which cap no run of stages
        columns = list(zip(*row.coefficient.values(), strict=True))
        touched = [k for k, column in enumerate(columns) if any(column)]
        if len(touched) != 1:
            found.append((row, zeros, [-sum(a for a in column if a < 0) for column in columns]))
            continue
        (k,) = touched
        use = tuple(zip(row.coefficient, columns[k], strict=True))
        if use not in alike:
            alike[use] = [sum(a for _, a in use if a > 0)] * len(zeros)
            summed = Inequality(row.name, {i: [a] * len(zeros) for i, a in use}, 0.0)
            found.append((summed, alike[use], zeros))
        alike[use][k] = min(alike[use][k], row.cap)
    return found


@lru_cache(maxsize=64)
def knapsacks(data: Instance, first: int, last: int) -> dict[str, Knapsack]:
    """By name, those that can bind. An offer uses its least coefficient within the run."""
    runs = {
        o: slice(start - 1, stop - 1)
        for o, offer in data.offers.items()
        if (start := max(first, offer.stages.start)) < (stop := min(last + 1, offer.stages.stop))
    }
    found = {"count": Knapsack(dict.fromkeys(runs, 1.0), data.room(first, last))}
    for (k, position), offers in data.positions.items():
        if first <= k <= last:
            found[f"position {k} {position}"] = Knapsack(dict.fromkeys(offers, 1.0), 1)
    for row, inside, outside in _by_stage(data):
        terms = row.coefficient.items()
        use = {o: min(a[runs[o]]) for i, a in terms for o in data.offers_of[i] if o in runs}
        cap = sum([row.cap, *outside[: first - 1], *inside[first - 1 : last], *outside[last:]])
        found[row.name] = Knapsack({o: a for o, a in use.items() if a}, cap)
    tightest: dict[frozenset[tuple[str, float]], str] = {}
    for name, each in sorted(found.items(), key=lambda item: item[1].cap):
        if len(each.use) > 1 and sum(a for a in each.use.values() if a > 0) > each.cap:
            tightest.setdefault(frozenset(each.use.items()), name)
    return {name: found[name] for name in tightest.values()}
