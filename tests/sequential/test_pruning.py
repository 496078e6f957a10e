"""The bound, the pruning and the beam, each against enumeration.

No incumbent is involved. The cutoff is put just under the optimum, where pruning is fiercest and
only an optimal layout survives, so the beam must find that layout by itself.
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seqmodels.algorithms.exact.sequential import beam
from seqmodels.algorithms.exact.sequential.beam import Beam
from seqmodels.algorithms.exact.sequential.presolve import presolve
from seqmodels.algorithms.exact.sequential.relaxation import OrderedRelaxation, UnorderedRelaxation
from seqmodels.search import Search
from tests.sequential.instances import PATIENCE, exposure, pages, small_problems
from tests.support.oracle import optimum
from tests.support.profiles import examples

MORE = examples(80)


def refined(problem, cutoff, rounds, noise=None):
    """The relaxation after each round. `noise` seeds multipliers that are far from the best."""
    instance, search = presolve(problem.market), Search(problem.market)
    ordered = instance.in_revenue_order
    relaxation = OrderedRelaxation(instance, search) if ordered else UnorderedRelaxation(instance)
    for _ in range(rounds):
        if noise is None:
            relaxation.improve(cutoff, 3, search)
        else:
            draws = np.random.default_rng(noise).exponential(size=len(relaxation.multipliers))
            relaxation.multipliers = 0.1 * relaxation.scale * draws
            relaxation.sweep(cutoff, 0.0, search)
        relaxation.prune(cutoff)
        yield relaxation
        relaxation.split(cutoff, 300, fineness=100)


def has_choices(problem):
    instance = presolve(problem.market)
    return instance.size and instance.capacity.any()


def under(best, share):
    return best - share * abs(best) - 1e-11


@MORE
@given(small_problems(), st.sampled_from([1e-8, 0.3]), st.sampled_from([None, None, 1, 2]))
def test_the_optimum_survives_every_round(problem, share, noise):
    best = optimum(problem)
    if best is None or not has_choices(problem):
        return
    cutoff = under(best, share)
    for relaxation in refined(problem, cutoff, 6, noise):
        assert relaxation.bound >= under(best, 1e-9)
        outcome = Beam(relaxation, Search(problem.market)).run(cutoff, 5000)
        assert problem.market.violation(outcome.layout) is None
        assert problem.market.value(outcome.layout) == pytest.approx(best, rel=1e-9)
        assert outcome.bound == pytest.approx(best, rel=1e-9)


@MORE
@given(small_problems(), st.integers(1, 4))
def test_a_beam_that_is_too_narrow_still_gives_a_bound(problem, rounds):
    best = optimum(problem)
    if best is None or not has_choices(problem):
        return
    cutoff = under(best, 0.9)
    for relaxation in refined(problem, cutoff, rounds):
        assert Beam(relaxation, Search(problem.market)).run(cutoff, 1).bound >= under(best, 1e-9)


@pytest.mark.parametrize(
    "problem",
    [
        pages(9, 3, seed=1, per_stage=2, space=2.5),
        pages(8, 3, seed=2, space=2, groups=[{"by": "brand", "total": 1}]),
        pages(9, 3, seed=3, per_stage=2, groups=[{"by": "brand", "per_stage": 1}], pin={"4": 2}),
        exposure(6, 3, seed=4, per_stage=2),
        exposure(6, 3, seed=5, patience="uniform", per_stage=2, require=["2"]),
        exposure(6, 3, seed=6, patience="discrete", per_stage=2, total=5),
    ],
)
def test_lanes_and_full_pools_lose_nothing_unrecorded(problem, monkeypatch):
    monkeypatch.setattr(beam, "_LABELS_PER_LANE", 2)
    monkeypatch.setattr(beam, "_STEPS_PER_CALL", 2000)
    best = optimum(problem)
    *_, relaxation = refined(problem, 0.5 * best, 1)
    relaxation.improve(0.5 * best, 1, Search(problem.market))
    search = Beam(relaxation, Search(problem.market, threads=2))
    bounds = [search.run(0.5 * best, width).bound for width in (1, 10, 100, 50_000)]
    assert min(bounds) >= under(best, 1e-9)
    assert bounds[0] > 1.001 * best
    assert bounds[-1] == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("patience", PATIENCE)
def test_each_box_encloses_the_reach_of_its_efforts(patience):
    problem = exposure(12, 4, seed=7, patience=patience, per_stage=6)
    for relaxation in refined(problem, 0.0, 5):
        network = relaxation.network
        boxes = network.boxes[1:]
        for share in np.linspace(1e-6, 1, 50):
            effort = (1 - share) * boxes["effort_low"] + share * boxes["effort_high"]
            reach = network.instance.reach(boxes["layer"], effort)
            line = (1 - share) * boxes["reach_high"] + share * boxes["reach_low"]
            assert (boxes["least_reach"] - 1e-12 <= reach).all()
            assert (reach <= line + 1e-12).all()
