"""The minimum-cost flow against enumeration."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given

from seqmodels.algorithms.exact.logits.flow import Arcs, assign
from tests.browse.support import SEEDS
from tests.support.profiles import examples


def counts(parent, bins):
    held = np.bincount(bins, minlength=len(parent))
    for b, above in enumerate(parent[:-1]):
        held[above] += held[b]
    return held


@examples(200)
@given(SEEDS)
def test_the_flow_is_exact_from_any_potentials(seed):
    rng = np.random.default_rng(seed)
    size, nodes = rng.integers(1, 6), rng.integers(3, 8)
    parent = np.array([*(rng.integers(b + 1, nodes) for b in range(nodes - 1)), nodes])
    low = rng.choice([0, 0, 0, 0, 1, 2], nodes)
    high = low + rng.integers(0, 4, nodes)
    offered = [np.unique(rng.integers(nodes - 1, size=3)) for _ in range(size)]
    start, bins = np.cumsum([0, *map(len, offered)]), np.concatenate(offered)
    value = rng.normal(size=len(bins)).round(rng.choice([0, 6]))
    potential = np.append(rng.normal(size=nodes - 1).round(1) * rng.integers(2), 0.0)

    def fits(pick):
        held = counts(parent, bins[list(pick)])
        return ((low <= held) & (held <= high))[:-1].all()

    picks = filter(fits, product(*map(range, start[:-1], start[1:])))
    best = max((value[list(pick)].sum() for pick in picks), default=-np.inf)
    pick = np.empty(size, np.int64)
    bound = assign(Arcs(start, bins, parent, low, high), value, potential, pick)
    assert bound == pytest.approx(best, abs=1e-9)
    if best > -np.inf:
        assert bound >= best
        assert fits(pick)
        assert value[pick].sum() == pytest.approx(best, abs=1e-9)
