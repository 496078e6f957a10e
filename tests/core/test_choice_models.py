import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from tests.support.cases import each_case, reference
from tests.support.strategies import problems

TWO = [{"id": "A", "revenue": 10, "weight": 0.4}, {"id": "B", "revenue": 7, "weight": 0.9}]


@each_case("small")
def test_the_reference_layout_earns_the_reference_value(case):
    evaluation = sm.evaluate(sm.load(case["instance"]), case["stages"])
    assert evaluation.revenue == pytest.approx(case["optimum"], rel=1e-12)
    assert evaluation.violation is None


def assert_simulation_agrees(problem, stages, prices=None, customers=40_000):
    evaluation = sm.evaluate(problem, stages, prices, simulate=customers, seed=1)
    table = evaluation.to_frame()
    spread = np.sqrt(table.probability * (1 - table.probability) / customers)
    allowed = 5 * spread + 3 / customers
    assert (abs(table.simulated_probability - table.probability) <= allowed).all()


@pytest.mark.parametrize("case", reference("small"), ids=lambda case: case["name"])
def test_the_simulator_agrees_on_the_reference_cases(case):
    assert_simulation_agrees(sm.load(case["instance"]), case["stages"])


@given(problems(limits=()), st.integers(0, 10**6))
def test_the_simulator_agrees_on_any_layout(problem, pick):
    allowed = list(layouts(problem.market))
    layout = allowed[-1 - pick * 7919 % len(allowed)]
    assert_simulation_agrees(problem, problem.market.named(layout))


def test_the_simulator_is_seeded():
    problem = sm.Problem(TWO, sm.Impatient(reach=[1, 0.8]))
    runs = [
        sm.evaluate(problem, [["A"], ["B"]], simulate=999, seed=s).simulation for s in (1, 1, 2)
    ]
    assert runs[0] == runs[1]
    assert runs[0].revenue != runs[2].revenue


def test_closed_forms_by_hand():
    stages = [["A"], ["B"]]
    impatient = sm.evaluate(sm.Problem(TWO, sm.Impatient([1, 0.8])), stages)
    assert impatient.revenue == pytest.approx(4 / 1.4 + 0.8 * 6.3 / 1.4 / 2.3)
    framing = sm.evaluate(sm.Problem(TWO, sm.Framing([1, 0.8], outside_weight=[1, 2])), stages)
    assert framing.revenue == pytest.approx(0.2 * 4 / 1.4 + 0.8 * 10.3 / 3.3)


def test_a_budget_covers_efforts_that_sum_to_it():
    rows = [{**row, "effort": effort} for row, effort in zip(TWO, (0.1, 0.2), strict=True)]
    patience = {"distribution": "discrete", "values": [0.3], "probabilities": [1]}
    problem = sm.Problem(rows, sm.Exposure(2, 2, patience, decay=1))
    table = sm.evaluate(problem, [["A", "B"], ["A"]]).to_frame()
    assert table.probability.iloc[-1] == pytest.approx(0.4 / 2.3 / 2.7)


@pytest.mark.parametrize("model", [sm.Impatient([1, 0.5]), sm.Framing([1, 0.5])])
def test_huge_utilities_do_not_overflow(model):
    rows = [{"id": "A", "utility": 900, "cost": 1}, {"id": "B", "utility": 900}]
    problem = sm.Problem(rows, model, pricing=sm.Pricing(1))
    assert sm.evaluate(problem, [["A"], []], {"A": 3}).revenue == pytest.approx(2)
    assert sm.evaluate(problem, [["A"], []], {"A": 900}).revenue == pytest.approx(899 / 2)
    assert_simulation_agrees(problem, [["A"], ["B"]], {"A": 900, "B": 899})


def test_pricing_is_the_fixed_price_model_at_those_prices():
    model, prices = sm.Impatient([1, 0.6], outside_weight=2), {"A": 2.0, "B": 1.5}
    rows = [{"id": "A", "utility": 1, "cost": 0.5}, {"id": "B", "utility": 0.2, "cost": 0.1}]
    fixed = [
        {
            "id": row["id"],
            "revenue": prices[row["id"]] - row["cost"],
            "weight": math.exp(row["utility"] - 0.7 * prices[row["id"]]),
        }
        for row in rows
    ]
    priced = sm.Problem(rows, model, pricing=sm.Pricing(0.7), volume_bonus=0.3)
    expected = sm.evaluate(sm.Problem(fixed, model, volume_bonus=0.3), [["A"], ["B"]]).revenue
    assert sm.evaluate(priced, [["A"], ["B"]], prices).revenue == pytest.approx(expected)
