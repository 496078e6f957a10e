import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import seqmodels as sm
from seqmodels.algorithms.common.mnl import best_assortment
from seqmodels.algorithms.published.own_model import frame
from tests.published.support import SEEDS, solve

REACH = [1, 0.6, 0.3]


class Logit:
    def __init__(self, market):
        self.revenue, self.weight = market.revenue, market.segments[0].weight[:, 0]

    def probabilities(self, offered, pages):
        return self.weight[list(offered)] / (1 + self.weight[list(offered)].sum())

    def best_assortment(self, most, pages):
        chosen, value = best_assortment(self.revenue, self.weight, most)
        return sorted(chosen.tolist(), key=lambda i: self.weight[i] * (value - self.revenue[i]))


class Rankings:
    """Each customer buys the first product of her list that she sees."""

    def __init__(self, rng, products):
        self.lists = [rng.permutation(products)[: rng.integers(1, 4)] for _ in range(6)]

    def probabilities(self, offered, pages):
        bought = [next((p for p in wishes if p in offered), None) for wishes in self.lists]
        return [bought.count(product) / len(self.lists) for product in offered]


@pytest.mark.parametrize("method", ["nest", "trunc"])
def test_an_own_logit_matches_the_built_in_one(method):
    case = sm.generate("framing", products=40, stages=5)
    own = frame(Logit(case.market), pd.Series(case.market.revenue), case.model.reach, 3, method)
    built_in = solve(case, method)
    assert (own.revenue, own.bound) == pytest.approx((built_in.revenue, built_in.bound))
    assert own.guarantee == built_in.guarantee
    assert own.gap == pytest.approx(built_in.gap)


@given(SEEDS)
def test_a_ranking_model_against_every_order(seed):
    rng = np.random.default_rng(seed)
    choice, revenue = Rankings(rng, 5), dict(enumerate(rng.uniform(1, 10, 5)))

    def earns(order):
        seen = [order[:pages] for pages in (1, 2, 3)]
        by_depth = [np.dot(choice.probabilities(s, 0), [revenue[p] for p in s]) for s in seen]
        return np.dot([0.4, 0.3, 0.3], by_depth)

    best = max(earns(o) for size in (1, 2, 3) for o in itertools.permutations(revenue, size))
    for method, ratio in (("nest", 0.6079), ("trunc", 0.3333)):
        result = frame(choice, revenue, REACH, 1, method)
        assert result.revenue == pytest.approx(earns(list(itertools.chain(*result.stages))))
        assert ratio * best <= result.revenue <= best + 1e-9 <= result.bound + 2e-9
        assert result.guarantee == f"at least {100 * ratio:g}% of the optimum"


def test_no_guarantee_for_a_model_in_which_products_help_each_other():
    only_as_a_set = SimpleNamespace(
        probabilities=lambda offered, pages: [(len(offered) == pages) / pages] * len(offered)
    )
    result = frame(only_as_a_set, dict.fromkeys("abc", 1), [1, 0.1, 0.1], 1)
    assert result.guarantee is None


def test_an_approximate_optimiser_widens_the_bound():
    case = sm.generate("framing", products=10)
    arguments = (Logit(case.market), dict(enumerate(case.market.revenue)), REACH, 2)
    exact, rough = frame(*arguments), frame(*arguments, accuracy=0.5)
    assert rough.bound == pytest.approx(2 * exact.bound)
    assert "30.39%" in rough.guarantee


def even(offered, pages):
    return [0.1] * len(offered)


@pytest.mark.parametrize(
    ("methods", "products", "message"),
    [
        ({}, 3, "no method probabilities"),
        ({"probabilities": lambda offered, pages: [0.9] * len(offered)}, 3, "at most 1"),
        ({"probabilities": lambda offered, pages: {}}, 3, "return a list"),
        ({"probabilities": even}, 500, "best_assortment"),
        ({"probabilities": even, "best_assortment": lambda most, pages: [7]}, 3, "different ids"),
        (
            {"probabilities": even, "best_assortment": lambda most, pages: range(most - 1)},
            3,
            "is beaten",
        ),
    ],
)
def test_a_faulty_model_is_named(methods, products, message):
    with pytest.raises(sm.InputError, match=message):
        frame(SimpleNamespace(**methods), dict.fromkeys(range(products), 1), REACH, 1)
