"""Rows that are not products on offer, and gaps that columns share, under every model."""

import numpy as np
import pandas as pd
import pytest

import seqmodels as sm
from seqmodels.estimation import diagnosis
from seqmodels.estimation.synthetic import synthetic_log

MODELS = ["mnl", "impatient", "framing", "cascade"]
FEATURES = ["price", "rating", "brand"]
LOG = synthetic_log("framing", sessions=300, products=6).astype({"brand": str})
GONE = (LOG["purchase"] == 0) & (LOG["id"] % 4 == 0)


def fit(log, model="framing", **options):
    return sm.fit(log, model, **{"features": FEATURES, "page_size": 2, "validate": False} | options)


def assert_same(fitted, clean):
    assert fitted.log_likelihood == pytest.approx(clean.log_likelihood, abs=1e-7)
    assert fitted.coefficients == pytest.approx(clean.coefficients, abs=1e-5)
    assert (fitted.sessions, fitted.rows) == (clean.sessions, clean.rows)


def with_none_rows(*, only_if_chosen=False, **cells):
    rows = (1 - LOG.groupby("session")["purchase"].sum()).reset_index().assign(**cells)
    return pd.concat([rows[rows["purchase"] == 1] if only_if_chosen else rows, LOG])


UNAVAILABLE = {
    "offered": LOG.assign(offered=np.where(GONE, "No", "Yes"), price=LOG["price"].mask(GONE)),
    "Offered": LOG.assign(offered=~GONE, purchase=LOG["purchase"].mask(GONE)),
    "sold_out=0": LOG.assign(sold_out=GONE * 1.0, position=LOG["position"].mask(GONE)),
    "status=in stock": LOG.assign(status=np.where(GONE, "gone", "in stock")),
    "brand!=D": LOG.assign(brand=LOG["brand"].mask(GONE, "D")),
    "price!=0": LOG.assign(price=LOG["price"].mask(GONE, 0)),
    "price!=": LOG.assign(price=LOG["price"].mask(GONE)),
}
NONE_ROWS = {
    "opt_out": with_none_rows(opt_out=1),
    "brand=none": with_none_rows(brand="none", position=99, price=0),
    "position=0": with_none_rows(position=0),
    "id=": with_none_rows(only_if_chosen=True),
}


@pytest.mark.parametrize("condition", UNAVAILABLE)
def test_unavailable_rows_are_left_out(condition, tmp_path):
    UNAVAILABLE[condition].to_csv(tmp_path / "log.csv", index=False)
    for model in MODELS:
        assert_same(fit(UNAVAILABLE[condition], model, available=condition), fit(LOG[~GONE], model))
    fitted = fit(tmp_path / "log.csv", available=condition)
    assert_same(fitted, fit(LOG[~GONE]))
    assert f"Rows left out as not available: {GONE.sum()}." in fitted.warnings


@pytest.mark.parametrize("condition", NONE_ROWS)
def test_none_rows_are_read_as_no_purchase(condition, tmp_path):
    NONE_ROWS[condition].to_csv(tmp_path / "log.csv", index=False)
    for model in MODELS:
        assert_same(fit(NONE_ROWS[condition], model, none_rows=condition), fit(LOG, model))
    assert_same(fit(tmp_path / "log.csv", none_rows=condition), fit(LOG))


def test_a_product_table_is_read_as_the_log_was(tmp_path):
    log = with_none_rows(brand="none")
    log["offered"] = np.where(log["brand"] == "none", None, ~log["id"].isin(LOG["id"][GONE]))
    fit(log, none_rows="brand=none", available="offered").save(tmp_path / "fit.json")
    with pytest.warns(UserWarning, match="2 of the rows are left out"):
        problem = sm.load_fit(tmp_path / "fit.json").problem(log, session=1, revenue="price")
    offered = LOG[(LOG["session"] == 1) & ~GONE]
    assert list(problem.products["id"]) == list(offered["id"].astype(str))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"on": 0}, {"available": "on"}, "holds '0'; that makes a purchased product unavailable"),
        ({"on": 7}, {"available": "on"}, "holds '7'; give 1 or 0, or name the value"),
        ({"on": None}, {"available": "on"}, "row 1: column 'on' is empty"),
        ({}, {"available": "stock"}, "'stock' is missing; name it with --available"),
        ({}, {"none_rows": "brand=a"}, "no row has 'a' in column 'brand'; did you mean 'A'"),
        ({}, {"none_rows": "=1"}, "give COLUMN, COLUMN=VALUE"),
        ({}, {"none_rows": True}, "give COLUMN, COLUMN=VALUE"),
        ({"on": 1}, {"none_rows": "on"}, "nothing to fit.*and --none-rows"),
    ],
)
def test_a_condition_that_cannot_be_meant_is_refused(columns, options, message):
    with pytest.raises(sm.InputError, match=message):
        fit(LOG.assign(**columns), **options)


def test_the_mnl_ignores_positions_with_empty_cells():
    fitted = fit(LOG.assign(position=LOG["position"].mask(GONE)), "mnl")
    assert_same(fitted, fit(LOG, "mnl"))
    assert any("is ignored" in warning for warning in fitted.warnings)


FIFTH, SIXTH = LOG["id"] % 5 == 0, LOG["id"] % 5 == 1
GAPS = {
    "same": {"price": FIFTH, "brand": FIFTH},
    "union": {"price": FIFTH, "rating": SIXTH, "brand": FIFTH | SIXTH},
    "complement": {"price": FIFTH, "rating": ~FIFTH},
    "a category": {"price": LOG["brand"] == "B"},
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("gaps", GAPS.values(), ids=GAPS)
def test_an_indicator_that_other_terms_imply_is_dropped(gaps, model):
    holed = LOG.assign(**{name: LOG[name].mask(gap) for name, gap in gaps.items()})
    *flagged, last = gaps
    explicit = holed.assign(**{f"{name}=(empty)": gaps[name] for name in flagged})
    features = [*FEATURES, *(f"{name}=(empty)" for name in flagged)]
    fitted = fit(holed, model, missing="indicator")
    assert_same(fitted, fit(explicit, model, features=features))
    assert any(f"empty cells of '{last}' get no coefficient" in text for text in fitted.warnings)


def test_a_rare_category_of_a_large_log_is_not_taken_for_collinear(monkeypatch):
    log = LOG.assign(brand=LOG["brand"].mask(LOG["session"] == 2, "D"))
    whole = fit(log, penalty=1)
    monkeypatch.setattr(diagnosis, "_SAMPLE_ROWS", 100)
    assert_same(fit(log, penalty=1), whole)


@pytest.mark.parametrize(
    ("page_numbers", "positions", "stages", "told"),
    [
        (False, [1, 2, 2, 7], [["a", "b"], ["c"], []], True),
        (False, [3, 3, 1, None], [["c"], ["a", "b"], []], True),
        (True, [1, 1, 3, 2], [["a", "b"], ["d"], ["c"]], False),
        (True, [1, 1, 1, 3], [["a", "b"], ["c"], ["d"]], True),
    ],
)
def test_ties_today_never_overfill_a_page(page_numbers, positions, stages, told, recwarn):
    paged = LOG.assign(position=(LOG["position"] + 1) // 2)
    fitted = fit(paged, page_size=1) if page_numbers else fit(LOG)
    products = LOG[FEATURES][:4].assign(id=list("abcd"), position=positions)
    assert fitted.shown_today(fitted.problem(products, revenue="price")) == {"stages": stages}
    assert any("the same position" in str(warning.message) for warning in recwarn) == told
