"""Fits of synthetic logs against the parameters that made them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import seqmodels as sm
from seqmodels.estimation import sample
from seqmodels.estimation.synthetic import synthetic_log, true_parameters

MODELS = ["mnl", "impatient", "framing", "cascade"]
FEATURES = ["price", "rating", "brand"]


def misses(fitted, truth):
    """Each estimate's distance from the truth, in standard errors."""
    estimates = [*fitted.coefficients.values(), *fitted.reach[1:]]
    errors = [*fitted.standard_errors.values(), *fitted.reach_errors[1:]]
    assert list(fitted.coefficients) == list(truth.coefficients)
    return (np.array(estimates) - [*truth.coefficients.values(), *truth.reach[1:]]) / errors


@pytest.mark.parametrize("model", MODELS)
def test_standard_errors_are_the_spread_around_the_truth(model):
    truth, options = true_parameters(model, products=9), {"page_size": 3, "validate": False}
    logs = (synthetic_log(model, sessions=3000, products=9, seed=seed) for seed in range(30))
    z = np.array([misses(sm.fit(log, model, features=FEATURES, **options), truth) for log in logs])
    assert abs(z).max() < 4.5
    assert abs(z.mean(axis=0)).max() < 3.5 / np.sqrt(len(z))
    assert z.std(axis=0) == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("model", ["impatient", "framing"])
def test_validation_finds_the_page_size_and_beats_the_mnl(model):
    log = synthetic_log(model, sessions=20_000, products=10, page_size=5)
    fitted = sm.fit(log, model, features=FEATURES, page_size=[3, 4, 5, 10, 20])
    assert fitted.page_size == 5
    assert list(fitted.held_out.page_sizes) == [3, 4, 5, 10]  # 20 is the same model as 10
    assert fitted.held_out.sessions == 4000
    assert fitted.held_out.model.log_likelihood > fitted.held_out.mnl.log_likelihood + 20
    assert fitted.held_out.model.k_hit[2] > fitted.held_out.mnl.k_hit[2]
    direct = sm.fit(log, model, features=FEATURES, page_size=5, validate=False)
    assert fitted.log_likelihood == pytest.approx(direct.log_likelihood, abs=1e-6)


def test_continuation_that_depends_on_the_product_is_recovered():
    rng, shape = np.random.default_rng(0), (20_000, 6)
    quality, clutter = rng.normal(size=shape), rng.uniform(0, 10, shape)
    goes_on = rng.random(shape) < expit(2.5 - 0.3 * clutter)
    seen = np.cumprod(np.column_stack([np.ones(shape[0]), goes_on[:, :-1]]), axis=1) > 0
    utility = np.where(seen, -1 + 0.8 * quality + rng.gumbel(size=shape), -np.inf)
    best = np.maximum(utility.max(axis=1), rng.gumbel(size=shape[0]))
    session, position = np.indices(shape)
    columns = {"session": session, "position": position + 1, "purchase": utility == best[:, None]}
    columns |= {"quality": quality, "clutter": clutter}
    log = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    table = sm.fit(log, "cascade", features="quality", continuation_features="clutter").to_frame()
    assert (abs(table["estimate"] - [-1, 0.8, 2.5, -0.3]) < 3 * table["standard_error"]).all()
    assert (table["standard_error"] < 0.2).all()


@pytest.mark.parametrize("model", MODELS[1:])
def test_customers_who_never_give_up(model):
    log = synthetic_log("mnl", sessions=1000, products=6)
    # Putting each purchase last leaves no sign of anybody giving up.
    log["position"] = log.sort_values("purchase").groupby("session").cumcount() + 1
    fitted = sm.fit(log, model, features=FEATURES, page_size=2)
    assert fitted.reach == pytest.approx([1] * len(fitted.reach), abs=1e-6)
    assert any("reach is 1 throughout" in warning for warning in fitted.warnings)
    if model != "impatient":
        mnl = sm.fit(log, "mnl", features=FEATURES)
        assert fitted.log_likelihood == pytest.approx(mnl.log_likelihood, abs=1e-5)


@pytest.mark.parametrize("model", MODELS[1:])
def test_customers_who_never_pass_the_first_product(model):
    log = synthetic_log("mnl", sessions=2000, products=4)
    log.loc[log["position"] > 1, "purchase"] = 0
    fitted = sm.fit(log, model, features=FEATURES, page_size=1)
    first = sm.fit(log[log["position"] == 1], "mnl", features=FEATURES)
    assert fitted.reach == pytest.approx([1, 0, 0, 0], abs=1e-8)
    assert fitted.coefficients == pytest.approx(first.coefficients, abs=1e-4)
    assert np.isfinite(fitted.held_out.model.log_likelihood)


def test_k_hit_scores_count_purchases_among_the_likeliest():
    # Every list is the same: four products, of which the middle two tie. Purchases go 4:2:2:1.
    bought = np.repeat([0, 1, 2, 3, -1], [2000, 1000, 1000, 500, 500])
    session, slot = np.indices((len(bought), 4)).reshape(2, -1)
    log = pd.DataFrame({"session": session, "position": slot + 1})
    log = log.assign(purchase=slot == bought[session], size=np.array([2, 1, 1, 0])[slot])
    held_out = sm.fit(log, "mnl", features=["size"]).held_out
    assert held_out.model.k_hit == pytest.approx({1: 4 / 9, 2: 6 / 9, 3: 8 / 9}, abs=0.04)
    hits = held_out.model.k_hit
    assert hits[2] - hits[1] == pytest.approx(hits[3] - hits[2])
    assert held_out.purchases == 900


def test_a_large_log_is_validated_on_a_sample_and_fitted_whole(monkeypatch):
    log = synthetic_log("framing")
    whole = sm.fit(log, "framing", features=FEATURES, page_size=3)
    monkeypatch.setattr(sample, "MOST_TO_SPLIT", 500)
    sampled = sm.fit(log, "framing", features=FEATURES, page_size=3)
    assert sampled.held_out.sessions == 100
    assert sampled.log_likelihood == pytest.approx(whole.log_likelihood, abs=1e-6)


def test_synthetic_logs_are_seeded_and_checked():
    assert synthetic_log(sessions=50, seed=1).equals(synthetic_log(sessions=50, seed=1))
    assert not synthetic_log(sessions=50, seed=1).equals(synthetic_log(sessions=50, seed=2))
    for wrong in {"model": "exposure"}, {"sessions": 0}, {"brands": 99}, {"sessions": 10**9}:
        with pytest.raises(sm.InputError, match=next(iter(wrong))):
            synthetic_log(**wrong)
