from itertools import product

import numpy as np
import pytest
from hypothesis import given

import seqmodels as sm
from seqmodels.algorithms.exact.enumeration import layouts
from tests.support.cases import DATA
from tests.support.cli import cli, write_json
from tests.support.profiles import examples
from tests.support.strategies import problems

ROWS = {"id": ["A", "B", "C"], "revenue": [10, 7, 3], "weight": [0.2, 0.9, 2.0]}
SMALL = sm.Problem(ROWS, sm.Impatient([1, 0.7]))
TABLE = (DATA / "products.csv", "--model", "impatient", "--reach", "1,0.8")


def every_offer(problem):
    market, allowed = problem.market, list(layouts(problem.market))
    shown = market.showings(allowed)
    return shown.stage_sums(market.probabilities(shown)).sum(axis=1), market.values(allowed)


@examples(20)
@given(problems(limits=("per_stage", "total", "space"), max_products=4, decades=1))
def test_the_frontier_holds_the_best_layout_for_every_bonus(problem):
    efficient = sm.frontier(problem, time_limit=None)
    table, (sales, revenue) = efficient.to_frame(), every_offer(problem)
    assert efficient.complete
    assert table.sales.is_monotonic_increasing and table.bonus_to.is_monotonic_increasing
    for bonus in [*np.linspace(-15, 30, 40), *table.bonus_to[:-1]]:
        row = table[(table.bonus_from <= bonus) & (bonus <= table.bonus_to)].iloc[0]
        best = (revenue + bonus * sales).max()
        assert row.revenue + bonus * row.sales == pytest.approx(best, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    "rule",
    [
        {"sum": "shown", "times": "revenue", "at_most": 13},
        {"sum": "sales", "times": "revenue", "at_least": 3},
        {"sum": "shown", "where": {"revenue": "7"}, "at_most": 0},
    ],
)
def test_a_rule_on_the_column_of_revenues_holds_along_the_frontier(rule):
    ruled = SMALL.replace(rules=[rule], volume_bonus=0.5)
    placings = product(range(3), repeat=3)
    every = [
        [[i for i, k in zip("ABC", at, strict=True) if k == s] for s in (1, 2)] for at in placings
    ]
    allowed = [e for stages in every if (e := sm.evaluate(ruled, stages)).violation is None]
    efficient = sm.frontier(ruled, time_limit=None)
    table = efficient.to_frame()
    assert efficient.complete and len(allowed) < len(every)
    for bonus in np.linspace(-15, 30, 40):
        best = max(e.revenue + bonus * e.purchase_probability for e in allowed)
        assert (table.revenue + bonus * table.sales).max() == pytest.approx(best)


def test_efficient_layouts_are_nested():
    problem = sm.load(TABLE[0], model="impatient", reach=[1, 0.8, 0.5])
    stages = sm.frontier(problem, time_limit=None).to_frame().stages
    shown_by_stage = np.array([np.cumsum([len(stage) for stage in layout]) for layout in stages])
    assert len(stages) > 12
    assert (np.diff(shown_by_stage, axis=0) >= 0).all()


def test_a_frontier_cut_short_says_so():
    assert not sm.frontier(sm.load(DATA / "impatient.json"), time_limit=1e-4).complete


def test_capacity_control_matches_the_recursion_over_all_layouts_and_its_simulation():
    rates, (sales, revenue) = np.linspace(0.3, 1, 12), every_offer(SMALL)
    value = np.zeros(4)
    for rate in rates[::-1]:
        value[1:] += rate * (revenue - np.diff(value)[:, None] * sales).max(axis=1)
    policy = sm.capacity_control(SMALL, periods=12, stock=3, arrival=rates)
    assert (policy.status, policy.revenue) == ("optimal", pytest.approx(value[-1]))
    run = policy.simulate(40_000, seed=3)
    assert abs(run.revenue - policy.revenue) < 4 * run.standard_error
    assert policy.stages(1, 3) == sm.solve(SMALL).stages
    assert policy.stages(12, 1) == [["A"], []]
    assert len(policy.to_frame()) == 36


def test_no_dated_plan_beats_the_bound_and_the_static_one_earns_half():
    arrivals = [5, 1, 3]
    static = sm.dated_plan(SMALL, arrivals)
    sets = [[], ["A"], ["B"], ["A", "B"], ["B", "C"]]
    best = max(sm.dated_plan(SMALL, arrivals, plan).revenue for plan in product(sets, repeat=3))
    assert static.dates == [["A", "B"]] * 3
    assert static.revenue == pytest.approx(9 * 8.3 / 2.1)
    assert static.bound / 2 <= static.revenue <= best <= static.bound


def test_a_returning_customer_skips_what_she_has_seen():
    plan = sm.dated_plan(SMALL, [2, 1], [["A"], ["A", "B"]], reach=[[1, 0.5], [1]])
    assert plan.revenue == pytest.approx(2 * (2 / 1.2 + 0.5 * 6.3 / 1.2 / 2.1) + 8.3 / 2.1)
    assert plan.guarantee is None


def test_refusals():
    with pytest.raises(sm.InputError, match="cannot honour the limit total"):
        sm.dated_plan(SMALL.replace(limits=sm.Limits(total=1)), [1])
    with pytest.raises(sm.InputError, match="2 numbers for 3 periods"):
        sm.capacity_control(SMALL, 3, 1, [0.5, 0.5])


def test_the_commands(tmp_path):
    page = tmp_path / "frontier.html"
    assert cli("frontier", *TABLE, "--json", "--report", page).json["complete"]
    assert "<html" in page.read_text()
    control = cli("control", *TABLE, "--periods", 9, "--stock", 2, "--simulate", 99, "--json").json
    assert np.shape(control["policy"]) == (9, 2)
    static = cli("plan", *TABLE, "--arrivals", "3,4", "--out", tmp_path / "static.json", "--json")
    again = cli("plan", *TABLE, "--arrivals", "3,4", "--plan", tmp_path / "static.json", "--json")
    assert again.json["revenue"] == static.json["revenue"]
    short = write_json(tmp_path / "short.json", {"dates": [["tent"]]})
    assert "1 lists for 2 dates" in cli("plan", *TABLE, "--arrivals", "3,4", "--plan", short).err
