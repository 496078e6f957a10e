"""A price coefficient for each value of a column, and prices within limits."""

import numpy as np
import pandas as pd
import pytest

import seqmodels as sm
from tests.support.cli import cli

SLOPES, APPEAL = {"x": -0.02, "y": -0.05, "z": -0.09}, {"x": -1.0, "y": 0.3, "z": 1.5}
TERMS = [f"price|brand={brand}" for brand in SLOPES]
SETTINGS = {"features": ["price", "brand"], "slope_by": {"price": "brand"}, "validate": False}


def simulated(sessions, seed, second_page=1.0):
    """Customers view the first three of six products, or all, and take the best, with noise."""
    rng, shape = np.random.default_rng(seed), (sessions, 6)
    brand, price = rng.integers(3, size=shape), rng.uniform(20, 60, shape).round(2)
    utility = np.array([*APPEAL.values()])[brand] + np.array([*SLOPES.values()])[brand] * price
    utility += rng.gumbel(size=shape)
    utility[rng.random(sessions) > second_page, 3:] = -np.inf
    bought = (utility == utility.max(axis=1)[:, None]) & (utility > rng.gumbel(size=(sessions, 1)))
    session, position = np.indices(shape) + 1
    columns = {"session": session, "position": position, "purchase": 1 * bought, "price": price}
    columns["brand"] = np.array([*SLOPES])[brand]
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


@pytest.fixture(scope="module")
def log():
    return simulated(3000, 0)


@pytest.fixture(scope="module")
def fitted(log):
    return sm.fit(log, "mnl", **SETTINGS)


@pytest.fixture
def products():
    columns = {"id": [*"ABC"], "position": [1, 2, 3], "brand": [*"xyz"], "price": [40.0, 50, 30]}
    return pd.DataFrame(columns | {"cost": 10.0, "floor": [0.0, 48, 0]})


@pytest.mark.parametrize(("model", "second_page"), [("mnl", 1.0), ("framing", 0.5)])
def test_slopes_are_recovered_with_honest_errors(model, second_page):
    z = []
    for seed in range(20):
        fit = sm.fit(simulated(2000, seed, second_page), model, page_size=3, **SETTINGS)
        table = fit.to_frame().loc[TERMS]
        z.append((table["estimate"] - [*SLOPES.values()]) / table["standard_error"])
    assert np.abs(z).max() < 4.5 and abs(np.mean(z, axis=0)).max() < 3.5 / np.sqrt(len(z))
    assert np.std(z) == pytest.approx(1, abs=0.3)


def test_it_is_the_fit_of_one_price_column_for_each_value(log, fitted):
    apart = log.assign(**{brand: log["price"] * (log["brand"] == brand) for brand in SLOPES})
    plain = sm.fit(apart, "mnl", features=[*SLOPES, "brand"], validate=False)
    assert fitted.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-7)
    assert fitted.to_frame().to_numpy() == pytest.approx(plain.to_frame().to_numpy(), rel=1e-5)


def test_the_problem_has_each_products_slope(fitted, products, tmp_path):
    fitted.save(tmp_path / "fit.json")
    assert sm.load_fit(tmp_path / "fit.json") == fitted
    priced, fixed = (
        fitted.problem(products, price="price"),
        fitted.problem(products, revenue="price", cost="cost"),
    )
    assert priced.market.pricing.sensitivity[0] == pytest.approx(
        [-fitted.coefficients[t] for t in TERMS]
    )
    earned = [sm.evaluate(each, fitted.shown_today(each)).revenue for each in (priced, fixed)]
    assert earned[0] == pytest.approx(earned[1])
    calibrated = fitted.problem(products, price="price", no_purchase_share=0.6, keep_layout=True)
    today = sm.evaluate(calibrated, fitted.shown_today(calibrated))
    assert today.purchase_probability == pytest.approx(0.4)


def test_limits_meet_at_the_tighter_one(fitted, products):
    given = {"price": "price", "min_price": "floor", "max_price": 52}
    for within in ("10%", 0.1):
        pricing = fitted.problem(products, price_within=within, **given).market.pricing
        assert [*pricing.low, *pricing.high] == pytest.approx([36, 48, 27, 44, 52, 33])
    pricing = fitted.problem(products, **given).market.pricing
    assert [*pricing.low, *pricing.high] == [0, 48, 0, 52, 52, 52]


def test_from_a_log_to_prices_on_the_command_line(log, products, tmp_path):
    log.to_csv(tmp_path / "log.csv", index=False)
    products.to_csv(tmp_path / "products.csv", index=False)
    features = ("--features", "price,brand", "--slope-by", "price=brand")
    fit = cli(
        "fit",
        tmp_path / "log.csv",
        "--model",
        "mnl",
        *features,
        "--out",
        tmp_path / "fit.json",
        "--json",
    )
    limits = ("--price-within", "10%", "--min-price", "floor", "--keep-layout", "--json")
    result = cli(
        "recommend", tmp_path / "fit.json", tmp_path / "products.csv", "--price", "price", *limits
    ).json
    assert result["status"] == "optimal" and result["gain"] > 0
    # In the MNL the best price is the cost, the margin earned and 1 / sensitivity, within limits.
    free = [10 + result["revenue"] - 1 / fit.json["coefficients"][term] for term in TERMS]
    best = np.clip(free, [36, 48, 27], [44, 55, 33])
    assert [result["prices"][name] for name in "ABC"] == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(
    ("slope_by", "told"),
    [
        ({"prize": "brand"}, "did you mean 'price'"),
        ({"brand": "price"}, "'brand' is not numeric"),
        ({"price": "price"}, "--categorical price"),
        ({"price": "shop"}, "the column 'shop' is missing"),
        ("brand", "give a feature and a column"),
    ],
)
def test_bad_slopes_are_refused(log, slope_by, told):
    with pytest.raises(sm.InputError, match=told):
        sm.fit(log, "mnl", **SETTINGS | {"slope_by": slope_by})


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"price": "price", "price_within": 10}, "as 10%"),
        ({"price": "price", "price_within": "-5%"}, "as 10%"),
        ({"price": "price", "min_price": "flor"}, "did you mean 'floor'"),
        ({"price": "price", "min_price": 45, "price_within": 0.1}, "'A'.*above max_price"),
        ({"revenue": "price", "max_price": 5}, "name the price column"),
    ],
)
def test_bad_limits_are_refused(fitted, products, given, told):
    with pytest.raises(sm.InputError, match=told):
        fitted.problem(products, **given)


def test_a_rising_slope_is_refused_only_where_a_product_has_it(fitted, products):
    rising = fitted.model_copy(update={"coefficients": fitted.coefficients | {TERMS[2]: 0.01}})
    assert rising.problem(products[:2], price="price").market.size == 2
    with pytest.raises(sm.InputError, match=r"price\|brand=z"):
        rising.problem(products, price="price")
