"""Sensitivities, price limits and segments as they are declared, valued and checked."""

import json

import numpy as np
import pandas as pd
import pytest

import seqmodels as sm
from tests.support.cases import each_case, reference
from tests.support.cli import cli

ROWS = [
    {"id": "A", "utility": 3.0, "cost": 10, "slope": 0.1, "floor": 20, "cap": 30, "other": 1.0},
    {"id": "B", "utility": 2.0, "cost": 5, "slope": 0.05, "floor": 35, "cap": 50, "other": 2.5},
]
PLAIN = {"model": "impatient", "reach": [1, 0.8], "products": ROWS, "price_sensitivity": "slope"}
LIMITED = PLAIN | {"min_price": "floor", "max_price": "cap"}
SEGMENT = {"share": 0.5, "model": "framing", "reach": [1]}


def changed(**cells):
    return {"products": [ROWS[0], ROWS[1] | cells]}


@each_case("prices_small")
def test_known_prices_earn_their_known_value(case):
    problem = sm.load(sm.load(case["instance"]).to_dict())
    assert sm.evaluate(problem, case).revenue == pytest.approx(case["best_known"], rel=1e-9)


def test_simulated_segments_have_their_own_utilities_and_sensitivities():
    case = next(c for c in reference("prices_small") if c["name"] == "mixture-fixed-free-1")
    simulation = sm.evaluate(sm.load(case["instance"]), case, simulate=200_000).simulation
    assert abs(simulation.revenue - case["best_known"]) < 4 * simulation.standard_error


def test_limits_bind_the_products_shown_and_narrow_the_levels():
    problem = sm.load(LIMITED)
    assert sm.evaluate(problem, [["A"]], {"A": 30, "B": 1}).violation is None
    assert "'A' is 19, below min_price of 20" in sm.evaluate(problem, [["A"]], {"A": 19}).violation
    assert "'B' is 51, above max_price of 50" in sm.evaluate(problem, [["B"]], {"B": 51}).violation
    pricing = sm.load(LIMITED | {"price_levels": [5, 20, 30, 40, 90]}).market.pricing
    assert [pricing.levels[own].tolist() for own in pricing.allowed_levels] == [[20, 30], [40]]


def test_utilities_in_the_hundreds_are_valued():
    problem = sm.load(LIMITED | changed(utility=900))
    assert sm.evaluate(problem, [["A", "B"]], {"A": 25, "B": 40}).revenue == pytest.approx(35)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (changed(slope=0), r"'B'.*price_sensitivity.*above 0"),
        (changed(floor=60), r"'B'.*min_price is 60, above max_price of 50"),
        (changed(cap=None), r"max_price.*'B'.*empty"),
        ({"price_levels": [25, 60]}, r"'B'.*none of price_levels"),
        ({"price_sensitivity": -1}, r"price_sensitivity: give a number above 0"),
        ({"min_price": [1, 2]}, r"min_price: give a number, or the name of a column"),
        ({"max_price": "top"}, r"max_price.*'top' is missing"),
        ({"rules": [{"price": "A", "at_most": 25}]}, r"add price_levels"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(sm.InputError, match=message):
        sm.load(LIMITED | changes)


def test_a_segment_key_that_would_go_unread_is_refused():
    mixture = {"model": "mixture", "products": ROWS}
    with pytest.raises(sm.InputError, match="entry 2: utility_column is for pricing"):
        sm.load(mixture, segments=[SEGMENT, SEGMENT | {"utility_column": "other"}])
    segments = [SEGMENT, SEGMENT | {"weight_column": "other"}]
    with pytest.raises(sm.InputError, match="give utility_column"):
        sm.load(mixture, segments=segments, price_sensitivity=1)
    own = sm.load(mixture, segments=[SEGMENT | {"price_sensitivity": s} for s in (1, "slope")])
    assert np.array_equal(own.market.pricing.sensitivity, [[1, 1], [0.1, 0.05]])


@pytest.mark.parametrize("method", ["one-stage", "neighbourhood"])
def test_methods_for_one_sensitivity_refuse(method):
    for instance in (PLAIN, PLAIN | {"price_sensitivity": 0.1, "max_price": 25}):
        with pytest.raises(sm.InputError, match="cannot price with"):
            sm.solve(sm.load(instance), method)


def test_flags_name_columns_of_a_table_and_a_margin_is_called_one(tmp_path):
    table, plan = tmp_path / "products.csv", tmp_path / "plan.json"
    pd.DataFrame(ROWS).to_csv(table, index=False)
    plan.write_text(json.dumps({"stages": [["A"]], "prices": {"A": 31}}))
    flags = "--model impatient --reach 1 --price-sensitivity slope --min-price 2 --max-price cap"
    text = cli("evaluate", table, plan, *flags.split()).out
    assert "above max_price of 30" in text
    assert "margin share" in text
    assert "revenue" not in text
    free = sm.load(PLAIN | {"products": [row | {"cost": 0} for row in ROWS]})
    assert "margin" not in str(sm.evaluate(free, [["A"]], {"A": 31}))
