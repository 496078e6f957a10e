"""Subclasses that change a part of a model, which no method may take for the model itself."""

import dataclasses
from contextlib import suppress

import numpy as np
import pytest

import seqmodels as sm
from formulations.blocks import strong
from seqmodels.algorithms.exact.enumeration import layouts
from seqmodels.problem.patience import ExponentialPatience
from seqmodels.problem.reach import ContinuationReach, GivenReach
from seqmodels.problem.segment import MarketSegment

REACH = [1, 0.8, 0.5]


def products(count):
    rng = np.random.default_rng(0)
    return [
        {"id": f"p{i}", "revenue": rng.uniform(1, 10), "weight": rng.uniform(0.1, 1)}
        | {"continuation": 0.5 + 0.1 * i, "effort": 1.0, "utility": 0.3 * i}
        for i in range(count)
    ]


def changed(base, change=lambda segment: segment, **shape):
    """A subclass with another segment or shape."""

    class Changed(base):
        def audiences(self, products, weights):
            return tuple(map(change, super().audiences(products, weights)))

        def shape(self):
            return dataclasses.replace(super().shape(), **shape)

    return Changed


def having(**fields):
    return lambda segment: dataclasses.replace(segment, **fields)


class Crowded(MarketSegment):
    def probabilities(self, shown, attraction=None):
        return super().probabilities(shown, attraction) / (1 + shown.product)


class Returning(GivenReach):
    def of(self, shown):
        return super().of(shown) * (shown.stage_sums(np.ones(len(shown.cell))) < 2)


class Tireless(ExponentialPatience):
    def survival(self, effort):
        return np.ones_like(effort)


STAGE_WEIGHTS = having(position_factors=np.array([[0.3] * 8, [1.0] * 8, [3.0] * 8]))
TIRELESS = Tireless(distribution="exponential", mean=0.2)
RELATIVES = {
    "stage weights": changed(sm.Impatient, STAGE_WEIGHTS)(REACH),
    "own probabilities": changed(sm.Framing, lambda s: Crowded(**vars(s)))(REACH),
    "own reach": changed(sm.Impatient, having(reach=Returning(np.array(REACH))))(REACH),
    "rising reach": changed(sm.Impatient, having(reach=GivenReach(np.array([0.2, 1, 1]))))(REACH),
    "own patience": sm.Exposure(3, 2, TIRELESS, 0.9),
    "outside weights": changed(sm.Impatient, having(outside=np.array([1, 0.2, 3])))(REACH),
    "half the customers": changed(sm.Impatient, having(share=0.5))([1]),
    "growing crowd": changed(sm.Cascade, having(reach=ContinuationReach(np.full(4, 1.5))))(3),
    "pages without holes": changed(sm.Impatient, no_holes=True)(REACH),
    "a list with holes": changed(sm.Cascade, no_holes=False)(3),
    "two to a slot": changed(sm.Cascade, positions=(2, 2))(2),
}


def test_weights_that_depend_on_the_stage():
    result = sm.solve(sm.Problem(products(8), RELATIVES["stage weights"]))
    assert (result.status, result.revenue) == ("optimal", pytest.approx(4.793977, abs=1e-6))


@pytest.mark.parametrize("name", RELATIVES)
def test_no_method_makes_a_wrong_claim(name):
    problem = sm.Problem(products(4), RELATIVES[name])
    best = problem.market.values(list(layouts(problem.market))).max()
    for method in sm.methods()["name"].unique():
        with suppress(sm.InputError):
            result = sm.solve(problem, method)
            assert result.status != "infeasible", method
            assert result.bound is None or result.bound >= best - 1e-6, method
            assert result.guarantee is None or result.revenue == pytest.approx(best), method
    assert sm.solve(problem).revenue == pytest.approx(best)


@pytest.mark.parametrize("name", RELATIVES)
def test_what_relies_on_the_formulas_refuses(name, tmp_path):
    problem = sm.Problem(products(4), RELATIVES[name])
    for call in (
        lambda: sm.formulate(problem),
        lambda: sm.formulate(problem, lambda data: strong(data)),
        lambda: sm.export(problem, tmp_path / "model.lp"),
        lambda: sm.bound(problem),
        lambda: sm.dated_plan(problem, [1, 1]),
    ):
        with pytest.raises(sm.InputError):
            call()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["stage weights", "own probabilities", "own reach"])
def test_the_frontier_and_the_policy_are_those_of_the_subclass(name):
    problem = sm.Problem(products(3), RELATIVES[name])
    market, every = problem.market, list(layouts(problem.market))
    revenue = market.values(every)
    sales = np.array([market.probabilities(market.showings([each])).sum() for each in every])
    points = sm.frontier(problem).to_frame()
    for bonus in (-6, -2, 0, 3, 40):
        reached = (points["revenue"] + bonus * points["sales"]).max()
        assert reached == pytest.approx((revenue + bonus * sales).max())
    two_periods = revenue.max() + (revenue - revenue.max() * sales).max()
    assert sm.capacity_control(problem, 2, 1).revenue == pytest.approx(two_periods)


def test_a_subclass_is_not_saved_as_its_base(tmp_path):
    with pytest.raises(sm.InputError, match="cannot hold the code"):
        sm.save(sm.Problem(products(4), RELATIVES["stage weights"]), tmp_path / "instance.json")


@pytest.mark.parametrize("levels", [None, [1, 2]])
@pytest.mark.parametrize("change", [STAGE_WEIGHTS, having(weight=np.arange(1.0, 4)[:, None])])
def test_a_subclass_is_not_priced_as_its_base(change, levels):
    pricing = sm.Pricing(1.0, price_levels=levels)
    problem = sm.Problem(products(3), changed(sm.Impatient, change)(REACH), pricing=pricing)
    for method in sm.methods()["name"].unique():
        with pytest.raises(sm.InputError):
            sm.solve(problem, method)
    with pytest.raises(sm.InputError):
        sm.formulate(problem)
