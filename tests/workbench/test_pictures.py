"""Pictures show the right numbers, and users' text stays text wherever it goes."""

import csv
import dataclasses
import io
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import seqmodels as sm
from seqmodels.experiments.comparison.report import comparison_page
from seqmodels.experiments.comparison.table import frame_of
from seqmodels.report.funnel import funnel, seen_by_stage
from seqmodels.report.html import frontier_page, result_page
from seqmodels.report.numbers import amount, percent
from seqmodels.report.plots import plot_frontier
from seqmodels.report.safe import printable, write_table
from tests.support.cases import reference
from tests.workbench.support import HOSTILE, instance, record


class Page(HTMLParser):
    """The text of a page, which must run nothing and load nothing."""

    def __init__(self, markup):
        super().__init__()
        self.text, self.tags = "", []
        self.feed(markup)
        assert not {"script", "img", "link", "iframe", "object", "image"} & set(self.tags)
        assert "://" not in markup and "\x1b" not in markup and "\u202e" not in markup

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        assert not [name for name, _ in attributes if name.startswith("on")]

    def handle_data(self, data):
        self.text += data


def solved(ids=HOSTILE, stages=3):
    products = {"id": ids, "revenue": np.linspace(10, 9, len(ids)), "weight": 0.5 / len(ids)}
    return sm.solve(sm.Problem(products, sm.Impatient(reach=[1] * stages)), "dp")


def test_the_funnel_of_impatient_customers_loses_buyers_and_the_impatient():
    result = sm.solve(sm.load(instance() | {"reach": [1, 0.9]}), "enumerate")
    first, second = funnel(result, 10, 10)
    assert (first.seen, second.seen) == pytest.approx((1, 0.9 * (1 - first.bought)))
    assert first.bought + second.bought == pytest.approx(result.to_frame()["probability"].sum())


@pytest.mark.parametrize("case", reference("small")[:15], ids=lambda case: case["name"])
def test_the_funnel_agrees_with_customers_drawn_one_by_one(case):
    problem, rng, size = sm.load(case["instance"]), np.random.default_rng(0), 40_000
    result = dataclasses.replace(solved(), problem=problem, stages=case["stages"])
    shown = problem.market.showings([problem.read_layout(case["stages"])])
    seen = np.zeros(problem.market.stages)
    for segment in problem.market.segments:
        depth = segment.reach.draw_depth(shown, rng, size)
        if segment.sequential:
            utility = segment.log_weights(shown, None) + rng.gumbel(size=(size, len(shown.stage)))
            good = utility > rng.gumbel(size=(size, 1))
            depth = np.minimum(depth, np.where(good, shown.stage + 1, len(seen)).min(axis=1))
        seen += segment.share * (depth[:, None] > np.arange(len(seen))).mean(axis=0)
    used = shown.stage.max() + 1
    assert seen_by_stage(result)[:used] == pytest.approx(seen[:used], abs=0.012)


def test_a_long_layout_is_summed_and_not_cut():
    result = solved([f"p{number}" for number in range(900)], stages=30)
    stages = funnel(result, 5, 8)
    assert len(stages) == 8 and max(len(stage.items) for stage in stages) == 5
    assert sum(item.revenue_share for stage in stages for item in stage.items) == pytest.approx(1)
    assert result.plot().get_figheight() < 16


def test_ids_stay_text_in_a_page_a_notebook_and_a_plot():
    result = solved()
    for markup in (result_page(result), result._repr_html_()):
        assert all(printable(name) in Page(markup).text for name in HOSTILE)
    figure = result.plot()
    assert figure._repr_png_().startswith(b"\x89PNG")  # as mathtext, one id would not even parse
    products = figure.axes[1]
    assert [label.get_text() for label in products.get_yticklabels()] == list(
        map(printable, HOSTILE)
    )
    widths = [bar.get_width() for bar in products.patches]
    assert widths == pytest.approx(list(result.to_frame()["probability"]))


def test_prices_are_shown_where_they_are_decided():
    products = {"id": ["A", "B"], "utility": [2.0, 1.0], "cost": [1.0, 1.0]}
    problem = sm.Problem(
        products, sm.Impatient(reach=[1, 0.5]), pricing=sm.Pricing(price_sensitivity=1)
    )
    decision = {"stages": [["A"], ["B"]], "prices": {"A": 3.25, "B": 2.75}}
    result = dataclasses.replace(solved(), problem=problem, **decision)
    assert "price 3.25" in Page(result_page(result)).text
    assert [text.get_text() for text in result.plot().axes[1].texts] == ["price 3.25", "price 2.75"]


def test_results_with_nothing_to_show():
    impossible = sm.solve(sm.load(instance() | {"limits": {"total": 0, "require": ["A"]}}))
    assert "infeasible" in Page(result_page(impossible)).text
    with pytest.raises(sm.InputError, match="no layout"):
        impossible.plot()
    empty = sm.solve(sm.load(instance() | {"volume_bonus": -20}))
    assert "Nothing is shown" in Page(empty._repr_html_()).text
    empty.plot().savefig(io.BytesIO(), format="png")


def test_the_frontier():
    frame = pd.DataFrame({"sales": [0.6, 0.4], "revenue": [4.0, 5.0], "stages": [[HOSTILE]] * 2})
    assert plot_frontier(frame).axes[0].lines[0].get_xydata().tolist() == [[0.4, 5], [0.6, 4]]
    page = Page(frontier_page(frame))
    assert "most revenue: 5, selling to 40%" in page.text and HOSTILE[0] in page.text


def test_the_report_has_its_four_figures_and_names_stay_text():
    answer = {"seconds": 1.0, "revenue": 5.0, "bound": 5.0, "root_bound": 6.0}
    records = [record(name, method, **answer) for name in HOSTILE[:3] for method in HOSTILE]
    histories = {r["key"]: [[0.0, None, 9.0], [1.0, 5.0, 5.0]] for r in records}
    page = Page(comparison_page(frame_of(records), histories, planned=20))
    assert page.tags.count("svg") == 4
    assert "18 of 20 runs" in page.text
    for name in HOSTILE:  # in the summary, in three runs, and in each figure
        assert page.text.count(printable(name)) >= 8


@pytest.mark.parametrize("status", ["crashed", "infeasible", "refused"])
def test_a_report_of_runs_without_layouts(status):
    runs = frame_of([record(status=status, seconds=0.0, message=HOSTILE[0])])
    assert "No run found a layout" in Page(comparison_page(runs, {}, planned=1)).text


TEXTS = ["=1+1", "+1", "-1", "@SUM(1)", " =1", "\t=1", "a\n=1", 'a";=1', "007", "#N/A", "Zoë"]


def test_text_is_no_formula_in_csv_and_numbers_stay_numbers(tmp_path):
    write_table(pd.DataFrame({"=id": TEXTS, "value": -0.1, "none": np.nan}), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=id", "value", "none"]
    guarded = ["'=1+1", "'+1", "'-1", "'@SUM(1)", "' =1", r"\t=1", r"a\n=1", "a\";'=1", *TEXTS[8:]]
    assert rows == [[text, "-0.1", ""] for text in guarded]


def test_text_is_no_formula_in_a_workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    write_table(pd.DataFrame({"=id": TEXTS, "value": -0.1}), tmp_path / "t.xlsx")
    texts, values = openpyxl.load_workbook(tmp_path / "t.xlsx").active.columns
    assert [(c.value, c.data_type) for c in texts] == [(printable(t), "s") for t in ["=id", *TEXTS]]
    assert {cell.value for cell in values[1:]} == {-0.1}


def test_an_unknown_kind_of_table_is_refused(tmp_path):
    with pytest.raises(sm.InputError, match=r"\.csv or \.xlsx"):
        write_table(pd.DataFrame({"a": [1]}), tmp_path / "t.doc")


def test_numbers_are_neither_rounded_to_nothing_nor_written_as_powers():
    assert list(map(percent, (0, 1e-9, 2e-6, 0.123456, 10))) == [
        *("0%", "<0.0001%", "0.0002%", "12.3%", "1,000%")
    ]
    assert [amount(1234567.8), amount(999.7, 3), amount(pd.NA)] == ["1,234,568", "1,000", "\u2013"]
