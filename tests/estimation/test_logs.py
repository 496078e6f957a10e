"""Logs as they come, and the message when one cannot be fitted."""

import numpy as np
import pandas as pd
import pytest

import seqmodels as sm
from seqmodels.estimation import maximum
from seqmodels.estimation.synthetic import synthetic_log

FEATURES = ["price", "rating", "brand"]


@pytest.fixture
def log():
    return synthetic_log("framing", sessions=500, products=6).astype({"brand": str})


def fit(log, model="framing", **options):
    return sm.fit(log, model, **{"features": FEATURES, "page_size": 2} | options)


def changed(log, row, **cells):
    log = log.astype(dict.fromkeys(cells, object))
    for name, value in cells.items():
        log.loc[row, name] = value
    return log


def warned(fitted, words):
    return any(words in warning for warning in fitted.warnings)


SAME_LOG = {
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "positions from 0": lambda d: d.assign(position=d["position"] - 1),
    "text sessions": lambda d: d.astype({"session": str}),
    "yes and no": lambda d: d.assign(purchase=d["purchase"].map({0: "No", 1: " yes"})),
    "booleans": lambda d: d.astype({"purchase": bool}),
    "floats": lambda d: d.astype({"purchase": float, "position": float}),
    "numbers as text": lambda d: d.astype({"price": str}),
    "nullable": lambda d: d.convert_dtypes(),
    "loud headers": lambda d: d.rename(columns=lambda name: f" {name.upper()} "),
    "keys in the index": lambda d: d.set_index(["session", "position"]),
    "list of rows": lambda d: d.to_dict("records"),
    "repeated index": lambda d: d.set_axis([0] * len(d)),
    "unused category": lambda d: d.astype({"brand": pd.CategoricalDtype(list("ZCBA"))}),
}


@pytest.mark.parametrize("change", SAME_LOG.values(), ids=SAME_LOG)
def test_the_form_of_a_log_changes_nothing(log, change):
    clean, other = fit(log), fit(change(log))
    assert other.coefficients == pytest.approx(clean.coefficients, abs=1e-6)
    assert other.held_out.model.log_likelihood == pytest.approx(clean.held_out.model.log_likelihood)


def test_a_file_gives_the_fit_of_its_frame(log, tmp_path):
    log.to_csv(tmp_path / "log.csv", index=False)
    assert fit(tmp_path / "log.csv") == fit(log)


def test_a_spreadsheet_export_gives_the_fit_of_the_clean_log(log, tmp_path):
    euros = log.assign(price=log["price"].map(lambda price: f"{price:.2f} €".replace(".", ",")))
    text = euros.rename(columns=str.title).to_csv(sep=";", decimal=",", index=False)
    (tmp_path / "log.csv").write_text(f"Searches in March\n\n{text}", encoding="utf-16")
    assert fit(tmp_path / "log.csv") == fit(log)


def test_null_in_a_file_is_an_empty_cell(log, tmp_path):
    holed = log.assign(price=log["price"].mask(log.index % 9 == 0))
    holed.to_csv(tmp_path / "log.csv", index=False, na_rep="NULL")
    assert fit(tmp_path / "log.csv") == fit(holed)


def test_the_callers_frame_is_left_alone(log):
    log = changed(log, 3, price=np.nan).astype({"price": float})
    before = log.copy()
    fit(log)
    assert log.equals(before)


def test_coefficients_follow_the_units(log):
    clean, scaled = fit(log), fit(log.assign(price=log["price"] * 1e9, rating=log["rating"] + 1e6))
    assert scaled.log_likelihood == pytest.approx(clean.log_likelihood, abs=1e-6)
    for values in "coefficients", "standard_errors":
        assert getattr(scaled, values)["price"] * 1e9 == pytest.approx(
            getattr(clean, values)["price"]
        )


def test_numeric_codes_can_be_categories(log):
    coded = fit(log.assign(brand=log["brand"].map({"A": 1.0, "B": 2, "C": 3})), categorical="brand")
    assert coded.coefficients["brand=3"] == pytest.approx(fit(log).coefficients["brand=C"])


def test_a_page_that_is_never_filled_takes_the_next_reach(log):
    clean = fit(log)
    spread = fit(log.assign(position=log["position"] + 2 * (log["position"] > 2)))
    assert spread.reach == pytest.approx([1, clean.reach[1], *clean.reach[1:]], abs=1e-5)
    assert warned(spread, "anything on page 2")


def test_cascade_closes_gaps(log):
    spread = fit(log.assign(position=log["position"] * 7), "cascade")
    assert spread.log_likelihood == pytest.approx(fit(log, "cascade").log_likelihood)
    assert warned(spread, "gaps") and not warned(fit(log, "cascade"), "gaps")


def test_positions_may_be_page_numbers(log):
    paged = fit(log.assign(position=(log["position"] + 1) // 2), page_size=1)
    assert paged.log_likelihood == pytest.approx(fit(log).log_likelihood)
    assert paged.per_stage == 2


def test_policies_for_empty_cells(log):
    empty = log["price"].index % 9 == 0
    holed = log.assign(price=log["price"].mask(empty))
    filled = holed.fillna({"price": holed["price"].mean()})
    complete = log[~log["session"].isin(log["session"][empty])]
    flagged = fit(filled.assign(empty=empty), features=[*FEATURES, "empty"])
    for policy, same in {"mean": fit(filled), "drop": fit(complete), "indicator": flagged}.items():
        fitted = fit(holed, missing=policy)
        assert fitted.log_likelihood == pytest.approx(same.log_likelihood)
        assert fitted.sessions == same.sessions
        assert warned(fitted, f"{empty.sum()} in 'price'")
    assert fitted.coefficients["price=(empty)"] == pytest.approx(flagged.coefficients["empty"])


def test_a_category_seen_only_in_dropped_sessions_is_forgotten(log):
    fitted = fit(changed(log, 0, brand="AA", price=None), missing="drop")
    kept = fit(log[log["session"] > 1])
    assert fitted.coefficients == pytest.approx(kept.coefficients, abs=1e-6)


def test_an_empty_category_takes_the_shares(log):
    fitted = fit(changed(log, 0, brand=" "))
    assert fitted.features[2].fill == pytest.approx([(log["brand"][1:] == b).mean() for b in "BC"])


@pytest.mark.parametrize("model", ["mnl", "impatient", "framing", "cascade"])
def test_a_wild_price_is_named_and_does_no_harm(log, model):
    row = log.index[log["purchase"] == 0][0]
    wild, dear = (fit(changed(log, row, price=price), model) for price in (2e7, 900))
    assert wild.coefficients == pytest.approx(dear.coefficients, abs=1e-3)
    assert warned(wild, f"row {row + 1}: column 'price' holds 2e+07")


def test_the_ranking_warning_measures_the_ranking(log):
    utility = 0.6 * log["rating"] - 0.04 * log["price"]
    ranked = log.assign(position=utility.groupby(log["session"]).rank("first", ascending=False))
    fitted = fit(ranked, "mnl", features=["price", "rating"])
    ranked["utility"] = sum(fitted.coefficients[name] * log[name] for name in ("price", "rating"))
    ranks = ranked.groupby("session")[["utility", "position"]].rank()
    within = ranks - ranks.groupby(ranked["session"]).transform("mean")
    assert warned(fitted, f"correlate at {-within['utility'].corr(within['position']):.2f}")
    assert warned(fit(log), "confounds position with quality")


def never_bought(log, brand):
    return changed(log, log.index[log["purchase"] == 0][:40], brand=brand)


REFUSALS = {
    "no rows": (lambda d: d[:0], {}, "no rows"),
    "not a table": (lambda d: [1], {}, "a DataFrame or a path"),
    "column": (lambda d: d, {"features": ["prise"]}, "'prise' is missing; did you mean 'price'"),
    "model": (lambda d: d, {"model": "framng"}, "did you mean 'framing'"),
    "two purchases": (lambda d: changed(d, [0, 1], purchase=1), {}, "row 2: session '1' has two"),
    "quantity": (lambda d: changed(d, 4, purchase=2), {}, "row 5: column 'purchase' holds '2'"),
    "empty purchase": (lambda d: changed(d, 4, purchase=None), {}, "'purchase' is empty"),
    "empty session": (lambda d: changed(d, 4, session=None), {}, "'session' is empty"),
    "empty position": (lambda d: changed(d, 4, position=None), {}, "'position' is empty"),
    "fraction": (lambda d: changed(d, 4, position=1.5), {}, "holds '1.5'; give a whole number"),
    "same position": (lambda d: changed(d, 1, position=1), {}, "position already, on row 1"),
    "far position": (lambda d: changed(d, 1, position=10**6), {}, "too many pages"),
    "stray text": (lambda d: changed(d, 7, price="call"), {}, "row 8: column 'price' holds 'call'"),
    "lists": (lambda d: d.assign(price=[[1]] * len(d)), {}, "one value a cell"),
    "vanishing": (lambda d: d.assign(price=d["price"] * 1e-200), {}, "scale it up"),
    "infinite": (lambda d: changed(d, 7, price=np.inf), {}, "finite number"),
    "absurd": (lambda d: changed(d, 7, price=1e30), {}, "row 8.*far from its usual"),
    "empty cell": (lambda d: changed(d, 7, price=None), {"missing": "error"}, "row 8.*is empty"),
    "empty column": (lambda d: d.assign(price=np.nan), {}, "column 'price' is empty"),
    "all dropped": (lambda d: d.assign(price=np.nan), {"missing": "drop"}, "leaves nothing"),
    "no purchase": (lambda d: d.assign(purchase=0), {}, "no session has a purchase"),
    "all purchase": (lambda d: d.assign(purchase=d["position"] == 1), {}, "every session has"),
    "constant": (lambda d: d.assign(rating=4), {}, "'rating' has one value.*collinear"),
    "one category": (lambda d: d.assign(brand="A"), {}, "'brand' has one value"),
    "copy": (lambda d: d.assign(rating=d["price"] * 1.2), {}, "collinear: .*'price' and 'rating'"),
    "sum": (
        lambda d: d.assign(sum=d["price"] - (d["brand"] == "C")),
        {"features": [*FEATURES, "sum"]},
        "collinear: .*'price', 'brand=C' and 'sum'",
    ),
    "leak": (lambda d: d.assign(rating=d["purchase"] * 3), {}, "separate.* by 'rating', so"),
    "clicks": (
        lambda d: d.assign(rating=d["purchase"] | (d["id"] % 3 == 0)),
        {},
        "separate.* by 'rating', so",
    ),
    "rare": (lambda d: never_bought(d, "D"), {}, "no product with 'brand=D' was purchased"),
    "rare base": (lambda d: never_bought(d, "0x"), {}, "no product with 'brand=0x' was"),
    "ids": (lambda d: d.assign(brand="b" + d["id"].astype(str)), {}, "categories, and the most"),
    "outcome": (lambda d: d, {"features": ["purchase"]}, "is the purchase column"),
    "name": (lambda d: d.assign(constant=d["price"]), {"features": ["constant"]}, "rename"),
    "size": (lambda d: d, {"page_size": 0}, "page size: got 0"),
    "no choice": (lambda d: d, {"page_size": None, "validate": False}, "give one --page-size"),
    "policy": (lambda d: d, {"missing": "zero"}, "mean, indicator, drop, error"),
    "penalty": (lambda d: d, {"penalty": float("nan")}, "penalty: got nan"),
    "continuation": (lambda d: d, {"continuation_features": ["price"]}, "fit cascade"),
    "categorical": (lambda d: d, {"categorical": ["id"]}, "not a feature"),
}


@pytest.mark.parametrize(("change", "options", "message"), REFUSALS.values(), ids=REFUSALS)
def test_the_cause_is_named(log, change, options, message):
    with pytest.raises(sm.InputError, match=message):
        fit(change(log), **options)


def test_a_penalty_makes_separation_finite(log):
    fitted = fit(never_bought(log, "D"), penalty=1)
    assert -4 < fitted.coefficients["brand=D"] < -0.5


def test_no_convergence_is_an_error(log, monkeypatch):
    monkeypatch.setattr(maximum, "MOST_ITERATIONS", 1)
    with pytest.raises(sm.InputError, match="did not converge in 1 Newton"):
        fit(log, validate=False)


def test_a_continuation_that_runs_off_is_named(log):
    # Nobody ever buys from below a product marked as a stop.
    below = log.iloc[::-1].groupby("session")["purchase"].cumsum().sort_index() - log["purchase"]
    log["stop"] = (below == 0) & (log["id"] % 2 == 0)
    with pytest.raises(sm.InputError, match=r"does not converge.*'stop \(continuation\)'"):
        fit(log, "cascade", continuation_features=["stop"])


def test_a_tiny_log_fits_without_held_out_scores():
    log = pd.DataFrame({"session": [1, 2, 3, 4], "position": 1, "purchase": [1, 0, 0, 0]})
    fitted = sm.fit(log, "impatient", features=[])
    assert fitted.coefficients == pytest.approx({"constant": np.log(1 / 3)})
    assert fitted.standard_errors == pytest.approx({"constant": np.sqrt(4 / 3)})
    assert fitted.held_out is None and warned(fitted, "too few sessions")
