"""Synthetic logs of the kinds that people have, each with its independently computed fit."""

import re
import shlex
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seqmodels as sm
from seqmodels.estimation import blas, fitting
from seqmodels.problem import sizes
from tests.support.cases import outside
from tests.support.cli import cli

INPUTS = Path(__file__).parent / "inputs"


def fit(name, features, *flags, model="mnl"):
    return cli("fit", INPUTS / name, "--model", model, "--features", features, "--json", *flags)


def assert_fit(outcome, price, log_likelihood):
    assert outcome.status == 0, outcome.err
    assert outcome.json["coefficients"]["price"] == pytest.approx(price, abs=1e-6)
    assert outcome.json["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-6)


def advised(tmp_path, *flags):
    """What `recommend` says of three like products, with the fit in `tmp_path`."""
    (tmp_path / "products.csv").write_text("id,price,none\na,18,0\nb,19,0\nc,25,0\n")
    files = tmp_path / "fit.json", tmp_path / "products.csv"
    return cli("recommend", *files, "--price", "price", "--json", *flags)


def test_a_constant_that_rests_on_one_session_is_told(tmp_path):
    told = fit("stray_no_purchase.csv", "price,none", "--out", tmp_path / "fit.json").err
    for text in told, " ".join(advised(tmp_path).json["notes"]):
        assert "rests on the 1 of 150 sessions" in text
        assert "--forced-choice" in text and "--none-rows" in text
    assert fit("stray_no_purchase.csv", "price,none", "--forced-choice").json["sessions"] == 149


def test_an_unanswered_session_is_left_out(tmp_path):
    flags = ["--none-rows", "none", "--out", tmp_path / "fit.json"]
    told = fit("stray_no_purchase.csv", "price,none", *flags).err
    assert "no row is chosen, not even 'none': 1." in told and "rests on" not in told
    prices = advised(tmp_path).json["prices"]
    assert list(prices.values()) == pytest.approx([18.2554] * 3, abs=1e-4)


def test_forced_choice(tmp_path):
    refused = fit("forced_choice.csv", "price")
    assert refused.status == 2 and "--forced-choice" in refused.err
    outcome = fit("forced_choice.csv", "price", "--forced-choice", "--out", tmp_path / "fit.json")
    assert_fit(outcome, -0.162439, -50.179340)
    assert list(outcome.json["coefficients"]) == ["price"]
    asked = advised(tmp_path)
    assert asked.status == 2 and "--no-purchase-share" in asked.err
    # Today 70% buy, and they pay the logit's mean of the three prices.
    weight = np.exp(-0.162439 * np.array([18, 19, 25]))
    today = advised(tmp_path, "--no-purchase-share", 0.3).json["baseline_revenue"]
    assert today == pytest.approx(0.7 * weight @ [18, 19, 25] / weight.sum())


def test_the_published_fit_of_the_yogurt_panel():
    flags = ["--session", "obsID", "--purchase", "choice", "--forced-choice"]
    fitted = fit(outside("yogurt.csv"), "price,feat,brand", *flags).json
    assert fitted["log_likelihood"] == pytest.approx(-2656.888, abs=5e-4)
    assert fitted["coefficients"]["price"] == pytest.approx(-0.3666, abs=5e-5)


def test_the_mnl_needs_no_position():
    outcome = fit("no_position.csv", "price")
    assert_fit(outcome, -0.217095, -60.106263)
    assert "ranked log" not in outcome.err
    assert "or fit mnl, which needs none" in fit("no_position.csv", "price", model="cascade").err
    assert "'rank' is missing" in fit("no_position.csv", "price", "--position", "rank").err


def test_unavailable_rows():
    refused = fit("available.csv", "price,available")
    assert refused.status == 2
    advice = shlex.split(re.search(r"--available \S+(?=;)", refused.err)[0])
    for features in "price", "price,available":
        for flags in advice, ["--available", "available"]:
            assert_fit(fit("available.csv", features, *flags), -0.087820, -161.133107)


def test_unavailable_rows_that_nobody_named_are_suspected():
    told = fit("available.csv", "price").err
    assert "If column 'available' marks which products were on offer" in told
    assert "None of the 85 rows where 'price' is 0 was purchased" in told


def test_none_rows():
    refused = fit("none_rows.csv", "price,none")
    assert refused.status == 2 and "--none-rows" in refused.err
    for features in "price", "price,none":
        assert_fit(fit("none_rows.csv", features, "--none-rows", "none"), -0.134224, -176.406303)


def test_columns_with_the_same_gaps_share_an_indicator():
    arguments = "shared_gaps.csv", "price,stars,spend", "--missing", "indicator"
    fitted = fit(*arguments).json
    assert fitted["log_likelihood"] == pytest.approx(-181.585371, abs=1e-6)
    assert [name for name in fitted["coefficients"] if "empty" in name] == ["stars=(empty)"]
    assert fit(*arguments, "--penalty", 1).status == 0


def test_one_mistyped_price_does_not_hide_the_ranking():
    assert "correlate at 0.98" in fit("outlier.csv", "price").err


@pytest.mark.parametrize("model", ["impatient", "framing", "cascade"])
def test_tied_positions_today_are_told(model, tmp_path):
    log = sm.generate("log", model=model, sessions=400, products=8, page_size=2)
    sm.fit(log, model, features=["price"], page_size=2).save(tmp_path / "fit.json")
    files = tmp_path / "fit.json", INPUTS / "tied_positions.csv"
    result = cli("recommend", *files, "--revenue", "price", "--method", "local-search", "--json")
    assert "gives 8 products the same position" in " ".join(result.json["notes"])
    assert result.json["gain"] > 0


@pytest.mark.parametrize("decision", ["--revenue", "--price"])
def test_a_renamed_column_is_found_by_either_name(decision, tmp_path):
    fit("no_position.csv", "price", "--out", tmp_path / "fit.json")
    rows = "\na,18,4\nb,19,9\nc,25,5\n"
    (tmp_path / "plain.csv").write_text("id,price,cost" + rows)
    (tmp_path / "shop.csv").write_text("SKU,Shelf Price,Unit Cost" + rows)

    def recommend(name, *flags):
        outcome = cli("recommend", tmp_path / "fit.json", tmp_path / name, "--json", *flags)
        assert outcome.status == 0, outcome.err
        return outcome.json["revenue"]

    plain = recommend("plain.csv", decision, "price", "--cost", "cost")
    flags = ["--column", "price=Shelf Price", "--id", "SKU", "--cost", "Unit Cost"]
    assert recommend("shop.csv", *flags, decision, "Shelf Price") == plain
    flags += ["--column", "id=SKU", "--column", "cost=Unit Cost"]
    assert recommend("shop.csv", *flags, decision, "shelf price") == plain
    assert recommend("shop.csv", *flags, decision, "price") == plain


def test_overlapping_fits_give_blas_its_threads_back(monkeypatch):
    log, finish = pd.read_csv(INPUTS / "no_position.csv"), fitting.fitted_model
    first_in, second_in, threads = threading.Event(), threading.Event(), [8]
    first = threading.Thread(target=lambda: sm.fit(log, "mnl", features=["price"]))

    @contextmanager
    def process_wide_limit(limits, user_api):
        """As threadpoolctl 3.5 treats OpenBLAS, whatever is installed."""
        before = threads[-1]
        threads.append(limits)
        yield
        threads.append(before)

    def overlapping(*arguments):
        """The first fit to start is the first to end."""
        if threading.current_thread() is first:
            first_in.set()
            second_in.wait(30)
        else:
            second_in.set()
            first.join()
        return finish(*arguments)

    monkeypatch.setattr(blas, "threadpool_limits", process_wide_limit)
    monkeypatch.setattr(fitting, "fitted_model", overlapping)
    first.start()
    assert first_in.wait(30)
    sm.fit(log, "mnl", features=["price"])
    assert threads == [8, 1, 8]
    sm.fit(log, "mnl", features=["price"])
    assert threads == [8, 1, 8, 1, 8]


def test_a_log_too_large_for_the_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(sizes, "available_memory", lambda: 4 * 2**30)
    outcome = cli("generate", "log", "--sessions", 5_000_000)
    assert (outcome.status, outcome.out) == (2, "")
    assert "of memory" in outcome.err and "fewer sessions" in outcome.err


def test_a_fit_too_large_for_the_memory_is_refused(monkeypatch):
    log = sm.generate("log", sessions=20_000, brands=26)
    monkeypatch.setattr(sizes, "available_memory", lambda: 2**20)
    with pytest.raises(sm.InputError, match=r"fitting 27 coefficients.*of memory.*fewer features"):
        sm.fit(log, "mnl", features=["price", "brand"])
