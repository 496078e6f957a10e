"""Like is compared with like, in tables that fit a terminal."""

import pytest
from rich.cells import cell_len

import seqmodels as sm
from seqmodels.experiments.comparison import statistics
from seqmodels.experiments.comparison.report import comparison_page, comparison_text
from seqmodels.experiments.comparison.table import frame_of
from seqmodels.report import charts
from tests.support.cases import DATA
from tests.support.cli import cli
from tests.workbench.support import record


def run(method, revenue, bound=None, **fields):
    status = "unknown" if revenue is None else "optimal" if revenue == bound else "feasible"
    answer = {"status": status, "revenue": revenue, "bound": bound, "seconds": 1.0}
    return record(method=method, **answer | fields)


RECORDS = [
    run("sort1", 8.0, seconds=0.001),
    run("lp", 10.0, 20.0),
    run("my guess", 9.0),
    run("my bound", None, 11.0),
    run("clairvoyant", 1.0, 12.5),
    run("nest", 10.0, 10.0),
    run("mip", 9.0, 30.0),
    run("my dp", 10.0, 10.0),
]


def test_each_role_is_ranked_by_its_own_measure():
    summary = statistics.summarise(frame_of(RECORDS))
    assert {role: list(rows.index) for role, rows in summary.groupby("role")} == {
        "exact": ["my dp", "mip"],
        "relaxation": ["my bound", "clairvoyant", "lp"],
        "heuristic": ["nest", "my guess", "sort1"],
    }
    assert summary["bound_gap"]["clairvoyant"] == pytest.approx(0.2)  # not from its own layout
    assert summary["shortfall"]["sort1"] == pytest.approx(0.2)


def test_relaxations_and_heuristics_are_no_failures_to_prove():
    records = RECORDS[:6]
    histories = {r["key"]: [[1.0, r["revenue"], r["bound"]]] for r in records}
    runs = frame_of(records)
    for text in (comparison_page(runs, histories, 6), comparison_text(runs)):
        assert "Relaxations" in text and "Heuristics" in text
        assert "proved" not in text and "without a result" not in text


def test_gaps_are_on_a_log_scale_and_styles_differ():
    runs = frame_of(RECORDS)
    gaps = statistics.by_instance(runs, statistics.bound_gaps(runs))[["lp"]]
    (axes,) = charts.gap_chart(gaps, charts.styles_for(["lp"]), "gap").axes
    low, middle, high = axes.xaxis.get_transform().transform([1e-4, 1e-3, 1e-2])
    assert high - middle == pytest.approx(middle - low)
    styles = charts.styles_for(list(map(str, range(40)))).values()
    for part in ("linestyle", "marker"):
        assert len({(style["color"], style[part]) for style in styles}) == 40


def test_the_terminal_table_fits_and_loses_nothing():
    names = ["some/long/path/" * 6 + ending for ending in ("one", "two")] + ["商品" * 40]
    records = [run("mip", 1.0, 123.456, formulation=name, root_bound=1e6) for name in names]
    records += [record(names[0], "dp", status="error", message="why " * 60), run("exact", 1.0, 1.0)]
    text = comparison_text(frame_of([*RECORDS, *records]))
    assert max(map(cell_len, text.splitlines())) <= 80
    assert text.count("why") == 60 and text.count("商") == 40 and "Disagreements" in text


def test_the_methods_are_listed_briefly():
    short, full, own = (
        cli("methods", *words).out for words in ([], ["--full"], [DATA / "framing.json"])
    )
    assert max(map(len, "".join([short, full, own]).splitlines())) <= 80
    assert len(short.splitlines()) < 45 and "guarantee: " in full and "nest+" in own
    assert set(sm.methods()["name"]) <= set(short.replace(",", " ").split())
