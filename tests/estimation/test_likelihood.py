"""The likelihood against the choice models' own probabilities, and its derivatives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.estimation.design import Terms
from seqmodels.estimation.families import FAMILIES
from seqmodels.estimation.log import check_log
from seqmodels.estimation.maximum import Objective
from seqmodels.estimation.rows import Columns
from seqmodels.estimation.sample import Sample
from seqmodels.estimation.synthetic import synthetic_log
from seqmodels.estimation.table import Table

FEATURES = ["price", "rating", "brand"]


def ragged_log(model, sessions, seed):
    """Lists of unequal length with gaps, in no order."""
    return synthetic_log(model, sessions=sessions, products=7, seed=seed).sample(
        frac=0.8, random_state=seed
    )


def sample_of(log, forced_choice=False):
    columns = Columns("session", "position", "purchase")
    checked = check_log(
        Table.open(log, "log"), columns, FEATURES, [], "mean", forced_choice=forced_choice
    )
    terms = [
        Terms.of(checked, [checked.features[n] for n in names]) for names in (FEATURES, ["rating"])
    ]
    return Sample.of(checked, *terms, split=True, seed=0)


@given(st.sampled_from(list(FAMILIES)), st.integers(1, 4), st.booleans(), st.integers(0, 10**6))
def test_derivatives_match_differences(model, page_size, forced_choice, seed):
    sample = sample_of(ragged_log("framing", 60, seed), forced_choice and model != "impatient")
    rng = np.random.default_rng(seed)
    estimate = sample.estimate(FAMILIES[model], page_size, sample.blocks, Objective(tolerance=1e9))
    likelihood, size = estimate.likelihood, len(estimate.maximum.parameters)
    point = np.append(rng.normal(size=5), rng.uniform(0.2, 1, size - 5))
    exact, direction = likelihood.derivatives(point), rng.normal(size=size)
    up, down = (likelihood.derivatives(point + step * direction) for step in (1e-6, -1e-6))
    assert exact.value == pytest.approx(likelihood.value(point))
    assert exact.gradient @ direction == pytest.approx((up.value - down.value) / 2e-6, abs=1e-4)
    assert exact.hessian @ direction == pytest.approx(
        (up.gradient - down.gradient) / 2e-6, abs=1e-4
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("model", FAMILIES)
def test_log_likelihood_is_what_the_fitted_problems_give(model):
    log = ragged_log(model, 60, seed=3)
    extra = {"continuation_features": ["rating"], "penalty": 0.5} if model == "cascade" else {}
    fitted, total = sm.fit(log, model, features=FEATURES, page_size=2, **extra), 0
    for _, search in log.groupby("session"):
        problem = fitted.problem(search, revenue="price")
        chance = sm.evaluate(problem, fitted.shown_today(problem)).to_frame()
        bought = chance["id"].isin(search["id"][search["purchase"] == 1].astype(str))
        probability = chance["probability"]
        total += np.log(probability[bought].item() if bought.any() else 1 - probability.sum())
    assert fitted.log_likelihood == pytest.approx(total, abs=1e-8)


@pytest.mark.parametrize("model", FAMILIES)
def test_probabilities_give_the_same_likelihood(model):
    sample = sample_of(ragged_log(model, 200, seed=1))
    estimate = sample.estimate(FAMILIES[model], 2, sample.blocks, Objective(penalty=1))
    point, total = estimate.maximum.parameters, 0
    for block, chance in zip(sample.blocks, estimate.likelihood.probabilities(point), strict=True):
        outcome = 1 - np.bincount(block.session, chance)
        outcome[block.buyers] = chance[block.bought]
        total += np.log(outcome).sum()
    assert total == pytest.approx(estimate.likelihood.value(point))


@pytest.mark.parametrize("model", FAMILIES)
def test_extreme_parameters_do_not_overflow(model):
    sample = sample_of(ragged_log(model, 50, seed=2))
    estimate = sample.estimate(FAMILIES[model], 1, sample.blocks, Objective(tolerance=1e9))
    point = estimate.maximum.parameters.copy()
    point[1] = 900
    if model == "cascade":
        point[5] = -400
    with np.errstate(over="raise", divide="raise"):
        assert -np.inf < estimate.likelihood.value(point) < 0
