"""The reruns of the papers' tables are held to the printed figures."""

import functools
import math
import statistics
from dataclasses import replace

import pandas as pd
import pytest
from scipy import stats

from seqmodels.experiments.families import instance
from seqmodels.experiments.reproduce.run import markdown, rerun
from seqmodels.experiments.reproduce.studies import STUDIES, Figure, find_studies
from tests.support.cli import cli

FALSE_ALARM = 0.001  # the chance that sampling alone puts one figure outside its tolerance

# For each table, the row that is rerun and its replicates. In the other rows of Tables 6 and 7 the
# paper's open choices matter, and with full patience so do the ties of impatient-3.
ROWS = {
    "framing-1": (0, 30),
    "framing-2": (0, 30),
    "framing-3": (2, 30),
    "framing-6": (0, 20),
    "framing-7": (0, 30),
    "framing-8": (0, 20),
    "framing-9": (1, 20),
    "framing-10": (0, 20),
    "impatient-3": (3, 4),
    "impatient-4": (45, 2),
}
# The differences that docs/papers.md explains: where ours is the better method, and by how many
# points a figure may move with a search tolerance or a grid that the paper does not state.
OURS_IS_BETTER = {"nest+", "framing-6 bottom-up", "impatient-4 gap"}
UNSTATED = {"framing-pricing": 0.02, "joint": 0.04}
OVERPRICING = 0.12  # NEST-P(m) is sensitive to that tolerance, by this share of its gap


@functools.cache
def rerun_row(table):
    number, replicates = ROWS[table]
    row = replace(STUDIES[table], settings=STUDIES[table].settings[number : number + 1])
    return row, rerun(row, replicates, 0, lambda: None)


def tolerance(study, entry, printed):
    """The sampling error of the difference of two means, plus the printed figure's rounding."""
    deviation, count = entry.standard_error * math.sqrt(entry.replicates), entry.replicates
    if (theirs := printed.get(Figure(entry.measure, "sd"))) is not None:
        deviation, count = theirs, study.published_replicates
    error = deviation * math.sqrt(1 / entry.replicates + 1 / study.published_replicates)
    rounding = 0.05 if entry.measure.endswith("shown") else 0.005
    quantile = stats.t.isf(FALSE_ALARM / 2, count - 1)
    unstated = UNSTATED.get(study.family, 0)
    if entry.measure == "nest-p-m":
        unstated = max(unstated, OVERPRICING * printed[Figure("nest-p-m", "mean")])
    return quantile * error + rounding + unstated


def misses(study, entries, printed):
    """Our means that are further from these figures than chance allows."""
    found = {}
    for entry in entries:
        if entry.statistic == "mean" and (figure := Figure(entry.measure, "mean")) in printed:
            allowed = tolerance(study, entry, printed)
            is_better = OURS_IS_BETTER & {entry.measure, f"{study.name} {entry.measure}"}
            least = -1e-4 if is_better else printed[figure] - allowed
            if not least <= entry.value <= printed[figure] + allowed:
                found[entry.measure] = f"{entry.value:.3f} for {printed[figure]} ± {allowed:.3f}"
    return found


def test_the_published_figures_give_the_papers_own_summaries():
    def printed(names, measure, statistic):
        settings = [setting for study in find_studies(names) for setting in study.settings]
        return [setting.published[Figure(measure, statistic)] for setting in settings]

    assert statistics.mean(printed(["impatient-3"], "gap", "mean")) == pytest.approx(1.43, abs=0.01)
    assert statistics.mean(printed(["impatient-4"], "gap", "mean")) == pytest.approx(2.25, abs=0.01)
    assert max(printed(["impatient-4"], "gap", "max")) == 4.47
    assert max(printed(["framing-1", "framing-2", "framing-3"], "nest+", "mean")) == 1.42
    assert max(printed(["framing-8", "framing-9", "framing-10"], "nest-p-m", "max")) == 9.02


@pytest.mark.parametrize("table", STUDIES)
def test_a_row_of_each_table_agrees_with_the_paper(table):
    assert all(instance(STUDIES[table].family, **row.options) for row in STUDIES[table].settings)
    study, entries = rerun_row(table)
    printed = study.settings[0].published
    assert {(e.measure, e.statistic) for e in entries} >= set(printed)
    assert misses(study, entries, printed) == {}
    assert all(entry.value >= -1e-4 for entry in entries)
    assert len(markdown(study, entries).splitlines()) == 5


@pytest.mark.parametrize("table", [name for name in STUDIES if name != "impatient-4"])
@pytest.mark.parametrize("factor", [2 / 3, 3 / 2])
def test_the_tolerances_would_expose_gaps_that_were_off_by_half(table, factor):
    study, entries = rerun_row(table)
    gaps = [
        replace(e, value=factor * e.value, standard_error=factor * e.standard_error)
        for e in entries
        if e.statistic == "mean" and not e.measure.endswith("shown")
    ]
    assert misses(study, gaps, study.settings[0].published)


def test_the_command_prints_and_saves_the_figures(tmp_path):
    out = tmp_path / "figures.csv"
    printed = cli("reproduce", "framing-9", "--replicates", 2, "--json", "--out", out).json
    figures = pd.DataFrame(printed["figures"])
    assert list(pd.read_csv(out)["value"]) == pytest.approx(list(figures["value"]))
    assert list(figures["published"]) == [
        figure for row in STUDIES["framing-9"].settings for figure in row.published.values()
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["framing-4"], "framing-10"), (["--out", "x.json"], ".csv"), (["--replicates", 0], "1")],
)
def test_bad_usage_is_refused_before_any_work(arguments, message):
    outcome = cli("reproduce", *arguments)
    assert outcome.status == 2
    assert message in outcome.err
