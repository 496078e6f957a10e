"""Fits with no outside option, and the share who buy nothing."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import seqmodels as sm
from seqmodels.estimation.synthetic import synthetic_log
from tests.support.cases import DATA

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODELS = ["mnl", "framing", "cascade"]
FEATURES = ["price", "rating"]


def forced_log(model, sessions, seed=0):
    """Customers take the best of what they see, by Gumbel utilities, from six products."""
    rng, shape = np.random.default_rng(seed), (sessions, 6)
    price, rating = rng.uniform(10, 40, shape), rng.uniform(2, 5, shape)
    reach = {"mnl": [1] * 6, "framing": np.repeat([1, 0.6, 0.3], 2), "cascade": 0.7 ** np.arange(6)}
    seen = rng.random((sessions, 1)) < reach[model]
    utility = np.where(seen, -0.1 * price + 0.8 * rating + rng.gumbel(size=shape), -np.inf)
    session, slot = np.indices(shape)
    columns = {"session": session, "position": slot + 1, "price": price, "rating": rating}
    columns["purchase"] = slot == utility.argmax(axis=1)[:, None]
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def fit(log, model, **options):
    options = {"features": FEATURES, "page_size": 2, "forced_choice": True} | options
    return sm.fit(log, model, **options)


def chance_of_the_choice(fitted, search):
    """By summing over how far the customer looks."""
    utility = sum(fitted.coefficients[name] * search[name].to_numpy() for name in FEATURES)
    bought, reach = search["purchase"].argmax(), fitted.reach
    stage = (search["position"].to_numpy() - 1) // (fitted.page_size or 10**6)
    if fitted.model == "cascade":
        stage = np.arange(len(search))
        go_on = fitted.continuation["constant"] + fitted.continuation["rating"] * search["rating"]
        reach = np.cumprod([1, *expit(go_on)[:-1]])
    total = 0
    for last, share in enumerate(-np.diff(reach, append=0)):
        seen = stage <= max(last, stage[0])
        total += share * softmax(utility[seen])[bought] if seen[bought] else 0
    return total


@pytest.mark.parametrize("model", MODELS)
def test_the_truth_is_recovered(model):
    fitted = fit(forced_log(model, 6000), model)
    truth = [-0.1, 0.8, *{"mnl": [], "framing": [0.6, 0.3], "cascade": [np.log(0.7 / 0.3)]}[model]]
    table = fitted.to_frame().dropna()
    assert (abs(table["estimate"] - truth) < 3 * table["standard_error"]).all()
    assert (table["standard_error"] < 0.1 * np.abs(truth)).all()
    assert fitted.held_out.sessions == fitted.held_out.purchases == 1200
    assert fitted.held_out.model.log_likelihood >= fitted.held_out.mnl.log_likelihood - 1e-3


@pytest.mark.parametrize("model", MODELS)
def test_the_log_likelihood_is_that_of_a_direct_sum(model):
    # Ragged lists, some with an empty first page, and one wild price at the top of a list.
    log = forced_log(model, 200)
    log = log[log["purchase"] | (np.random.default_rng(1).random(len(log)) < 0.6)].copy()
    log.loc[log.index[~log["purchase"] & (log["position"] == 1)][0], "price"] = 1e7
    extra = {"continuation_features": ["rating"]} if model == "cascade" else {}
    fitted = fit(log, model, **extra)
    chances = [chance_of_the_choice(fitted, search) for _, search in log.groupby("session")]
    assert fitted.log_likelihood == pytest.approx(np.log(chances).sum(), abs=1e-7)
    assert fitted.coefficients["price"] == pytest.approx(-0.1, abs=0.04)


@pytest.mark.parametrize("model", MODELS)
def test_what_a_session_has_in_common_changes_nothing(model):
    log = forced_log(model, 300)
    shifted = fit(log.assign(price=log["price"] + 40 * log["session"]), model)
    assert shifted.coefficients == pytest.approx(fit(log, model).coefficients, abs=1e-5)


def test_the_mnl_agrees_with_xlogit():
    xlogit = pytest.importorskip("xlogit", reason="the comparison needs `pip install xlogit`")
    log, theirs = forced_log("mnl", 500), xlogit.MultinomialLogit()
    arguments = log[FEATURES], log["purchase"], FEATURES, log["position"], log["session"]
    theirs.fit(*arguments, verbose=0, num_hess=True)
    ours = fit(log, "mnl")
    assert ours.log_likelihood == pytest.approx(theirs.loglikelihood, abs=1e-4)
    assert list(ours.standard_errors.values()) == pytest.approx(theirs.stderr, rel=1e-2)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda d: d["session"] % 7, "'extra' is the same for all the products of a session"),
        (lambda d: d["price"] + d["session"], "collinear within sessions: 'price' and 'extra'"),
        (lambda d: d["purchase"] + d["session"], "separate the purchases.* by 'extra'"),
    ],
)
def test_a_feature_that_cannot_be_estimated_is_named(column, message):
    with pytest.raises(sm.InputError, match=message):
        fit(forced_log("mnl", 100).assign(extra=column), "mnl", features=[*FEATURES, "extra"])


def test_impatient_customers_need_an_outside_option():
    with pytest.raises(sm.InputError, match="fit mnl, framing or cascade"):
        fit(forced_log("mnl", 20), "impatient")


@pytest.mark.parametrize("decision", [{"revenue": "price"}, {"price": "price"}])
@pytest.mark.parametrize("model", [*MODELS, "impatient"])
def test_todays_layout_loses_the_share_given(model, decision, tmp_path):
    extra = {"continuation_features": ["rating"]} if model == "cascade" else {}
    log, forced = synthetic_log(model, sessions=600, products=8), model != "impatient"
    fit(log, model, forced_choice=forced, **extra).save(tmp_path / "fit.json")
    fitted = sm.load_fit(tmp_path / "fit.json")
    for share in 1e-6, 0.35, 0.999:
        problem = fitted.problem(DATA / "search_products.csv", no_purchase_share=share, **decision)
        today = sm.evaluate(problem, fitted.shown_today(problem))
        assert 1 - today.purchase_probability == pytest.approx(share, rel=1e-7)


@pytest.mark.parametrize(
    ("columns", "share", "message"),
    [
        ({}, None, "give the share who buy nothing today"),
        ({}, 30, "between 0 and 1"),
        ({}, 0, "between 0 and 1"),
        ({}, float("nan"), "between 0 and 1"),
        ({"price": [20, None]}, 0.3, "row 2: .* at today's prices"),
        ({"position": [5, 6]}, 0.3, "see no product in today's layout"),
        ({"position": None}, 0.3, "100.0% of customers see no product"),
    ],
)
def test_a_share_that_cannot_be_met_is_refused(columns, share, message):
    products = pd.DataFrame({"id": ["a", "b"], "price": 20, "rating": 4} | columns)
    fitted = fit(forced_log("framing", 300), "framing")
    with pytest.raises(sm.InputError, match=message):
        fitted.problem(products, price="price", no_purchase_share=share)
