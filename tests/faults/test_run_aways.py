"""Planning and generating stay within the time limit and the memory that there is."""

import itertools
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import seqmodels as sm
from seqmodels.planning import control
from seqmodels.problem import sizes
from seqmodels.report import safe
from tests.support.cli import cli, write_json
from tests.workbench.support import instance

FREE = instance() | {"limits": {}}


@pytest.fixture
def shop(tmp_path):
    return write_json(tmp_path / "shop.json", FREE)


@pytest.fixture
def clock(monkeypatch):
    """In capacity control, each look at the clock takes a second."""

    class Clock:
        monotonic = staticmethod(itertools.count().__next__)

    monkeypatch.setattr(control, "time", Clock)


def test_a_recursion_that_cannot_end_in_time_is_refused(shop, clock):
    outcome = cli("control", shop, "--periods", 20_000_000, "--stock", 1, "--arrival", 1e-6)
    assert outcome.status == 2
    assert "the time limit came after 1,920 of 20,000,000 periods" in outcome.err


def test_a_long_season_is_filled_in_from_its_fixed_point(clock):
    problem = sm.load(FREE)
    quick = sm.capacity_control(problem, 200_000, 3, 0.9)
    assert quick.revenue == pytest.approx(3 * 10)  # every unit goes to the dearest product
    rates = np.append(0.5, np.full(1000, 0.9))  # not stationary, so every period is computed
    slow = sm.capacity_control(problem, 1001, 3, rates)
    assert np.array_equal(quick.values[:1001], slow.values[:-1])
    assert np.array_equal(quick.choices[:1001], slow.choices[:-1])


@pytest.mark.parametrize(("periods", "stock"), [(1, 1), (1, 4), (300, 1), (40, 7)])
def test_the_json_of_a_policy_is_its_dict(periods, stock):
    policy = sm.capacity_control(sm.load(FREE), periods, stock)
    assert json.loads(policy.to_json(simulation=None)) == policy.to_dict() | {"simulation": None}


def test_a_huge_simulation_stops_in_time_with_little_memory_and_says_so(shop, clock):
    flags = ["--periods", 3, "--stock", 2, "--simulate", 100_000_000, "--time-limit", 20]
    tracemalloc.start()
    try:
        outcome = cli("control", shop, *flags, "--json")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    run = outcome.json["simulation"]
    assert (outcome.status, peak < 100e6) == (0, True)
    assert f"stopped after {run['seasons']:,} of 100,000,000 seasons" in outcome.err
    assert abs(run["revenue"] - outcome.json["revenue"]) < 4 * run["standard_error"]


def test_the_standard_error_is_that_of_all_batches():
    policy = sm.capacity_control(sm.load(FREE), 1, 1)
    shown = sm.evaluate(policy.frontier.problem, policy.stages(1, 1)).to_frame()
    variance = shown["probability"] @ shown["revenue"] ** 2 - policy.revenue**2
    run = policy.simulate(50_000)
    assert run.standard_error == pytest.approx((variance / 50_000) ** 0.5, rel=0.02)


def test_a_simulation_that_finishes_no_season_still_gives_the_policy(shop, clock):
    flags = ["--periods", 60, "--stock", 60, "--simulate", 9, "--time-limit", 20, "--json"]
    outcome = cli("control", shop, *flags)
    assert (outcome.status, outcome.json["simulation"]) == (2, None)
    assert np.shape(outcome.json["policy"]) == (60, 60)


@pytest.mark.parametrize(
    ("command", "left"),
    [
        ("generate log --sessions 5000000", 3.6e9),
        ("generate log --sessions 100000 --page-size 10000", 3.6e9),
        ("generate mixture --products 2000000 --segments 5", 2e9),
        ("control SHOP --periods 20000000 --stock 1", 5e8),
        ("plan SHOP --arrivals " + ",".join("1" * 5000), 1e8),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_cannot_fit_is_refused_before_it_is_built(command, left, tmp_path, monkeypatch):
    rows = [{"id": str(number), "revenue": 1, "weight": 1e-4} for number in range(500)]
    shop = write_json(tmp_path / "shop.json", FREE | {"products": rows})
    monkeypatch.setattr(sizes, "available_memory", lambda: left)
    outcome = cli(*(shop if word == "SHOP" else word for word in command.split()))
    assert (outcome.status, outcome.out) == (2, "")
    assert "of memory, and" in outcome.err


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_a_table_written_in_batches_is_whole(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(safe, "_CELLS_AT_ONCE", 7)
    frame = pd.DataFrame({"a": range(10), "b": [0.5, None] * 5})
    safe.write_table(frame, tmp_path / f"t{suffix}")
    read = pd.read_csv if suffix == ".csv" else pd.read_excel
    pd.testing.assert_frame_equal(read(tmp_path / f"t{suffix}"), frame)
